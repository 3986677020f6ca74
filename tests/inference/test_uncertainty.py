import jax
import numpy as np
import pytest
from scipy import sparse, stats

import mslbm_jax as ms
from mslbm_jax.fitting.records import DirectedFit
from mslbm_jax.inference.bootstrap import flipped_products
from mslbm_jax.inference.uncertainty import REPLICATES, problem_of_fit
from mslbm_jax.objective.params import Params
from mslbm_jax.views.convert import as_views
from tests.small import GROUPS, RANK, N, layers, neighbour_graphs, simulate

PAIRS = np.triu_indices(GROUPS, 1)


def draw(seed):
    """Views that miss a fifth of their entries, their unpooled fit, and the true groups."""
    truth = simulate(seed)
    hidden = np.triu(np.random.default_rng(seed).random((3, N, N)) < 0.2, 1)
    views = np.where(hidden | hidden.mT, np.nan, truth.views)
    return views, ms.fit(views, RANK, pooling=0.0), ms.Groups(truth.labels, None, truth.correlation)


@pytest.fixture(scope="module")
def case():
    return draw(0)


def test_errors_match_the_distance_from_the_truth():
    scores = []
    for views, fit, groups in map(draw, range(12)):
        found = ms.uncertainty(views, fit, groups)
        scores.append((found.correlation - groups.correlation)[PAIRS] / found.errors[PAIRS])
    assert 0.75 < np.sqrt(np.mean(np.square(scores))) < 1.25


def test_a_fit_that_stopped_short_has_errors_that_say_so(case):
    views, fit, groups = case
    bent = fit.embedding + 0.1 * fit.embedding.mean(0)
    bent /= np.linalg.norm(bent, axis=1, keepdims=True)
    found = ms.uncertainty(views, fit._replace(embedding=bent, unfiltered=bent), groups)
    missed = np.abs(found.correlation - groups.correlation)[PAIRS]
    assert missed.max() > 10 * ms.uncertainty(*case).errors.max()
    assert (missed < 3 * found.errors[PAIRS]).all()


@pytest.mark.parametrize("least", [0, 0.3])
def test_p_and_q_values_are_scipys(case, least):
    views, fit, _ = case
    groups = ms.cluster(fit, GROUPS)
    found = ms.uncertainty(views, fit, groups, least=least)
    correlation, errors, p_values, q_values = (np.asarray(each, float)[PAIRS] for each in found)
    np.testing.assert_allclose(found.correlation, groups.correlation, atol=1e-6)
    expected = stats.t(REPLICATES - 1).sf((np.abs(correlation) + [[-least], [least]]) / errors).sum(0)
    assert expected.min() < 1e-3 and expected.max() > 0.05
    np.testing.assert_allclose(p_values, expected, atol=1e-3)
    np.testing.assert_allclose(q_values, stats.false_discovery_control(p_values), rtol=1e-5, atol=1e-30)
    np.testing.assert_array_equal(found.q_values, found.q_values.T)
    assert not np.diag(found.errors).any()


@pytest.mark.parametrize("used", [1, 3])
def test_empty_groups_are_not_tested(case, used):
    views, fit, groups = case
    found = jax.device_get(ms.uncertainty(views, fit, groups._replace(labels=groups.labels % used)))
    assert np.isinf(found.errors[used:]).all() and (found.q_values[used:] == 1).all()
    assert np.isfinite(found.errors[:used, :used]).all() and not np.isnan(found).any()
    pairs = np.triu_indices(used, 1)
    expected = stats.false_discovery_control(found.p_values[pairs]) if used > 1 else []
    np.testing.assert_allclose(found.q_values[pairs], expected, rtol=1e-5, atol=1e-30)


def test_the_key_draws_the_signs(case):
    first, again, other = (ms.uncertainty(*case, key=np.uint32([0, seed])).errors for seed in (1, 1, 2))
    np.testing.assert_allclose(first, again, rtol=1e-3)  # A GPU adds in no fixed order.
    assert not np.allclose(first, other, rtol=0.01, atol=0)


def test_every_array_may_be_traced(case):
    shapes = jax.eval_shape(ms.uncertainty, *case, key=jax.random.key(1), least=0.1)
    assert shapes._fields == ("correlation", "errors", "p_values", "q_values")
    assert {each.shape for each in shapes} == {(GROUPS, GROUPS)}


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_flipped_products_are_those_of_flipped_residuals(case, store):
    views, rng = layers()[0], np.random.default_rng(0)
    fit = jax.device_get(case[1])._replace(
        degrees=np.full((3, N), 0.3, "f"),
        thresholds=np.full(3, 0.5, "f"),
        node_weights=rng.uniform(0.5, 2, (3, N)).astype("f"),
    )
    signs = rng.choice(np.float32([-1, 1]), N)
    problem = problem_of_fit(as_views([store(view) for view in views]), fit, True)
    found = jax.jit(flipped_products)(problem, Params(fit.embedding, fit.degrees), signs)
    rows, weights = 0.3 * fit.embedding, signs * fit.node_weights * views.any(1)
    residuals = np.clip(views - rows @ rows.T, -0.5, 0.5) * (1 - np.eye(N))
    np.testing.assert_allclose(found, weights[:, :, None] * residuals * weights[:, None] @ rows, atol=1e-4)


def test_what_does_not_belong_together_is_refused(case):
    views, fit, groups = case
    for arguments, options, message in [
        ((views, DirectedFit(*fit[:14]), groups), {}, "undirected fits only"),
        ((views, fit, groups.labels), {}, "one of ms.cluster"),
        ((views, fit._replace(energy=np.zeros(3)), groups), {}, "fit the views again"),
        ((views[:2], fit, groups), {}, r"\(2, 120, 120\), but the fit is of \(3, 120, 120\)"),
        ((views, fit._replace(own_terms=np.True_), groups), {}, "a loss or a penalty of your own"),
        ((views, fit, groups._replace(labels=groups.labels[:9])), {}, "9 labels"),
        (case, {"replicates": 1}, "replicates must be at least 2"),
        (case, {"least": -0.1}, "least must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            ms.uncertainty(*arguments, **options)


@pytest.mark.thorough
@pytest.mark.parametrize(("source", "tied", "gap"), [(neighbour_graphs, True, 1e-5), (layers, False, 1e-4)])
def test_the_refits_solve_the_problem_that_was_fitted(source, tied, gap):
    # Where the pooling is estimated, the refits leave the views' sizes free.
    views = np.array(source()[0])
    views[1, :40], views[1, :, :40] = 0, 0
    fit = ms.fit(views, RANK, links=[[0, 1], [2, 50]])
    problem = problem_of_fit(as_views(views), fit, tied)
    value = ms.solvers.objective(problem, Params(fit.unfiltered, fit.degrees))
    np.testing.assert_allclose(value, fit.objective, rtol=gap)
    groups = ms.cluster(fit, RANK)
    direct, traced = (call(views, fit, groups).errors for call in (ms.uncertainty, jax.jit(ms.uncertainty)))
    np.testing.assert_allclose(traced, direct, rtol=0.05)
