"""Which views share their noise, as a view does with its own binarised, rescaled or thresholded copy."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from mslbm_jax.numerics.linalg import divide, or_default, root, uniform
from mslbm_jax.numerics.staging import stage
from mslbm_jax.views.entries import clip_values
from mslbm_jax.views.observed import Views

CLOSE = 0.6  # the least correlation of a copy; a Gaussian view has 0.8 with its signs
_NESTED, _EQUAL = 0.98, 0.9999
_FEATURELESS = 4.0  # twice the kurtosis of the eigenvalues of pure noise
_PROBES = 4


def _kurtosis(views: Views) -> Array:
    """Of each view's eigenvalues, once its rows are balanced and its degrees are taken out, (m,)."""
    sums, scale = views.scales.sums, divide(1, root(root(views.scales.energies)))

    def weigh(
        limits: Array, vectors: Array, values: Array, view: Array, _: Array, column: Array
    ) -> list[Array]:
        return [clip_values(values, limits[view]) * vector[view, column] for vector in vectors]

    def multiply(vectors: Array, _: None) -> tuple[Array, Array]:
        whole = jnp.stack(views.entries.row_sums(Partial(weigh, views.scales.limits, scale * vectors)))
        by_degree = sums * divide(jnp.sum(sums * scale * vectors, 2), jnp.abs(sums).sum(1))[..., None]
        image = scale * (whole - by_degree)
        return image, jnp.sum(image**2, (0, 2))

    probes = views.present * jnp.sign(uniform(or_default(None), (_PROBES, *sums.shape)) - 0.5).astype(
        sums.dtype
    )
    second, fourth = lax.scan(multiply, probes, length=2)[1]
    return divide(divide(fourth, second) * jnp.sum(probes**2, (0, 2)), second)


@stage()
def find_copies(views: Views, correlation: Array) -> Array:
    """Pairs of views, (m, m), that are closer than independent noise would let them be.

    Either they are equal, or one's few entries are all among the other's, or they have next to no structure
    that they could have in common.
    """
    counts, tiny = views.nonzeros.sum(1), 1e-4 * views.scales.limits
    signs = divide(views.entries.inner_products(tiny)[0], jnp.outer(tiny, tiny))
    thin, featureless = counts < views.observed.sum(1) / 2, _kurtosis(views) < _FEATURELESS
    nested = (signs > _NESTED * jnp.minimum(counts[:, None], counts)) & thin[:, None] & thin
    suspect = nested | (featureless[:, None] & featureless)
    return (suspect & (correlation > CLOSE)) | (correlation > _EQUAL) | np.eye(len(counts), dtype=bool)


def no_copies(views: Views, correlation: Array) -> np.ndarray:
    """Each view is a copy of itself alone."""
    return np.eye(len(correlation), dtype=bool)
