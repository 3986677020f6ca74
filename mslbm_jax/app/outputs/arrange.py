"""How groups are ordered, named and placed, so that the page and the plots agree.

A group is drawn at the centre of its *ring*: the groups that are most correlated with it.
"""

import math

import numpy as np

from mslbm_jax.fitting.records import DirectedFit, Fit, Groups, sides
from mslbm_jax.numerics.types import AnyArray

RING_SIZE = 12
_LINKS_PER_NEIGHBOUR = 2
_RING_ROUNDNESS = 0.92  # Below 1, so that the two sides of a ring do not meet at its top and bottom.


def finite(values: AnyArray) -> np.ndarray:
    """Return a float32 array with zeros for NaN and infinity, so that a failed fit can be drawn."""
    return np.nan_to_num(np.asarray(values, dtype=np.float32), posinf=0.0, neginf=0.0)


def factors(fit: Fit | DirectedFit) -> list[np.ndarray]:
    """Return [U], or [U, V] for a directed fit, made finite."""
    return [finite(side) for side in sides(fit)]


def group_order(correlation: AnyArray) -> np.ndarray:
    """Order the groups so that related ones are adjacent: the leaves of an average-linkage tree.

    This is the nearest-neighbour chain algorithm, O(K²): go from cluster to nearest cluster until two are
    each other's nearest, and merge those. Importing SciPy's takes longer than writing a small page.
    """
    linkage = _closeness(correlation)
    clusters = {group: [group] for group in range(len(linkage))}
    chain: list[int] = []
    while len(clusters) > 1:
        if not chain:
            chain.append(next(iter(clusters)))
        from_last = linkage[chain[-1]]
        nearest = int(from_last.argmax())
        if len(chain) == 1 or from_last[nearest] > from_last[chain[-2]]:
            chain.append(nearest)
            continue
        kept, absorbed = sorted((chain.pop(), chain.pop()))
        share = len(clusters[kept]) / (len(clusters[kept]) + len(clusters[absorbed]))
        average = share * linkage[kept] + (1 - share) * linkage[absorbed]
        # Rounding must not lift an average above both its terms, or the chain could run into itself.
        average = np.minimum(average, np.maximum(linkage[kept], linkage[absorbed]))
        linkage[kept, :] = average
        linkage[:, kept] = average
        linkage[:, absorbed] = -np.inf
        clusters[kept] += clusters.pop(absorbed)
    (leaves,) = clusters.values()
    return np.array(leaves)


def central_members(fit: Fit | DirectedFit, groups: Groups) -> list[np.ndarray]:
    """List each group's nodes, the most central first. The first gives the group its name."""
    rows = np.hstack(factors(fit))
    labels = np.asarray(groups.labels)
    centres = finite(groups.centres)
    centrality = np.einsum("ir,ir->i", rows, centres[labels])
    centrality[~rows.any(axis=1)] = -np.inf  # a node that is absent from every view
    by_group_then_centrality = np.lexsort((-centrality, labels))
    sizes = np.bincount(labels, minlength=len(centres))
    return np.split(by_group_then_centrality, np.cumsum(sizes)[:-1])


def rings(groups: Groups, order: np.ndarray) -> np.ndarray:
    """Return one row per group: the group, then its closest groups that have members, in `order`."""
    closeness = _closeness(groups.correlation)
    has_members = np.bincount(np.asarray(groups.labels), minlength=len(closeness)) > 0
    closeness[:, ~has_members] = -np.inf
    ring_size = min(RING_SIZE, int(has_members.sum()) - 1)
    closest = np.array([np.argpartition(-row, ring_size)[:ring_size] for row in closeness])
    place_in_order = np.argsort(order)
    neighbours = order[np.sort(place_in_order[closest], axis=1)]
    return np.column_stack([np.arange(len(closeness)), neighbours])


def ring_positions(count: int) -> np.ndarray:
    """Place a centre and `count` points clockwise around it, shape (count + 1, 2), within [−1, 1].

    Points on one side are evenly spaced in height and none is level with the centre. Labels that point
    outwards, and the centre's own, therefore cannot overlap.
    """
    per_quadrant = max(1, math.ceil(count / 4))
    heights = np.linspace(1, -1, 2 * per_quadrant + 1)
    heights = np.delete(heights, per_quadrant)  # the centre's
    widths = np.sqrt(1 - (_RING_ROUNDNESS * heights) ** 2)
    right_side = np.column_stack([widths, heights])
    left_side = -right_side
    return np.vstack([[0, 0], right_side[: math.ceil(count / 2)], left_side[: count // 2]])


def ring_edges(links: np.ndarray) -> np.ndarray:
    """Mark the pairs to draw, given Ω among the groups of rings, shape (..., size, size), the centre first.

    These are the centre's positive links, and each neighbour's two strongest to other neighbours if they
    reach half of the centre's best. Drawing more hides the structure.
    """
    strength = np.where(np.eye(links.shape[-1], dtype=bool), 0, np.maximum(links, links.mT))
    drawn = np.zeros(strength.shape, dtype=bool)

    strongest = np.argsort(-strength[..., 1:, 1:])[..., :_LINKS_PER_NEIGHBOUR]
    np.put_along_axis(drawn[..., 1:, 1:], strongest, True, axis=-1)
    best_of_centre = strength[..., :1, :].max(axis=-1, keepdims=True)
    drawn &= strength >= best_of_centre / 2

    drawn[..., 0, :] = True
    return np.triu(drawn | drawn.mT) & (strength > 0)


def _closeness(correlation: AnyArray) -> np.ndarray:
    """The stronger direction of Ω for each pair of groups, with −∞ on the diagonal."""
    omega = finite(correlation)
    closeness = np.maximum(omega, omega.T)
    np.fill_diagonal(closeness, -np.inf)
    return closeness
