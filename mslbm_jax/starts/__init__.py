"""Starting points for `fit`'s ``init``: the default spectral one, and the paper's from ASALM."""

from mslbm_jax.starts._asalm import asalm, warm_start
from mslbm_jax.starts._spectral import spectral

__all__ = ["spectral", "warm_start", "asalm"]
