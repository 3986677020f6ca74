"""Starting points for `fit`'s ``init``: the default spectral one, and the paper's from ASALM."""

from mslbm_jax.starts.eigenvectors import spectral
from mslbm_jax.starts.splitting import asalm
from mslbm_jax.starts.warm import warm_start

__all__ = ["spectral", "warm_start", "asalm"]
