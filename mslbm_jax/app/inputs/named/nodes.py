"""Several views on one list of nodes."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mslbm_jax.app.inputs.graphs.view import View, stored
from mslbm_jax.app.inputs.raw.limits import MAX_NODES
from mslbm_jax.app.inputs.raw.source import Source
from mslbm_jax.app.inputs.tables.names import in_order, like_dates, look_alikes
from mslbm_jax.app.inputs.types import Matrix

_ALWAYS_DENSE = 1024  # Up to so many nodes, a dense view stays dense however few of them it has.


class SharedNodes(NamedTuple):
    """Matrices with the same rows, any counts behind them, and each order that the user had them in."""

    matrices: list[Matrix]
    counts: tuple[Matrix | None, ...]
    nodes: tuple[str, ...]
    orders: tuple[np.ndarray, ...]


def on_shared_nodes(views: list[View], linked: bool = False) -> SharedNodes:
    """Give all views the same rows. Nodes without names are numbered from 0."""
    if not views:
        raise Source("views").error("at least one is needed")
    if all(view.nodes is None and view.size == views[0].size > 0 for view in views):
        return SharedNodes(
            matrices=[view.matrix for view in views],
            counts=tuple(view.counts for view in views),
            nodes=tuple(views[0].names),
            orders=(),
        )

    # The views of one file mostly share one list of names, which is then looked at once.
    keys = [(id(view.source), id(view.nodes), view.size) for view in views]
    distinct = dict(zip(keys, views, strict=True))
    name_sets = [set(view.names) for view in distinct.values()]
    nodes = in_order(set().union(*name_sets))
    last_source = views[-1].source
    last_source.limit(len(nodes), MAX_NODES, "nodes")
    for view, names in zip(distinct.values(), name_sets, strict=True):
        _check_names(view, names, nodes)
    _check_overlap(list(distinct.values()), name_sets, linked)

    position = {node: k for k, node in enumerate(nodes)}
    places = {
        key: np.array([position[name] for name in view.names], np.int32) for key, view in distinct.items()
    }
    orders = {order.tobytes(): order for key, order in places.items() if distinct[key].source.has_rows}
    return SharedNodes(
        matrices=[
            _spread(view.matrix, places[key], len(nodes)) for view, key in zip(views, keys, strict=True)
        ],
        counts=tuple(
            None if view.counts is None else _spread(view.counts, places[key], len(nodes))
            for view, key in zip(views, keys, strict=True)
        ),
        nodes=nodes,
        orders=tuple(orders.values()),
    )


def _check_names(view: View, names: set[str], nodes: tuple[str, ...]) -> None:
    if not names:
        raise view.source.error("has no nodes")
    if view.nodes is None and len(names) < len(nodes):
        raise view.source.error(
            f"has no names, so its nodes are 0 to {len(names) - 1}, but another view has a node "
            f"{min(set(nodes) - names)!r}; give all views names, or all the same size"
        )
    if view.source.is_file:
        dates = like_dates(view.names)
        if dates:
            view.source.note(dates)


def _check_overlap(views: list[View], name_sets: list[set[str]], linked: bool) -> None:
    """Note a view that shares under half the names that it could. Refuse one that shares none."""
    views_with_name = Counter(name for names in name_sets for name in names)
    for view, names in zip(views, name_sets, strict=True):
        shared = sum(views_with_name[name] > 1 for name in names)
        names_in_others = len(views_with_name) - len(names) + shared
        if 2 * shared < min(len(names), names_in_others):
            others = set().union(*(other for other in name_sets if other is not names))
            message = _describe_overlap(names, others)
            if not shared and not linked:
                raise view.source.error(message)
            view.source.note(message)
    if twins := look_alikes(sorted(views_with_name)):
        views[-1].source.notes.append(twins)


def _describe_overlap(names: set[str], others: set[str]) -> str:
    shared = len(names & others)
    message = f"shares {shared:,} of its {len(names):,} names with the other views"
    others_in_lower_case = {name.casefold() for name in others}
    shared_but_for_case = sum(name.casefold() in others_in_lower_case for name in names)
    if shared_but_for_case > shared:
        return f"{message}; {shared_but_for_case:,} would match but for upper and lower case"
    return f"{message} (it has {min(names - others)!r}, they have {min(others - names)!r})"


def _spread(matrix: Matrix, places: np.ndarray, size: int) -> Matrix:
    """Move each row and column to its place among all nodes. The others are zero."""
    stores_zeros = sparse.issparse(matrix) and (stored(matrix) == 0).any()
    if np.array_equal(places, np.arange(size)) and not stores_zeros:
        return matrix
    if sparse.issparse(matrix) or size > max(2 * len(places), _ALWAYS_DENSE):
        entries = sparse.coo_array(matrix)
        spread = sparse.csr_array((entries.data, (places[entries.row], places[entries.col])), (size, size))
        spread.eliminate_zeros()
        return spread
    spread = np.zeros((size, size), matrix.dtype)
    spread[np.ix_(places, places)] = matrix
    return spread
