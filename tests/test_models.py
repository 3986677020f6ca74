"""Each ready model on its own simulation, with default arguments."""

import numpy as np
import pytest
from scipy import sparse, special

import mslbm_jax as ms

N = 160
GROUPS = np.arange(N) % 4


def mirrored(views):
    return np.float32(np.triu(views, 1) + np.triu(views, 1).mT)


def error(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


@pytest.mark.slow
def test_views_of_mixed_kinds_give_back_their_intercepts_effects_and_groups():
    rng, off = np.random.default_rng(0), ~np.eye(N, dtype=bool)
    factors = rng.uniform(1.2, 2, (3, N, 1)) * (np.eye(4)[GROUPS] - 0.25)
    distance = np.abs(np.subtract.outer(*[rng.random(N)] * 2)) - 1 / 3
    intercepts, effects = np.array([-3, -1, 2]), np.array([-1, 0, 1])
    eta = factors @ factors.mT + intercepts[:, None, None] + effects[:, None, None] * distance
    views = mirrored(
        [rng.random((N, N)) < special.expit(eta[0]), rng.poisson(np.exp(eta[1])), rng.normal(eta[2])]
    )
    problem, start = ms.models.mixed(views, 3, ["binary", "counts", "continuous"], covariates=distance)
    end = ms.minimise(problem, start)
    assert end.converged and views[0][off].mean() == pytest.approx(0.08, abs=0.015)
    np.testing.assert_allclose(end.params.intercepts, intercepts, atol=0.3)
    np.testing.assert_allclose(end.params.effects[:, 0], effects, atol=0.3)
    np.testing.assert_allclose(ms.predict(problem, end)[:, off].mean(1), views[:, off].mean(1), rtol=0.01)
    assert ms.metrics.mce(ms.cluster(end.params, 4).labels, GROUPS) == 0


@pytest.mark.slow
def test_the_signed_model_finds_groups_that_avoid_each_other_in_sparse_views():
    means = np.where(GROUPS[:, None] == GROUPS, 0.02, 0.25)
    views = mirrored(np.random.default_rng(0).random((3, N, N)) < means)
    problem, start = ms.models.signed(list(map(sparse.csr_array, views)), 4)
    params = ms.minimise(problem, start).params
    groups = ms.cluster(params, 4)
    assert params.signs.tolist() == [1, -1, -1, -1] and ms.metrics.mce(groups.labels, GROUPS) == 0
    assert np.diag(groups.correlation).max() < 0.3 * groups.correlation[0, 1]
    assert error(ms.predict(problem, params), np.stack([means] * 3)) < 0.35


@pytest.mark.slow
def test_shared_and_own_parts_are_told_apart():
    rng = np.random.default_rng(0)
    shared, own = np.eye(4)[GROUPS], 0.7 * rng.normal(size=(3, N, 2))
    views = mirrored(shared @ shared.T + own @ own.mT + 0.3 * rng.normal(size=(3, N, N)))
    params = ms.minimise(*ms.models.shared_and_own(views, 4, 2)).params
    assert error(params.embedding @ params.embedding.T, shared @ shared.T) < 0.12
    assert error(params.own @ params.own.mT, own @ own.mT) < 0.12


def _edges(chances):
    upper = np.triu(np.random.default_rng(0).random(chances.shape) < chances, 1)
    return (upper | upper.mT).astype(np.float32)


@pytest.mark.slow
def test_cosie_fits_likes_beside_dislikes_in_any_units():
    labels = np.arange(60) % 3
    together = labels[:, None] == labels
    chances = np.array([np.where(together, 0.6, 0.1), np.where(together, 0.05, 0.5)])
    units = np.float32([1e-3, 1e3])[:, None, None]
    problem, start = ms.models.cosie(units * _edges(chances), 3)
    params = ms.minimise(problem, start).params
    fitted = params.embedding @ params.scores @ params.embedding.T
    assert np.abs(fitted / units - chances).mean() < 0.1  # A constant has 0.21.
    assert (np.linalg.eigvalsh(params.scores) < 0).sum(axis=1).tolist() == [0, 2]


@pytest.mark.slow
def test_drifting_follows_the_nodes_that_move_and_keeps_the_groups_numbers():
    labels = np.tile(np.arange(60) % 3, (6, 1))
    labels[3:, :5] = (labels[3:, :5] + 1) % 3
    problem, start = ms.models.drifting(_edges(np.where(labels[:, :, None] == labels[:, None], 0.5, 0.08)), 3)
    found = ms.cluster(ms.minimise(problem, start).params, 3).labels
    assert ms.metrics.mce(found.ravel(), labels.ravel()) < 0.02


def test_weights_are_refused_as_a_binary_view():
    with pytest.raises(ValueError, match="declared binary"):
        ms.models.mixed(3 * _edges(np.full((1, 20, 20), 0.5)), 2, "binary")
