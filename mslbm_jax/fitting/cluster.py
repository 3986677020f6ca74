"""`cluster`: the groups of a fit, and Ω."""

from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax import Array

from mslbm_jax.fitting.group_search import (
    Search,
    final_groups,
    follows_the_model,
    require_memory_for_groups,
    search_groups,
)
from mslbm_jax.fitting.points import points_for_groups
from mslbm_jax.fitting.records import DirectedFit, Fit, Groups, sides
from mslbm_jax.numerics.checks import as_array, key_or_default, known, whole_number
from mslbm_jax.numerics.compilation import full_precision
from mslbm_jax.numerics.types import AnyArray, Numbers, PyTree
from mslbm_jax.objective.params import Params, canonical
from mslbm_jax.starts.warm import WarmStart


def _embeddings(fit: Fit | DirectedFit | Params) -> list[Array]:
    return [fit.embedding] if isinstance(fit, Params) else sides(fit)


def _checked_fit(fit: PyTree) -> Fit | DirectedFit | Params:
    """A bare embedding, or a model's parameters that have one, become `Params` with the rows' lengths."""
    if isinstance(fit, Fit | DirectedFit | Params):
        if _embeddings(fit)[0].ndim == 2:
            return fit
    else:
        rows: PyTree = getattr(fit, "embedding", fit)
        if getattr(rows, "ndim", None) == 2:
            return canonical(
                Params(embedding=jnp.asarray(rows), degrees=jnp.ones((1, len(rows)), rows.dtype))
            )
    raise ValueError(
        "cluster takes one result of ms.fit or ms.fit_directed, one solution's params, or one embedding; "
        "use jax.vmap for a batch"
    )


def _one_side(fit: PyTree, side: str | None) -> PyTree:
    """The fit as it is, or the parameters of one of its sides."""
    if side is None:
        if isinstance(fit, DirectedFit) and fit.sources.shape != fit.targets.shape:
            raise ValueError('the rows and the columns are different nodes; give side="sources" or "targets"')
        return fit
    if not isinstance(fit, DirectedFit) or side not in ("sources", "targets"):
        raise ValueError(
            f'side is "sources" or "targets" of a directed fit, not {side!r} of a {type(fit).__name__}'
        )
    if side == "sources":
        return Params(embedding=fit.sources, degrees=jnp.sign(fit.weights)[:, None] * fit.sending)
    return Params(embedding=fit.targets, degrees=jnp.sign(fit.weights)[:, None] * fit.receiving)


def _checked_labels(init: Groups | Numbers, num_groups: int, n: int) -> AnyArray:
    labels = as_array(init.labels if isinstance(init, Groups) else init)
    if labels.shape != (n,) or not jnp.issubdtype(labels.dtype, jnp.integer):
        raise ValueError(f"init must be {n} whole labels, one a node, not {labels.dtype} of {labels.shape}")
    if known((labels.min() < -1) | (labels.max() < 0) | (labels.max() >= num_groups)):
        raise ValueError(f"init must hold labels from 0 to {num_groups - 1}, and −1 for any node without one")
    return labels.astype(np.int32)


@full_precision
def _signed_correlation(centres: Array, signs: Array) -> Array:
    return (centres * signs) @ centres.T


def cluster(
    fit: Fit | DirectedFit | PyTree,
    num_groups: int,
    *,
    key: Array | None = None,
    init: Groups | Numbers | None = None,
    side: Literal["sources", "targets"] | None = None,
) -> Groups:
    """Group the nodes by k-means on the embedding, with each node weighted by its precision.

    The precision is ``Σ_s α_s h_si² mean(h_s²)``, to the power 1 − balance. Unless the fit is
    filtered, directions near the noise count less. Of a wide fit, only 3K + 4 directions count. A last pass
    gives each node its likeliest group in a normal mixture. Ω is the paper's block mean of C, with those
    weights and rescaled to a unit diagonal. A group is empty only if fewer than K rows of the embedding
    differ.

    Args:
        fit: From `fit` or `fit_directed`, or a solver's parameters: `Params`, or any others that have an
            ``embedding``, as those of `models` do. An array (n, r) is taken as that embedding.
        num_groups: K, from 1 to n.
        key: Draws the first centres. The default is fixed.
        init: Earlier groups of the same nodes, or their labels, with −1 for a node that had none. The search
            starts there, and each group takes the number of the earlier one that it overlaps most.
        side: For a directed fit, group only its rows or only its columns. A rectangular one needs it.

    The parameters of `models.drifting` are grouped at all times together, so a group keeps its number. The
    labels then have the shape (m, n).
    """
    in_time: PyTree = getattr(fit, "embeddings", None)
    if np.ndim(in_time) == 3 and not isinstance(fit, WarmStart):
        m, n, _ = in_time.shape
        flat_init = (
            None if init is None else as_array(init.labels if isinstance(init, Groups) else init).ravel()
        )
        at_all_times = cluster(in_time.reshape(m * n, -1), num_groups, key=key, init=flat_init, side=side)
        return at_all_times._replace(labels=at_all_times.labels.reshape(m, n))

    checked = _checked_fit(_one_side(fit, side))
    embeddings = _embeddings(checked)
    n = len(embeddings[0])
    num_groups = whole_number(num_groups, "num_groups")
    if num_groups > n:
        raise ValueError(f"num_groups must be at most the number of nodes, {n}, but is {num_groups}")
    require_memory_for_groups(num_groups, n)

    points = points_for_groups(checked, num_groups)
    search = Search(num_groups=num_groups, round_groups=follows_the_model(checked), key=key_or_default(key))
    if init is None:
        found = search_groups(points, search, None, num_groups)
    else:
        earlier = _checked_labels(init, num_groups, n)
        found = search_groups(points, search._replace(effort=0), earlier, num_groups, resume=True)
    groups = final_groups(embeddings, points, found)

    signs = getattr(fit, "signs", None)  # those of `models.signed`
    if signs is None:
        return groups
    return groups._replace(correlation=_signed_correlation(groups.centres, signs))
