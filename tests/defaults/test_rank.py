import jax
import numpy as np
import pytest

import mslbm_jax as ms
from tests.small import RANK, N, layers


@pytest.mark.slow
def test_finds_the_rank_and_the_number_of_groups():
    views = ms.simulate(jax.random.key(0), 1, 1.5, 16, n=200, rank=6).views
    rank = ms.tuning.choose_rank(views)
    assert rank.best == 6
    assert np.all(np.diff(rank.scores) <= 0)
    assert abs(ms.tuning.choose_groups(ms.fit(views, 6)).best - 16) <= 1


@pytest.mark.slow
def test_a_drop_to_weak_but_real_directions_does_not_end_the_count():
    labels = np.repeat(np.arange(4), [45, 45, 15, 15])
    noise = np.triu(np.random.default_rng(0).standard_normal((3, N, N)), 1)
    assert ms.tuning.choose_rank(np.float32(0.95 * (labels[:, None] == labels) + noise + noise.mT)).best >= 4


def test_finds_the_rank_of_sparse_layers():
    assert ms.tuning.choose_rank(layers()[0]).best == RANK


@pytest.mark.parametrize(("apart", "expected"), [(0.0, 2), (0.8, 6)])
@pytest.mark.slow
def test_two_halves_win_only_where_nothing_lies_within_them(apart, expected):
    rng, labels = np.random.default_rng(0), np.arange(N) % 6
    rows = np.eye(8)[labels % 2] + apart * np.eye(8)[2 + labels] + rng.normal(0, 0.1, (N, 8))
    assert ms.tuning.choose_groups(ms.fit(np.float32([rows @ rows.T] * 3), 8)).best == expected
