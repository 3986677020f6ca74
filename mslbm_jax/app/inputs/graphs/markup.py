"""GraphML and GML, read by their definitions. NetworkX would drop the edges of nested graphs.

A value stays text until it is used, so a fault in an unused attribute does no harm.
"""

import html
import re
from collections.abc import Iterator
from html.entities import html5
from typing import NamedTuple
from xml.etree import ElementTree

from mslbm_jax.app.inputs.graphs.attributed import Edge, Graph, from_graph
from mslbm_jax.app.inputs.graphs.view import View
from mslbm_jax.app.inputs.raw.encoding import to_utf8
from mslbm_jax.app.inputs.raw.source import Reading, Source
from mslbm_jax.app.inputs.tables.headings import heading_key, read_heading
from mslbm_jax.app.inputs.tables.names import clean

Attributes = dict[str, str]
GmlList = list[tuple[str, "str | GmlList"]]

_NUMERIC_TYPES = ("int", "integer", "long", "short", "float", "double")
_HEXADECIMAL = re.compile(r"(?i)[+-]?0x[\da-f]{1,20}\.?[\da-f]*p(-\d+|\+?\d\d?)")
_SERIAL_ID = re.compile(r"n?-?\d+(::n\d+)*")
_NAMING_WORDS = ("name", "label", "id")  # In order of preference.
_GML_TOKEN = re.compile(r'"[^"]*"|#.*|[\[\]]|[^\s\[\]]+')


class _Link(NamedTuple):
    """An edge between two nodes' ids."""

    source: str
    target: str
    undirected: bool
    attributes: Attributes


class _Key(NamedTuple):
    """GraphML's declaration of an attribute. Its `scope` is "node", "edge" or "all"."""

    name: str
    type: str | None = None
    default: str | None = None
    scope: str = "all"


def _as_graph(source: Source, nodes: dict[str, Attributes], links: list[_Link], text: set[str]) -> Graph:
    position = {node: k for k, node in enumerate(nodes)}
    edges = [
        Edge(position[each.source], position[each.target], each.undirected, each.attributes) for each in links
    ]
    return Graph(nodes=_node_names(source, nodes), edges=edges, declared_text=text)


def _node_names(source: Source, nodes: dict[str, Attributes]) -> list[str]:
    """igraph, Cytoscape, yEd and Gephi number the nodes, and keep their names in an attribute."""
    if all(map(_SERIAL_ID.fullmatch, nodes)):
        for key in _naming_attributes(nodes):
            values = [attributes.get(key) for attributes in nodes.values()]
            if key == "id" and values == list(nodes):
                continue
            if None not in values and len(set(values)) == len(nodes):
                source.note(f"took the nodes' names from the attribute {key!r}")
                return [clean(value) for value in values]
            if any(values):
                source.note(f"did not name the nodes by {key!r}, as some lack it or share it")
    return [clean(node) for node in nodes]


def _naming_attributes(nodes: dict[str, Attributes]) -> list[str]:
    keys = dict.fromkeys(key for attributes in nodes.values() for key in attributes)
    patterns = [rf"(node|vertex|shared)?{word}" for word in _NAMING_WORDS]
    return [key for pattern in patterns for key in keys if re.fullmatch(pattern, heading_key(key))]


def read_graphml(source: Source, data: bytes, reading: Reading) -> list[View]:
    """Read each graph, together with the graphs that are nested in it."""
    with source.parsing("a GraphML file"):
        root = ElementTree.fromstring(data.lstrip(b"\xef\xbb\xbf \t\r\n"))
    if root.find(".//{*}hyperedge") is not None:
        raise source.error("has hyperedges; list an edge for each two of their nodes")
    keys = {element.get("id", ""): _read_key(element) for element in root.findall("{*}key")}
    numeric = {key.name for key in keys.values() if _holds_numbers(key)}
    text = {key.name for key in keys.values()} - numeric

    graphs = root.findall("{*}graph")
    if not graphs:
        raise source.error("holds no graph")
    views = []
    for number, graph in enumerate(graphs, 1):
        with source.parsing("a GraphML file"):
            nodes = {node.attrib["id"]: _node_attributes(node, keys) for node in graph.iterfind(".//{*}node")}
            links = list(_graphml_links(graph, keys))
        for link in links:  # Some programs declare no nodes.
            nodes.setdefault(link.source, {})
            nodes.setdefault(link.target, {})
        for view in from_graph(source, _as_graph(source, nodes, links, text), reading):
            views.append(view._replace(part=f"{number}{view.part}") if len(graphs) > 1 else view)
    return views


def _read_key(element: ElementTree.Element) -> _Key:
    return _Key(
        name=element.get("attr.name", element.get("id", "")),
        type=element.get("attr.type"),
        default=element.findtext("{*}default"),
        scope=element.get("for", "all"),
    )


