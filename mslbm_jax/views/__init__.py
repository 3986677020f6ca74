"""The storage of the views: dense, sparse, directed and sharded matrices behind one interface."""
