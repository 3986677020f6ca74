"""Other ways to predict hidden entries.

Each takes the views with zeros where they are hidden, the mask of the entries that are seen, both (m, n, n),
and a rank. It returns the expected views.
"""

import numpy as np

_IMPUTATION_ROUNDS = 5
_MULTIPLICATIVE_UPDATES = 100
_TINY = 1e-9  # keeps a denominator, or a factor of a multiplicative update, from zero


def _leading_vectors(matrix: np.ndarray, rank: int) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors[:, np.argsort(-np.abs(values))[:rank]]


def each_view(views: np.ndarray, seen: np.ndarray, rank: int) -> np.ndarray:
    """Each view's own leading eigenpairs, with the hidden entries imputed again in each round."""
    fitted = views.sum(axis=(1, 2), keepdims=True) / seen.sum(axis=(1, 2), keepdims=True)
    for _ in range(_IMPUTATION_ROUNDS):
        filled = np.where(seen, views, fitted)
        bases = np.stack([_leading_vectors(view, rank) for view in filled])
        fitted = filled @ bases @ bases.mT
    return fitted


def one_subspace(views: np.ndarray, seen: np.ndarray, rank: int) -> np.ndarray:
    """Each view, projected on the leading eigenvectors of the views' sum, as in MASE."""
    inflated = views / seen.mean(axis=(1, 2), keepdims=True, dtype=np.float32)
    total = np.sum([view / np.linalg.norm(view) for view in inflated], axis=0)
    basis = _leading_vectors(total, rank)
    return basis @ (basis.T @ inflated @ basis) @ basis.T


def memberships(views: np.ndarray, seen: np.ndarray, rank: int) -> np.ndarray:
    """Poisson means ``U A_s Uᵀ`` with nothing negative, by multiplicative updates, as in MultiTensor."""
    m, n, _ = views.shape
    mask = seen.astype(np.float32)
    rows = np.random.default_rng(0).uniform(0.1, 1, (n, rank)).astype(np.float32)  # U
    affinities = np.stack([np.eye(rank, dtype=np.float32) + 0.01] * m)  # A_s
    for _ in range(_MULTIPLICATIVE_UPDATES):
        mixed = rows @ affinities
        ratios = views / (mixed @ rows.T + _TINY)
        rows *= np.sqrt((ratios @ mixed).sum(axis=0) / ((mask @ mixed).sum(axis=0) + _TINY))
        rows += 1e-6

        ratios = views / (rows @ affinities @ rows.T + _TINY)
        affinities *= rows.T @ ratios @ rows / (rows.T @ mask @ rows + _TINY)
        affinities += _TINY
    return rows @ affinities @ rows.T


def regressed(views: np.ndarray, seen: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """The last step of `ms.predict`: regress each view on its fit, a constant, and the others' residuals."""
    m, n, _ = views.shape
    residuals = (seen * (views - fitted)).reshape(m, n * n)
    constant = np.ones((1, n * n), views.dtype)
    expected = []
    for s in range(m):
        design = np.concatenate([residuals, constant])
        design[s] = fitted[s].ravel()
        known = design[:, seen[s].ravel()].astype(float)
        coefficients, *_ = np.linalg.lstsq(known @ known.T, known @ views[s][seen[s]])
        expected.append((coefficients @ design).reshape(n, n))
    return np.stack(expected)


PEERS = {"each view alone": each_view, "MASE": one_subspace, "Poisson memberships": memberships}
