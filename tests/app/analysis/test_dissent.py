"""Views that disagree, and ranks that would hide the groups."""

import numpy as np
import pytest
from scipy import sparse

import mslbm_jax as ms
from mslbm_jax.app.analysis.dissent import choose_views
from mslbm_jax.views.convert import as_views
from tests.small import RANK, N, layers


def noted(result, text):
    return any(text in note for note in result.summary["notes"])


def test_a_layer_of_dislikes_is_not_added():
    (likes, *_), labels = layers()
    dislikes = layers(1, inside=0.0, outside=0.3)[0][0]
    result = ms.analyse({"likes": likes, "dislikes": dislikes, "more likes": layers(2)[0][0]}, groups=RANK)
    assert ms.metrics.ari(result.groups.labels, labels) > 0.9 and result.fit.weights[1] == 0
    assert noted(result, "dislikes was ignored") and noted(result, "less than by chance")
    assert not noted(result, "names")


def test_of_unrelated_views_the_one_with_groups_is_kept():
    (ties, *_), labels = layers(inside=0.5)
    clouds = (ms.from_features(np.random.default_rng(seed).normal(size=(N, 3))) for seed in (0, 1))
    result = ms.analyse([ties, *(each.matrix for each in clouds)], groups=RANK)
    assert ms.metrics.ari(result.groups.labels, labels) > 0.9 and not result.fit.weights[1:].any()
    assert noted(result, "shows no distinct groups on its own")


def test_views_with_different_groups_are_all_kept_with_a_note():
    orders = (np.random.default_rng(seed).permutation(N) for seed in range(3))
    views = [view[order][:, order] for view, order in zip(layers(inside=0.5)[0], orders, strict=True)]
    result = ms.analyse(views, groups=RANK)
    assert result.fit.weights.all() and noted(result, "each show groups, but unrelated ones")


def test_a_wide_fit_has_the_groups_of_a_narrow_one():
    views, labels = layers(inside=0.16, outside=0.04)
    narrow, wide = ms.analyse(views, groups=RANK), ms.regroup(ms.analyse(views, rank=60, groups=30), RANK)
    scores = [ms.metrics.nmi(each.groups.labels, labels) for each in (narrow, wide)]
    assert 0.6 < scores[0] < 1 and scores[1] > scores[0] - 0.05


def test_confidence_is_membership_less_what_the_group_loses_and_no_tally():
    result = ms.analyse(layers(inside=0.16, outside=0.04)[0], groups=RANK + 2)
    kept, labels = result.confidence / result.membership, result.groups.labels
    assert np.bincount(labels, kept) / np.bincount(labels) == pytest.approx(result.stability, abs=0.02)
    assert result.stability.min() < 0.9 and len(np.unique(result.confidence.round(3))) > N / 2


def test_what_a_later_stage_would_refuse_is_refused_before_the_fit(monkeypatch):
    monkeypatch.setattr("mslbm_jax.numerics.memory._host_memory", lambda: 10_000)
    stages = []
    with pytest.raises(ValueError, match="Ask for fewer groups"):
        ms.analyse(layers()[0], groups=60, progress=stages.append)
    assert not any("Fitting" in stage for stage in stages)


@pytest.mark.parametrize("seed", range(3))
def test_weak_views_are_kept_where_they_share_a_rare_group(seed):
    rng, far = np.random.default_rng(seed), np.arange(60) < 4
    tables = [rng.normal(size=(60, 6)) + 9 * far[:, None] for _ in range(2)]
    result = ms.analyse([ms.from_features(each) for each in tables], groups=2)
    assert ms.metrics.ari(result.groups.labels, far) == 1 and result.fit.weights.all()


def test_shapeless_views_are_all_kept_with_a_note():
    tables = np.random.default_rng(0).normal(size=(2, N, 3))
    result = ms.analyse([ms.from_features(each) for each in tables])
    assert result.fit.weights.all() and noted(
        result, "no more than by chance, and none shows distinct groups"
    )


def test_views_too_sparse_to_share_edges_are_not_fitted_one_by_one():
    halves = [sparse.random_array((20_000, 20_000), density=2e-4, rng=seed) for seed in range(2)]
    views = as_views([(half + half.T).sign() for half in halves])
    wanted, notes = choose_views(views, "ab", lambda _: pytest.fail("a view was fitted alone"))
    assert wanted.all() and not notes
