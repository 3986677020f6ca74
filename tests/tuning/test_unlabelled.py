import jax
import numpy as np

import mslbm_jax as ms
from tests.small import RANK, layers


def test_finds_the_rank_and_the_number_of_groups():
    views = ms.simulate(jax.random.key(0), 1, 1.5, 16, n=200, rank=6).views
    rank = ms.tuning.choose_rank(views)
    assert rank.best == 6
    assert np.all(np.diff(rank.scores) <= 0)
    assert abs(ms.tuning.choose_groups(ms.fit(views, 6)).best - 16) <= 1


def test_finds_the_rank_of_sparse_layers():
    assert ms.tuning.choose_rank(layers()[0]).best == RANK
