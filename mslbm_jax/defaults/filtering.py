"""How the views disagree about a fit, and the filter that keeps what they share."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mslbm_jax.numerics.linalg import eigh, gram, inverse, safe_divide, safe_sqrt, unit_rows
from mslbm_jax.objective.params import Params
from mslbm_jax.objective.pooling import strengths
from mslbm_jax.objective.problem import Problem

_LEAST_GAIN = 0.25  # what one view alone says is never dropped, since views can complement each other
_RIDGE = 1e-6  # on the signal, whose trace is one
_FAINTEST_RIVAL = 0.01  # of the common direction's size. If all others are fainter, it is all the fit has.


class FilterRule(NamedTuple):
    """How firm the filter is.

    Attributes:
        damping: c. By default a direction at the edge of detection, with 1/4 as much noise, keeps 3/8.
        rival_is_typical: Whether the common direction is cut down to a typical other, and not the strongest.
    """

    damping: float = 20.0
    rival_is_typical: bool = False


class Scatter(NamedTuple):
    """How far the views would move each node, beyond where all of them together would.

    With ``e_si`` a node's exposure to view s, the views' common move is ``c_i = Σ_s α_s h_si G_si / p_i``.
    That leaves ``d_si = G_si − e_si h_si c_i`` to view s.

    Attributes:
        errors: ``Σ_si α_s d_si d_siᵀ / e_si``, (r, r).
        signal: ``Σ_i p_i u_i u_iᵀ / Σ_i p_i``, (r, r).
        precisions: ``p_i = Σ_s α_s e_si h_si²``, (n,).
    """

    errors: Array
    signal: Array
    precisions: Array


def _exposures(problem: Problem, params: Params) -> Array:
    traces = jnp.sum(problem.node_weights * params.degrees**2, axis=1, keepdims=True) / problem.views.sides
    return problem.node_weights * problem.views.coverage * traces


def own_moves(problem: Problem, params: Params, products: Array) -> Array:
    """The d_si of `Scatter`, (m, n, r): what is left of each view's G_s after the views' common move."""
    pulls = _exposures(problem, params) * params.degrees
    weights = problem.weights[:, None] * params.degrees
    shares = safe_divide(weights, jnp.sum(weights * pulls, axis=0))
    common_moves = jnp.sum(shares[..., None] * products, axis=0)
    return products - pulls[..., None] * common_moves


def scatter(problem: Problem, params: Params, products: Array) -> Scatter:
    """The `Scatter` of the views, from their residual products G_s."""
    embedding, degrees = params
    rank = embedding.shape[1]
    exposures = _exposures(problem, params)
    precisions = problem.weights @ (exposures * degrees**2)
    scales = safe_divide(safe_sqrt(problem.weights)[:, None], safe_sqrt(exposures))
    standardised = scales[..., None] * own_moves(problem, params, products)
    signal = safe_divide((precisions[:, None] * embedding).T @ embedding, precisions.sum())
    return Scatter(
        errors=gram(standardised.reshape(-1, rank)),
        signal=signal + _RIDGE * np.eye(rank, dtype=signal.dtype),
        precisions=precisions,
    )


def _cap_common_direction(
    gain: Array, spread: Scatter, embedding: Array, strength: Array, rule: FilterRule
) -> Array:
    """The direction that all nodes share says little but that they have degrees.

    So it is cut down to the size of a rival: the strongest other one, or a typical one, ``Σ λ² / Σ λ``.
    """
    signal = gain.T @ spread.signal @ gain
    common = unit_rows(safe_sqrt(spread.precisions) @ embedding @ gain)
    along = jnp.outer(common, common)
    across = np.eye(len(gain), dtype=gain.dtype) - along
    others = eigh(across @ signal @ across).values
    rival = jnp.where(rule.rival_is_typical, safe_divide(others @ others, others.sum()), others[0])
    kept = safe_sqrt(safe_divide(rival, common @ signal @ common))
    cut = strength * jnp.where(kept > _FAINTEST_RIVAL, jnp.maximum(1 - kept, 0), 0)
    return gain - cut * gain @ along


def wiener_filter(problem: Problem, params: Params, products: Array, rule: FilterRule) -> Array:
    """The matrix, (r, r), that damps the directions of U which the views do not reproduce.

    Their `scatter` gives the covariance N of U's error, and its signal S. The gain is ``(I + c S⁻¹ N)⁻¹``,
    above a floor. Its effect is in proportion to the anchoring.
    """
    spread = scatter(problem, params, products)
    strength = strengths(problem).anchoring.max()
    identity = np.eye(len(spread.signal), dtype=spread.signal.dtype)
    freedom = spread.precisions.sum() * jnp.maximum(jnp.sign(problem.weights).sum() - 1, 1)
    inverse_signal = inverse(spread.signal)
    noise = inverse_signal @ safe_divide(rule.damping * strength * spread.errors, freedom) @ inverse_signal
    gain = _LEAST_GAIN * identity + (1 - _LEAST_GAIN) * inverse(spread.signal + noise) @ spread.signal
    return jnp.where(
        strength > 0, _cap_common_direction(gain, spread, params.embedding, strength, rule), identity
    )
