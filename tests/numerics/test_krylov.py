import jax
import numpy as np

from mslbm_jax.numerics import krylov

solve = jax.jit(lambda matrix, right_side: krylov.solve(lambda x: matrix @ x, right_side))
RNG = np.random.default_rng(0)
MATRIX, SIDE = (
    np.diag(np.geomspace(0.002, 1, 200)) @ (np.eye(200) + RNG.normal(size=(200, 200)) / 200),
    RNG.normal(size=200),
)


def test_an_asymmetric_system_that_outlasts_the_memory():
    expected = np.linalg.solve(MATRIX, 1e-9 * SIDE)
    assert np.linalg.norm(solve(MATRIX, 1e-9 * SIDE) - expected) < 1e-3 * np.linalg.norm(expected)
    assert not solve(MATRIX, 0 * SIDE).any()


def test_a_system_without_a_solution_gives_nan():
    assert np.isnan(solve(MATRIX * (np.arange(200) > 0)[:, None], SIDE)).all()
    assert np.isnan(solve(MATRIX, SIDE * np.nan)).all()
