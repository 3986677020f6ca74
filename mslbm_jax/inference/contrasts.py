"""Score tests of whether two sets of views pull each node of their joint fit in different directions.

A view's score for node i is the slope of its loss in row i of U. Its degrees are free, so they leave no
score. The null distribution comes from flipping the residuals' signs, or from permuting the views.
"""

import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import betainc, ndtr

from mslbm_jax.inference.bootstrap import flipped_products
from mslbm_jax.inference.hypotheses import benjamini_hochberg
from mslbm_jax.numerics.linalg import gram, inverse, safe_divide, safe_sqrt, whitener
from mslbm_jax.objective.evaluation import evaluate
from mslbm_jax.objective.params import Params, factors
from mslbm_jax.objective.problem import Problem

_FLIPS = 200  # and ten more for each direction
_MOST_SPLITS = 1000
_SUSPECT = 0.1  # a q-value
_MOST_SUSPECTS = 0.25  # of the nodes
_RIDGE = 1e-5  # of a covariance's trace
_TIE = 1e-5


class Test(NamedTuple):
    """One p-value for all nodes, and a q-value for each, (n,)."""

    p_value: Array
    q_values: Array


class _NodeTests(NamedTuple):
    """Each node's p-value, (n,); and their statistics' sum, in standard errors above chance."""

    p_values: Array
    total: Array


def _information(problem: Problem, params: Params) -> Array:
    """What each view knows of each node, up to a common factor, (m, n)."""
    squares = problem.node_weights * params.degrees**2
    return problem.weights[:, None] * problem.views.coverage * squares * squares.sum(axis=1, keepdims=True)


def _scores(problem: Problem, params: Params, products: Array) -> Array:
    """Each view's scores, (m, n, r), from residual products, less what the node's own degree would take."""
    rows = params.embedding
    along = rows @ gram(safe_sqrt(problem.node_weights)[..., None] * factors(params))
    taken = safe_divide(jnp.sum(products * rows, axis=2), jnp.sum(along * rows, axis=2))
    return (problem.weights[:, None] * params.degrees)[..., None] * (products - taken[..., None] * along)


def _contrast(scores: Array, information: Array, is_first: Array) -> Array:
    """The first set's scores, less its share of all scores, (n, r)."""
    share = safe_divide(is_first @ information, information.sum(axis=0))
    return jnp.tensordot(is_first, scores, 1) - share[:, None] * scores.sum(axis=0)


def _is_in_both(information: Array, is_first: Array) -> Array:
    return (is_first @ information > 0) & ((1 - is_first) @ information > 0)


def _node_tests(
    problem: Problem, params: Params, weighing: Params, is_first: Array, key: Array
) -> _NodeTests:
    """Hotelling's test of each node's contrast, with the covariance that flipped residuals give."""
    views = problem.views
    n, rank = params.embedding.shape
    information = _information(problem, weighing)
    is_tested = _is_in_both(information, is_first)

    def contrast(products: Array) -> Array:
        return is_tested[:, None] * _contrast(_scores(problem, weighing, products), information, is_first)

    def flipped(key: Array) -> Array:
        return contrast(flipped_products(problem, params, jax.random.rademacher(key, (n,), views.dtype)))

    count = _FLIPS + 10 * rank
    draws = lax.map(flipped, jax.random.split(key, count))
    covariances = jnp.einsum("bir,bis->irs", draws, draws) / count
    sizes = jnp.trace(covariances, axis1=1, axis2=2)[:, None, None]
    # A contrast has no part along the node's own row.
    along = params.embedding[:, :, None] * params.embedding[:, None, :]
    shapes = safe_divide(covariances, sizes) + along + _RIDGE * np.eye(rank, dtype=views.dtype)
    precisions = safe_divide(jax.vmap(inverse)(shapes), sizes)

    observed = contrast(evaluate(problem, params).products)
    # Each parameter of the joint fit has absorbed one entry's worth of the residuals.
    left_over = jnp.maximum(1 - (views.nodes.sum() + n * (rank - 1)) / (views.pairs.sum() / 2), 0.5)
    statistics = left_over * jnp.einsum("ir,irs,is->i", observed, precisions, observed)
    freedom = rank - 1
    p_values = betainc((count - freedom + 1) / 2, freedom / 2, count / (count + statistics.clip(0)))

    by_chance = jnp.einsum("bir,irs,bis->b", draws, precisions, draws)
    total = statistics.sum() * (count - freedom - 1) / count
    return _NodeTests(p_values=p_values, total=safe_divide(total - by_chance.mean(), by_chance.std()))


