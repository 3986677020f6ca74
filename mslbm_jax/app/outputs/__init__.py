"""A `Result` on disk and as a page."""
