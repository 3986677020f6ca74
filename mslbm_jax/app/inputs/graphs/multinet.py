"""multinet's ``.mpx`` files: sections such as ``#LAYERS`` and ``#EDGES``, whose rows are split by commas."""

import csv
import re
from collections import defaultdict
from typing import NamedTuple

from mslbm_jax.app.inputs.graphs.attributed import Edge, Graph, from_graph
from mslbm_jax.app.inputs.graphs.view import View
from mslbm_jax.app.inputs.raw.delimited import numbered_lines
from mslbm_jax.app.inputs.raw.encoding import to_utf8
from mslbm_jax.app.inputs.raw.source import Reading, Source
from mslbm_jax.app.inputs.tables.names import clean

MPX_SECTIONS = r"VERSION|TYPE|LAYERS|ACTORS|VERTICES|NODES|EDGES|(?:ACTOR|NODE|VERTEX|EDGE) ATTRIBUTES"

_HEADING = re.compile(rf"(?i)#\s*(?P<section>{MPX_SECTIONS})(?:\s+(?P<value>[\w.]+))?[\s,]*")
_NUMERIC_TYPES = ("NUMERIC", "DOUBLE", "INTEGER")
_EVERY_LAYER = ""


class _Row(NamedTuple):
    line: int
    cells: list[str]


class _Declarations(NamedTuple):
    """The edges' attributes: their names in order for each layer, and those that hold no numbers."""

    by_layer: dict[str, list[str]]
    text: set[str]


def read_mpx(source: Source, data: bytes, reading: Reading) -> list[View]:
    """Read a multiplex network, or the edges within the layers of a multilayer one."""
    sections = _read_sections(source, data)
    is_multilayer = any(row.cells[0].lower() == "multilayer" for row in sections["TYPE"])
    form = ["actor", "layer", "actor", "layer"] if is_multilayer else ["actor", "actor", "layer"]
    directed_layers = {row.cells[0] for row in sections["LAYERS"] if _is_directed(row.cells)}
    declared = _read_declarations(source, sections["EDGE ATTRIBUTES"])
    positions: dict[str, int] = {}
    for row in sections["ACTORS"] + sections["VERTICES"] + sections["NODES"]:
        positions.setdefault(row.cells[0], len(positions))

    edges = []
    for row in sections["EDGES"]:
        start, values = row.cells[: len(form)], row.cells[len(form) :]
        if len(start) < len(form) or not all(start):
            raise source.error(f"an edge must begin {','.join(form)}", row.line)
        actors = [cell for cell, role in zip(start, form, strict=True) if role == "actor"]
        layers = [cell for cell, role in zip(start, form, strict=True) if role == "layer"]
        keys = declared.by_layer[layers[0]] + declared.by_layer[_EVERY_LAYER]
        if len(values) != len(keys) and len(set(layers)) == 1:
            cause = f"an edge has {len(values)} value(s), but #EDGE ATTRIBUTES declares {len(keys)}"
            raise source.error(cause, row.line)
        attributes = dict(zip(keys, values, strict=False))
        attributes.update(zip(("layer", "layer2"), layers, strict=False))
        first, second = (positions.setdefault(actor, len(positions)) for actor in actors)
        undirected = layers[0] not in directed_layers
        edges.append(Edge(first, second, undirected, attributes, row.line))
    return from_graph(source, Graph(list(positions), edges, declared.text), reading)


def _read_sections(source: Source, data: bytes) -> dict[str, list[_Row]]:
    """Return each section's rows. What stands above the first section is edges."""
    sections = defaultdict(list)
    section = "EDGES"
    for number, line in numbered_lines(source, to_utf8(source, data), comment="--"):
        if heading := _HEADING.fullmatch(line):
            section = heading["section"].upper()
            line = heading["value"] or ""  # As in "#TYPE multiplex".
        elif line.startswith("#") and "," not in line:
            raise source.error(f"{line[:40]!r} is not a section of a multinet file", number)
        if line.strip(", "):
            with source.parsing("a multinet file"):
                cells = next(csv.reader([line], skipinitialspace=True))
            sections[section].append(_Row(number, [clean(cell) for cell in cells]))
    return sections


def _read_declarations(source: Source, rows: list[_Row]) -> _Declarations:
    """Each row is a name and a type, after no layer, one layer, or the two layers that the edges join."""
    by_layer = defaultdict(list)
    numeric: set[str] = set()
    other: set[str] = set()
    for row in rows:
        if len(row.cells) < 2:
            raise source.error("an attribute needs a name and a type", row.line)
        *layers, name, declared_type = row.cells
        if len(layers) > 1 and layers[0] != layers[1]:
            continue
        by_layer[layers[0] if layers else _EVERY_LAYER].append(name)
        (numeric if declared_type.upper() in _NUMERIC_TYPES else other).add(name)
    return _Declarations(by_layer=by_layer, text=other - numeric)


def _is_directed(cells: list[str]) -> bool:
    """Read a layer's words, in any order. A row that names two different layers is not about its own."""
    layer, *rest = cells
    words = {word.upper() for word in rest if word != layer}
    return "DIRECTED" in words and words <= {"DIRECTED", "LOOPS", "NO LOOPS", "NO_LOOPS", ""}
