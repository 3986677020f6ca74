"""One consensus graph from several noisy views of the same nodes."""

__version__ = "0.1.0"
