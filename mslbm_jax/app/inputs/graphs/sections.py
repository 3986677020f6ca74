"""Networks written as text in sections: Pajek's ``.net`` and multinet's ``.mpx``.

NetworkX has a reader for Pajek, but it takes all that follows the first list of edges as more of that list.
"""

import csv
import re
from collections import defaultdict
from collections.abc import Iterator

from mslbm_jax.app.inputs.graphs.attributed import Edge, from_listed
from mslbm_jax.app.inputs.graphs.matrices import View
from mslbm_jax.app.inputs.raw.source import MAX_NODES, Reading, Source, to_utf8
from mslbm_jax.app.inputs.raw.text import check_lines
from mslbm_jax.app.inputs.tables.names import clean
from mslbm_jax.app.inputs.tables.table import is_number

MPX_SECTIONS = r"VERSION|TYPE|LAYERS|ACTORS|VERTICES|NODES|EDGES|(?:ACTOR|NODE|VERTEX|EDGE) ATTRIBUTES"


def _lines(source: Source, data: bytes, comment: str) -> Iterator[tuple[int, str]]:
    data = to_utf8(source, data)
    check_lines(source, data)
    for number, line in enumerate(data.decode().split("\n"), 1):
        if (line := line.strip()) and not line.startswith(comment):
            yield number, line


def read_pajek(source: Source, data: bytes, reading: Reading) -> list[View]:
    """Read arcs and edges, as pairs, lists or a matrix. Each numbered relation is a layer."""
    nodes: list[str] = []
    listed: list[Edge] = []
    relations: dict[str, str] = {}
    section, relation, row = "", "", 0
    first_mode = 0  # In a network of two modes, a matrix has a row for each of so many first vertices.

    def position(cell: str) -> int:
        if not (re.fullmatch(r"[0-9]{1,9}", cell) and 0 < int(cell) <= len(nodes)):
            raise source.error(f"{cell[:40]!r} is not the number of one of {len(nodes):,} vertices", number)
        return int(cell) - 1

    def check_matrix() -> None:
        if section == "matrix" and row != (due := first_mode or len(nodes)):
            raise source.error(f"its *Matrix has {row:,} rows, not {due:,}; is the file cut off?", number)

    for number, line in _lines(source, data, "%"):
        cells = [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line)]
        if line.startswith("*"):
            check_matrix()
            section, row = cells[0].lower()[1:], 0
            if section in ("partition", "vector", "permutation", "cluster") or (
                section == "network" and nodes
            ):
                source.note(f"read only the first network, which ends on line {number - 1}")
                break
            if section == "vertices" and not nodes and re.match(r"\S+\s+[0-9]{1,18}(\s|$)", line):
                source.limit(int(cells[1]), MAX_NODES, "nodes")
                nodes = [str(k + 1) for k in range(int(cells[1]))]
                first_mode = int(cells[2]) if re.fullmatch(r"[0-9]{1,9}", "".join(cells[2:3])) else 0
            elif section not in ("network", "arcs", "edges", "arcslist", "edgeslist", "matrix"):
                raise source.error(f"{line[:40]!r} is not a section of a Pajek network", number)
            named = re.match(r'\S+\s+:\s*(\d+)\s*"?([^"]*)', line)
            relation = named[1] if named else ""
            if named and named[2].strip():
                relations[relation] = named[2]
        elif section == "vertices":
            vertex = position(cells[0])
            nodes[vertex] = clean(cells[1]) if len(cells) > 1 and cells[1].strip() else nodes[vertex]
        else:
            own = cells.pop(0)[:-1] if re.fullmatch(r"\d+:", cells[0]) else relation
            if section == "matrix" and len(cells) == len(nodes) - first_mode:
                row += 1
                pairs = [
                    (str(row), str(j), w)
                    for j, w in enumerate(cells, first_mode + 1)
                    if not re.fullmatch(r"0\.?0*", w)
                ]
            elif section.endswith("list") and cells:
                pairs = [(cells[0], other, "") for other in cells[1:]]
            elif section in ("arcs", "edges") and len(cells) > 1:
                # What follows a weight, or stands in its place as a word and its value, is for drawing, but a
                # layer.
                weighted = len(cells) == 3 or (len(cells) > 3 and is_number(cells[2]))
                pairs = [(cells[0], cells[1], cells[2] if weighted else "")]
                own = dict(zip(cells[2 + weighted :: 2], cells[3 + weighted :: 2], strict=False)).get(
                    "layer", own
                )
            else:
                raise source.error(f"{line[:40]!r} does not fit the section *{section}", number)
            mutual = section[0] == "e" or (section == "matrix" and first_mode > 0)
            for first, second, weight in pairs:
                attributes = {"weight": weight, "layer": relations.get(own, own)}
                given = {key: value for key, value in attributes.items() if value}
                listed.append(Edge(position(first), position(second), number, mutual, given))
    check_matrix()
    return from_listed(source, nodes, listed, reading)


