"""Measures of how well a fit recovers groups, matrices and known pairs.

Every function works under ``jit`` and ``vmap``. Outside them it computes with NumPy in float64, compiles
nothing and returns a NumPy number, and group labels may be of any type, names included. Labels that are
all −1, as those of a failed fit are, score NaN. Two pandas objects are compared by their indexes.
"""

from collections.abc import Hashable, Sequence
from types import ModuleType
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np

from mslbm_jax.numerics.assignment import best_partners
from mslbm_jax.numerics.checks import as_array, is_traced
from mslbm_jax.numerics.compilation import full_precision
from mslbm_jax.numerics.linalg import svd
from mslbm_jax.numerics.types import AnyArray, Numbers, PyTree, Shaped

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

Labels: TypeAlias = Shaped | Sequence[Hashable]
"""A group for each node, (n,)."""

_ROUNDING = 1e-6  # of a matrix's largest singular value


class _Ranks(NamedTuple):
    """For each of some values, how many of a sample are smaller, and how many are no larger."""

    smaller: AnyArray
    no_larger: AnyArray

    @property
    def middle(self) -> AnyArray:
        """The rank, from zero, with ties as half."""
        return (self.smaller + self.no_larger) / 2


class _GroupSizes(NamedTuple):
    """Node by node, the size of its group in each of two labellings, and in their intersection.

    Sums over these replace a contingency table, whose shape could not be traced.
    """

    found: AnyArray
    true: AnyArray
    joint: AnyArray


def _library(*values: PyTree) -> ModuleType:
    """`jax.numpy` if any value is traced, and otherwise NumPy."""
    return jnp if is_traced(values) else np


def _same_shape(first: AnyArray, second: AnyArray, name: str, vectors: bool = False) -> None:
    if first.shape != second.shape:
        raise ValueError(f"the two {name} must have the same shape, not {first.shape} and {second.shape}")
    if not first.size or (vectors and first.ndim != 1):
        raise ValueError(
            f"the {name} must be non-empty {'vectors' if vectors else 'arrays'}, not {first.shape}"
        )


def _in_order_of(first: PyTree, second: PyTree) -> PyTree:
    """Of two pandas objects with the same labels, the second in the order of the first."""
    if not (hasattr(first, "reindex") and hasattr(second, "reindex") and first.shape == second.shape):
        return second
    for axis, (wanted, given) in enumerate(zip(first.axes, second.axes, strict=True)):
        only_numbers_rows = any(list(index) == list(range(len(index))) for index in (wanted, given))
        shared = wanted.isin(given)
        if wanted.equals(given) or not shared.any() or (only_numbers_rows and not shared.all()):
            continue
        if only_numbers_rows or not (shared.all() and wanted.is_unique):
            raise ValueError(
                "the two have different indexes; pass `.to_numpy()` to compare them by position, "
                "or `.reindex_like` one to the other to compare them by label"
            )
        second = second.reindex(wanted, axis=axis)
    return second


def _two_arrays(
    first: Numbers, second: Numbers, name: str, vectors: bool = False
) -> tuple[AnyArray, AnyArray]:
    """Two floating-point arrays of one shape and one library."""
    xp = _library(first, second)
    one = xp.asarray(first, float)
    other = xp.asarray(_in_order_of(first, second), float)
    _same_shape(one, other, name, vectors)
    return one, other


def _numbered(labels: PyTree) -> AnyArray:
    """Known labels as numbers from zero. Traced ones stay as they are."""
    return labels if is_traced(labels) else np.unique_inverse(np.asarray(labels)).inverse_indices


def _two_labellings(labels: Labels, truth: Labels) -> tuple[AnyArray, AnyArray]:
    """Two numeric vectors of one length and one library."""
    xp = _library(labels, truth)
    found = xp.asarray(_numbered(labels))
    true = xp.asarray(_numbered(_in_order_of(labels, truth)))
    _same_shape(found, true, "labellings", vectors=True)
    return found, true


def _unless_failed(score: AnyArray, labels: Labels) -> AnyArray:
    """A fit of NaN gives every node the label −1, which must get no plausible score."""
    xp = _library(score, labels)
    given: PyTree = labels if is_traced(labels) else np.asarray(labels)
    return xp.where((given == -1).all(), xp.nan, score)[()]


def _ratio(top: PyTree, bottom: PyTree, if_undefined: float) -> AnyArray:
    xp = _library(top, bottom)
    return xp.where(bottom == 0, if_undefined, top / xp.where(bottom == 0, 1, bottom))[()]


def _ranks(values: AnyArray, sample: AnyArray) -> _Ranks:
    xp = _library(values, sample)
    ordered = xp.sort(sample)
    return _Ranks(
        smaller=xp.searchsorted(ordered, values, side="left").astype(float),
        no_larger=xp.searchsorted(ordered, values, side="right").astype(float),
    )


