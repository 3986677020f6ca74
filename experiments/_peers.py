"""Spectral methods that a user could write in a few lines of SciPy. Each is told the number of groups."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh
from sklearn.cluster import KMeans

NAMES = "diffusion", "Laplacians", "spectral", "plain sum", "MASE", "DC-MASE"
_EXACT_UP_TO, _SPARSE_BELOW = 800, 0.05


def directions(points: np.ndarray) -> np.ndarray:
    """Unit rows, but for the rounding errors that stand in the rows of nodes without edges."""
    return points / np.linalg.norm(points, axis=1, keepdims=True).clip(1e-12)


def eigenpairs(
    matrix: Any, count: int, by_size: bool = False, tol: float = 1e-4
) -> tuple[np.ndarray, np.ndarray]:
    """The top eigenvalues, falling by value or by size, and their vectors."""
    n, dense = matrix.shape[0], not sparse.issparse(matrix)
    if dense and n <= _EXACT_UP_TO:
        values, vectors = np.linalg.eigh(np.asarray(matrix, float))
    else:
        if dense and np.count_nonzero(matrix) < _SPARSE_BELOW * n * n:
            matrix = sparse.csr_array(matrix)
        start = np.random.default_rng(0).random(n).astype(matrix.dtype)
        values, vectors = eigsh(matrix, count, which="LM" if by_size else "LA", v0=start, tol=tol)
    top = np.argsort(-(np.abs(values) if by_size else values))[:count]
    return values[top], vectors[:, top]


def by_degree(view: Any, regularisation: float) -> Any:
    """The positive entries over the roots of both degrees, each raised by a share of the mean degree."""
    positive = view.maximum(0) if sparse.issparse(view) else view.clip(0)
    degrees = positive.sum(axis=1)
    factors = (degrees + regularisation * degrees.mean()).clip(1e-12) ** -0.5
    if sparse.issparse(view):
        return sparse.diags_array(factors) @ positive @ sparse.diags_array(factors)
    return factors[:, None] * positive * factors


def plain_sum(views: np.ndarray, count: int) -> np.ndarray:
    """The top eigenvectors of the views' sum."""
    return eigenpairs(views.sum(axis=0), count)[1]


def diffusion(views: Any, count: int, tol: float = 1e-4) -> np.ndarray:
    """3K + 4 eigenvectors of the normalised views' sum, weighted by their eigenvalues' lead over the last.

    The views are dense, or SciPy's sparse arrays.
    """
    loopless = (
        view - (sparse.diags_array if sparse.issparse(view) else np.diag)(view.diagonal()) for view in views
    )
    total: Any = sum(by_degree(view, 0.1) for view in loopless)
    values, vectors = eigenpairs(total, min(3 * count + 4, total.shape[0] // 2), tol=tol)
    # The top vector follows the degrees, so it may count no more than the second.
    return vectors * np.sqrt(values.clip(max=values[1]) - values[-1])


def embeddings(views: np.ndarray, count: int) -> Iterator[tuple[str, np.ndarray]]:
    """Each peer's name and points."""
    yield "diffusion", diffusion(views, count)
    yield "Laplacians", eigenpairs(sum(by_degree(view, 1) for view in views), count)[1]
    yield "spectral", eigenpairs(by_degree(sum(view / np.abs(view).sum() for view in views), 0), count)[1]
    yield "plain sum", plain_sum(views, count)
    spectra = [eigenpairs(view, count, by_size=True) for view in views]
    bases = {
        "MASE": [vectors for _, vectors in spectra],
        "DC-MASE": [directions(vectors * np.abs(values) ** 0.5) for values, vectors in spectra],
    }
    for name, each in bases.items():
        yield name, np.linalg.svd(np.concatenate(each, axis=1), full_matrices=False).U[:, :count]


def groups(points: np.ndarray, count: int, seed: int = 0, starts: int = 10) -> np.ndarray:
    """The peers' last step: the best of several runs of k-means on the points' directions."""
    return KMeans(count, n_init=starts, random_state=seed).fit(directions(points)).labels_
