"""`fit`, its defaults, and what follows from a fit: groups, and places for new nodes."""
