import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import mslbm_jax as ms
from tests.small import RANK, N, layers


def nmi(views, labels, **options):
    return ms.metrics.nmi(ms.analyse(views, **options).groups.labels, labels)


@pytest.mark.parametrize("seed", [0, 1])
def test_skewed_weights_do_as_well_as_their_logarithms(seed):
    views, labels = layers(seed, inside=0.25)
    weights = np.triu(np.random.default_rng(seed).lognormal(0, 2.5, views.shape)).astype(np.float32)
    views *= weights + weights.mT
    assert nmi(views, labels, groups=RANK) > max(nmi(np.log1p(views), labels, groups=RANK) - 0.05, 0.8)


def test_factors_that_one_view_has_alone_do_not_hide_the_groups():
    rng, labels = np.random.default_rng(0), np.arange(N) % RANK

    def view():
        private = rng.standard_normal((N, 2)) @ rng.standard_normal((2, 60))
        return np.corrcoef(rng.standard_normal((RANK, 60))[labels] + private + rng.normal(0, 2, (N, 60)))

    assert nmi(np.float32([view() for _ in range(3)]), labels, groups=RANK) > 0.9


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_view_of_few_features_cannot_take_over(seed):
    rng, labels = np.random.default_rng(seed), np.arange(N) % 3
    tables = [rng.standard_normal((3, size))[labels] + rng.normal(0, 2, (N, size)) for size in (6, 300)]
    assert nmi(np.float32([np.corrcoef(table) for table in tables]), labels, groups=3) > 0.7


@pytest.mark.slow
def test_confidence_is_near_the_accuracy_and_lower_for_wrong_labels():
    right, confidence = [], []
    for seed in range(6):
        views, labels = layers(seed, inside=0.1)
        result = ms.analyse(views, groups=RANK)
        found = result.groups.labels
        right += list(
            np.array([np.bincount(labels[found == k]).argmax() for k in range(RANK)])[found] == labels
        )
        confidence += list(result.confidence)
    assert 0.7 < np.mean(right) < 0.95
    assert abs(np.mean(confidence) - np.mean(right)) < 0.07
    assert roc_auc_score(right, confidence) > 0.75


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        (lambda views: np.eye(N) * views.sum(2, keepdims=True) - views, "Laplacian"),
        (lambda _: layers(inside=0.0, outside=0.2)[0], "avoid each other"),
    ],
)
def test_patterns_that_the_model_cannot_hold_are_reported(change, advice):
    views = np.float32(change(layers()[0]))
    assert advice in " ".join(ms.analyse(views, groups=RANK).summary["notes"])
    with pytest.warns(UserWarning, match=advice):
        ms.fit(views, RANK)


@pytest.mark.parametrize("kind", ["graphs", "features"])
def test_noise_has_one_group_and_little_confidence_in_five(kind):
    views = layers(inside=0.06, outside=0.06)[0]
    if kind == "features":
        views = [ms.from_features(table) for table in np.random.default_rng(0).random((3, N, 10))]
    result = ms.analyse(views)
    assert result.groups.correlation.shape == (1, 1)
    assert "No groups were found" in " ".join(result.summary["notes"])
    assert ms.analyse(views, groups=5).confidence.mean() < 0.75  # 0.4 to 0.7, by the draw


@pytest.mark.parametrize("asked", [None, 2])
def test_two_camps_are_two_groups(asked):
    signs = np.float32(1 - 2 * (np.arange(N) % 2))
    result = ms.analyse(np.stack([np.outer(signs, signs)] * 3), groups=asked)
    assert len(result.groups.correlation) == 2
    assert ms.metrics.mce(result.groups.labels, signs > 0) == 0


def test_confidence_is_membership_less_what_the_group_loses_and_no_tally():
    views = layers(inside=0.12, outside=0.04)[0]
    results = [ms.analyse(views, groups=RANK + 2, seed=seed) for seed in range(3)]
    assert np.mean([len(np.unique(each.confidence.round(3))) for each in results]) > N / 2
    result = results[0]
    kept, labels = result.confidence / result.membership, result.groups.labels
    assert np.bincount(labels, kept) / np.bincount(labels) == pytest.approx(result.stability, abs=0.02)
    assert result.stability.min() < 0.9
