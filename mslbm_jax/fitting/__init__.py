"""A verb to a file: fit the views, and from a fit, cluster, predict and place nodes."""
