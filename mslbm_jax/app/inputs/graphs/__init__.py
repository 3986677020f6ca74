"""Third: each format and object as matrices with named nodes."""
