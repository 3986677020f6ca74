"""Studies and benchmarks. ``python -m experiments`` runs the studies."""
