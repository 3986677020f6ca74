import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse, stats

import mslbm_jax as ms
from mslbm_jax.objective.constraints import feasible, retract
from mslbm_jax.objective.evaluation import evaluate, gradient
from mslbm_jax.objective.penalties import pooling_penalty
from mslbm_jax.objective.problem import Links, TiedDegrees
from mslbm_jax.solvers import Params, make_problem, objective
from mslbm_jax.views.convert import as_views

N, RANK = 14, 3
RNG = np.random.default_rng(0)
ROWS = RNG.normal(size=(N, RANK))
PARAMS = Params(
    np.float32(ROWS / np.linalg.norm(ROWS, axis=1, keepdims=True)), np.float32(RNG.uniform(0.5, 1, (3, N)))
)
WEIGHTS = np.array([0.2, 0.3, 0.5])


def counts():
    """With zeros, a missing entry, and nodes that views lack in a chain."""
    views = np.triu(np.random.default_rng(1).poisson(1.5, (3, N, N))).astype(np.float32)
    views[0, 1, 2] = np.nan
    views += np.triu(views, 1).mT
    for view, absent in (0, slice(9, N)), (2, slice(0, 9)):
        views[view, absent] = views[view, :, absent] = 0
    return views


def with_every_term(problem, nodes=N):
    return problem._replace(
        node_weights=np.float32(np.linspace(0.5, 2, 3 * nodes).reshape(3, nodes)),
        anchors=np.float32([1, 2, 3]),
        shrinkage=np.float32([0.1, 0.2, 0.3]),
        links=Links(np.array([[0, 1], [2, 9]]), np.float32(0.3)),
        penalty=lambda params, size: size * jnp.sum(jnp.sin(params.degrees[1, :, None] * params.embedding)),
        args=np.float32(0.5),
    )


@jax.jit
def both_gradients(problem, params):
    params = feasible(problem, params)
    by_hand = gradient(problem, params, params, evaluate(problem, params).products)
    by_autodiff = jax.grad(lambda moved: objective(problem, retract(problem, params, moved)))(params)
    return [jnp.hstack([each.embedding, each.degrees.T]) for each in (by_hand, by_autodiff)]


@pytest.mark.parametrize("form", ["dense", "sparse", "directed"])
def test_the_hand_written_gradient_is_autodiffs(form):
    views, params = counts(), PARAMS
    if form == "directed":
        views, params = (
            as_views(np.triu(views), directed=True),
            Params(np.vstack([params[0], params[0][::-1]]), np.tile(params[1], 2)),
        )
    views = list(map(sparse.csr_array, views)) if form == "sparse" else views
    loss = ms.losses.cauchy if form == "dense" else ms.losses.huber
    problem = with_every_term(make_problem(views, WEIGHTS, 0.8, loss=loss), len(params.embedding))
    for pooling, anchoring in (0, 0), (0.4, 0.7), (1, 0.5), (0.5, 1), (1, 1):
        held = problem._replace(pooling=np.float32(pooling), anchoring=np.full(3, anchoring, np.float32))
        np.testing.assert_allclose(*both_gradients(held, params), atol=2e-3, rtol=1e-3)


@pytest.mark.parametrize(
    ("name", "by_hand"),
    [
        ("huber", lambda f, y: np.where(abs(y - f) < 0.8, (y - f) ** 2 / 2, 0.8 * abs(y - f) - 0.32)),
        ("squared", lambda f, y: (y - f) ** 2 / 2),
        ("cauchy", lambda f, y: 0.32 * (stats.cauchy.logpdf(0) - stats.cauchy.logpdf((y - f) / 0.8))),
        ("logistic", lambda f, y: -stats.bernoulli.logpmf(y, stats.logistic.cdf(f))),
        ("poisson", lambda f, y: -stats.poisson.logpmf(y, np.exp(f))),
    ],
)
def test_a_loss_is_summed_over_the_observed_ordered_pairs(name, by_hand):
    views = np.minimum(counts(), 1)
    problem = make_problem(
        views, WEIGHTS, 0.8, loss=getattr(ms.losses, name), penalty=lambda _, size: size, args=2.0
    )
    factors, present = PARAMS.degrees[..., None] * PARAMS.embedding, np.nansum(views, 2) > 0
    losses = by_hand(factors @ factors.mT, views) * present[:, :, None] * present[:, None]
    np.testing.assert_allclose(objective(problem, PARAMS), WEIGHTS @ np.nansum(losses, (1, 2)) + 2, rtol=1e-5)


def test_degrees_that_have_one_profile_are_left_alone_though_the_views_overlap_in_a_chain():
    problem = make_problem(counts(), WEIGHTS, 1.0, pooling=1.0)
    degrees = np.float32([[1], [5], [0.2]]) * PARAMS.degrees[0] * problem.views.present
    tied = jax.jit(feasible)(problem, PARAMS._replace(degrees=degrees))
    np.testing.assert_allclose(tied.degrees, degrees, rtol=1e-4)
    penalty = jax.jit(pooling_penalty)
    half = problem._replace(pooling=0.5)
    assert penalty(half, degrees) < 1e-6 < penalty(half, PARAMS.degrees)


@pytest.mark.parametrize(
    ("views", "options", "cause"),
    [
        (
            list(map(sparse.csr_array, counts())),
            {"loss": ms.losses.poisson},
            "sparse views cannot take poisson",
        ),
        (counts(), {"loss": "huber"}, "loss must be a function"),
        (counts(), {"loss": lambda fitted, *_: fitted.sum()}, "entrywise"),
        (counts(), {"penalty": lambda params, _: params.degrees}, "one number"),
    ],
)
def test_bad_terms_name_their_cause(views, options, cause):
    with pytest.raises(ValueError, match=cause):
        objective(make_problem(views, 1.0, 1.0, **options), PARAMS)


def test_a_replaced_pooling_counts_in_a_problem_that_was_made_without_it():
    views = ms.simulate(jax.random.key(0), num_groups=4, n=40, rank=3).views
    free = ms.solvers.make_problem(views, 1.0, 1.0)
    params = ms.minimise(free, ms.starts.spectral(free, 3)).params
    replaced, posed = free._replace(pooling=np.float32(0.5)), ms.solvers.make_problem(views, 1.0, 1.0, 0.5)
    values = [ms.solvers.objective(each, params) for each in (free, replaced, posed)]
    assert values[0] < values[1] == pytest.approx(values[2])


def test_tied_degrees_are_pooling_and_anchoring_at_one_and_either_can_be_replaced():
    free = make_problem(counts(), WEIGHTS, 1.0)._replace(anchors=np.float32([1, 2, 3]))
    tied = free._replace(tied=TiedDegrees(strength=np.float32(1)))
    anchored = free._replace(anchoring=np.ones(3, np.float32))
    both = anchored._replace(pooling=1.0)
    project = jax.jit(feasible)
    for one, other in (tied, both), (both, tied):  # what meets either constraint meets the other
        params = project(one, PARAMS)
        assert not np.allclose(params.degrees, PARAMS.degrees * free.views.present, atol=0.05)
        np.testing.assert_allclose(project(other, params).degrees, params.degrees, rtol=1e-4)
    halves = [float(objective(problem._replace(pooling=0.5), PARAMS)) for problem in (tied, anchored)]
    assert halves[0] == pytest.approx(halves[1], rel=1e-6)
