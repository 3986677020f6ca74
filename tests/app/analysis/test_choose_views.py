"""Views that disagree."""

import numpy as np
import pytest
from scipy import sparse

import mslbm_jax as ms
from mslbm_jax.app.analysis.choose_views import choose_views
from mslbm_jax.app.analysis.options import Options
from mslbm_jax.app.analysis.repeated_fits import Fitter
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


@pytest.mark.parametrize("seed", range(3))
def test_of_unrelated_views_the_one_with_groups_is_kept(seed):
    """A cloud of very few features would fall into patches that can pass for groups."""
    (ties, *_), labels = layers(inside=0.5)
    clouds = (ms.from_features(np.random.default_rng(draw).normal(size=(N, 8))) for draw in (0, 1))
    result = ms.analyse([ties, *(each.matrix for each in clouds)], groups=RANK, seed=seed)
    assert ms.metrics.ari(result.groups.labels, labels) > 0.9 and not result.fit.weights[1:].any()
    assert noted(result, "shows no distinct groups on its own")


def test_views_with_different_groups_are_all_kept_with_a_note():
    orders = (np.random.default_rng(seed).permutation(N) for seed in range(3))
    views = [view[order][:, order] for view, order in zip(layers(inside=0.5)[0], orders, strict=True)]
    result = ms.analyse(views, groups=RANK)
    assert result.fit.weights.all() and noted(result, "each show groups, but unrelated ones")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_weak_views_are_kept_where_they_share_a_rare_group(seed):
    rng, far = np.random.default_rng(seed), np.arange(60) < 4
    tables = [rng.normal(size=(60, 6)) + 9 * far[:, None] for _ in range(2)]
    result = ms.analyse([ms.from_features(each) for each in tables], groups=2)
    assert ms.metrics.ari(result.groups.labels, far) == 1 and result.fit.weights.all()


@pytest.mark.slow
def test_shapeless_views_are_all_kept_with_a_note():
    tables = np.random.default_rng(0).normal(size=(2, N, 3))
    result = ms.analyse([ms.from_features(each) for each in tables])
    assert result.fit.weights.all() and noted(
        result, "no more than by chance, and none shows distinct groups"
    )


@pytest.mark.slow
def test_views_too_sparse_to_share_edges_are_not_fitted_one_by_one(monkeypatch):
    halves = [sparse.random_array((20_000, 20_000), density=2e-4, rng=seed) for seed in range(2)]
    views = [(half + half.T).sign() for half in halves]
    fitter = Fitter(views, Options(), links=np.zeros((0, 2), int), allow_padding=False)
    monkeypatch.setattr(Fitter, "fit", lambda *_: pytest.fail("a view was fitted alone"))
    choice = choose_views(fitter, ["a", "b"])
    assert choice.kept.all() and not choice.notes
