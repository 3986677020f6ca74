"""Confidence is membership times stability, and means what it says."""

import numpy as np
import pytest

import mslbm_jax as ms


def edges(rng, chances, views):
    upper = np.triu(rng.random((views, *chances.shape)) < chances, 1)
    return (upper | upper.mT).astype(np.float32)


def test_a_node_of_no_group_has_a_low_confidence_whether_it_is_new_or_not():
    labels = np.r_[np.arange(110) % 3, np.full(10, -1), np.arange(15) % 3, np.full(15, -1)]
    chances = np.where((labels[:, None] == labels) & (labels >= 0), 0.5, 0.08)
    views = edges(np.random.default_rng(0), chances, 3)
    result = ms.analyse(views[:, :120, :120], groups=3)
    np.testing.assert_allclose(result.confidence, result.membership * result.stability[result.groups.labels])
    confidence = np.r_[result.confidence, ms.extend(result, views[:, 120:, :120]).confidence]
    for part in slice(120), slice(120, None):
        assert confidence[part][labels[part] < 0].mean() < 0.3
        assert confidence[part][labels[part] >= 0].mean() > 0.95


def test_confidence_is_the_accuracy_in_very_sparse_graphs():
    labels = np.arange(120) % 2
    chances = np.where(labels[:, None] == labels, 0.07, 0.007)
    gaps = []
    for seed in range(6):
        result = ms.analyse(edges(np.random.default_rng(seed), chances, 1), rank=2, groups=2)
        gaps.append(result.confidence.mean() - (1 - ms.metrics.mce(result.groups.labels, labels)))
    assert np.mean(gaps) == pytest.approx(0, abs=0.05)


def test_two_groups_that_touch_are_parted_before_a_far_one_is_halved():
    rng = np.random.default_rng(1)
    labels = np.repeat([0, 1, 2], [55, 25, 40])
    table = rng.normal(size=(120, 4)) + np.array([[0, 0, 0, 0], [4.5, 0, 0, 0], [0, 10, 0, 0]])[labels]
    table[:, 2:] += 2 * rng.integers(2, size=(120, 1))
    result = ms.analyse(ms.from_features(table, scaling="none"), groups=3)
    assert ms.metrics.ari(result.groups.labels, labels) > 0.85
