import jax
import numpy as np
import pytest

from mslbm_jax.numerics import conjugate_gradients

solve = jax.jit(lambda matrix, side: conjugate_gradients.solve(lambda x: matrix @ x, lambda x: x, side))
RNG = np.random.default_rng(0)
BASIS, SIDE = np.linalg.qr(RNG.normal(size=(200, 200)))[0], RNG.normal(size=200)
VALUES = np.geomspace(0.002, 1, 200)


@pytest.mark.parametrize("size", [1e-30, 1, 1e30])
def test_the_size_of_the_right_side_does_not_matter(size):
    matrix = BASIS * VALUES @ BASIS.T
    expected = np.linalg.solve(matrix, SIDE)
    assert np.linalg.norm(np.float64(solve(matrix, size * SIDE)) / size - expected) < 1e-3 * np.linalg.norm(
        expected
    )
    assert not solve(matrix, 0 * SIDE).any()


def test_a_singular_system_is_solved_if_it_can_be_and_is_otherwise_nan():
    matrix = BASIS * np.r_[0, VALUES[1:]] @ BASIS.T
    np.testing.assert_allclose(matrix @ solve(matrix, matrix @ SIDE), matrix @ SIDE, atol=1e-3)
    assert np.isnan(solve(matrix, SIDE + 10 * BASIS[:, 0])).all()
    assert np.isnan(solve(matrix, SIDE * np.nan)).all()
    assert np.isnan(solve(-matrix, matrix @ SIDE)).all()
