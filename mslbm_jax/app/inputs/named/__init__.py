"""From matrices, features and distances to views on one list of nodes, ready to fit."""