def by_flips(problem: Problem, params: Params, own_degrees: Array, is_first: Array, key: Array) -> Test:
    """The tests for noise that is independent from pair to pair. One view in each set will do.

    The joint fit may follow a moved node in one set, and take its degrees away in the other. So the scores
    are weighed by the mean of its degrees and the ``own_degrees`` of each set's own fit.
    """
    weighing = params._replace(degrees=(params.degrees + own_degrees) / 2)
    is_tested = _is_in_both(_information(problem, weighing), is_first)
    first_round = _node_tests(problem, params, weighing, is_first, key)
    q_values = benjamini_hochberg(first_round.p_values, is_tested)
    p_value = jnp.minimum(2 * jnp.minimum(ndtr(-first_round.total), q_values.min()), 1)

    # A node that moved changes one entry in the row of every other. So all are tested again without those.
    worst = jnp.quantile(first_round.p_values, _MOST_SUSPECTS)
    is_suspect = (q_values < _SUSPECT) & (first_round.p_values <= worst)
    faint = jnp.where(is_suspect, _RIDGE, 1)
    among_others = problem._replace(node_weights=faint * problem.node_weights)
    second_round = _node_tests(among_others, params, weighing, is_first, key)
    return Test(p_value=p_value, q_values=benjamini_hochberg(second_round.p_values, is_tested))


def count_splits(first: int, second: int) -> int:
    """In how many ways two sets of these many views can be told apart."""
    return math.comb(first + second, first) // (2 if first == second else 1)


def _splits(first: int, m: int, key: Array) -> Array:
    """Masks of a first set, (splits, m), with the true one first: all there are, or a random sample."""
    true = np.arange(m) < first
    if math.comb(m, first) <= _MOST_SPLITS:
        return jnp.array([np.isin(range(m), chosen) for chosen in itertools.combinations(range(m), first)])
    shuffled = jax.random.permutation(key, np.tile(true, (_MOST_SPLITS - 1, 1)), axis=1, independent=True)
    return jnp.vstack([true, shuffled])


def by_permutation(problem: Problem, params: Params, first: int, key: Array) -> Test:
    """The tests for any noise, where the first so many views are one set.

    A node's statistic is the share of its scores' scatter that lies between the sets. Its null distribution
    is pooled over the nodes, as the splits alone are too few for small p-values.
    """
    information = _information(problem, params)
    metric = whitener(gram(safe_sqrt(information.sum(axis=0))[:, None] * params.embedding))
    scores = _scores(problem, params, evaluate(problem, params).products) @ metric
    scatter = safe_divide(jnp.sum(scores**2, axis=2), information).sum(axis=0)

    def shares_between(is_first: Array) -> Array:
        of_first = is_first @ information
        variances = safe_divide(of_first * ((1 - is_first) @ information), information.sum(axis=0))
        return safe_divide(
            jnp.sum(_contrast(scores, information, is_first) ** 2, axis=1), variances * scatter
        )

    splits = _splits(first, len(scores), key).astype(scores.dtype)
    shares = lax.map(shares_between, splits)
    totals = shares.sum(axis=1)
    is_tested = _is_in_both(information, splits[0])
    pooled = jnp.sort(jnp.where(is_tested, shares, -1), axis=None)
    as_large = pooled.size - jnp.searchsorted(pooled, (1 - _TIE) * shares[0])
    p_values = jnp.where(is_tested, safe_divide(as_large, len(splits) * is_tested.sum()), 1)
    return Test(
        p_value=jnp.mean(totals >= (1 - _TIE) * totals[0], dtype=scores.dtype),
        q_values=benjamini_hochberg(p_values.astype(scores.dtype), is_tested),
    )
