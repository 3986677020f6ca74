"""Ways to damage symmetric views, (m, n, n)."""

import numpy as np

OUTLIER_SIZE = 20  # times the mean entry
MOST_OUTLIERS = 0.02  # as a share of all pairs
CHANCE_OF_ABSENCE = 0.25


def clean(views: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """No damage."""
    return views


def outliers(views: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Random pairs get a large entry. There are a tenth as many of them as the view has entries."""
    damaged = []
    for view in views:
        sizes = np.abs(view[view != 0])
        chance = min(sizes.size / view.size / 10, MOST_OUTLIERS)
        hit = np.triu(rng.random(view.shape) < chance, 1)
        damaged.append(np.where(hit | hit.T, OUTLIER_SIZE * sizes.mean(), view))
    return np.stack(damaged)


def strays(views: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The first half of the views come a second time, each with its nodes in a random order."""
    copies = []
    for view in views[: (len(views) + 1) // 2]:
        order = rng.permutation(len(view))
        copies.append(view[np.ix_(order, order)])
    return np.stack([*views, *copies])


def absent(views: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each node keeps one view, and may leave each of the others."""
    m, n, _ = views.shape
    gone = rng.random((m, n)) <= CHANCE_OF_ABSENCE
    kept_view = rng.integers(m, size=n)
    gone[kept_view, np.arange(n)] = False
    return np.where(gone[:, :, None] | gone[:, None, :], 0, views)


DAMAGES = {"clean": clean, "outliers": outliers, "strays": strays, "absent": absent}
