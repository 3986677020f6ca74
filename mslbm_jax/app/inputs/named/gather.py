"""From whatever holds views to named matrices over one list of nodes."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mslbm_jax.app.inputs.graphs.matrices import Matrix, View, check, stored
from mslbm_jax.app.inputs.graphs.objects import is_collection, is_frame, is_path, read_item
from mslbm_jax.app.inputs.named.inverted import note_precision, refuse_distances
from mslbm_jax.app.inputs.named.neighbours import Neighbours
from mslbm_jax.app.inputs.named.nodes import on_shared_nodes
from mslbm_jax.app.inputs.named.sppmi import sppmi, sums
from mslbm_jax.app.inputs.raw.source import InputError, Reading, Source


class LabelledViews(NamedTuple):
    """Views over one list of nodes.

    Attributes:
        nodes: The names of all views' nodes, sorted. Nodes without names keep their order, as "0", "1", ….
        names: A distinct name for each view.
        matrices: For each view, an (n, n) CSR or NumPy array: float32, if from a file. NaN is missing.
        notes: What the user should know about how the data were read.
        inputs: Each file's name and checksum, as ``{"file": …, "sha256": …}``, in the order given.
        margins: With `counts`, the sums of each view's columns before SPPMI, shape (m, n). They are 0 for an
            absent node, and for a graph of neighbours.
        orders: Each order in which a frame or a table lists its rows, as positions among the nodes.
        from_one: Whether a file numbers from one the nodes that are "0", "1", … here.
    """

    nodes: tuple[str, ...]
    names: tuple[str, ...]
    matrices: list[Matrix]
    notes: list[str]
    inputs: tuple[dict[str, str], ...] = ()
    margins: np.ndarray | None = None
    orders: tuple[np.ndarray, ...] = ()
    from_one: bool = False


def gather(
    data: Any,
    *,
    counts: bool = False,
    directed: bool = False,
    layer: str | None = None,
    weight: str | None = None,
    linked: bool = False,
) -> LabelledViews:
    """Read files, frames, graphs and arrays and align them by name, or raise an `InputError`.

    An array in memory is passed on as it is, since the fit checks its values.
    """
    if isinstance(data, LabelledViews):
        return data
    return gather_as(data, Reading.of(counts, directed, layer, weight)._replace(linked=linked))


def gather_as(data: Any, reading: Reading, watch: Callable[[View], None] | None = None) -> LabelledViews:
    """Do the work of `gather`. A loose reading is that of `align`, and holds only for data in memory.

    `watch` sees each view as it was read, before counts are converted and nodes aligned.
    """
    views: list[View] = []
    keys: list[str] = []
    copies: dict[int, Source] = {}
    for key, item in _items(data, ""):
        for view in _read(item, f"view {key!r}" if key else f"view {len(views)}", reading, copies):
            if watch:
                watch(view)
            if reading.counts and not isinstance(item, Neighbours):
                view = _from_counts(view)
            views.append(_as_stored(view) if is_path(item) else view)
            keys.append(key)
    sources = {id(view.source): view.source for view in views}.values()
    for flag, column in ("layer", reading.layer), ("weight", reading.weight):
        if column not in (None, "none") and sources and not any(flag in source.flags for source in sources):
            lacking = [note for source in sources for note in source.notes if "has no column" in note]
            raise (
                InputError(lacking[0])
                if lacking
                else views[0].source.error(f"has no {flag} column {column!r}")
            )
    matrices, nodes, orders = on_shared_nodes(views, reading.linked)
    notes = list(dict.fromkeys(note for source in sources for note in source.notes))
    inputs = tuple({"file": Path(s.name).name, "sha256": s.checksum} for s in sources if s.checksum)
    from_one = any("from one" in source.flags for source in sources)
    margins = _margins(views, nodes) if reading.counts else None
    return LabelledViews(nodes, _view_names(views, keys), matrices, notes, inputs, margins, orders, from_one)


def _read(item: Any, name: str, reading: Reading, copies: dict[int, Source]) -> list[View]:
    """Return an item's views. `copies` stand in for the files behind neighbour graphs, to take new notes."""
    if isinstance(item, Neighbours):
        source = replace(item.source, name=item.source.name if item.source.checksum else name)
        source.notes = [source.name + note.removeprefix(item.source.name) for note in item.source.notes]
        source = copies.setdefault(id(item.source), source) if source.checksum else source
        return [View(source, item.nodes, item.matrix, item.part)]
    if is_path(item) or not reading.loose:
        views = read_item(item, name, reading)
    elif is_frame(item) or hasattr(item, "nodes"):
        as_given = hasattr(item, "nodes") or len(item) == len(item.columns)
        views = read_item(item, name, reading._replace(directed=as_given, loose=as_given))
    else:
        raise InputError(
            f"{name}: expected a pandas frame, a NetworkX graph or a path, not {type(item).__name__}"
        )
    for view in views if not reading.counts and (is_path(item) or not reading.loose) else ():
        refuse_distances(view)
        note_precision(view)
    return views


def _from_counts(view: View) -> View:
    """Convert counts, without the diagonal: a node that is counted with itself is no co-occurrence."""
    if view.nodes is None:
        check(view, counts=True)
    counts = view.matrix
    if (counts.diagonal() > 0).any():
        view.source.note("left out the diagonal, since a node counted with itself is no co-occurrence")
        counts = counts.copy()
        if sparse.issparse(counts):
            counts.data[np.equal(*counts.tocoo().coords)] = 0
        else:
            np.fill_diagonal(counts, 0)
    return view._replace(matrix=sppmi(counts), margins=sums(counts, 0))


def _margins(views: list[View], nodes: tuple[str, ...]) -> np.ndarray:
    margins, position = np.zeros((len(views), len(nodes))), {node: k for k, node in enumerate(nodes)}
    for row, view in zip(margins, views, strict=True):
        if view.margins is not None:
            row[[position[node] for node in view.names]] = view.margins
    return margins


def _items(data: Any, key: str) -> Iterator[tuple[str, Any]]:
    """Open dictionaries and lists, down to the things that hold views."""
    if isinstance(data, Mapping):
        for name, item in data.items():
            yield from _items(item, f"{key}-{name}" if key else str(name))
    elif is_collection(data):
        for item in data:
            yield from _items(item, key)
    else:
        yield key, data


def _as_stored(view: View) -> View:
    matrix = view.matrix.astype(np.float32, copy=False)
    if missing := np.isnan(stored(matrix)).sum():
        view.source.note(f"the matrix has {missing:,} missing value(s)")
    return view._replace(matrix=matrix)


def _view_names(views: list[View], keys: list[str]) -> tuple[str, ...]:
    """Name views after their layers, keys or files, then their folders, and at last by number."""
    layers = Counter(view.part for view in views if view.is_layer)
    places = []
    for number, (view, key) in enumerate(zip(views, keys, strict=True)):
        stem = (key or view.source.stem or f"view {number}") + (view.part and f"-{view.part}")
        folder = Path(view.source.name).parent.name.encode(errors="replace").decode()
        places.append((folder, view.part if view.is_layer and layers[view.part] == 1 else stem))
    folders = Counter(stem for _, stem in set(places))
    names: dict[str, None] = {}
    for folder, stem in places:
        base = f"{folder}/{stem}".lstrip("/") if folders[stem] > 1 else stem
        names[next(name for k in count(1) if (name := f"{base}-{k}" if k > 1 else base) not in names)] = None
    return tuple(names)
