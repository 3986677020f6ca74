"""First: from a path to bytes, text and cells."""
