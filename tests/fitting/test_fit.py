import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mslbm_jax as ms
from tests.small import GROUPS, RANK, N, all_finite, distance, layers, simulate


@pytest.fixture(scope="module")
def truth():
    return simulate()


@pytest.fixture(scope="module")
def fit(truth):
    return ms.fit(truth.views, RANK)


def paper_objective(views, factor, degrees, weights, thresholds):
    """The paper's objective with its best Θ written out, over the entries that are not NaN."""
    embedding = factor / jnp.linalg.norm(factor, axis=1, keepdims=True)
    fitted = degrees[:, :, None] * degrees[:, None] * (embedding @ embedding.T)
    residuals = jnp.where(jnp.isnan(views), 0, jnp.nan_to_num(views) - fitted)
    limit = thresholds[:, None, None]
    theta = jnp.sign(residuals) * jnp.maximum(jnp.abs(residuals) - limit, 0)
    return weights @ jnp.sum((residuals - theta) ** 2 / 2 + limit * jnp.abs(theta), axis=(1, 2))


def hide(views, share, seed=0):
    hidden = np.triu(np.random.default_rng(seed).random(views.shape) < share)
    return np.where(hidden | hidden.transpose(0, 2, 1), np.nan, views).astype(np.float32)


def test_recovers_the_consensus_groups_and_deviations(truth, fit):
    groups = ms.cluster(fit, GROUPS)
    assert fit.converged
    assert distance(fit, truth.consensus) < 0.05
    assert ms.metrics.mce(groups.labels, truth.labels) <= 0.01
    assert (
        ms.metrics.correlation_loss(groups.correlation, truth.correlation, groups.labels, truth.labels) < 1e-3
    )
    assert ms.metrics.support_f1(ms.deviations(truth.views, fit), truth.deviations) > 0.95
    np.testing.assert_allclose(fit.noise, 0.1 * 0.5**0.5, rtol=0.25)
    assert fit.pooling < 0.01 and (fit.filtering, fit.balance.max()) == (0, 0)


@pytest.mark.parametrize("missing", [0, 0.3])
def test_ends_at_a_stationary_point_of_the_papers_objective(truth, missing):
    views, weights, thresholds = (
        hide(truth.views, missing),
        jnp.array([0.2, 0.3, 0.5]),
        jnp.array([0.1, 0.2, 0.3]),
    )
    found = ms.fit(views, RANK, weights=weights, thresholds=thresholds, pooling=0, tol=1e-6)
    value_and_gradient = jax.value_and_grad(paper_objective, (1, 2))
    value, (by_factor, by_degree) = value_and_gradient(
        views, found.embedding, found.degrees, weights, thresholds
    )
    _, away = value_and_gradient(views, truth.embedding, truth.degrees, weights, thresholds)
    np.testing.assert_allclose([found.objective, found.history[-1]], value, rtol=1e-4)
    assert jnp.linalg.norm(by_factor) < 1e-3 * jnp.linalg.norm(away[0])
    by_degree = jnp.where(found.degrees > 0, by_degree, jnp.minimum(by_degree, 0))
    assert jnp.linalg.norm(by_degree) < 1e-3 * jnp.linalg.norm(away[1])


def test_converged_tells_the_truth(truth, fit):
    cut_short = ms.fit(truth.views, RANK, tol=0)
    assert not cut_short.converged
    assert cut_short.steps == len(cut_short.history)
    assert distance(fit, cut_short) < 0.01
    again = ms.fit(truth.views, RANK, init=cut_short)
    assert again.converged
    assert again.steps == 1


@pytest.mark.parametrize("kind", ["simulated", "layers"])
@pytest.mark.parametrize("factor", [1e3, 1e-4])
def test_rescaling_a_view_changes_nothing(kind, factor):
    views = np.asarray(simulate(1).views if kind == "simulated" else layers()[0])
    plain, scaled = ms.fit(views, RANK), ms.fit(views * np.float32([1, factor, 1])[:, None, None], RANK)
    assert distance(scaled, plain) < 1e-3
    assert ms.metrics.mce(*(ms.cluster(each, GROUPS).labels for each in (plain, scaled))) == 0