def _holds_numbers(key: _Key) -> bool:
    """Some programs declare every attribute as a string, the weight too."""
    return key.type in _NUMERIC_TYPES or (
        key.type != "boolean" and read_heading(key.name).meaning == "weight"
    )


def _graphml_links(outer: ElementTree.Element, keys: dict[str, _Key]) -> Iterator[_Link]:
    for graph in [outer, *outer.iterfind(".//{*}graph")]:
        directed_by_default = graph.get("edgedefault", outer.get("edgedefault")) == "directed"
        default = "true" if directed_by_default else "false"
        for edge in graph.findall("{*}edge"):
            yield _Link(
                source=edge.attrib["source"],
                target=edge.attrib["target"],
                undirected=edge.get("directed", default).lower() in ("false", "0"),
                attributes=_graphml_attributes(edge, "edge", keys),
            )


def _node_attributes(node: ElementTree.Element, keys: dict[str, _Key]) -> Attributes:
    attributes = _graphml_attributes(node, "node", keys)
    drawn_label = node.findtext("{*}data//{*}NodeLabel")  # As yEd writes it.
    return {"label": drawn_label} | attributes if drawn_label else attributes


def _graphml_attributes(element: ElementTree.Element, scope: str, keys: dict[str, _Key]) -> Attributes:
    """The defaults, and over them the element's own values. An empty value is none."""
    values = [(key, key.default) for key in keys.values() if key.scope in (scope, "all")]
    for item in element.findall("{*}data"):
        key_id = item.get("key", "")
        values.append((keys.get(key_id) or _Key(name=key_id), item.text))
    return {key.name: _plain_number(text.strip(), key.type) for key, text in values if text and text.strip()}


def _plain_number(text: str, declared_type: str | None) -> str:
    """Rewrite booleans, and the hexadecimal floats that graph-tool writes."""
    if declared_type == "boolean":
        return "1" if text.lower() in ("true", "1") else "0"
    if declared_type in _NUMERIC_TYPES and _HEXADECIMAL.fullmatch(text):
        return str(float.fromhex(text))
    return text


def read_gml(source: Source, data: bytes, reading: Reading) -> list[View]:
    """Read the first graph."""
    tokens = _GML_TOKEN.findall(to_utf8(source, data).decode())
    nodes: dict[str, Attributes] = {}
    links = []
    quoted: set[str] = set()  # The attributes of edges that are ever written in quotes, and ever without.
    unquoted: set[str] = set()
    with source.parsing("a GML file"):
        top = _parse_gml((token for token in tokens if not token.startswith("#")), nested=False)
        graph, *other_graphs = [_as_list(value) for key, value in top if key == "graph"]
        undirected = dict(graph).get("directed") != "1"
        for kind, items in graph:
            if kind not in ("node", "edge"):
                continue
            written = {key: value for key, value in _as_list(items) if isinstance(value, str)}
            attributes = {key: _gml_text(value) for key, value in written.items()}
            if kind == "edge":
                links.append(
                    _Link(attributes.pop("source"), attributes.pop("target"), undirected, attributes)
                )
                for key, value in written.items():
                    (quoted if value.startswith('"') else unquoted).add(key)
            elif attributes["id"] in nodes:
                raise source.error(f"two nodes have the id {attributes['id']!r}")
            else:
                nodes[attributes["id"]] = attributes
    unknown = {end for link in links for end in (link.source, link.target)} - nodes.keys()
    if unknown:
        raise source.error(f"an edge ends at {min(unknown)!r}, which is no node's id")
    if other_graphs:
        source.note("read only the first graph")
    return from_graph(source, _as_graph(source, nodes, links, quoted - unquoted - {"weight"}), reading)


def _parse_gml(tokens: Iterator[str], nested: bool = True) -> GmlList:
    """Read keys and their values, up to the bracket that closes a nested list."""
    items: GmlList = []
    for key in tokens:
        if key == "]" and nested:
            return items
        value = next(tokens, "]")
        if value == "]" or not re.match(r"[^\W\d]", key):
            raise ValueError(f"expected a key and its value at {key[:40]!r}")
        items.append((key, _parse_gml(tokens) if value == "[" else value))
    if nested:
        raise ValueError("a bracket is not closed")
    return items


def _as_list(value: str | GmlList) -> GmlList:
    if isinstance(value, str):
        raise ValueError(f"expected a bracket at {value[:40]!r}")
    return value


def _gml_text(value: str) -> str:
    """Undo the quotes and the entities. `html.unescape` alone would also read the ``&reg`` in ``&region``."""

    def character(match: re.Match[str]) -> str:
        entity = match[0]
        return html.unescape(entity) if entity.startswith("&#") else html5.get(entity[1:], entity)

    return re.sub(r"&#?\w+;", character, value.strip('"'))
