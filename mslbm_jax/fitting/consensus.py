"""`consensus`: the matrix C of a fit, made on request."""

from jax import Array

from mslbm_jax.fitting.records import DirectedFit, Fit, sides
from mslbm_jax.numerics.compilation import full_precision
from mslbm_jax.numerics.memory import require_memory


@full_precision
def consensus(fit: Fit | DirectedFit) -> Array:
    """The consensus graph, ``C = U Uᵀ`` or ``U Vᵀ``, shape (n, n)."""
    embeddings = sides(fit)
    size = embeddings[0].shape[-2] * embeddings[-1].shape[-2] * embeddings[0].dtype.itemsize
    require_memory(size, "C", "Take the rows that you need from the embedding.")
    return embeddings[0] @ embeddings[-1].mT
