"""Pajek's ``.net`` files.

NetworkX has a reader too, but it takes all that follows the first list of edges as more of that list.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from mslbm_jax.app.inputs.graphs.attributed import Edge, Graph, from_graph
from mslbm_jax.app.inputs.graphs.view import View
from mslbm_jax.app.inputs.raw.delimited import numbered_lines
from mslbm_jax.app.inputs.raw.encoding import to_utf8
from mslbm_jax.app.inputs.raw.limits import MAX_NODES
from mslbm_jax.app.inputs.raw.source import InputError, Reading, Source
from mslbm_jax.app.inputs.tables.cells import is_number
from mslbm_jax.app.inputs.tables.names import clean

_NETWORK_SECTIONS = ("arcs", "edges", "arcslist", "edgeslist", "matrix")
_SECTIONS_AFTER_NETWORK = ("partition", "vector", "permutation", "cluster")
_COUNT = re.compile(r"[0-9]{1,9}")
_RELATION = re.compile(r'\S+\s+:\s*(?P<number>\d+)\s*"?(?P<name>[^"]*)')  # As in: *Arcs :2 "rail"


def read_pajek(source: Source, data: bytes, reading: Reading) -> list[View]:
    """Read arcs and edges, as pairs, lists or a matrix. Each numbered relation is a layer."""
    network = _Network(source)
    for number, line in _without_titles(source, numbered_lines(source, to_utf8(source, data), comment="%")):
        network.line_number = number
        cells = [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line)]
        if not line.startswith("*"):
            network.read_row(line, cells)
            continue
        network.end_section()
        section = cells[0].lower().removeprefix("*")
        if section in _SECTIONS_AFTER_NETWORK or section == "network":
            source.note(f"read only the first network, which ends on line {number - 1}")
            break
        network.start_section(section, line, cells)
    network.end_section()
    return from_graph(source, Graph(network.nodes, network.edges), reading)


def _without_titles(source: Source, lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """The numbered lines from *Vertices on."""
    titles = 0
    for number, line in lines:
        if line.lower().startswith("*vertices"):
            if titles:
                source.drop(titles, f"title line(s) above line {number}")
            yield number, line
            yield from lines
        elif line.split()[0].lower() != "*network":
            titles += 1


@dataclass
class _Network:
    """What has been read so far, and where in the file the reader stands."""

    source: Source
    nodes: list[str] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)
    relation_names: dict[str, str] = field(default_factory=dict)
    first_mode_size: int = 0  # In a network of two modes, a matrix has a row for each of so many vertices.
    line_number: int = 0
    section: str = ""
    relation: str = ""
    matrix_rows: int = 0

    def start_section(self, section: str, line: str, cells: list[str]) -> None:
        if section == "vertices" and not self.nodes and re.match(r"\S+\s+[0-9]{1,18}(\s|$)", line):
            size = int(cells[1])
            self.source.limit(size, MAX_NODES, "nodes")
            self.nodes = [str(k + 1) for k in range(size)]
            has_two_modes = len(cells) > 2 and _COUNT.fullmatch(cells[2])
            self.first_mode_size = int(cells[2]) if has_two_modes else 0
        elif section not in _NETWORK_SECTIONS:
            raise self._error(f"{line[:40]!r} is not a section of a Pajek network")
        self.section = section
        self.matrix_rows = 0
        relation = _RELATION.match(line)
        self.relation = relation["number"] if relation else ""
        if relation and relation["name"].strip():
            self.relation_names[self.relation] = relation["name"]

    def end_section(self) -> None:
        expected = self.first_mode_size or len(self.nodes)
        if self.section == "matrix" and self.matrix_rows != expected:
            cause = f"its *Matrix has {self.matrix_rows:,} rows, not {expected:,}; is the file cut off?"
            raise self._error(cause)

    def read_row(self, line: str, cells: list[str]) -> None:
        if self.section == "vertices":
            vertex = self._position(cells[0])
            if len(cells) > 1 and cells[1].strip():
                self.nodes[vertex] = clean(cells[1])
            return
        relation = self.relation
        if re.fullmatch(r"\d+:", cells[0]):  # A row may begin with a relation of its own.
            relation = cells[0].removesuffix(":")
            cells = cells[1:]
        if self.section == "matrix" and len(cells) == len(self.nodes) - self.first_mode_size:
            self._read_matrix_row(cells, relation)
        elif self.section.endswith("list") and cells:
            vertex_number, *neighbours = cells
            for neighbour in neighbours:
                self._add_edge(vertex_number, neighbour, "", relation)
        elif self.section in ("arcs", "edges") and len(cells) > 1:
            self._read_pair(cells, relation)
        else:
            raise self._error(f"{line[:40]!r} does not fit the section *{self.section}")

    def _read_matrix_row(self, cells: list[str], relation: str) -> None:
        self.matrix_rows += 1
        for column, weight in enumerate(cells, self.first_mode_size + 1):
            if not re.fullmatch(r"0\.?0*", weight):
                self._add_edge(str(self.matrix_rows), str(column), weight, relation)

    def _read_pair(self, cells: list[str], relation: str) -> None:
        """Two vertices, perhaps a weight, and then words with values. All but "layer" are for drawing."""
        first, second, *rest = cells
        has_weight = len(rest) == 1 or (len(rest) > 1 and is_number(rest[0]))
        weight = rest.pop(0) if has_weight else ""
        options = dict(zip(rest[::2], rest[1::2], strict=False))
        self._add_edge(first, second, weight, options.get("layer", relation))

    def _add_edge(self, first: str, second: str, weight: str, relation: str) -> None:
        attributes = {"weight": weight, "layer": self.relation_names.get(relation, relation)}
        joins_two_modes = self.section == "matrix" and self.first_mode_size > 0
        edge = Edge(
            first=self._position(first),
            second=self._position(second),
            undirected=self.section.startswith("edges") or joins_two_modes,
            attributes={key: value for key, value in attributes.items() if value},
            line=self.line_number,
        )
        self.edges.append(edge)

    def _position(self, cell: str) -> int:
        if not (_COUNT.fullmatch(cell) and 0 < int(cell) <= len(self.nodes)):
            raise self._error(f"{cell[:40]!r} is not the number of one of {len(self.nodes):,} vertices")
        return int(cell) - 1

    def _error(self, cause: str) -> InputError:
        return self.source.error(cause, self.line_number)