def read_mpx(source: Source, data: bytes, reading: Reading) -> list[View]:
    """Read a multiplex network, or the edges within the layers of a multilayer one."""
    sections = _mpx_sections(source, data)
    ends = 2 if any(cells[0].lower() == "multilayer" for _, cells in sections["TYPE"]) else 1
    directed = {cells[0] for _, cells in sections["LAYERS"] if _is_directed(cells)}
    declared = defaultdict(list)  # Those of all layers are under "", and follow a layer's own.
    numeric: set[str] = set()
    words: set[str] = set()
    for number, cells in sections["EDGE ATTRIBUTES"]:
        if len(cells) < 2:
            raise source.error("an attribute needs a name and a type", number)
        if len(cells) < 4 or cells[0] == cells[1]:
            declared[cells[0] if len(cells) > 2 else ""].append(cells[-2])
            (numeric if cells[-1].upper() in ("NUMERIC", "DOUBLE", "INTEGER") else words).add(cells[-2])
    nodes: dict[str, int] = {}
    for _, cells in sections["ACTORS"] + sections["VERTICES"] + sections["NODES"]:
        nodes.setdefault(cells[0], len(nodes))
    listed = []
    for number, cells in sections["EDGES"]:
        if len(cells) < 2 + ends or not all(cells[: 2 + ends]):
            form = "actor,layer,actor,layer" if ends == 2 else "actor,actor,layer"
            raise source.error(f"an edge must begin {form}", number)
        pair, layers = (cells[0:4:2], cells[1:4:2]) if ends == 2 else (cells[:2], cells[2:3])
        keys, values = declared[layers[0]] + declared[""], cells[2 + ends :]
        if len(values) != len(keys) and layers[0] == layers[-1]:
            cause = f"an edge has {len(values)} value(s), but #EDGE ATTRIBUTES declares {len(keys)}"
            raise source.error(cause, number)
        attributes = dict(zip(keys, values, strict=False)) | dict(
            zip(("layer", "layer2"), layers, strict=False)
        )
        first, second = (nodes.setdefault(name, len(nodes)) for name in pair)
        listed.append(Edge(first, second, number, layers[0] not in directed, attributes))
    return from_listed(source, list(nodes), listed, reading, words - numeric)


def _is_directed(layer: list[str]) -> bool:
    """Read a layer's words, in any order. A row that names two different layers is not about its own."""
    words = {word.upper() for word in layer[1:] if word != layer[0]}
    return "DIRECTED" in words and words <= {"DIRECTED", "LOOPS", "NO LOOPS", "NO_LOOPS", ""}


def _mpx_sections(source: Source, data: bytes) -> dict[str, list[tuple[int, list[str]]]]:
    """Return each section's rows with their lines. What stands above the first section is edges."""
    sections, section = defaultdict(list), "EDGES"
    for number, line in _lines(source, data, "--"):
        if heading := re.fullmatch(rf"(?i)#\s*({MPX_SECTIONS})(?:\s+([\w.]+))?[\s,]*", line):
            section, line = heading[1].upper(), heading[2]
        elif line.startswith("#") and "," not in line:
            raise source.error(f"{line[:40]!r} is not a section of a multinet file", number)
        if line and line.strip(", "):
            with source.parsing("a multinet file"):
                cells = next(csv.reader([line], skipinitialspace=True))
            sections[section].append((number, [*map(clean, cells)]))
    return sections
