import jax
import jax.numpy as jnp
import numpy as np

from mslbm_jax.numerics.control import differentiable_while


def square_root(x):
    def step(x, now):
        return (now[0] + x / now[0]) / 2, now[0]

    return differentiable_while(
        lambda now: jnp.abs(now[0] - now[1]) > 1e-6, step, x, (x + 1, 0 * x), at_most=30
    )[0]


def test_a_loop_has_derivatives_in_both_modes_and_under_vmap():
    points = jnp.array([0.25, 9.0])
    for derivative in jax.grad, jax.jacfwd:
        np.testing.assert_allclose(jax.vmap(derivative(square_root))(points), 0.5 / points**0.5, rtol=1e-5)
    np.testing.assert_allclose(jax.vmap(square_root)(points), [0.5, 3])
