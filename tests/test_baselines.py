import os
import subprocess

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize

from experiments.benchmarks import plain_numpy as plain
from mslbm_jax import baselines, metrics

N, RANK = 30, 3
LABELS = np.arange(N) % 3


def draw():
    """Three groups with unequal degrees. One eigenvalue is negative, which tells SVD from Algorithm 4."""
    rng = np.random.default_rng(0)
    blocks = np.array([[1, 0.1, 0], [0.1, 0.2, 1], [0, 1, 0.2]])[np.ix_(LABELS, LABELS)]
    degrees, errors = rng.uniform(0.7, 1.3, (3, N, 1)), rng.normal(0, 0.03, (3, N, N))
    return degrees * degrees.mT * blocks + errors + errors.mT


def leading(matrix, power=0.0):
    vectors, values, _ = np.linalg.svd(matrix)
    return vectors[:, :RANK] * values[:RANK] ** power


def unit(rows):
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


METHODS = {
    "sam-mean": (baselines.sam, lambda views: leading(views.sum(0))),
    "sam-median": (
        lambda *given: baselines.sam(*given, spherical=True),
        lambda views: unit(leading(views.sum(0))),
    ),
    "mase": (baselines.mase, lambda views: leading(np.hstack([leading(view) for view in views]))),
    "mase-scaled": (
        lambda *given: baselines.mase(*given, scaled=True),
        lambda views: leading(np.hstack([leading(view, 0.5) for view in views])),
    ),
    "dc-mase": (
        baselines.dc_mase,
        lambda views: leading(np.hstack([unit(leading(view, 0.5)) for view in views])),
    ),
    "summed": (baselines.summed_views, lambda views: plain.embed_view(views.sum(0), RANK)[0]),
    "single": (
        baselines.single_views,
        lambda views: np.array([plain.embed_view(view, RANK)[0] for view in views]),
    ),
}


def assert_same_products(found, expected, atol=1e-4):
    found = np.asarray(found)
    assert_allclose(found @ found.mT, expected @ expected.mT, atol=atol)


@pytest.mark.parametrize("name", METHODS)
def test_methods_agree_with_numpy_directly_and_from_shared_spectra(name):
    (ours, theirs), views = METHODS[name], draw()
    assert_same_products(ours(views, RANK).points, theirs(views))
    assert_same_products(ours(baselines.decompose(views, 5), RANK).points, theirs(views))


@pytest.mark.parametrize("name", METHODS)
def test_absent_nodes_get_zero_rows_and_no_weight(name):
    views = draw()
    views[:, 4] = views[:, :, 4] = views[0, 1, 2] = views[0, 2, 1] = np.nan
    views[1, 7] = views[1, :, 7] = 0
    points, weights = METHODS[name][0](views, RANK)
    assert np.isfinite(points).all() and np.isfinite(weights).all()
    assert not points[..., 4, :].any() and not weights[..., 4].any()
    assert (weights[..., 8:] > 0).all() and weights[..., 7].any()


@pytest.mark.skipif("GRASPOLOGIC_PYTHON" not in os.environ, reason="GRASPOLOGIC_PYTHON names no interpreter")
def test_mase_agrees_with_graspologic(tmp_path):
    script = """
import numpy as np
from graspologic.embed import MultipleASE
models = [MultipleASE(3, algorithm="full", scaled=scaled, diag_aug=False) for scaled in (False, True)]
np.save("result.npy", [model.fit_transform(np.load("views.npy")) for model in models])
"""
    np.save(tmp_path / "views.npy", draw())
    subprocess.run([os.environ["GRASPOLOGIC_PYTHON"], "-c", script], cwd=tmp_path, check=True, timeout=300)
    for scaled, expected in zip((False, True), np.load(tmp_path / "result.npy"), strict=True):
        assert_same_products(baselines.mase(draw(), RANK, scaled=scaled).points, expected, atol=1e-6)


def test_a_chain_of_views_is_aligned_as_scipy_would():
    rng, nodes = np.random.default_rng(0), np.arange(N)
    points, errors = rng.normal(size=(N, RANK)), rng.normal(0, 0.03, (3, N, N))
    held = np.array([nodes < 14, (nodes >= 7) & (nodes < 22), (nodes >= 15) & (nodes < N - 1)])
    views = np.where(held[:, :, None] & held[:, None], points @ points.T + errors + errors.mT, np.nan)
    total = np.zeros((N, RANK))
    for view in np.nan_to_num(views):
        own = leading(view, 0.5)
        total += own @ linalg.orthogonal_procrustes(own, total)[0]
    found = baselines.aligned_views(views, RANK)
    assert_same_products(found.points[:-1], unit(total[:-1]), atol=2e-3)
    assert_same_products(found.points[:-1], unit(points[:-1]), atol=0.2)
    assert not found.points[-1].any() and not found.weights[-1]


def test_asalm_agrees_with_numpy():
    embeddings, deviations = baselines.asalm(draw(), 2)
    low_rank, expected = plain.asalm(draw()[1])
    assert_same_products(embeddings.points[1], plain.embed_view(low_rank, 2)[0])
    assert_allclose(deviations[1], expected, atol=1e-4)


def test_collapse_embeds_the_sppmi_of_the_summed_counts():
    counts = np.random.default_rng(1).poisson(0.3 + 2 * (LABELS[:, None] == LABELS), (2, N, N))
    counts = counts + counts.mT
    pooled = counts.sum(0)
    lift = pooled * pooled.sum() / np.outer(pooled.sum(1), pooled.sum(0))
    expected = plain.embed_view(np.log(np.maximum(lift, 1)), RANK)[0]
    assert_same_products(baselines.collapse(counts, RANK).points, expected)


@pytest.mark.slow
def test_a_whole_replicate_runs_under_jit_and_vmap():
    def errors(views):
        shared = baselines.decompose(views, RANK)
        means = baselines.cluster(baselines.dc_mase(shared, RANK), 3)
        medians = baselines.cluster(baselines.sam(shared, RANK, spherical=True), 3, medians=True)
        return [metrics.mce(groups.labels, LABELS) for groups in (means, medians)]

    assert not np.any(jax.jit(jax.vmap(errors))(np.array([draw(), 3 * draw()[::-1]])))


def test_medians_minimise_the_weighted_sum_of_distances():
    rng = np.random.default_rng(2)
    points, weights = 50 * np.eye(3)[LABELS] + rng.exponential(size=(N, 3)) ** 1.5, rng.uniform(0.2, 3, N)
    groups = baselines.cluster(baselines.Embedding(points, weights), 3, medians=True)
    assert metrics.mce(groups.labels, LABELS) == 0
    for group, centre in enumerate(np.asarray(groups.centres)):
        inside = np.asarray(groups.labels) == group

        def cost(place, inside=inside):
            return np.sqrt(weights[inside]) @ np.linalg.norm(points[inside] - place, axis=1)

        mean = np.average(points[inside], axis=0, weights=weights[inside])
        assert cost(centre) < 1.001 * optimize.minimize(cost, mean).fun < cost(mean)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: baselines.mase(baselines.decompose(draw(), 5), 6), "decomposed at"),
        (lambda: baselines.sam(draw(), N + 1), "number of nodes"),
        (lambda: baselines.sam(np.triu(draw()), RANK), "not symmetric"),
        (lambda: baselines.collapse(draw(), RANK), "negative"),
        (lambda: baselines.cluster(baselines.single_views(draw(), RANK), 3), "vmap"),
        (lambda: baselines.cluster(baselines.sam(draw(), RANK), N + 1), "num_groups"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
