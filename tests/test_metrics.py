import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats
from sklearn import metrics as sklearn

from mslbm_jax import metrics


def check(ours, reference, *batches):
    """Compare on each row of the batches: in NumPy to the last digits, and under jit and vmap."""
    expected = [reference(*row) for row in zip(*batches, strict=True)]
    assert_allclose([ours(*row) for row in zip(*batches, strict=True)], expected, atol=1e-12)
    assert_allclose(jax.jit(jax.vmap(ours))(*batches), expected, atol=1e-5)


def labellings():
    rng = np.random.default_rng(0)
    truth = rng.integers(0, 4, (8, 30))
    labels = np.where(rng.random(truth.shape) < 0.6, 3 - truth, rng.integers(0, 5, truth.shape))
    labels[0] = labels[1] = truth[1] = 0
    labels[2] = truth[2]
    return labels, truth


def tied_scores():
    rng = np.random.default_rng(1)
    return rng.integers(3, 12, (6, 100)) / 4, rng.integers(0, 9, (6, 100)) / 4


def pooled(positives, negatives):
    return np.repeat([1, 0], [len(positives), len(negatives)]), np.r_[positives, negatives]


def test_mce_is_the_best_over_all_permutations():
    def search(labels, truth):
        return min(np.mean(np.array(order)[labels] != truth) for order in itertools.permutations(range(5)))

    check(metrics.mce, search, *labellings())


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [(metrics.nmi, sklearn.normalized_mutual_info_score), (metrics.ari, sklearn.adjusted_rand_score)],
)
def test_agreement_matches_scikit_learn(ours, theirs):
    labels, truth = labellings()
    labels[3] = truth[3] = labels[4] = np.arange(30)
    check(ours, theirs, labels, truth)
    assert_allclose(ours(list("aabbc"), [7, 7, 7, -1, -1]), theirs(list("aabbc"), [7, 7, 7, -1, -1]))
    many = np.random.default_rng(0).integers(0, 3, 200_000)
    assert_allclose(ours(many, many // 2), theirs(many, many // 2))


def test_spearman_matches_scipy():
    check(metrics.spearman, lambda *pair: stats.spearmanr(*pair).statistic, *tied_scores())
    assert metrics.spearman(1 + 1e-12 * np.arange(5), np.arange(5)) == 1  # these would tie in float32


def test_auc_matches_scikit_learn():
    positives, negatives = tied_scores()
    check(metrics.auc, lambda *pair: sklearn.roc_auc_score(*pooled(*pair)), positives[:, :40], negatives)


@pytest.mark.parametrize("ties", [True, False])
def test_tpr_is_read_off_the_roc_curve(ties):
    rates = np.array([0, 0.01, 0.1, 0.29, 0.555, 1])
    scores = tied_scores() if ties else np.random.default_rng(2).normal(size=(2, 6, 100))

    def read(*pair):
        false, true, _ = sklearn.roc_curve(*pooled(*pair), drop_intermediate=False)
        return [true[false <= rate].max() for rate in rates]

    check(lambda *pair: metrics.tpr_at_fpr(*pair, rates), read, *scores)


def test_undefined_scores_give_nan():
    assert np.isnan(metrics.spearman([1, 1, 1], [1, 2, 3]))
    for metric in (metrics.spearman, metrics.auc, lambda *pair: metrics.tpr_at_fpr(*pair, 0.1)):
        assert np.isnan(metric([1, np.nan, 3], [1, 2, 3]))


def test_losses_of_matrices():
    rng = np.random.default_rng(3)
    pair = rng.normal(size=(2, 4, 6, 6)) * (rng.random((2, 4, 6, 6)) < 0.4)
    check(metrics.l2_loss, lambda a, b: (linalg.norm(a - b) / linalg.norm(b)) ** 2, *pair)
    check(metrics.l0_loss, lambda a, b: sklearn.hamming_loss(b.ravel() != 0, a.ravel() != 0), *pair)
    check(metrics.support_f1, lambda a, b: sklearn.f1_score(b.ravel() != 0, a.ravel() != 0), *pair)
    assert metrics.support_f1(np.zeros(3), np.zeros(3)) == 1


def test_correlation_loss_undoes_a_renumbering():
    truth, true_labels = np.random.default_rng(4).random((4, 4)), np.arange(20) % 4
    renumber = np.array([2, 0, 3, 1])
    estimate, labels = np.empty((4, 4)), renumber[true_labels]
    estimate[np.ix_(renumber, renumber)] = 1.1 * truth
    labels[0] = 1
    check(
        metrics.correlation_loss,
        lambda *_: 0.01,
        *(each[None] for each in (estimate, truth, labels, true_labels)),
    )


def test_subspace_distance_is_the_sine_of_the_largest_angle():
    first, noise = np.random.default_rng(5).normal(size=(2, 4, 20, 3))
    check(
        metrics.subspace_distance,
        lambda a, b: np.sin(linalg.subspace_angles(a, b)[0]),
        first,
        first + noise / 5,
    )
    assert_allclose(metrics.subspace_distance(first[0], first[0, :, :2]), 1)
    assert metrics.subspace_distance(first[0], np.tile(first[0], 2)) < 1e-12


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: metrics.mce([0, 1], [0]), "same shape"),
        (lambda: metrics.nmi([], []), "non-empty"),
        (lambda: metrics.l2_loss(np.ones((2, 2)), np.ones(2)), "same shape"),
        (lambda: metrics.auc([1], []), "negatives"),
        (lambda: metrics.tpr_at_fpr([1], [0], 5), "between 0 and 1"),
        (lambda: metrics.subspace_distance(np.eye(2), np.eye(3)), "equally many rows"),
        (lambda: metrics.correlation_loss(np.eye(2), np.eye(2), [1, 2], [0, 1]), "from 0 to 1"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_traced_matching_is_scipys_and_can_be_exported():
    rng = np.random.default_rng(0)
    labels, truth = (7 * rng.integers(rng.integers(1, 12, (200, 1)), size=(200, 40)) - 3 for _ in range(2))
    exported = jax.export.export(jax.jit(jax.vmap(metrics.mce)))(labels, truth)
    np.testing.assert_allclose(exported.call(labels, truth), [*map(metrics.mce, labels, truth)], atol=1e-6)


def test_two_series_are_compared_by_their_indexes():
    labels = pd.Series(np.random.default_rng(4).integers(0, 4, 40), [f"n{i}" for i in range(40)])
    assert metrics.ari(labels, labels.sort_index()) == pytest.approx(1)
    assert metrics.spearman(labels, labels.sort_index()) == pytest.approx(1)
    numbered = labels.reset_index(drop=True)
    assert metrics.ari(numbered, labels) == pytest.approx(1)
    with pytest.raises(ValueError, match="different indexes"):
        metrics.ari(numbered, numbered.sample(frac=1, random_state=0))
