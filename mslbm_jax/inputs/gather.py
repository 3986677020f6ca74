"""From whatever holds views to named matrices over one list of nodes."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mslbm_jax.inputs.files import _read_file
from mslbm_jax.inputs.matrices import View, check, symmetric
from mslbm_jax.inputs.nodes import on_shared_nodes
from mslbm_jax.inputs.objects import is_collection, read_object
from mslbm_jax.inputs.source import Reading, Source, read_bytes
from mslbm_jax.inputs.sppmi import Matrix, sppmi


class LabelledViews(NamedTuple):
    """Views over one list of nodes.

    Attributes:
        nodes: The names of all views' nodes, sorted. Nodes without names keep their order, as "0", "1", ….
        names: A distinct name for each view.
        matrices: For each view, an (n, n) CSR or NumPy array: float32, if from a file. NaN is missing.
        notes: What the user should know about how the data were read.
        inputs: Each file's name and checksum, as ``{"file": …, "sha256": …}``, in the order given.
    """

    nodes: tuple[str, ...]
    names: tuple[str, ...]
    matrices: list[Matrix]
    notes: list[str]
    inputs: tuple[dict[str, str], ...] = ()


def gather(
    data: Any,
    *,
    counts: bool = False,
    directed: bool = False,
    layer: str | None = None,
    weight: str | None = None,
) -> LabelledViews:
    """Read files, frames, graphs and arrays and align them by name, or raise an `InputError`.

    An array in memory is passed on as it is, since the fit checks its values.
    """
    reading = Reading(counts, directed, layer, weight)
    views, keys = [], []
    for key, item in _items(data, ""):
        if isinstance(item, str | os.PathLike):
            source, content = read_bytes(item)
            found = [_finish(view, reading) for view in _read_file(source, content, counts, directed)]
        else:
            source = Source(f"view {key!r}" if key else f"view {len(views)}")
            found = read_object(source, item, reading)
            for view in found:
                if view.nodes is not None:
                    check(view, counts)
            found = [view if directed or view.nodes is None else symmetric(view) for view in found]
            found = [view._replace(matrix=sppmi(view.matrix)) if counts else view for view in found]
        views += found
        keys += [key] * len(found)
    matrices, nodes = on_shared_nodes(views)
    sources = {id(view.source): view.source for view in views}.values()
    notes = list(dict.fromkeys(note for source in sources for note in source.notes))
    inputs = tuple({"file": Path(s.name).name, "sha256": s.checksum} for s in sources if s.checksum)
    return LabelledViews(nodes, _view_names(views, keys), matrices, notes, inputs)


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


def _finish(view: View, reading: Reading) -> View:
    matrix = (sppmi(view.matrix) if reading.counts else view.matrix).astype(np.float32, copy=False)
    if missing := np.isnan(matrix.data if sparse.issparse(matrix) else matrix).sum():
        view.source.note(f"the matrix has {missing:,} missing value(s)")
    return view._replace(matrix=matrix)


def _view_names(views: list[View], keys: list[str]) -> tuple[str, ...]:
    """Name views after their keys or files, then their folders, and at last by number."""
    paths = [Path(view.source.name.encode(errors="replace").decode()) for view in views]
    stems = []
    for number, (view, key, path) in enumerate(zip(views, keys, paths, strict=True)):
        stem = key or view.source.checksum and Path(re.sub(r"(?i)(?<=.)\.(gz|zip)$", "", path.name)).stem
        stems.append(stem + (view.part and f"-{view.part}") if stem else f"view {number}")
    names: list[str] = []
    taken: Counter[str] = Counter()
    for path, stem in zip(paths, stems, strict=True):
        folders = {other.parent.name for other, same in zip(paths, stems, strict=True) if same == stem}
        name = base = f"{path.parent.name}/{stem}".lstrip("/") if len(folders) > 1 else stem
        while name in names:
            taken[base] += 1
            name = f"{base}-{taken[base] + 1}"
        names.append(name)
    return tuple(names)
