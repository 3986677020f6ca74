"""Measures of how well a fit recovers groups, matrices and known pairs.

Every function works under ``jit`` and ``vmap``. Outside them it computes with NumPy in float64, compiles
nothing and returns a NumPy number, and group labels may be of any type, names included.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mslbm_jax.numerics.checks import is_traced
from mslbm_jax.numerics.linalg import svd

__all__ = [
    "ari",
    "auc",
    "correlation_loss",
    "l0_loss",
    "l2_loss",
    "mce",
    "nmi",
    "spearman",
    "subspace_distance",
    "support_f1",
    "tpr_at_fpr",
]


def _numbers(*values: Any) -> tuple[Any, ...]:
    """The array library to use, followed by the values as its floating-point arrays."""
    library = jnp if any(map(is_traced, values)) else np
    return library, *(library.asarray(value, float) for value in values)


def _same_shape(first: Any, second: Any, name: str, vectors: bool = False) -> None:
    if first.shape != second.shape:
        raise ValueError(f"the two {name} must have the same shape, not {first.shape} and {second.shape}")
    if not first.size or (vectors and first.ndim != 1):
        raise ValueError(
            f"the {name} must be non-empty {'vectors' if vectors else 'arrays'}, not {first.shape}"
        )


def _labels(*labellings: Any) -> tuple[Any, ...]:
    """The array library to use, followed by two labellings as its numeric arrays."""
    library = jnp if any(map(is_traced, labellings)) else np
    arrays = [each if is_traced(each) else np.asarray(each) for each in labellings]
    _same_shape(arrays[0], arrays[1], "labellings", vectors=True)
    codes = (each if is_traced(each) else np.unique(each, return_inverse=True)[1] for each in arrays)
    return library, *map(library.asarray, codes)


def _ratio(xp: Any, top: Any, bottom: Any, otherwise: float) -> Any:
    return xp.where(bottom == 0, otherwise, top / xp.where(bottom == 0, 1, bottom))[()]


def _places(xp: Any, among: Any, values: Any) -> tuple[Any, Any]:
    """For each value, how many of ``among`` are smaller, and how many are no larger."""
    ordered = xp.sort(among)
    return tuple(xp.searchsorted(ordered, values, side=side).astype(float) for side in ("left", "right"))


def _group_sizes(xp: Any, labels: Any, truth: Any) -> list[Any]:
    """Node by node, the size of its group in each labelling and in their intersection.

    Sums over these replace a contingency table, whose shape could not be traced.
    """
    order = xp.lexsort((labels, truth))
    fresh = (xp.diff(labels[order]) != 0) | (xp.diff(truth[order]) != 0)
    both = xp.concatenate([xp.zeros(1, int), xp.cumsum(fresh)])
    return [after - before for before, after in (_places(xp, each, each) for each in (labels, truth, both))]


def _augmented(labels: Any, truth: Any, size: int, count: Any) -> Any:
    """The Hungarian method by shortest augmenting paths. It makes each row of the table as it needs it.

    So the number of groups may be traced, which an assignment solver that takes a matrix does not allow.
    """

    def add(row: Any, now: Any) -> Any:
        prices, owners = now

        def reach(search: Any) -> Any:
            group, column, lengths, before, done = search
            costs = -jnp.bincount(labels, (truth == group).astype(int), length=size) - prices
            costs += jnp.where(column < 0, 0, lengths[column] - costs[column])
            before, lengths = jnp.where(
                ~done & (costs < lengths),
                jnp.stack([0 * before + column, costs]),
                jnp.stack([before, lengths]),
            )
            column = jnp.argmin(jnp.where(done, far, 2 * lengths + (owners >= 0)))
            return owners[column], column, lengths, before, done.at[column].set(True)

        first = row, -1, 0 * prices + far // 4, 0 * owners, jnp.zeros(size, bool)
        _, end, lengths, before, done = lax.while_loop(lambda search: search[0] >= 0, reach, first)

        def shift(path: Any) -> Any:
            last = before[path[0]]
            return last, path[1].at[path[0]].set(jnp.where(last < 0, row, owners[last]))

        moved = lax.while_loop(lambda path: path[0] >= 0, shift, (end, owners))[1]
        return prices - done * (lengths[end] - lengths), moved

    far = np.iinfo(np.int32).max
    return lax.fori_loop(0, count, add, (jnp.zeros(size, int), jnp.full(size, -1, int)))[1]


def _matching(xp: Any, labels: Any, truth: Any, size: int, count: Any) -> Any:
    """For each of ``size`` found groups, its best partner among the ``count`` true ones, or −1."""
    if xp is jnp:
        return _augmented(labels, truth, size, count)
    from scipy.optimize import linear_sum_assignment  # slow to import, and most commands need none of it

    table, owners = np.zeros((count, size), int), np.full(size, -1)
    np.add.at(table, (truth, labels), 1)
    rows, columns = linear_sum_assignment(table, maximize=True)
    owners[columns] = rows
    return owners


def mce(labels: Any, truth: Any) -> Any:
    """The mis-clustering error: the share of nodes in the wrong group, under the best matching of groups.

    The labellings have shape (n,), and need not have equally many groups.

    >>> float(mce([1, 1, 0, 0], ["a", "a", "a", "b"]))
    0.25
    """
    xp, labels, truth = _labels(labels, truth)
    if xp is jnp:
        labels, truth = (jnp.unique_inverse(each, size=len(each)).inverse_indices for each in (labels, truth))
    owners = _matching(xp, labels, truth, len(truth) if xp is jnp else labels.max() + 1, truth.max() + 1)
    return (owners[labels] != truth).mean(dtype=float)


def nmi(labels: Any, truth: Any) -> Any:
    """The mutual information of two labellings, (n,), over the arithmetic mean of their entropies."""
    xp, labels, truth = _labels(labels, truth)
    first, second, joint = (-xp.log(sizes / len(truth)).mean() for sizes in _group_sizes(xp, labels, truth))
    trivial = (labels == labels[0]).all() & (truth == truth[0]).all()
    return _ratio(xp, 2 * xp.maximum(first + second - joint, 0), xp.where(trivial, 0, first + second), 1)


def ari(labels: Any, truth: Any) -> Any:
    """The adjusted Rand index of two labellings, (n,): one if they agree, and zero on average by chance."""
    xp, labels, truth = _labels(labels, truth)
    first, second, joint = ((sizes - 1).sum() for sizes in _group_sizes(xp, labels, truth))
    pairs = len(truth) * (len(truth) - 1.0)
    spread = first * (pairs - second) + second * (pairs - first)
    agree = (first == joint) & (second == joint)
    return _ratio(xp, 2 * (joint * pairs - first * second), xp.where(agree, 0, spread), 1)


def l2_loss(estimate: Any, truth: Any) -> Any:
    """The paper's L2 loss, ``‖estimate − truth‖² / ‖truth‖²`` in the Frobenius norm."""
    _, estimate, truth = _numbers(estimate, truth)
    _same_shape(estimate, truth, "arrays")
    return ((estimate - truth) ** 2).sum() / (truth**2).sum()


