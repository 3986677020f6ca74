import logging

import jax
import numpy as np

import mslbm_jax as ms
from tests.small import RANK, distance, layers


def test_padding_changes_nothing():
    views = layers()[0]
    result, fit = ms.analyse(views, RANK, RANK), ms.fit(views, RANK)
    assert distance(result.fit, fit) < 0.02
    assert ms.metrics.mce(result.groups.labels, ms.cluster(fit, RANK).labels) == 0


def test_fewer_nodes_and_other_groups_compile_nothing(caplog):
    views, labels = layers()
    assert ms.metrics.nmi(ms.analyse(views).groups.labels, labels) > 0.95
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        ms.analyse(views[:, :101, :101], groups=3)
        jax.jit(lambda x: x)(np.ones(1))  # shows that a compilation would be logged
    assert caplog.text.count("Compiling") == 1


def test_wrapping_a_solver_changes_nothing():
    views = layers()[0]
    fast = ms.solvers.fast()
    wrapped = fast._replace(step=lambda problem, params, state: fast.step(problem, params, state))
    first, second = (ms.analyse(views, RANK, RANK, solver=solver) for solver in (fast, wrapped))
    assert first.fit.steps == second.fit.steps
    assert distance(first.fit, second.fit) < 1e-5
