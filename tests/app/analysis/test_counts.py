"""Counts are fitted as their plain sum is, at a rank that their eigenvalues give."""

import numpy as np
import pytest

import mslbm_jax as ms

N = 120
LABELS = np.arange(N) % 5


def corpora(sizes, seed=0):
    rng = np.random.default_rng(seed)
    frequencies = rng.lognormal(0, 0.5, N)
    rates = np.outer(frequencies, frequencies) * np.where(LABELS[:, None] == LABELS, 3, 1)
    counts = np.triu(rng.poisson(np.multiply.outer(sizes, rates)), 1)
    return (counts + counts.mT).astype(np.float32)


def test_the_fit_spans_the_leading_eigenvectors_of_the_plain_sum():
    counts = corpora([4, 1, 0.3])
    fit = ms.analyse(counts, rank=5, groups=5, counts=True).fit
    vectors = np.linalg.eigh(sum(ms.sppmi(view) for view in counts))[1][:, -5:]
    assert ms.metrics.subspace_distance(fit.degrees[0][:, None] * fit.unfiltered, vectors) < 0.05


@pytest.mark.parametrize("groups", [None, 2])
def test_the_rank_is_that_of_the_signal_whatever_the_number_of_groups(groups):
    result = ms.analyse(corpora([4, 1, 0.3]), groups=groups, counts=True)
    assert result.summary["rank"]["value"] == 5
    if groups is None:
        assert ms.metrics.ari(result.groups.labels, LABELS) == pytest.approx(1)


def test_a_shuffled_corpus_is_outvoted_however_large():
    counts = corpora([2, 2, 20])
    order = np.random.default_rng(1).permutation(N)
    counts[2] = counts[2][order][:, order]
    assert ms.analyse(counts, rank=5, groups=5, counts=True).fit.weights[2] == 0