def _group_sizes(found: AnyArray, true: AnyArray) -> _GroupSizes:
    def sizes(labels: AnyArray) -> AnyArray:
        ranks = _ranks(labels, labels)
        return ranks.no_larger - ranks.smaller

    xp = _library(found, true)
    order = xp.lexsort((found, true))
    starts_a_cell = (xp.diff(found[order]) != 0) | (xp.diff(true[order]) != 0)
    cells = xp.concatenate([xp.zeros(1, int), xp.cumsum(starts_a_cell)])
    return _GroupSizes(found=sizes(found), true=sizes(true), joint=sizes(cells))


def _partners(found: PyTree, true: PyTree, num_found: int, num_true: PyTree) -> AnyArray:
    """For each found group, its best partner among the true ones, or −1."""
    if is_traced((found, true)):
        return best_partners(found, true, num_found, num_true)
    from scipy.optimize import linear_sum_assignment  # slow to import, and most commands need none of it

    overlaps = np.zeros((num_true, num_found), int)
    np.add.at(overlaps, (true, found), 1)
    true_groups, found_groups = linear_sum_assignment(overlaps, maximize=True)
    partners = np.full(num_found, -1)
    partners[found_groups] = true_groups
    return partners


def mce(labels: Labels, truth: Labels) -> AnyArray:
    """The mis-clustering error: the share of nodes in the wrong group, under the best matching of groups.

    The labellings have shape (n,), and need not have equally many groups.

    >>> float(mce([1, 1, 0, 0], ["a", "a", "a", "b"]))
    0.25
    """
    found, true = _two_labellings(labels, truth)
    if is_traced((found, true)):
        most_groups = len(found)
        found = jnp.unique_inverse(found, size=most_groups).inverse_indices
        true = jnp.unique_inverse(true, size=most_groups).inverse_indices
    else:
        most_groups = int(found.max()) + 1
    partners = _partners(found, true, most_groups, true.max() + 1)
    return _unless_failed((partners[found] != true).mean(dtype=float), labels)


def nmi(labels: Labels, truth: Labels) -> AnyArray:
    """The mutual information of two labellings, (n,), over the arithmetic mean of their entropies."""
    xp = _library(labels, truth)
    found, true = _two_labellings(labels, truth)
    of_found, of_true, of_joint = (-xp.log(sizes / len(true)).mean() for sizes in _group_sizes(found, true))
    information = xp.maximum(of_found + of_true - of_joint, 0)
    one_group_each = (found == found[0]).all() & (true == true[0]).all()
    score = _ratio(2 * information, xp.where(one_group_each, 0, of_found + of_true), if_undefined=1)
    return _unless_failed(score, labels)


def ari(labels: Labels, truth: Labels) -> AnyArray:
    """The adjusted Rand index of two labellings, (n,): one if they agree, and zero on average by chance."""
    xp = _library(labels, truth)
    found, true = _two_labellings(labels, truth)
    # The ordered pairs of nodes: all, and those that share a group.
    pairs = len(true) * (len(true) - 1.0)
    in_found, in_true, in_both = ((sizes - 1).sum() for sizes in _group_sizes(found, true))
    beyond_chance = 2 * (in_both * pairs - in_found * in_true)
    at_most = in_found * (pairs - in_true) + in_true * (pairs - in_found)
    identical = (in_found == in_both) & (in_true == in_both)
    return _unless_failed(_ratio(beyond_chance, xp.where(identical, 0, at_most), if_undefined=1), labels)


def l2_loss(estimate: Numbers, truth: Numbers) -> AnyArray:
    """The paper's L2 loss, ``‖estimate − truth‖² / ‖truth‖²`` in the Frobenius norm."""
    found, true = _two_arrays(estimate, truth, "arrays")
    return ((found - true) ** 2).sum() / (true**2).sum()


def correlation_loss(estimate: Numbers, truth: Numbers, labels: Numbers, true_labels: Numbers) -> AnyArray:
    """The L2 loss of Ω, after its groups are renumbered by the matching that `mce` uses.

    Args:
        estimate: The estimated Ω, (K, K).
        truth: The true Ω, (K, K).
        labels: Each node's row of ``estimate``, (n,).
        true_labels: Each node's row of ``truth``, (n,).
    """
    found = as_array(labels)
    true = as_array(true_labels)
    _same_shape(found, true, "labellings", vectors=True)
    omega, true_omega = _two_arrays(estimate, truth, "correlation matrices")
    count = len(true_omega)
    xp = _library(found, true)
    if xp is np and not np.isin([found, true], np.arange(count)).all():
        raise ValueError(f"labels must be rows of the correlation matrices, from 0 to {count - 1}")
    order = xp.argsort(_partners(xp.asarray(found, int), xp.asarray(true, int), count, count))
    renumbered = _library(omega, order).asarray(omega)[order][:, order]
    return l2_loss(renumbered, true_omega)


