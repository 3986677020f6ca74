"""The data of the studies, other than the paper's simulations."""
