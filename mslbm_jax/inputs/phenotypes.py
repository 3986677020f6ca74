"""The phenotype data, under the names that the demo imports."""

from mslbm_jax.datasets import CREDIT
from mslbm_jax.datasets import phenotypes as load_phenotypes

__all__ = ["CREDIT", "load_phenotypes"]
