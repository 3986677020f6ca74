"""Features and distances as a graph of nearest neighbours."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mslbm_jax.app.inputs.graphs.matrices import View, check
from mslbm_jax.app.inputs.named.distances import read_distances
from mslbm_jax.app.inputs.named.features import read_features
from mslbm_jax.app.inputs.named.nearest import Search, among_distances, among_samples
from mslbm_jax.app.inputs.raw.source import Source

_MOST_NEIGHBOURS = 25
_MOST_TIED = 1 << 23  # Links from the nodes whose last place is tied, in all.
_FAR, _FEWEST_APART, _STRAY = 1.4, 3, 0.5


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


def from_features(table: Any) -> Any:
    """Make one view from a table with a row for each sample: a sparse graph of nearest neighbours.

    Columns are standardised, unless their own units, their logarithms, or taking one value for a missing cell
    leave clearly more structure. Two samples are compared on the columns that both have.
    Sparse counts, such as words, are compared by the cosine of their tf-idf. A sample with no
    values is absent from the view. The weights are those of `from_distances`. No (n, n) array is made.

    Args:
        table: A frame, a dense or sparse (samples, features) array, or a path. The samples' names are a
            frame's index, or else a column of names. Other columns of text are left out.

    Returns:
        A view for `analyse` or `align`, with its ``matrix`` and its ``nodes``. A file that holds several
        tables gives a list of them.

    Raises:
        ValueError: If there are fewer than 3 samples, a name repeats, or no column tells samples apart.

    Example:
        >>> from_features([[0.0], [1.0], [10.0], [11.0]]).matrix.toarray().argmax(axis=1).tolist()
        [1, 0, 3, 2]
    """
    return _graphs(read_features(table), among_samples, power=2)


def from_distances(matrix: Any) -> Any:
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
    return _graphs(read_distances(matrix), among_distances, power=1)


def _graphs(views: list[View], search_of: Callable[[View], Search], power: int) -> Any:
    """The search gives distances to this `power`."""
    graphs = []
    views[0].source.layout += ", as nearest neighbours"
    for view in views:
        size = view.size
        links = _links(search_of(view), size, min(_MOST_NEIGHBOURS, round(size**0.6)))
        weights = _with_far_groups_apart(links, size, _FAR**power)
        half = sparse.csr_array((weights / 2, (links.nodes, links.others)), (size, size), np.float32)
        graph = view._replace(matrix=half + half.T)
        check(graph, counts=False)
        if absent := np.count_nonzero(np.diff(graph.matrix.indptr) == 0):
            view.source.note(f"{absent:,} sample(s) have nothing to compare, and are absent from this view")
        graphs.append(Neighbours(graph.matrix, view.nodes and tuple(view.nodes), view.source, view.part))
    return graphs[0] if len(graphs) == 1 else graphs


class _Links(NamedTuple):
    """From each node to each of its neighbours."""

    nodes: np.ndarray
    others: np.ndarray
    distances: np.ndarray
    weights: np.ndarray


def _links(search: Search, size: int, count: int) -> _Links:
    """Weigh each node's `count` nearest. Where more tie for the last place, search on, within a bound."""
    parts, nodes, width = [], np.arange(size), count + 1
    while len(nodes):
        width = min(width, size - 1)
        others, distances = search(nodes, width)
        order = np.argsort(distances, axis=1)
        others, distances = (np.take_along_axis(array, order, axis=1) for array in (others, distances))
        weights = _shared_weights(distances, count)
        done = (weights[:, -1] == 0) | (width == size - 1)
        wider = min(4 * width, _MOST_TIED // max(int((~done).sum()), 1))
        done |= wider <= width
        rows, places = np.nonzero(done[:, None] & (weights > 0))
        parts.append((nodes[rows], others[rows, places], distances[rows, places], weights[rows, places]))
        nodes, width = nodes[~done], wider
    return _Links(*map(np.concatenate, zip(*parts, strict=True)))


def _shared_weights(distances: np.ndarray, count: int) -> np.ndarray:
    """Give each row's places the weights 1, …, 1 / count, 0, …, and let equal distances share theirs."""
    starts = np.ones(distances.shape, bool)
    starts[:, 1:] = distances[:, 1:] > distances[:, :-1] + 1e-9 * np.abs(distances[:, :-1])
    ties = np.cumsum(starts) - 1
    by_place = np.maximum(1 - np.arange(distances.shape[1]) / count, 0) * np.isfinite(distances)
    return (np.bincount(ties, by_place.ravel()) / np.bincount(ties))[ties].reshape(distances.shape)


def _with_far_groups_apart(links: _Links, size: int, far: float) -> np.ndarray:
    """Move the weight of a small, far group's outward links to its inward ones.

    A group with fewer nodes than a node has neighbours must list strangers, however far. A link is far if it
    is `far` times as long as its target's reach. The group is apart if none leads back, and most that lead
    out are far.
    """
    from scipy.sparse.csgraph import connected_components

    reach, second = np.zeros((2, size))
    np.maximum.at(reach, links.nodes, links.distances)
    listed, starts, counts = np.unique(links.nodes, return_index=True, return_counts=True)
    second[listed] = links.distances[starts + (counts > 1)]
    # A member of such a group reaches as far as the strangers, so its second neighbour gives its true scale.
    if (scaled := second > 0).any():
        low, usual = np.quantile(reach[scaled] / second[scaled], [0.25, 0.5])
        reach[scaled] = np.minimum(reach, second * usual**2 / low)[scaled]  # a quartile above the usual
    reach[reach == 0] = np.inf  # Copies alone give no scale.
    near, weights = links.distances <= far * reach[links.others], links.weights
    # All links show the groups that are far from the rest, and the tight ones those far from each other.
    for used in weights > 0, links.distances <= reach[links.others]:
        graph = sparse.csr_array((used[used], (links.nodes[used], links.others[used])), (size, size))
        groups = connected_components(graph, connection="strong")[1]
        own, sizes = groups[links.nodes], np.bincount(groups)
        outward = own != groups[links.others]
        apart = (np.bincount(own, outward * (near - _STRAY))[own] <= 0) & (sizes[own] >= _FEWEST_APART)
        weights = weights * ~(outward & apart & (sizes[own] <= counts.max(initial=0)))
    before, after = (np.bincount(links.nodes, values)[links.nodes] for values in (links.weights, weights))
    return weights * before / after
