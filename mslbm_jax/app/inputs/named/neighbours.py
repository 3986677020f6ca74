"""Features and distances as a graph of nearest neighbours."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mslbm_jax.app.inputs.graphs.view import View, check
from mslbm_jax.app.inputs.named.distances import read_distances
from mslbm_jax.app.inputs.named.features import read_features
from mslbm_jax.app.inputs.named.nearest import Nearest, Search, among_distances, among_samples
from mslbm_jax.app.inputs.named.scaling import Scaling, check_scaling
from mslbm_jax.app.inputs.raw.source import Source
from mslbm_jax.app.inputs.types import UserData

_MAX_NEIGHBOURS = 25
_MAX_TIED_LINKS = 1 << 23  # Links from the nodes whose last place is tied, in all.
_TIE_TOLERANCE = 1e-9
# A small group is set apart if it has so many nodes, and at most this share of its outward links are near.
_SMALLEST_FAR_GROUP = 3
_MAX_NEAR_SHARE = 0.5
_FAR_RATIO = 1.4  # A link is near up to this multiple of its target's reach.


@dataclass(frozen=True, eq=False, repr=False)
class Neighbours:
    """A view that joins each sample to its nearest neighbours. `analyse` and `align` take it.

    Attributes:
        matrix: The weights, as a symmetric (n, n) SciPy CSR array.
        nodes: The n names, or None if the samples have none.
    """

    matrix: sparse.csr_array
    nodes: Sequence[str] | None
    source: Source
    part: str = ""

    def __repr__(self) -> str:
        return f"Neighbours({self.matrix.shape[0]:,} nodes, {self.matrix.nnz // 2:,} edges)"


def from_features(table: UserData, *, scaling: Scaling | None = None) -> Neighbours | list[Neighbours]:
    """Make one view from a table with a row for each sample: a sparse graph of nearest neighbours.

    Columns are standardised, and each counts as much as the others can predict it, so neither their order nor
    their units matter. Counts and principal components are recognised, and get a scaling of their own. Two
    samples are compared on the columns that both have, and one with no values is absent from the view. The
    weights are those of `from_distances`. No (n, n) array is made.

    Args:
        table: A frame, a dense or sparse (samples, features) array, or a path. The samples' names are a
            frame's index, or else a column of names. A column of a few repeated words is a category.
        scaling: Overrules the choice: "weighted" as above, "standard" for equal weights, "none" for the
            columns' own units, "log", "totals" for dense counts, or "tfidf" for sparse ones.

    Returns:
        A view for `analyse` or `align`, with its ``matrix`` and its ``nodes``. A file that holds several
        tables gives a list of them.

    Raises:
        ValueError: If there are fewer than 3 samples, a name repeats, or no column tells samples apart.

    Example:
        >>> from_features([[0.0], [1.0], [10.0], [11.0]]).matrix.toarray().argmax(axis=1).tolist()
        [1, 0, 3, 2]
    """
    check_scaling(scaling)
    return _neighbour_graphs(read_features(table), partial(among_samples, given=scaling), power=2)


def from_distances(matrix: UserData) -> Neighbours | list[Neighbours]:
    """Make one view from distances: a sparse graph of nearest neighbours.

    Each node gives its k nearest neighbours weights that fall evenly from 1 to 1 / k, and an edge has the
    mean of its two ends' weights. k is n ** 0.6, and at most 25. The order of each node's distances sets the
    weights, so tight and loose groups weigh alike, and equal distances share theirs. A group of 3 to k nodes
    keeps its weight to itself if all others are 1.4 times further from it than from their own k-th neighbour.

    Args:
        matrix: A square frame or array, SciPy's condensed form, a list of pairs with a ``distance``, or a
            path. One triangle is enough. A NaN, or a pair that a list or a sparse matrix lacks, is unknown.

    Returns:
        A view as from `from_features`.

    Raises:
        ValueError: If a distance is negative, or the diagonal shows that these are similarities.

    Example:
        >>> from_distances([[0, 1, 9], [1, 0, 5], [9, 5, 0]]).matrix.toarray().tolist()
        [[0.0, 1.0, 0.5], [1.0, 0.0, 0.75], [0.5, 0.75, 0.0]]
    """
    return _neighbour_graphs(read_distances(matrix), among_distances, power=1)


def _neighbour_graphs(
    views: list[View], make_search: Callable[[View], Search], power: int
) -> Neighbours | list[Neighbours]:
    """The search gives distances to this `power`."""
    views[0].source.layout += ", as nearest neighbours"
    graphs = [_neighbour_graph(view, make_search(view), power) for view in views]
    return graphs[0] if len(graphs) == 1 else graphs


def _neighbour_graph(view: View, search: Search, power: int) -> Neighbours:
    size = view.size
    links = _find_links(search, size, count=min(_MAX_NEIGHBOURS, round(size**0.6)))
    weights = _set_far_groups_apart(links, size, _FAR_RATIO**power)
    half = sparse.csr_array((weights / 2, (links.nodes, links.others)), (size, size), np.float32)
    matrix = half + half.T
    check(view._replace(matrix=matrix), counts=False)
    absent = np.count_nonzero(np.diff(matrix.indptr) == 0)
    if absent:
        view.source.note(f"{absent:,} sample(s) have nothing to compare, and are absent from this view")
    nodes = None if view.nodes is None else tuple(view.nodes)
    return Neighbours(matrix=matrix, nodes=nodes, source=view.source, part=view.part)


class _Links(NamedTuple):
    """From each node to each of its neighbours. A node's links lie together, with the nearest first."""

    nodes: np.ndarray
    others: np.ndarray
    distances: np.ndarray
    weights: np.ndarray


