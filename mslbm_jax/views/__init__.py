"""Views as operators, so that dense, sparse, sharded and directed input share one solver."""
