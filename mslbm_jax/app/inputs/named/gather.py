"""From whatever holds views to named matrices over one list of nodes."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mslbm_jax.app.inputs.graphs.objects import has_nodes, is_collection, is_frame, is_path, read_item
from mslbm_jax.app.inputs.graphs.view import View, check, stored
from mslbm_jax.app.inputs.named.inverted import note_precision, refuse_distances
from mslbm_jax.app.inputs.named.neighbours import Neighbours
from mslbm_jax.app.inputs.named.nodes import on_shared_nodes
from mslbm_jax.app.inputs.named.pseudocounts import without_pseudocount
from mslbm_jax.app.inputs.named.sppmi import sppmi, sums
from mslbm_jax.app.inputs.raw.source import InputError, Reading, Source
from mslbm_jax.app.inputs.types import Matrix, UserData


class LabelledViews(NamedTuple):
    """Views over one list of nodes.

    Attributes:
        nodes: The names of all views' nodes, sorted. Nodes without names keep their order, as "0", "1", ….
        names: A distinct name for each view.
        matrices: For each view, an (n, n) CSR or NumPy array: float32, if from a file. NaN is missing.
        notes: What the user should know about how the data were read.
        inputs: Each file's name and checksum, as ``{"file": …, "sha256": …}``, in the order given.
        counts: With `counts`, the matrix behind each view's SPPMI, or None for a graph of neighbours.
        orders: Each order in which a frame or a table lists its rows, as positions among the nodes.
        from_one: Whether a file numbers from one the nodes that are "0", "1", … here.
        pseudocounts: What was taken off every entry of each view, if they were looked for.
    """

    nodes: tuple[str, ...]
    names: tuple[str, ...]
    matrices: list[Matrix]
    notes: list[str]
    inputs: tuple[dict[str, str], ...] = ()
    counts: tuple[Matrix | None, ...] = ()
    orders: tuple[np.ndarray, ...] = ()
    from_one: bool = False
    pseudocounts: tuple[float, ...] = ()

    @property
    def margins(self) -> np.ndarray | None:
        """The sums of each view's columns of counts, (m, n): 0 for an absent node, and in other views."""
        if not self.counts:
            return None
        no_counts = np.zeros(len(self.nodes))
        return np.array([no_counts if counts is None else sums(counts, axis=0) for counts in self.counts])


def gather(
    data: UserData,
    *,
    counts: bool = False,
    directed: bool = False,
    layer: str | None = None,
    weight: str | None = None,
    linked: bool = False,
) -> LabelledViews:
    """Read files, frames, graphs and arrays and align them by name, or raise an `InputError`.

    The values of an array in memory are not checked here, since the fit checks them.
    """
    if isinstance(data, LabelledViews):
        return data
    return gather_as(data, Reading.of(counts, directed, layer, weight)._replace(linked=linked))


def gather_as(data: UserData, reading: Reading, watch: Callable[[View], None] | None = None) -> LabelledViews:
    """Do the work of `gather`. A loose reading is that of `align`, and holds only for data in memory.

    `watch` sees each view as it was read, before counts are converted and nodes aligned.
    """
    views: list[View] = []
    keys: list[str] = []
    copied_sources: dict[int, Source] = {}
    for key, item in _items(data, ""):
        name = f"view {key!r}" if key else f"view {len(views)}"
        is_neighbours = isinstance(item, Neighbours)
        found = (
            [_from_neighbours(item, name, copied_sources)] if is_neighbours else _read(item, name, reading)
        )
        for view in found:
            if watch:
                watch(view)
            if not reading.loose:
                view = without_pseudocount(view)
            if reading.counts and not is_neighbours:
                view = _from_counts(view)
            if is_path(item):
                view = _in_single_precision(view)
            views.append(view)
            keys.append(key)

    sources = list({id(view.source): view.source for view in views}.values())
    _refuse_unused_flag(sources, "layer", reading.layer)
    _refuse_unused_flag(sources, "weight", reading.weight)
    aligned = on_shared_nodes(views, reading.linked)
    files = [source for source in sources if source.is_file]
    return LabelledViews(
        nodes=aligned.nodes,
        names=_view_names(views, keys),
        matrices=aligned.matrices,
        notes=list(dict.fromkeys(note for source in sources for note in source.notes)),
        inputs=tuple({"file": Path(file.name).name, "sha256": file.checksum} for file in files),
        counts=aligned.counts if reading.counts else (),
        orders=aligned.orders,
        from_one=any(source.counts_from_one for source in sources),
        pseudocounts=tuple(view.pseudocount for view in views),
    )


