"""Several views on one list of nodes."""

from collections import Counter
from typing import Any

import numpy as np
from scipy import sparse

from mslbm_jax.app.inputs.graphs.matrices import Matrix, View
from mslbm_jax.app.inputs.raw.source import MAX_NODES, Source
from mslbm_jax.app.inputs.tables.names import in_order, like_dates, look_alikes

_ALWAYS_DENSE = 1024


def on_shared_nodes(views: list[View], linked: bool = False) -> tuple[list[Matrix], tuple[str, ...], Any]:
    """Give all views the same rows, and return the orders that they had. Bare nodes are numbered from 0."""
    if not views:
        raise Source("views").error("at least one is needed")
    if all(view.nodes is None and view.size == views[0].size > 0 for view in views):
        return [view.matrix for view in views], tuple(views[0].names), ()
    # The views of one file mostly share one list of names, which is then looked at once.
    keys = [(id(view.source), id(view.nodes), view.size) for view in views]
    distinct = dict(zip(keys, views, strict=True))
    names = [set(view.names) for view in distinct.values()]
    nodes = in_order(set().union(*names))
    views[-1].source.limit(len(nodes), MAX_NODES, "nodes")
    for view, own in zip(distinct.values(), names, strict=True):
        if not own:
            raise view.source.error("has no nodes")
        if view.nodes is None and len(own) < len(nodes):
            raise view.source.error(
                f"has no names, so its nodes are 0 to {len(own) - 1}, but another view has a node "
                f"{min(set(nodes) - own)!r}; give all views names, or all the same size"
            )
        if view.source.checksum and (dates := like_dates(view.names)):
            view.source.note(dates)
    _check_overlap(list(distinct.values()), names, linked)
    position = {node: k for k, node in enumerate(nodes)}
    places = {
        key: np.array([position[name] for name in view.names], np.int32) for key, view in distinct.items()
    }
    orders = {
        own.tobytes(): own for key, own in places.items() if "no rows" not in distinct[key].source.flags
    }
    matrices = [_spread(view, places[key], len(nodes)) for view, key in zip(views, keys, strict=True)]
    return matrices, nodes, tuple(orders.values())


def _check_overlap(views: list[View], names: list[set[str]], linked: bool) -> None:
    exact = Counter(name for own in names for name in own)
    folded = Counter(name for own in names for name in {name.casefold() for name in own})
    for view, own in zip(views, names, strict=True) if len(views) > 1 else ():
        shared = sum(exact[name] > 1 for name in own)
        if 2 * shared < min(len(own), len(exact) - len(own) + shared):
            loosely = sum(folded[name.casefold()] > 1 for name in own)
            message = f"shares {shared:,} of its {len(own):,} names with the other views"
            if loosely > shared:
                message += f"; {loosely:,} would match but for upper and lower case"
            else:
                message += f" (it has {min(name for name in own if exact[name] == 1)!r}, they have "
                message += f"{min(exact.keys() - own)!r})"
            if not shared and not linked:
                raise view.source.error(message)
            view.source.note(message)
    if twins := look_alikes(sorted(exact)):
        views[-1].source.notes.append(twins)


def _spread(view: View, places: np.ndarray, size: int) -> Matrix:
    in_place = np.array_equal(places, np.arange(size))
    if in_place and not (sparse.issparse(view.matrix) and (view.matrix.data == 0).any()):
        return view.matrix
    if sparse.issparse(view.matrix) or size > max(2 * len(places), _ALWAYS_DENSE):
        entries = sparse.coo_array(view.matrix)
        matrix = sparse.csr_array((entries.data, (places[entries.row], places[entries.col])), (size, size))
        matrix.eliminate_zeros()
        return matrix
    matrix = np.zeros((size, size), view.matrix.dtype)
    matrix[np.ix_(places, places)] = view.matrix
    return matrix
