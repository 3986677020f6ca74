"""From files to aligned views."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mslbm_jax.inputs.arrays import read_matrix_market, read_numpy
from mslbm_jax.inputs.columns import read_edges
from mslbm_jax.inputs.graphs import read_graphml
from mslbm_jax.inputs.matrices import View, check, from_edges, symmetric
from mslbm_jax.inputs.nodes import on_shared_nodes
from mslbm_jax.inputs.source import Source, StrPath, read_bytes, to_utf8
from mslbm_jax.inputs.sppmi import Matrix, sppmi
from mslbm_jax.inputs.square import read_square
from mslbm_jax.inputs.tables import read_table


class LabelledViews(NamedTuple):
    """Views read from files.

    Attributes:
        nodes: The names of all views' nodes, sorted.
        names: A distinct name for each view.
        matrices: For each view, a float32 (n, n) CSR or NumPy array. NaN is missing.
        notes: What the user should know about how the files were read.
        checksums: The SHA-256 of each file, in the order given. One file can hold several views.
    """

    nodes: tuple[str, ...]
    names: tuple[str, ...]
    matrices: list[Matrix]
    notes: list[str]
    checksums: tuple[str, ...]


def read_views(paths: Iterable[StrPath], *, counts: bool = False, directed: bool = False) -> LabelledViews:
    """Read files and align them by name, or raise an `InputError`. `counts` turns each into SPPMI."""
    sources, views = [], []
    for path in paths:
        source, data = read_bytes(path)
        sources.append(source)
        for view in _read_file(source, data, counts, directed):
            matrix = (sppmi(view.matrix) if counts else view.matrix).astype(np.float32, copy=False)
            if missing := np.isnan(matrix.data if sparse.issparse(matrix) else matrix).sum():
                source.note(f"the matrix has {missing:,} missing value(s)")
            views.append(view._replace(matrix=matrix))
    matrices, nodes = on_shared_nodes(views)
    notes = list(dict.fromkeys(note for source in sources for note in source.notes))
    return LabelledViews(nodes, _view_names(views), matrices, notes, tuple(s.checksum for s in sources))


def _read_file(source: Source, data: bytes, counts: bool, directed: bool) -> list[View]:
    opening = data[:4096].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    from_pairs = False
    if data.startswith(b"\x93NUMPY") or re.match(rb"(?s)PK\x03\x04.{26}[^\0]*?\.npy", data[:300]):
        views = read_numpy(source, data)
    elif opening.lower().startswith(b"%%matrixmarket"):
        views = read_matrix_market(source, to_utf8(source, data))
    elif opening.startswith(b"<") and b"<graphml" in opening:
        views, from_pairs = [read_graphml(source, data, counts=counts, directed=directed)], True
    else:
        table = read_table(source, data)
        view = read_square(table, directed)
        from_pairs = view is None
        views = [view or from_edges(source, read_edges(table), counts=counts, directed=directed)]
    for view in views:
        check(view, counts)
    return views if directed or from_pairs else [symmetric(view) for view in views]


def _view_names(views: list[View]) -> tuple[str, ...]:
    """Name views after their files, then their folders, and at last by number."""
    paths = [Path(view.source.name.encode(errors="replace").decode()) for view in views]
    stems = [
        Path(re.sub(r"(?i)(?<=.)\.(gz|zip)$", "", path.name)).stem + (view.part and f"-{view.part}")
        for path, view in zip(paths, views, strict=True)
    ]
    names: list[str] = []
    for path, stem in zip(paths, stems, strict=True):
        folders = {other.parent.name for other, same in zip(paths, stems, strict=True) if same == stem}
        name = base = f"{path.parent.name}/{stem}".lstrip("/") if len(folders) > 1 else stem
        number = 1
        while name in names:
            number += 1
            name = f"{base}-{number}"
        names.append(name)
    return tuple(names)
