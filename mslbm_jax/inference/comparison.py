"""`compare`: whether two sets of views share a consensus, and which nodes moved."""

import warnings
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mslbm_jax.defaults.goodness_of_fit import rejects
from mslbm_jax.defaults.noise import discreteness
from mslbm_jax.defaults.prepare import build_problem
from mslbm_jax.defaults.settings import Settings
from mslbm_jax.fitting.finish import finish
from mslbm_jax.fitting.records import Fit
from mslbm_jax.inference.contrasts import Test, by_flips, by_permutation, count_splits
from mslbm_jax.inference.residual_test import misfit_of
from mslbm_jax.inference.uncertainty import problem_of_fit
from mslbm_jax.numerics.checks import key_or_default, known, whole_number
from mslbm_jax.numerics.compilation import exportable, jitted
from mslbm_jax.numerics.control import select
from mslbm_jax.numerics.linalg import safe_divide, safe_sqrt
from mslbm_jax.objective.params import Params
from mslbm_jax.solvers.minimise import run_solver
from mslbm_jax.views.convert import ViewsLike, as_views
from mslbm_jax.views.matrices import all_sparse, checked_matrices, node_count, stacked
from mslbm_jax.views.views import Views

_FEWEST_SPLITS = 20  # With fewer, no p-value could be under 0.05.
_TOL = 2e-3  # The scores of a fit that stopped short would all lean one way.
_NO_TEST = (
    "The residuals are not independent noise, so there is no test: raise the rank, or give enough views to "
    "permute, such as four in each set. The distances still rank the nodes."
)


@exportable
class Comparison(NamedTuple):
    """How two sets of views differ.

    Attributes:
        p_value: For the hypothesis that they share one consensus.
        distances: The root mean square difference of each node's rows in the two sets' own C, (n,). It is NaN
            for a node that a set lacks.
        q_values: The least false discovery rate at which each node counts as moved, (n,).
        independent: Whether the residuals of each set's own fit pass as independent noise.
    """

    p_value: Array
    distances: Array
    q_values: Array
    independent: Array


def _fit_of(views: Views, chosen: np.ndarray, rank: int, key: Array) -> Fit:
    """A fit of some views, with free degrees. None is outvoted, as a difference is what is looked for."""
    counts = chosen * (views.nodes > 0).astype(views.dtype)
    views = views._replace(shares=safe_divide(counts, counts.sum()))
    prepared = build_problem(views, rank, Settings(pooling=0.0, balance=discreteness(views)), key)
    return finish(prepared.problem, run_solver(prepared.problem, prepared.start, tol=_TOL))


def _distances(first: Fit, second: Fit) -> Array:
    """From r × r matrices alone, over the nodes that both sets hold."""
    in_both = (first.weights @ first.degrees > 0) & (second.weights @ second.degrees > 0)
    rows = in_both[:, None] * jnp.hstack([first.embedding, second.embedding])
    signed = in_both[:, None] * jnp.hstack([first.embedding, -second.embedding])
    squares = jnp.sum((signed @ (rows.T @ rows)) * signed, axis=1)
    return jnp.where(in_both, safe_sqrt(safe_divide(squares, in_both.sum())), jnp.nan)


@jitted("count")
def _compare(views: Views, joint: Fit, first: Fit, second: Fit, key: Array, count: int) -> Comparison:
    """The first ``count`` views are the first set."""
    views, joint, first, second = lax.stop_gradient((views, joint, first, second))
    m, _ = views.shape
    is_first = (jnp.arange(m) < count).astype(views.dtype)
    independent = ~rejects(misfit_of(views, first, key), is_first / count)
    independent &= ~rejects(misfit_of(views, second, key), (1 - is_first) / (m - count))

    problem = problem_of_fit(views, joint, free_or_tied=True)
    params = Params(embedding=joint.unfiltered, degrees=joint.degrees)
    own_degrees = jnp.where(is_first[:, None] > 0, first.degrees, second.degrees)
    test = by_flips(problem, params, own_degrees, is_first, key)
    unknown = Test(p_value=jnp.nan * test.p_value, q_values=jnp.nan * test.q_values)
    if count_splits(count, m - count) >= _FEWEST_SPLITS:
        permuted = by_permutation(problem, params, count, key)
        test = select(independent, test._replace(p_value=permuted.p_value), permuted)
    else:
        test = select(independent, test, unknown)
    test = select(views.faults.any(), unknown, test)
    return Comparison(
        p_value=test.p_value,
        distances=_distances(first, second),
        q_values=test.q_values,
        independent=independent,
    )


def compare(first: ViewsLike, second: ViewsLike, rank: int, key: Array | None = None) -> Comparison:
    """Test whether two sets of views share a consensus, whatever their degrees, and which nodes moved.

    All views are fitted together. The test is of whether the two sets pull a node in different directions.
    With enough views, such as four in each set, it permutes them, which holds under any noise. With fewer,
    the noise must be independent from pair to pair. If the residuals show that it is not, the p-value and the
    q-values are NaN, and a direct call warns.

    Args:
        first: One or more symmetric views, as for ``ms.fit``.
        second: Views of the same nodes, in the same order.
        rank: r, at least 2, which must be enough for each set.
        key: Draws the starts, the signs and the permutations. The default is fixed.
    """
    rank = whole_number(rank, "rank", least=2)
    sets = [checked_matrices(first), checked_matrices(second)]
    sizes = [node_count(matrices) for matrices in sets]
    if sizes[0] != sizes[1]:
        raise ValueError(
            f"the two sets must have the same nodes, not {sizes[0]} and {sizes[1]}; see ms.align"
        )
    are_sparse = all(map(all_sparse, sets))
    views = as_views(
        [*sets[0], *sets[1]] if are_sparse else jnp.concatenate(list(map(stacked, sets))), rank=rank
    )
    key = key_or_default(key)

    count = len(sets[0])
    is_first = np.arange(count + len(sets[1])) < count
    joint, of_first, of_second = (
        _fit_of(views, chosen, rank, key) for chosen in (is_first | True, is_first, ~is_first)
    )
    found = _compare(views, joint, of_first, of_second, key, count)
    if known(jnp.isnan(found.p_value)):
        warnings.warn(_NO_TEST, stacklevel=2)
    return found