def l0_loss(estimate: Numbers, truth: Numbers) -> AnyArray:
    """The paper's L0 loss: the share of entries that are zero in just one of the two arrays."""
    found, true = _two_arrays(estimate, truth, "arrays")
    return ((found != 0) != (true != 0)).mean()


def support_f1(estimate: Numbers, truth: Numbers) -> AnyArray:
    """The F1 score of the support of ``estimate`` against that of ``truth``; one if both are empty."""
    found, true = (array != 0 for array in _two_arrays(estimate, truth, "arrays"))
    return _ratio(2.0 * (found & true).sum(), 1.0 * found.sum() + true.sum(), if_undefined=1)


def _thin_svd(matrix: PyTree) -> tuple[AnyArray, AnyArray, AnyArray]:
    return svd(matrix) if is_traced(matrix) else np.linalg.svd(matrix, full_matrices=False)


def _column_basis(matrix: AnyArray) -> AnyArray:
    vectors, values, _ = _thin_svd(matrix)
    return vectors * (values > _ROUNDING * values.max())


def _largest_sine(basis: AnyArray, other: AnyArray) -> AnyArray:
    """How far a unit vector of one space can lie from another space."""
    _, values, _ = _thin_svd(basis - other @ (other.T @ basis))
    return values.max()


@full_precision
def subspace_distance(first: Numbers, second: Numbers) -> AnyArray:
    """The spectral norm of the difference between the projections on two column spaces.

    The matrices have n rows, and their columns need not be orthonormal. The result is the sine of the
    largest angle between the spaces, and one if their dimensions differ. Directions under a millionth of
    a matrix's largest are taken for rounding.
    """
    xp = _library(first, second)
    one = xp.asarray(first, float)
    other = xp.asarray(second, float)
    if one.ndim != 2 or other.ndim != 2 or len(one) != len(other):
        raise ValueError(
            f"the matrices must have equally many rows, not shapes {one.shape} and {other.shape}"
        )
    one = _column_basis(one)
    other = _column_basis(other)
    return xp.maximum(_largest_sine(one, other), _largest_sine(other, one))


def _unless_nan(result: AnyArray, *samples: AnyArray) -> AnyArray:
    """Ranks would put NaN last and hide it."""
    xp = _library(result, *samples)
    return xp.where(xp.isnan(xp.concatenate(samples)).any(), xp.nan, result)[()]


def spearman(first: Numbers, second: Numbers) -> AnyArray:
    """Spearman's correlation, with ties at their mean rank. NaN if either vector is constant or has NaN.

    >>> float(spearman([1, 2, 3], [9, 4, 1]))
    -1.0
    """
    one, other = _two_arrays(first, second, "sets of scores", vectors=True)
    x = _ranks(one, one).middle - len(one) / 2
    y = _ranks(other, other).middle - len(other) / 2
    correlation = _ratio((x * y).sum(), ((x**2).sum() * (y**2).sum()) ** 0.5, if_undefined=np.nan)
    return _unless_nan(correlation, one, other)


def _scores(values: Numbers, name: str, xp: ModuleType) -> AnyArray:
    scores = xp.asarray(values, float)
    if scores.ndim != 1 or not scores.size:
        raise ValueError(f"{name} must be a non-empty vector of scores, not of shape {scores.shape}")
    return scores


def auc(positives: Numbers, negatives: Numbers) -> AnyArray:
    """The area under the ROC curve: the chance that a positive's score beats a negative's, with ties as half.

    >>> float(auc([0.9, 0.5], [0.5, 0.1]))
    0.875
    """
    xp = _library(positives, negatives)
    of_true = _scores(positives, "positives", xp)
    of_false = _scores(negatives, "negatives", xp)
    return _unless_nan(_ranks(of_true, of_false).middle.mean() / len(of_false), of_true, of_false)


def tpr_at_fpr(positives: Numbers, negatives: Numbers, fpr: Numbers) -> AnyArray:
    """The largest share of positives that a cut-off passes while it passes at most ``fpr`` of the negatives.

    Args:
        positives: The scores of true pairs, a vector.
        negatives: The scores of false pairs, a vector.
        fpr: The false positive rate, from 0 to 1. An array of rates gives an array of results.
    """
    if not is_traced(fpr) and not np.all((np.asarray(fpr) >= 0) & (np.asarray(fpr) <= 1)):
        raise ValueError(f"fpr must be between 0 and 1, not {fpr}")
    xp = _library(positives, negatives, fpr)
    of_true = _scores(positives, "positives", xp)
    of_false = _scores(negatives, "negatives", xp)
    rates = xp.asarray(fpr, float)
    false_passed = len(of_false) - _ranks(of_true, of_false).smaller  # by a cut-off at each positive
    # 0.29 · 100 rounds to just under 29.
    allowed = rates[..., None] * len(of_false) * (1 + 4 * xp.finfo(rates.dtype).eps)
    return _unless_nan((false_passed <= allowed).mean(axis=-1), of_true, of_false)
