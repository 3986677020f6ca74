"""How groups are ordered, named and placed, so that the page and the plots agree."""

import numpy as np

from mslbm_jax.fitting.records import DirectedFit, Fit, Groups, sides

RING_SIZE = 12


def finite(values: object) -> np.ndarray:
    """Return a float32 array with zeros for NaN and infinity, so that a failed fit can be drawn."""
    return np.nan_to_num(np.asarray(values, dtype=np.float32), posinf=0.0, neginf=0.0)


def factors(fit: Fit | DirectedFit) -> list[np.ndarray]:
    """Return the fit's `sides`, made finite."""
    return [finite(side) for side in sides(fit)]


def closeness(correlation: object) -> np.ndarray:
    """Return the stronger direction of Ω for each pair of groups, with −∞ on the diagonal."""
    omega = finite(correlation)
    result = np.maximum(omega, omega.T)
    np.fill_diagonal(result, -np.inf)
    return result


def group_order(correlation: object) -> np.ndarray:
    """Order the groups so that related ones are adjacent: the leaves of an average-linkage tree.

    This is the nearest-neighbour chain, O(K²). Importing SciPy's takes longer than writing a small page.
    """
    linkage = closeness(correlation)
    leaves = {group: [group] for group in range(len(linkage))}
    chain: list[int] = []
    while len(leaves) > 1:
        chain = chain or [next(iter(leaves))]
        row = linkage[chain[-1]]
        nearest = int(row.argmax())
        if len(chain) == 1 or row[nearest] > row[chain[-2]]:
            chain.append(nearest)
            continue
        kept, dropped = sorted((chain.pop(), chain.pop()))
        share = len(leaves[kept]) / (len(leaves[kept]) + len(leaves[dropped]))
        # Rounding must not lift a mean above both its terms, or the chain could run into itself.
        ceiling = np.maximum(linkage[kept], linkage[dropped])
        merged = np.minimum(share * linkage[kept] + (1 - share) * linkage[dropped], ceiling)
        linkage[kept] = linkage[:, kept] = merged
        linkage[:, dropped] = -np.inf
        leaves[kept] += leaves.pop(dropped)
    return np.array(leaves[0])


def central_members(fit: Fit | DirectedFit, groups: Groups) -> list[np.ndarray]:
    """List each group's nodes, the most central first. The first gives the group its name."""
    rows, labels, centres = np.hstack(factors(fit)), np.asarray(groups.labels), finite(groups.centres)
    centrality = np.where(rows.any(axis=1), np.einsum("ir,ir->i", rows, centres[labels]), -np.inf)
    sizes = np.bincount(labels, minlength=len(centres))
    return np.split(np.lexsort((-centrality, labels)), np.cumsum(sizes)[:-1])


def rings(groups: Groups, order: np.ndarray) -> np.ndarray:
    """Return one row per group: the group, then its closest groups that have members, in `order`."""
    close = closeness(groups.correlation)
    occupied = np.bincount(np.asarray(groups.labels), minlength=len(close)) > 0
    close[:, ~occupied] = -np.inf
    count = min(RING_SIZE, int(occupied.sum()) - 1)
    place = np.argsort(order)
    nearest = np.array([place[np.argpartition(-row, count)[:count]] for row in close])
    return np.column_stack([np.arange(len(close)), order[np.sort(nearest, axis=1)]])


def ring_positions(count: int) -> np.ndarray:
    """Place a centre and `count` points clockwise around it, shape (count + 1, 2), within [−1, 1].

    Points on one side are evenly spaced in height and none is level with the centre. Labels that point
    outwards, and the centre's own, therefore cannot overlap.
    """
    levels = max(1, -(-count // 4))
    heights = np.delete(np.linspace(1, -1, 2 * levels + 1), levels)
    widths = np.sqrt(1 - (0.92 * heights) ** 2)
    right, left = np.column_stack([widths, heights]), np.column_stack([-widths, -heights])
    return np.vstack([[0, 0], right[: (count + 1) // 2], left[: count // 2]])


def ring_edges(links: np.ndarray) -> np.ndarray:
    """Mark the pairs to draw, given Ω among the groups of rings, shape (..., size, size).

    These are the centre's positive links, and each neighbour's two strongest to other neighbours if they
    reach half of the centre's best. Drawing more hides the structure.
    """
    strength = np.maximum(links, np.swapaxes(links, -1, -2)) * (1 - np.eye(links.shape[-1], dtype=np.float32))
    drawn = np.zeros(strength.shape, dtype=bool)
    np.put_along_axis(drawn[..., 1:, 1:], np.argsort(-strength[..., 1:, 1:])[..., :2], True, axis=-1)
    drawn &= strength >= strength[..., :1, :].max(axis=-1, keepdims=True) / 2
    drawn[..., 0, :] = True
    return np.triu(drawn | np.swapaxes(drawn, -1, -2)) & (strength > 0)