def correlation_loss(estimate: Any, truth: Any, labels: Any, true_labels: Any) -> Any:
    """The L2 loss of Ω, after its groups are renumbered by the matching that `mce` uses.

    Args:
        estimate: The estimated Ω, (K, K).
        truth: The true Ω, (K, K).
        labels: Each node's row of ``estimate``, (n,).
        true_labels: Each node's row of ``truth``, (n,).
    """
    xp = _labels(labels, true_labels)[0]
    own, estimate, truth = _numbers(estimate, truth)
    _same_shape(estimate, truth, "correlation matrices")
    count, found, true = len(truth), xp.asarray(labels), xp.asarray(true_labels)
    if xp is np and not np.isin([found, true], np.arange(count)).all():
        raise ValueError(f"labels must be rows of the correlation matrices, from 0 to {count - 1}")
    order = xp.argsort(_matching(xp, found.astype(int), true.astype(int), count, count))
    return l2_loss((own if xp is np else xp).asarray(estimate)[order][:, order], truth)


def l0_loss(estimate: Any, truth: Any) -> Any:
    """The paper's L0 loss: the share of entries that are zero in just one of the two arrays."""
    _, estimate, truth = _numbers(estimate, truth)
    _same_shape(estimate, truth, "arrays")
    return ((estimate != 0) != (truth != 0)).mean()