def _find_links(search: Search, size: int, count: int) -> _Links:
    """Weigh each node's `count` nearest. Where more tie for the last place, search on, within a bound."""
    parts = []
    pending = np.arange(size)
    width = count + 1
    while len(pending):
        width = min(width, size - 1)
        others, distances = _nearest_first(search(pending, width))
        weights = _weights_by_place(distances, count)

        done = (weights[:, -1] == 0) | (width == size - 1)
        next_width = min(4 * width, _MAX_TIED_LINKS // max(int((~done).sum()), 1))
        done |= next_width <= width
        rows, places = np.nonzero(done[:, None] & (weights > 0))
        parts.append(
            _Links(
                nodes=pending[rows],
                others=others[rows, places],
                distances=distances[rows, places],
                weights=weights[rows, places],
            )
        )
        pending = pending[~done]
        width = next_width
    return _Links(
        nodes=np.concatenate([part.nodes for part in parts]),
        others=np.concatenate([part.others for part in parts]),
        distances=np.concatenate([part.distances for part in parts]),
        weights=np.concatenate([part.weights for part in parts]),
    )


def _nearest_first(nearest: Nearest) -> Nearest:
    order = np.argsort(nearest.distances, axis=1)
    return Nearest(
        others=np.take_along_axis(nearest.others, order, axis=1),
        distances=np.take_along_axis(nearest.distances, order, axis=1),
    )


def _weights_by_place(distances: np.ndarray, count: int) -> np.ndarray:
    """Give each row's places the weights 1, …, 1 / count, 0, …, and let equal distances share theirs."""
    previous = distances[:, :-1]
    starts_tie = np.ones(distances.shape, bool)
    starts_tie[:, 1:] = distances[:, 1:] > previous + _TIE_TOLERANCE * np.abs(previous)
    ties = np.cumsum(starts_tie) - 1
    by_place = np.maximum(1 - np.arange(distances.shape[1]) / count, 0)
    weights = np.where(np.isfinite(distances), by_place, 0)
    mean_of_tie = np.bincount(ties, weights.ravel()) / np.bincount(ties)
    return mean_of_tie[ties].reshape(distances.shape)


def _set_far_groups_apart(links: _Links, size: int, far_ratio: float) -> np.ndarray:
    """Move the weight of a small, far group's outward links to its inward ones.

    A group with fewer nodes than a node has neighbours must list outsiders, however far. The group is set
    apart if no link leads back to it, and most of those that lead out are far.
    """
    reach = _reach(links, size)[links.others]
    near = links.distances <= far_ratio * reach
    weights = links.weights
    # All links show the groups that are far from the rest, and the tight ones those far from each other.
    for used in (links.weights > 0, links.distances <= reach):
        groups = _strong_components(links, used, size)
        weights = np.where(_leaves_far_group(links, groups, near), 0, weights)
    total_before = np.bincount(links.nodes, links.weights)[links.nodes]
    total_after = np.bincount(links.nodes, weights)[links.nodes]
    return weights * total_before / total_after


def _leaves_far_group(links: _Links, groups: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Flag the links that lead out of a group which is small and far from the rest."""
    sizes = np.bincount(groups)
    most_links = np.bincount(links.nodes).max(initial=0)
    is_small = (sizes >= _SMALLEST_FAR_GROUP) & (sizes <= most_links)
    origin = groups[links.nodes]
    outward = origin != groups[links.others]
    all_outward = np.bincount(origin[outward], minlength=len(sizes))
    near_outward = np.bincount(origin[outward & near], minlength=len(sizes))
    is_far = near_outward <= _MAX_NEAR_SHARE * all_outward
    return outward & (is_small & is_far)[origin]


def _reach(links: _Links, size: int) -> np.ndarray:
    """Each node's distance to its last neighbour.

    A member of a small, far group reaches as far as the outsiders. So the reach is capped at a multiple of
    the distance to the second neighbour: a quartile above the usual multiple, on a logarithmic scale.
    """
    reach = np.zeros(size)
    np.maximum.at(reach, links.nodes, links.distances)
    listed, starts, counts = np.unique(links.nodes, return_index=True, return_counts=True)
    second = np.zeros(size)
    second[listed] = links.distances[np.where(counts > 1, starts + 1, starts)]
    has_scale = second > 0
    if has_scale.any():
        lower_quartile, median = np.quantile(reach[has_scale] / second[has_scale], [0.25, 0.5])
        cap = second * median**2 / lower_quartile
        reach[has_scale] = np.minimum(reach, cap)[has_scale]
    reach[reach == 0] = np.inf  # Copies alone give no scale.
    return reach


def _strong_components(links: _Links, used: np.ndarray, size: int) -> np.ndarray:
    from scipy.sparse.csgraph import connected_components

    ends = (links.nodes[used], links.others[used])
    graph = sparse.csr_array((np.ones(np.count_nonzero(used), bool), ends), (size, size))
    _, components = connected_components(graph, connection="strong")
    return components
