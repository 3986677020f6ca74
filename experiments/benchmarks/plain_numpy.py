"""The paper's Algorithms 6 and 3 in plain NumPy and float64, for complete views.

It is the yardstick of the speed benchmark, and the tests' independent account of each step.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

Matrix = np.ndarray


class Embedded(NamedTuple):
    """U, with unit rows, and the diagonal of H."""

    embedding: Matrix
    degrees: Matrix


class AsalmState(NamedTuple):
    """L, Θ, E and Λ."""

    low_rank: Matrix
    deviations: Matrix
    noise: Matrix
    multiplier: Matrix


class Split(NamedTuple):
    """L and Θ."""

    low_rank: Matrix
    deviations: Matrix


class Fit(NamedTuple):
    """U, (n, r), the diagonals of H, (m, n), and Θ, (m, n, n)."""

    embedding: Matrix
    degrees: Matrix
    deviations: Matrix


def soft_threshold(values: Matrix, threshold: float) -> Matrix:
    """The paper's operator S."""
    return np.sign(values) * np.maximum(np.abs(values) - threshold, 0)


def embed_view(view: Matrix, rank: int) -> Embedded:
    """Algorithm 4."""
    values, vectors = np.linalg.eigh(view)
    factor = vectors[:, -rank:] * np.sqrt(np.maximum(values[-rank:], 0))
    norms = np.linalg.norm(factor, axis=1)
    return Embedded(embedding=factor / np.maximum(norms, 1e-300)[:, None], degrees=norms)


def refit_degrees(
    view: Matrix,
    consensus: Matrix,
    degrees: Matrix,
    condition: float = 1e12,
    max_steps: int = 10,
    tol: float = 1e-5,
) -> Matrix:
    """Algorithm 1: update two copies of the degrees in turn, under a growing penalty on their difference."""
    products = view * consensus
    squares = consensus**2
    first = second = degrees
    for penalty in range(1, max_steps + 1):
        first = (products @ second + penalty * second) / (squares @ second**2 + penalty)
        second = (products @ first + penalty * first) / (squares @ first**2 + penalty)
        if np.linalg.norm(first - second) <= tol:
            break
    degrees = np.maximum((first + second) / 2, 0)
    # Raise all degrees until the largest is at most √condition times the smallest.
    bound = np.sqrt(condition)
    return degrees + max((degrees.max() - bound * degrees.min()) / (bound - 1), 0)


def refit_deviations(view: Matrix, consensus: Matrix, degrees: Matrix, threshold: float) -> Matrix:
    """Algorithm 2."""
    return soft_threshold(view - np.outer(degrees, degrees) * consensus, threshold)


def refit_embedding(
    views: Matrix, degrees: Matrix, weights: Matrix, embedding: Matrix, steps: int = 1
) -> Matrix:
    """The weighted low-rank step by EM, on rows and columns scaled so that no weight is above one."""
    degree_products = degrees[:, :, None] * degrees[:, None, :]
    entry_weights = np.tensordot(weights, degree_products**2, 1)
    weighted_views = np.tensordot(weights, degree_products * views, 1)
    scale = np.diag(entry_weights) ** 0.25
    scales = np.outer(scale, scale)
    for _ in range(steps):
        factor = scale[:, None] * embedding
        blend = weighted_views / scales + (1 - entry_weights / scales**2) * (factor @ factor.T)
        embedding, scale = embed_view(blend, embedding.shape[1])
    return embedding


def asalm_step(view: Matrix, state: Sequence[Matrix], mu: float, tau: float, beta: float) -> AsalmState:
    """Algorithm 6, from L, Θ, E and Λ."""
    low_rank, deviations, _, multiplier = state
    goal = view + multiplier / beta
    noise = beta / (1 + beta) * (goal - low_rank - deviations)
    deviations = soft_threshold(goal - noise - low_rank, tau / beta)
    values, vectors = np.linalg.eigh(goal - noise - deviations)
    low_rank = (vectors * soft_threshold(values, mu / beta)) @ vectors.T
    multiplier = multiplier - beta * (low_rank + deviations + noise - view)
    return AsalmState(low_rank=low_rank, deviations=deviations, noise=noise, multiplier=multiplier)


def asalm(view: Matrix, max_steps: int = 100, tol: float = 1e-2) -> Split:
    """Repeat Algorithm 6, with the paper's μ, τ and β at δ = 1/n and a = 0.05."""
    n = len(view)
    mu = np.sqrt(n**2 + np.sqrt(8) * n) / n
    tau = n**-0.5
    beta = 0.05 * n**2 / np.abs(view).sum()
    zeros = np.zeros((n, n))
    state = AsalmState(low_rank=zeros, deviations=zeros, noise=zeros, multiplier=zeros)
    for _ in range(max_steps):
        old = state
        state = asalm_step(view, old, mu, tau, beta)
        changes = [
            state.low_rank - old.low_rank,
            state.deviations - old.deviations,
            (state.multiplier - old.multiplier) / beta,
        ]
        if np.linalg.norm(changes) <= tol * np.linalg.norm([state.low_rank, state.noise]):
            break
    return Split(state.low_rank, state.deviations)


def merge_embeddings(embeddings: list[Matrix], weights: Matrix) -> Matrix:
    """Algorithm 4 on the weighted mean of the views' correlation matrices."""
    mean = np.average([own @ own.T for own in embeddings], axis=0, weights=weights)
    return embed_view(mean, rank=embeddings[0].shape[1]).embedding


def fit(views: Matrix, rank: int, max_steps: int = 50, tol: float = 1e-3) -> Fit:
    """The warm start and then Algorithm 3, with ``α ∝ σ̂⁻²`` and ``λ/α = σ̂ √log n``."""
    views = np.asarray(views, np.float64)
    splits = [asalm(view) for view in views]
    low_ranks = np.array([split.low_rank for split in splits])
    deviations = np.array([split.deviations for split in splits])
    noise = np.sqrt(np.mean((views - low_ranks - deviations) ** 2, axis=(1, 2)))
    weights = noise**-2 / np.sum(noise**-2)
    thresholds = noise * np.sqrt(np.log(views.shape[1]))

    by_view = [embed_view(low_rank, rank) for low_rank in low_ranks]
    embedding = merge_embeddings([own.embedding for own in by_view], weights)
    degrees = np.array([own.degrees for own in by_view])
    consensus = embedding @ embedding.T
    for _ in range(max_steps):
        previous = consensus
        embedding = refit_embedding(views - deviations, degrees, weights, embedding)
        consensus = embedding @ embedding.T
        for s, view in enumerate(views):
            degrees[s] = refit_degrees(view - deviations[s], consensus, degrees[s])
            deviations[s] = refit_deviations(view, consensus, degrees[s], thresholds[s])
        if np.linalg.norm(consensus - previous) <= tol * np.linalg.norm(consensus):
            break
    return Fit(embedding=embedding, degrees=degrees, deviations=deviations)