@pytest.mark.parametrize("seed", range(3))
def test_permuting_nodes_and_views_permutes_the_result(seed):
    views, rng = np.asarray(simulate(seed).views), np.random.default_rng(seed)
    nodes, order = rng.permutation(N), rng.permutation(3)
    plain, moved = ms.fit(views, RANK, tol=1e-5), ms.fit(views[order][:, nodes][:, :, nodes], RANK, tol=1e-5)
    assert distance(moved, np.asarray(ms.consensus(plain))[nodes][:, nodes]) < 2e-3
    np.testing.assert_allclose(moved.degrees, np.asarray(plain.degrees)[order][:, nodes], atol=0.01)


def test_an_all_zero_diagonal_is_not_observed(truth):
    zero, missing = (jnp.where(jnp.eye(N, dtype=bool), value, truth.views) for value in (0, jnp.nan))
    np.testing.assert_array_equal(ms.fit(zero, RANK).embedding, ms.fit(missing, RANK).embedding)


@pytest.mark.parametrize("blank", [0, np.nan])
def test_a_node_absent_from_one_view_is_placed_by_the_others(truth, blank):
    views = np.array(truth.views)
    views[0, :20] = views[0, :, :20] = blank
    found = ms.fit(views, RANK)
    assert all_finite(found)
    assert not found.degrees[0, :20].any()
    assert not ms.deviations(views, found)[0, :20].any()
    assert distance(found, truth.consensus) < 0.08


def test_converges_without_clipping():
    truth = simulate(signal=3.0, deviation_rate=0.0)
    found = ms.fit(truth.views, RANK, thresholds=np.inf, pooling=0, tol=1e-5)
    assert found.converged
    assert distance(found, truth.consensus) < 0.02


def test_one_view_alone():
    truth = simulate(setting=2, signal=1.0)
    assert distance(ms.fit(truth.views[2], RANK), truth.consensus) < 0.02


def test_full_pooling_gives_one_profile(truth):
    values = np.linalg.svd(ms.fit(truth.views, RANK, pooling=1.0, tol=1e-5).degrees, compute_uv=False)
    assert values[1] < 1e-3 * values[0]


def test_recovery_is_exact_without_noise():
    truth = simulate(noise=0.0, deviation_rate=0.003)
    assert distance(ms.fit(truth.views, RANK, tol=1e-5), truth.consensus) < 1e-3


def awkward_views(name):
    views = np.array(simulate().views)
    if name == "all-zero view":
        views[1] = 0
    elif name == "equal views":
        views[:] = views[0]
    elif name == "isolated nodes":
        views[:, :5] = views[:, :, :5] = 0
    elif name == "disconnected parts":
        views[:, :60, 60:] = views[:, 60:, :60] = 0
    elif name == "rank one":
        views[:] = 1
    elif name == "one edge":
        views[:] = 0
        views[0, 0, 1] = views[0, 1, 0] = 1
    elif name == "negative":
        views = -np.abs(views)
    return views


@pytest.mark.parametrize(
    "name",
    [
        "all-zero view",
        "equal views",
        "isolated nodes",
        "disconnected parts",
        "rank one",
        "one edge",
        "negative",
    ],
)
def test_awkward_views_give_a_finite_result(name):
    views = awkward_views(name)
    found = ms.fit(views, RANK)
    assert found.steps > 0
    assert all_finite((found, ms.cluster(found, GROUPS), ms.deviations(views, found)))
    np.testing.assert_allclose(found.weights.sum(), 1, rtol=1e-5)


def test_a_rank_above_the_true_one_gives_a_finite_result_that_fits_closer(truth, fit):
    found = ms.fit(truth.views, 2 * RANK)
    assert all_finite((found, ms.cluster(found, GROUPS)))
    settings = {"weights": fit.weights, "thresholds": fit.thresholds, "pooling": 0.0}
    assert (
        ms.fit(truth.views, 2 * RANK, **settings).objective < ms.fit(truth.views, RANK, **settings).objective
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rank": N}, "rank must be below"),
        ({"rank": 0}, "rank must be at least"),
        ({"rank": 2.5}, "whole number"),
        ({"weights": [1, 2]}, r"weights must have shape \(3,\)"),
        ({"weights": [0, 0, 0]}, "not all zero"),
        ({"thresholds": [1, -1, 1]}, "thresholds must not be negative"),
        ({"pooling": 1.5}, "pooling must be one number from 0 to 1"),
        ({"solver": "fast"}, "solver must be a pair"),
        ({"solver": ms.solvers.exact(), "pooling": 0.5}, "no pooling"),
        ({"init": ms.solvers.Params(np.ones((N, 2)), np.ones((3, N)))}, "init has an embedding"),
    ],
)
def test_bad_arguments_name_their_cause(truth, options, cause):
    with pytest.raises(ValueError, match=cause):
        ms.fit(truth.views, **{"rank": RANK} | options)


