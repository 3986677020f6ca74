"""The size of the default fit's program, and how many programs a process keeps."""

import subprocess
import sys

import jax
import numpy as np
from jax.extend.core import jaxprs_in_params
from scipy import sparse

import mslbm_jax as ms
from mslbm_jax.numerics import staging
from tests.small import RANK, N, layers, simulate

MOST_OPERATIONS = 4600


def operations(jaxpr):
    """The primitives of a program, with calls, loops and branches opened up."""
    for equation in jaxpr.eqns:
        inner = list(jaxprs_in_params(equation.params))
        yield from (
            (each for part in inner for each in operations(part)) if inner else [equation.primitive.name]
        )


def test_the_traced_fit_stays_small():
    """The time to compile follows this number. Take something out before you raise the bound."""
    traced = jax.make_jaxpr(lambda views: ms.fit(views, RANK))(simulate().views)
    assert MOST_OPERATIONS / 2 < len(list(operations(traced.jaxpr))) <= MOST_OPERATIONS


def test_a_setting_that_is_not_given_is_not_compiled():
    def size(**settings):
        return len(
            list(operations(jax.make_jaxpr(lambda w: ms.fit(w, RANK, **settings))(simulate().views).jaxpr))
        )

    assert size(pooling=0.5) > 1.1 * max(size(), size(pooling=0.0))


def test_old_programs_are_let_go():
    double = staging.stage()(lambda values: 2 * values)
    for length in range(staging._KEPT + 5):
        assert double(np.ones(length)).sum() == 2 * length
    assert staging._program.cache_info().currsize == staging._KEPT


def test_sparse_views_with_a_like_number_of_entries_share_their_programs():
    first, second = ([sparse.csr_array(view) for view in layers(seed)[0]] for seed in (0, 1))
    assert first[0].nnz != second[0].nnz
    ms.fit(first, RANK)
    misses = staging._program.cache_info().misses
    assert ms.fit(second, RANK).embedding.shape == (N, RANK)
    assert staging._program.cache_info().misses == misses


def test_the_default_fit_loads_neither_optax_nor_chex():
    script = "import sys, mslbm_jax as ms; ms.fit; sys.exit(len({'optax', 'chex'} & {*sys.modules}))"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
