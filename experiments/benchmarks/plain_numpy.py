"""The paper's Algorithms 6 and 3 in plain NumPy and float64, for complete views.

It is the yardstick of the speed benchmark, and the tests' independent account of each step.
"""

import numpy as np

Matrix = np.ndarray


def soft_threshold(values: Matrix, threshold: float) -> Matrix:
    """The paper's operator S."""
    return np.sign(values) * np.maximum(np.abs(values) - threshold, 0)


def embed_view(view: Matrix, rank: int) -> tuple[Matrix, Matrix]:
    """Algorithm 4: U and the diagonal of H."""
    values, vectors = np.linalg.eigh(view)
    factor = vectors[:, -rank:] * np.sqrt(np.maximum(values[-rank:], 0))
    norms = np.linalg.norm(factor, axis=1)
    return factor / np.maximum(norms, 1e-300)[:, None], norms


def refit_degrees(
    view: Matrix,
    consensus: Matrix,
    degrees: Matrix,
    condition: float = 1e12,
    max_steps: int = 10,
    tol: float = 1e-5,
) -> Matrix:
    """Algorithm 1."""
    products, squares = view * consensus, consensus**2
    first = second = degrees
    for penalty in range(1, max_steps + 1):
        first = (products @ second + penalty * second) / (squares @ second**2 + penalty)
        second = (products @ first + penalty * first) / (squares @ first**2 + penalty)
        if np.linalg.norm(first - second) <= tol:
            break
    degrees = np.maximum((first + second) / 2, 0)
    bound = np.sqrt(condition)
    return degrees + max((degrees.max() - bound * degrees.min()) / (bound - 1), 0)


def refit_deviations(view: Matrix, consensus: Matrix, degrees: Matrix, threshold: float) -> Matrix:
    """Algorithm 2."""
    return soft_threshold(view - np.outer(degrees, degrees) * consensus, threshold)


def refit_embedding(
    views: Matrix, degrees: Matrix, weights: Matrix, embedding: Matrix, steps: int = 1
) -> Matrix:
    """The weighted low-rank step by EM, on rows and columns scaled so that no weight is above one."""
    pairs = degrees[:, :, None] * degrees[:, None, :]
    mass, total = np.tensordot(weights, pairs**2, 1), np.tensordot(weights, pairs * views, 1)
    scale = np.diag(mass) ** 0.25
    scales = np.outer(scale, scale)
    for _ in range(steps):
        factor = scale[:, None] * embedding
        blend = total / scales + (1 - mass / scales**2) * (factor @ factor.T)
        embedding, scale = embed_view(blend, embedding.shape[1])
    return embedding


def asalm_step(
    view: Matrix, state: tuple[Matrix, ...], mu: float, tau: float, beta: float
) -> tuple[Matrix, ...]:
    """Algorithm 6, from and to (L, Θ, E, Λ)."""
    low_rank, deviations, _, multiplier = state
    goal = view + multiplier / beta
    noise = beta / (1 + beta) * (goal - low_rank - deviations)
    deviations = soft_threshold(goal - noise - low_rank, tau / beta)
    values, vectors = np.linalg.eigh(goal - noise - deviations)
    low_rank = (vectors * soft_threshold(values, mu / beta)) @ vectors.T
    return low_rank, deviations, noise, multiplier - beta * (low_rank + deviations + noise - view)


def asalm(view: Matrix, max_steps: int = 100, tol: float = 1e-2) -> tuple[Matrix, Matrix]:
    """L and Θ, with the paper's μ, τ and β at δ = 1/n and a = 0.05."""
    n = len(view)
    mu, tau, beta = np.sqrt(n**2 + np.sqrt(8) * n) / n, n**-0.5, 0.05 * n**2 / np.abs(view).sum()
    state: tuple[Matrix, ...] = (np.zeros((n, n)),) * 4
    for _ in range(max_steps):
        old, state = state, asalm_step(view, state, mu, tau, beta)
        moved = np.linalg.norm([state[0] - old[0], state[1] - old[1], (state[3] - old[3]) / beta])
        if moved <= tol * np.linalg.norm([state[0], state[2]]):
            break
    return state[0], state[1]


def merge_embeddings(embeddings: list[Matrix], weights: Matrix) -> Matrix:
    """Algorithm 4 on the weighted mean of the views' correlation matrices."""
    mean = np.average([own @ own.T for own in embeddings], axis=0, weights=weights)
    return embed_view(mean, embeddings[0].shape[1])[0]


def fit(views: Matrix, rank: int, max_steps: int = 50, tol: float = 1e-3) -> tuple[Matrix, Matrix, Matrix]:
    """The warm start and then Algorithm 3, with ``α ∝ σ̂⁻²`` and ``λ/α = σ̂ √log n``: U, H and Θ."""
    views = np.asarray(views, np.float64)
    low_ranks, deviations = map(np.array, zip(*map(asalm, views), strict=True))
    noise = np.sqrt(np.mean((views - low_ranks - deviations) ** 2, axis=(1, 2)))
    weights, thresholds = noise**-2 / np.sum(noise**-2), noise * np.sqrt(np.log(views.shape[1]))
    own = [embed_view(low_rank, rank) for low_rank in low_ranks]
    embedding = merge_embeddings([each[0] for each in own], weights)
    degrees = np.array([each[1] for each in own])
    consensus = embedding @ embedding.T
    for _ in range(max_steps):
        embedding = refit_embedding(views - deviations, degrees, weights, embedding)
        previous, consensus = consensus, embedding @ embedding.T
        for s, view in enumerate(views):
            degrees[s] = refit_degrees(view - deviations[s], consensus, degrees[s])
            deviations[s] = refit_deviations(view, consensus, degrees[s], thresholds[s])
        if np.linalg.norm(consensus - previous) <= tol * np.linalg.norm(consensus):
            break
    return embedding, degrees, deviations