def _items(data: UserData, key: str) -> Iterator[tuple[str, UserData]]:
    """Open dictionaries and lists, down to the things that hold views. Each comes with its dictionary key."""
    if isinstance(data, Mapping):
        for name, item in data.items():
            yield from _items(item, f"{key}-{name}" if key else str(name))
    elif is_collection(data):
        for item in data:
            yield from _items(item, key)
    else:
        yield key, data


def _read(item: UserData, name: str, reading: Reading) -> list[View]:
    if reading.loose and not is_path(item):
        return _read_for_align(item, name, reading)
    views = read_item(item, name, reading)
    if not reading.counts:
        for view in views:
            refuse_distances(view)
            note_precision(view)
    return views


def _read_for_align(item: UserData, name: str, reading: Reading) -> list[View]:
    """`align` keeps the directions of graphs and square frames, and reads other frames as `analyse` does."""
    if not (is_frame(item) or has_nodes(item)):
        kind = type(item).__name__
        raise InputError(f"{name}: expected a pandas frame, a NetworkX graph or a path, not {kind}")
    as_given = has_nodes(item) or len(item) == len(item.columns)
    return read_item(item, name, reading._replace(directed=as_given, loose=as_given))


def _from_neighbours(graph: Neighbours, name: str, copied_sources: dict[int, Source]) -> View:
    """New notes go to a copy of the source, since the user may pass the graph again. A file has one copy."""
    original = graph.source
    if original.is_file:
        source = copied_sources.setdefault(id(original), replace(original, notes=list(original.notes)))
    else:
        renamed_notes = [name + note.removeprefix(original.name) for note in original.notes]
        source = replace(original, name=name, notes=renamed_notes)
    return View(source, graph.nodes, graph.matrix, graph.part)


def _from_counts(view: View) -> View:
    """Convert counts, without the diagonal: a node that is counted with itself is no co-occurrence."""
    if view.nodes is None:
        check(view, counts=True)
    counts = view.matrix
    if (counts.diagonal() > 0).any():
        view.source.note("left out the diagonal, since a node counted with itself is no co-occurrence")
        counts = counts.copy()
        if isinstance(counts, np.ndarray):
            np.fill_diagonal(counts, 0)
        else:
            rows, columns = counts.tocoo().coords
            counts.data[rows == columns] = 0
    return view._replace(matrix=sppmi(counts), counts=counts)


def _in_single_precision(view: View) -> View:
    matrix = view.matrix.astype(np.float32, copy=False)
    missing = np.isnan(stored(matrix)).sum()
    if missing:
        view.source.note(f"the matrix has {missing:,} missing value(s)")
    return view._replace(matrix=matrix)


def _refuse_unused_flag(sources: list[Source], flag: str, column: str | None) -> None:
    """Some inputs may lack the column that a flag names, but not all."""
    if column in (None, "none") or not sources or any(flag in source.flags_found for source in sources):
        return
    explanations = [note for source in sources for note in source.notes if "has no column" in note]
    if explanations:
        raise InputError(explanations[0])
    raise sources[0].error(f"has no {flag} column {column!r}")


def _view_names(views: list[View], keys: list[str]) -> tuple[str, ...]:
    """Name views after their layers, keys or files. Tell equal names apart by folder, and then by number."""
    views_per_layer = Counter(view.part for view in views if view.is_layer)
    places = []
    for number, (view, key) in enumerate(zip(views, keys, strict=True)):
        stem = key or view.source.stem or f"view {number}"
        if view.is_layer and views_per_layer[view.part] == 1:
            stem = view.part
        elif view.part:
            stem = f"{stem}-{view.part}"
        folder = Path(view.source.name).parent.name.encode(errors="replace").decode()
        places.append((folder, stem))

    folders_per_stem = Counter(stem for _, stem in set(places))
    names: dict[str, None] = {}  # A set that keeps its order.
    for folder, stem in places:
        base = f"{folder}/{stem}".lstrip("/") if folders_per_stem[stem] > 1 else stem
        name = base
        copy = 1
        while name in names:
            copy += 1
            name = f"{base}-{copy}"
        names[name] = None
    return tuple(names)
