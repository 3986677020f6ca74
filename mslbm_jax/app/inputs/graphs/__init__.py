"""From each format of file, and each kind of object, to matrices with named nodes."""
