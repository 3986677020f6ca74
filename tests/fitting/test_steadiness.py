"""A change of the views that nobody could see, or of their units, changes no default."""

import numpy as np
import pytest

import mslbm_jax as ms
from tests.small import GROUPS, RANK, N, distance, layers, simulate


def symmetric_noise(seed):
    half = np.triu(np.random.default_rng(seed).standard_normal((3, N, N)), 1)
    return half + half.mT


CHANGES = {
    "pseudocount": lambda views: views + 1e-6,
    "negative pseudocount": lambda views: views - 1e-6,
    "jitter": lambda views: views + 1e-6 * symmetric_noise(0),
    "a kernel's tail": lambda views: views + np.exp(-15 - 5 * np.abs(symmetric_noise(1))),
    "small units": lambda views: views * 1e-12,
    "own units": lambda views: views * np.array([1e-6, 1, 1e6])[:, None, None],
}


def with_absent_nodes():
    views = np.array(layers()[0])
    views[1, :30], views[1, :, :30] = 0, 0
    return views


SOURCES = {"normal": lambda: simulate().views, "binary": lambda: layers()[0], "absent": with_absent_nodes}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("source", SOURCES)
def test_an_unseen_change_leaves_the_fit_as_it_was(source, change):
    views = np.asarray(SOURCES[source]())
    before, after = ms.fit(views, RANK), ms.fit(CHANGES[change](views).astype(np.float32), RANK)
    assert after.filtering == before.filtering
    assert distance(after, before) < 0.01


@pytest.mark.parametrize("source", ["normal", "binary"])
@pytest.mark.parametrize("jitter", [0, 1e-6])
def test_a_constant_view_gets_no_weight(source, jitter):
    views = np.array(SOURCES[source](), np.float32)
    views[2] = 1 + jitter * symmetric_noise(2)[0]
    found = ms.fit(views, RANK)
    assert found.weights[2] == 0
    views[2] = 0
    assert distance(found, ms.fit(views, RANK)) < 0.01


@pytest.mark.slow
def test_a_view_without_weight_has_no_say_in_the_defaults():
    views = np.array(simulate().views)
    views[2] *= np.abs(views[2]) > np.quantile(np.abs(views[2]), 0.85)  # sparse, so it would be misspecified
    found = ms.fit(views, RANK, weights=[1, 1, 0])
    assert found.filtering == 0
    assert distance(found, ms.fit(views[:2], RANK, weights=[1, 1])) < 0.01


def test_a_few_giant_entries_do_not_make_the_rest_look_like_jitter():
    truth = simulate()
    views = np.where(symmetric_noise(3) > 2.5, 1e8, truth.views).astype(np.float32)
    assert ms.metrics.mce(ms.cluster(ms.fit(views, RANK), GROUPS).labels, truth.labels) <= 0.02
