import numpy as np
import pytest

import mslbm_jax as ms
from mslbm_jax.app.analysis import choose_rank
from tests.small import RANK, N, layers


def nmi(views, labels, **options):
    return ms.metrics.nmi(ms.analyse(views, **options).groups.labels, labels)


def test_a_generous_rank_does_no_harm():
    views, labels = layers(inside=0.2)
    assert nmi(views, labels, rank=30, groups=RANK) > nmi(views, labels, rank=RANK, groups=RANK) - 0.05


@pytest.mark.slow
def test_a_wide_fit_has_the_groups_of_a_narrow_one():
    views, labels = layers(inside=0.16, outside=0.04)
    narrow, wide = ms.analyse(views, groups=RANK), ms.regroup(ms.analyse(views, rank=60, groups=30), RANK)
    scores = [ms.metrics.nmi(each.groups.labels, labels) for each in (narrow, wide)]
    assert 0.6 < scores[0] < 1 and scores[1] > scores[0] - 0.05


def test_a_continuum_keeps_its_directions_though_two_halves_group_it_best():
    rng = np.random.default_rng(0)
    points = rng.standard_normal((N, 12)) * np.r_[2.5, np.ones(11)]
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    counts = np.triu(rng.poisson(2 * np.exp(3 * points @ points.T), (3, N, N)), 1)
    summary = ms.analyse(counts + counts.mT, counts=True).summary
    assert summary["groups"]["value"] == N // 10
    assert min(summary["groups"]["others"]) <= 3
    assert summary["rank"]["value"] >= points.shape[1]
    assert "No number of groups stands out" in " ".join(summary["notes"])


def test_large_views_that_hold_only_their_groups_get_a_narrow_fit(monkeypatch):
    monkeypatch.setattr(choose_rank, "_COSTLY_SIZE", 0)
    views = layers(inside=0.6)[0]
    assert ms.analyse(views, groups=RANK).fit.embedding.shape[1] == RANK  # they follow the model
    assert ms.analyse(views, groups=2).fit.embedding.shape[1] == 10