@pytest.mark.slow
def test_jit_and_vmap_go_through_the_whole_pipeline():
    def pipeline(key, signal, weights, thresholds, pooling, fault):
        views = ms.simulate(key, 1, signal, GROUPS, n=N, rank=RANK).views.at[0, 0, 1].add(fault)
        found = ms.fit(views, RANK, weights=weights, thresholds=thresholds, pooling=pooling)
        return found, ms.cluster(found, GROUPS).labels

    arguments = (
        jax.random.split(jax.random.key(0), 5),
        jnp.array([1.0, 2.0, 1.5, 1.5, 1.5]),
        jnp.array([[1, 1, 1], [1, 2, 3], [1, 1, 1], [1, 1, 1], [1, -1, jnp.nan]]),
        jnp.array([0.1, 0.3, 0.1, 0.1, 0.1])[:, None] * jnp.ones(3),
        jnp.array([0.0, 0.4, 0.0, 0.0, 0.0]),
        jnp.array([0, 0, jnp.inf, 100, 0]),
    )
    fits, labels = jax.jit(jax.vmap(pipeline))(*arguments)
    for index in range(2):
        alone, own_labels = pipeline(*(part[index] for part in arguments))
        assert distance(jax.tree.map(lambda part, index=index: part[index], fits), alone) < 1e-3
        assert ms.metrics.mce(labels[index], own_labels) == 0
    # An infinite value, an asymmetric view and bad weights cannot raise here.
    assert fits.converged.tolist() == [True, True, False, False, False]
    assert not fits.steps[2:].any()
    assert all_finite(jax.tree.map(lambda part: part[:2], fits))
    assert np.isnan(fits.embedding[2:]).all() and (labels[2:] == -1).all()


def test_a_fit_resumes_where_it_ended_if_its_settings_are_given(truth, fit):
    settings = {name: getattr(fit, name) for name in ("weights", "thresholds", "pooling")}
    for init in fit, ms.solvers.Params(fit.unfiltered, fit.degrees):
        again = ms.fit(truth.views, RANK, init=init, **settings)
        assert distance(again, fit) < 0.01
        np.testing.assert_allclose(again.noise, fit.noise, rtol=0.1)


def test_a_start_may_be_a_function_or_a_warm_start(truth, fit):
    for init in ms.starts.spectral, ms.starts.warm_start(truth.views, RANK):
        assert distance(ms.fit(truth.views, RANK, init=init, tol=1e-3), fit) < 0.02


def test_a_fit_that_a_direct_call_would_refuse_is_nan_when_traced_and_so_are_its_scores(truth):
    problem, start = ms.prepare(truth.views, RANK)
    faulty = problem._replace(views=problem.views._replace(faults=problem.views.faults.at[0, 1].set(True)))
    fit = jax.jit(lambda problem: ms.finish(problem, ms.minimise(problem, start)))(faulty)
    groups = ms.cluster(fit, GROUPS)
    assert (
        np.isnan(fit.embedding).all() and np.isnan(groups.correlation).all() and (groups.labels == -1).all()
    )
    for score in ms.metrics.mce, ms.metrics.nmi, ms.metrics.ari:
        assert np.isnan(score(groups.labels, truth.labels))
        assert np.isnan(jax.jit(score)(groups.labels, truth.labels))


def test_rows_of_any_length_finish_as_the_same_fit(truth, fit):
    problem, start = ms.prepare(truth.views, RANK)
    solution, lengths = ms.minimise(problem, start), np.linspace(0.7, 1.4, N, dtype="f")
    rows, degrees = solution.params
    stretched = solution._replace(params=ms.solvers.Params(rows * lengths[:, None], degrees / lengths))
    assert distance(ms.finish(problem, stretched), fit) < 1e-4
