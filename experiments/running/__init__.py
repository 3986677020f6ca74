"""What a study is, and how the command runs and resumes it."""
