"""Choose the rank, the number of groups and the paper's parameters, with or without labels."""

from mslbm_jax.starts._asalm import asalm_parameters
from mslbm_jax.tuning._paper import *