def support_f1(estimate: Any, truth: Any) -> Any:
    """The F1 score of the support of ``estimate`` against that of ``truth``; one if both are empty."""
    xp, estimate, truth = _numbers(estimate, truth)
    _same_shape(estimate, truth, "arrays")
    found, true = estimate != 0, truth != 0
    return _ratio(xp, 2.0 * (found & true).sum(), 1.0 * found.sum() + true.sum(), 1)


def subspace_distance(first: Any, second: Any) -> Any:
    """The spectral norm of the difference between the projections on two column spaces.

    The matrices have n rows, and their columns need not be orthonormal. The result is the sine of the
    largest angle between the spaces, and one if their dimensions differ. Directions under a millionth of
    a matrix's largest are taken for rounding.
    """
    xp, first, second = _numbers(first, second)
    if first.ndim != 2 or second.ndim != 2 or len(first) != len(second):
        raise ValueError(
            f"the matrices must have equally many rows, not shapes {first.shape} and {second.shape}"
        )

    def decompose(matrix: Any) -> Any:
        return np.linalg.svd(matrix, full_matrices=False) if xp is np else svd(matrix)

    def basis(matrix: Any) -> Any:
        vectors, values, _ = decompose(matrix)
        return vectors * (values > 1e-6 * values[0])

    with jax.default_matmul_precision("highest"):
        one, other = basis(first), basis(second)
        return xp.maximum(*(decompose(a - b @ (b.T @ a))[1][0] for a, b in ((one, other), (other, one))))


def _unless_nan(xp: Any, result: Any, *values: Any) -> Any:
    """Ranks would put NaN last and hide it."""
    return xp.where(xp.isnan(xp.concatenate(values)).any(), xp.nan, result)[()]


def spearman(first: Any, second: Any) -> Any:
    """Spearman's correlation, with ties at their mean rank. NaN if either vector is constant or has NaN.

    >>> float(spearman([1, 2, 3], [9, 4, 1]))
    -1.0
    """
    xp, first, second = _numbers(first, second)
    _same_shape(first, second, "sets of scores", vectors=True)
    one, other = (xp.add(*_places(xp, each, each)) - len(each) for each in (first, second))
    result = _ratio(xp, (one * other).sum(), xp.sqrt((one**2).sum() * (other**2).sum()), xp.nan)
    return _unless_nan(xp, result, first, second)


def _two_samples(positives: Any, negatives: Any) -> None:
    for name, scores in (("positives", positives), ("negatives", negatives)):
        if scores.ndim != 1 or not scores.size:
            raise ValueError(f"{name} must be a non-empty vector of scores, not of shape {scores.shape}")


def auc(positives: Any, negatives: Any) -> Any:
    """The area under the ROC curve: the chance that a positive's score beats a negative's, with ties as half.

    >>> float(auc([0.9, 0.5], [0.5, 0.1]))
    0.875
    """
    xp, positives, negatives = _numbers(positives, negatives)
    _two_samples(positives, negatives)
    result = xp.add(*_places(xp, negatives, positives)).mean() / (2 * len(negatives))
    return _unless_nan(xp, result, positives, negatives)


def tpr_at_fpr(positives: Any, negatives: Any, fpr: Any) -> Any:
    """The largest share of positives that a cut-off passes while it passes at most ``fpr`` of the negatives.

    Args:
        positives: The scores of true pairs, a vector.
        negatives: The scores of false pairs, a vector.
        fpr: The false positive rate, from 0 to 1. An array of rates gives an array of results.
    """
    if not is_traced(fpr) and not np.all((np.asarray(fpr) >= 0) & (np.asarray(fpr) <= 1)):
        raise ValueError(f"fpr must be between 0 and 1, not {fpr}")
    xp, positives, negatives, fpr = _numbers(positives, negatives, fpr)
    _two_samples(positives, negatives)
    passed = len(negatives) - _places(xp, negatives, positives)[0]
    # 0.29 · 100 rounds to just under 29.
    allowed = fpr[..., None] * len(negatives) * (1 + 4 * xp.finfo(fpr.dtype).eps)
    return _unless_nan(xp, (passed <= allowed).mean(-1), positives, negatives)
