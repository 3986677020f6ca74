"""Starting points for `fit`'s ``init``: the default spectral one, and the paper's from ASALM."""

from mslbm_jax.starts.eigenvectors import spectral
from mslbm_jax.starts.warm import asalm, warm_start

__all__ = ["spectral", "warm_start", "asalm"]
