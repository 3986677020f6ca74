"""Spectral methods that a user could write in a few lines of SciPy. Each is told the number of groups."""

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh
from sklearn.cluster import KMeans

from experiments.scoring.cosines import unit_rows

Matrix: TypeAlias = np.ndarray | sparse.csr_array

NAMES = "diffusion", "Laplacians", "spectral", "plain sum", "MASE", "DC-MASE"
_EXACT_UP_TO = 800  # nodes, for a full eigendecomposition
_SPARSE_BELOW = 0.05  # the share of entries that are not zero


class Spectrum(NamedTuple):
    """Eigenvalues, (k,), and their vectors, (n, k)."""

    values: np.ndarray
    vectors: np.ndarray


def directions(points: np.ndarray) -> np.ndarray:
    """Unit rows. The row of a node without edges holds only rounding errors, and stays near zero."""
    return unit_rows(points, shortest=1e-12)


def top_eigenpairs(matrix: Matrix, count: int, by_size: bool = False, tol: float = 1e-4) -> Spectrum:
    """The top eigenvalues, falling by value or by absolute size, and their vectors."""
    n = matrix.shape[0]
    is_dense = not sparse.issparse(matrix)
    if is_dense and n <= _EXACT_UP_TO:
        values, vectors = np.linalg.eigh(np.asarray(matrix, float))
    else:
        if is_dense and np.count_nonzero(matrix) < _SPARSE_BELOW * n * n:
            matrix = sparse.csr_array(matrix)
        start = np.random.default_rng(0).random(size=int(n)).astype(matrix.dtype)
        values, vectors = eigsh(matrix, count, which="LM" if by_size else "LA", v0=start, tol=tol)
    merit = np.abs(values) if by_size else values
    top = np.argsort(-merit)[:count]
    return Spectrum(values[top], vectors[:, top])


def normalised(view: Matrix, regularisation: float) -> Matrix:
    """The positive entries over the roots of both degrees, each raised by a share of the mean degree."""
    positive = view.clip(0) if isinstance(view, np.ndarray) else view.maximum(0)
    degrees = positive.sum(axis=1)
    factors = (degrees + regularisation * degrees.mean()).clip(1e-12) ** -0.5
    if isinstance(view, np.ndarray):
        return factors[:, None] * positive * factors
    return sparse.diags_array(factors) @ positive @ sparse.diags_array(factors)


def _without_loops(view: Matrix) -> Matrix:
    if isinstance(view, np.ndarray):
        return view - np.diag(view.diagonal())
    return view - sparse.diags_array(view.diagonal())


def diffusion(views: Iterable[Matrix], num_groups: int, tol: float = 1e-4) -> np.ndarray:
    """3K + 4 eigenvectors of the normalised views' sum, weighted by their eigenvalues' lead over the last."""
    total: Matrix = sum(normalised(_without_loops(view), regularisation=0.1) for view in views)
    count = min(3 * num_groups + 4, total.shape[0] // 2)
    values, vectors = top_eigenpairs(total, count, tol=tol)
    # The top vector follows the degrees, so it may count no more than the second.
    return vectors * np.sqrt(values.clip(max=values[1]) - values[-1])


def laplacians(views: np.ndarray, count: int) -> np.ndarray:
    """The top eigenvectors of the sum of the views, each normalised by its own regularised degrees."""
    total = sum(normalised(view, regularisation=1) for view in views)
    return top_eigenpairs(total, count).vectors


def normalised_sum(views: np.ndarray, count: int) -> np.ndarray:
    """The top eigenvectors of the views' sum, after each is scaled to one total and the sum is normalised."""
    total = sum(view / np.abs(view).sum() for view in views)
    return top_eigenpairs(normalised(total, regularisation=0), count).vectors


def plain_sum(views: np.ndarray, count: int) -> np.ndarray:
    """The top eigenvectors of the views' sum."""
    return top_eigenpairs(views.sum(axis=0), count).vectors


def _common_basis(bases: list[np.ndarray], count: int) -> np.ndarray:
    """The top left singular vectors of the views' own bases, set side by side."""
    return np.linalg.svd(np.concatenate(bases, axis=1), full_matrices=False).U[:, :count]


def embeddings(views: np.ndarray, num_groups: int) -> dict[str, np.ndarray]:
    """The points of each peer in `NAMES`."""
    spectra = [top_eigenpairs(view, num_groups, by_size=True) for view in views]
    bases = [spectrum.vectors for spectrum in spectra]
    corrected = [directions(spectrum.vectors * np.abs(spectrum.values) ** 0.5) for spectrum in spectra]
    return {
        "diffusion": diffusion(views, num_groups),
        "Laplacians": laplacians(views, num_groups),
        "spectral": normalised_sum(views, num_groups),
        "plain sum": plain_sum(views, num_groups),
        "MASE": _common_basis(bases, num_groups),
        "DC-MASE": _common_basis(corrected, num_groups),
    }


def kmeans(points: np.ndarray, num_groups: int, seed: int = 0, starts: int = 10) -> np.ndarray:
    """The peers' last step: the labels from the best of several runs of k-means on the points' directions."""
    return KMeans(num_groups, n_init=starts, random_state=seed).fit(directions(points)).labels_
