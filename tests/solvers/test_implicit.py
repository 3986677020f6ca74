import jax
import jax.numpy as jnp
import numpy as np

import mslbm_jax as ms


def test_gradients_match_finite_differences():
    rng = np.random.default_rng(0)
    with jax.enable_x64():
        truth = ms.simulate(jax.random.key(0), 1, 1.5, 6, n=60, rank=4)
        views = truth.views.at[0, 1, 2].set(jnp.nan).at[0, 2, 1].set(jnp.nan)

        def loss(views, weights, thresholds, pooling):
            fit = ms.fit(
                views, 4, weights=weights, thresholds=thresholds, pooling=pooling, tol=1e-11, max_steps=2000
            )
            assert fit.embedding.dtype == jnp.float64
            assert isinstance(fit.converged, jax.core.Tracer) or fit.converged
            return jnp.sum((ms.consensus(fit) - truth.consensus) ** 2) + jnp.sum(jnp.sin(fit.degrees))

        point = [views, jnp.array([0.2, 0.3, 0.5]), jnp.array([0.2, 0.2, 0.3]), jnp.array(0.3)]
        for place, gradient in enumerate(jax.jit(jax.grad(loss, range(4)))(*point)):
            direction = rng.standard_normal(gradient.shape)
            direction = direction + direction.transpose(0, 2, 1) if place == 0 else direction
            up, down = (
                loss(*point[:place], point[place] + step * direction, *point[place + 1 :])
                for step in (1e-6, -1e-6)
            )
            np.testing.assert_allclose(jnp.sum(gradient * direction), (up - down) / 2e-6, rtol=1e-3)
