"""The suite turns XLA's optimisations off, to compile sooner. These tests have them on, as users do."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mslbm_jax as ms
from tests.small import GROUPS, RANK, distance, layers, simulate

pytestmark = pytest.mark.usefixtures("optimised")


def test_the_default_fit_finds_the_consensus_and_the_groups():
    fit_and_group = jax.jit(lambda views: (fit := ms.fit(views, RANK), ms.cluster(fit, GROUPS)))
    truth = simulate()
    fit, groups = fit_and_group(truth.views)
    assert fit.converged and distance(fit, truth.consensus) < 0.05
    assert ms.metrics.mce(groups.labels, truth.labels) < 0.05

    views, labels = layers()
    fit, _ = fit_and_group(jnp.asarray(views))
    same_group = labels[:, None] == labels
    assert (
        fit.converged
        and ms.metrics.auc(*(ms.consensus(fit)[mask] for mask in (same_group, ~same_group))) > 0.99
    )


def test_the_gradient_of_a_fit_is_its_slope():
    truth = ms.simulate(jax.random.key(1), 1, 1.5, 4, n=24, rank=2, structure_key=jax.random.key(22))
    start = ms.solvers.Params(truth.embedding, truth.degrees + 0.1)

    @jax.jit
    @jax.value_and_grad
    def error(threshold):
        fit = ms.fit(truth.views, 2, weights=1.0, thresholds=threshold, pooling=0.0, init=start)
        return jnp.sum((ms.consensus(fit) - truth.consensus) ** 2)

    (above, _), (_, slope), (below, _) = (error(0.5 + step) for step in (0.01, 0.0, -0.01))
    np.testing.assert_allclose(slope, (above - below) / 0.02, rtol=0.03)
