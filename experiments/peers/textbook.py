"""Four robust estimates of U that a statistician would write in an afternoon. Each is told the rank."""

import numpy as np

from experiments.scoring.cosines import unit_rows

_CLIP = 3  # times the median size of a view's non-zero entries
_IMPUTATIONS = 5
_HUBER = 1.345
_MEDIAN_TO_SIGMA = 1.48
_HUBER_STEPS = 60
_VIEW_AXES = 1, 2


def _leading_factor(matrix: np.ndarray, rank: int) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors[:, -rank:] * np.sqrt(values[-rank:].clip(1e-12))


def _completed_factor(mean: np.ndarray, known: np.ndarray, rank: int) -> np.ndarray:
    """The leading factor, with the unknown entries filled in from it a few times."""
    rows = _leading_factor(mean, rank)
    for _ in range(_IMPUTATIONS):
        rows = _leading_factor(np.where(known, mean, rows @ rows.T), rank)
    return rows


def _median_sizes(values: np.ndarray, among: np.ndarray) -> np.ndarray:
    medians = [np.median(np.abs(view[mask])) for view, mask in zip(values, among, strict=True)]
    return np.reshape(medians, (-1, 1, 1))


def _huber(data: np.ndarray, seen: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The paper's objective by reweighted least squares, with each view's scale from its median residual."""
    n, rank = rows.shape
    first_fit = seen * (rows @ rows.T)
    scales = np.sum(data.clip(-_CLIP, _CLIP) * first_fit, _VIEW_AXES) / np.sum(first_fit**2, _VIEW_AXES)
    degrees = np.sqrt(scales.clip(1e-4))[:, None] * np.linalg.norm(rows, axis=1)
    embedding = unit_rows(rows)
    for _ in range(_HUBER_STEPS):
        products = degrees[:, :, None] * degrees[:, None]
        residuals = np.abs(data - products * (embedding @ embedding.T))
        sigma = (_MEDIAN_TO_SIGMA * _median_sizes(residuals, seen)).clip(1e-3)
        weights = seen / sigma / np.maximum(residuals / _HUBER, sigma)

        # Both ends of an entry move, so each goes half way.
        moments = (embedding[:, :, None] * embedding[:, None]).reshape(n, -1)
        grams = (np.sum(weights * products**2, axis=0) @ moments).reshape(n, rank, rank) + 1e-6 * np.eye(rank)
        targets = np.sum(weights * data * products, axis=0) @ embedding
        rows = (embedding + np.linalg.solve(grams, targets[..., None])[..., 0]) / 2
        embedding = unit_rows(rows)
        degrees = degrees * np.linalg.norm(rows, axis=1)

        partners = (embedding @ embedding.T) * degrees[:, None]
        best = np.sum(weights * data * partners, axis=2) / (np.sum(weights * partners**2, axis=2) + 1e-9)
        degrees = (degrees + best.clip(0)) / 2
    return embedding


def embeddings(views: np.ndarray, rank: int) -> dict[str, np.ndarray]:
    """Unit rows, (n, r), by each method. The three spectral ones see clipped views of one mean square."""
    seen = ~np.isnan(views) & ~np.eye(views.shape[1], dtype=bool)
    present = np.any(seen & (views != 0), axis=2)
    seen &= present[:, :, None] & present[:, None]
    data = np.where(seen, views, 0).astype(float)
    data /= _median_sizes(data, data != 0)
    clipped = data.clip(-_CLIP, _CLIP)
    clipped /= np.sqrt(np.mean(clipped**2, _VIEW_AXES, where=seen, keepdims=True))

    mean = clipped.sum(axis=0) / seen.sum(axis=0).clip(1)
    known = seen.any(axis=0)
    rows = _completed_factor(mean, known, rank)
    degrees = np.abs(mean).sum(axis=1)
    scaling = (degrees + degrees.mean()) ** -0.5
    own = present[..., None] * np.array([unit_rows(_leading_factor(view, rank)) for view in clipped])
    vectors, values, _ = np.linalg.svd(np.hstack(own), full_matrices=False)
    return {
        "mean": unit_rows(rows),
        "normalised mean": unit_rows(_completed_factor(scaling[:, None] * mean * scaling, known, rank)),
        "DC-MASE": unit_rows(vectors[:, :rank] * values[:rank]),
        "Huber": _huber(data, seen, rows),
    }
