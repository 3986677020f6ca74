"""How the views disagree about a fit, and the filter that keeps what they share."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from mslbm_jax.numerics.linalg import NEGLIGIBLE, divide, eigh, gram, inverse, root, total, unit_rows
from mslbm_jax.objective.problem import Params, Problem

_DAMPING = 20.0  # a direction at the edge of detection, whose noise-to-signal ratio is 1/4, keeps 3/8
_FLOOR = 0.25  # what one view alone says is never dropped, since views can complement each other


def scatter(problem: Problem, params: Params, products: Array) -> tuple[Array, Array, Array]:
    """How far the views would move each node, beyond where all of them together would.

    With ``e_si`` a node's exposure to view s, its precision is ``p_i = Σ_s α_s e_si h_si²``. The views'
    common move is ``c_i = Σ_s α_s h_si G_si / p_i``, which leaves ``d_si = G_si − e_si h_si c_i`` to view s.

    Returns:
        ``Σ_si α_s d_si d_siᵀ / e_si`` and ``Σ_i p_i u_i u_iᵀ / Σ_i p_i``, (r, r) each; and p, (n,).
    """
    (rows, degrees), weights, views = params, problem.weights[:, None], problem.views
    exposure = (
        problem.node_weights
        * views.coverage
        * total(problem.node_weights * degrees**2)[:, None]
        / views.sides
    )
    precision = problem.weights @ (exposure * degrees**2)
    common = total((divide(weights * degrees, precision)[..., None] * products).transpose(1, 2, 0))
    scales = divide(root(weights), root(exposure))
    own = (products - (exposure * degrees)[..., None] * common) * scales[..., None]
    signal = divide((precision[:, None] * rows).T @ rows, total(precision))
    return (
        gram(own.reshape(-1, own.shape[2])),
        signal + NEGLIGIBLE**2 * np.eye(len(signal), dtype=rows.dtype),
        precision,
    )


def wiener_filter(problem: Problem, params: Params, products: Array) -> Array:
    """The matrix, (r, r), that damps the directions of U which the views do not reproduce.

    Their `scatter` gives the covariance N of U's error, and its signal S. The gain is ``(I + c S⁻¹ N)⁻¹``,
    above a floor. The direction that all nodes share says little but that they have degrees, so it is
    capped at the strongest other one. Both effects are in proportion to the anchoring.
    """
    errors, signal, precision = scatter(problem, params, products)
    identity, strength, inverted = (
        np.eye(len(signal), dtype=signal.dtype),
        problem.anchoring.max(),
        inverse(signal),
    )
    freedom = total(precision) * jnp.maximum(total(jnp.sign(problem.weights)) - 1, 1)
    noise = inverted @ divide(_DAMPING * strength * errors, freedom) @ inverted
    gain = _FLOOR * identity + (1 - _FLOOR) * inverse(signal + noise) @ signal

    signal, common = gain.T @ signal @ gain, unit_rows(root(precision) @ params.embedding @ gain)
    across = identity - jnp.outer(common, common)
    kept = root(divide(eigh(across @ signal @ across)[0][-1], common @ signal @ common))
    cut = strength * jnp.where(kept > NEGLIGIBLE * 10, jnp.maximum(1 - kept, 0), 0)
    return jnp.where(strength > 0, gain - cut * gain @ (identity - across), identity)
