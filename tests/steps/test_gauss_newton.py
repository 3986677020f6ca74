import chex
import jax
import numpy as np

import mslbm_jax as ms
from tests.small import RANK, distance, simulate


def start():
    truth = simulate()
    problem = ms.solvers.make_problem(truth.views, [0.2, 0.3, 0.5], [0.2, 0.3, 0.4])
    return truth, problem, ms.starts.spectral(problem, RANK)


class TestSteps(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True)
    def test_the_products_are_the_gradient_and_the_deviations_are_the_rest(self):
        truth, problem, params = start()
        products = self.variant(ms.steps.residual_products)(problem, params)
        gradient = jax.grad(ms.solvers.objective, 1)(problem, params).degrees
        expected = -2 * problem.weights[:, None] * np.sum(products * params.embedding, axis=2)
        np.testing.assert_allclose(gradient, expected, atol=1e-3)
        factors = np.asarray(params.degrees[..., None] * params.embedding)
        residuals = truth.views - factors @ factors.transpose(0, 2, 1)
        deviations = self.variant(ms.steps.update_deviations)(problem, params)
        np.testing.assert_allclose((residuals - deviations) @ factors, products, atol=1e-3)


def test_the_damped_updates_alone_lower_the_objective_and_reach_the_fit():
    truth, problem, params = start()
    values = []
    for _ in range(60):
        for update in ms.steps.update_degrees, ms.steps.update_embedding:
            values.append(ms.solvers.objective(problem, params))
            moved = update(problem, params, ms.steps.residual_products(problem, params))
            embedding, degrees = jax.tree.map(lambda old, new: (old + new) / 2, params, moved)
            params = ms.solvers.Params(embedding / np.linalg.norm(embedding, axis=1, keepdims=True), degrees)
    assert np.all(np.diff(values[:20]) < 0)
    fit = ms.fit(
        truth.views, RANK, weights=problem.weights, thresholds=problem.thresholds, pooling=0, tol=1e-5
    )
    assert distance(params.embedding @ params.embedding.T, fit) < 5e-3
