"""Last: matrices as views on one list of nodes, ready to fit."""
