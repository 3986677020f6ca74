"""GraphML and GML, by their definitions. A value stays text until it is used, so no other can be a fault."""

import html
import re
from collections.abc import Iterator
from html.entities import html5
from typing import Any
from xml.etree import ElementTree

from mslbm_jax.app.inputs.graphs.attributed import Edge, from_listed
from mslbm_jax.app.inputs.graphs.matrices import View
from mslbm_jax.app.inputs.raw.source import Reading, Source, to_utf8
from mslbm_jax.app.inputs.tables.headings import meaning, squeeze
from mslbm_jax.app.inputs.tables.names import clean

Attributes = dict[str, Any]
# An edge's two ends, whether it has no direction, and its attributes.
Link = tuple[str, str, bool, Attributes]

_NUMERIC = ("int", "integer", "long", "short", "float", "double")
_NAMING = r"(?:node|vertex|shared)?(name|label|id)"  # in this order, which is that of the alphabet backwards
_TOKEN = re.compile(r'"[^"]*"|#.*|[\[\]]|[^\s\[\]]+')


def _views(
    source: Source, nodes: dict[str, Attributes], links: list[Link], reading: Reading, words: set[str]
) -> list[View]:
    position = {node: k for k, node in enumerate(nodes)}
    listed = [Edge(position[one], position[other], 0, mutual, own) for one, other, mutual, own in links]
    return from_listed(source, _names(source, nodes), listed, reading, words)


def _names(source: Source, nodes: dict[str, Attributes]) -> list[str]:
    """igraph, Cytoscape, yEd and Gephi number the nodes, and keep their names in an attribute."""
    keys = dict.fromkeys(key for own in nodes.values() for key in own)
    found = [(word, key) for key in keys if (word := re.fullmatch(_NAMING, squeeze(key)))]
    local = all(re.fullmatch(r"n?-?\d+(::n\d+)*", node) for node in nodes)
    for _, key in sorted(found, key=lambda each: each[0][1], reverse=True) if local else ():
        values = [own.get(key) for own in nodes.values()]
        if values == list(nodes) and key == "id":
            continue
        if None not in values and len({*values}) == len(nodes):
            source.note(f"took the nodes' names from the attribute {key!r}")
            return [*map(clean, values)]
        if any(values):
            source.note(f"did not name the nodes by {key!r}, as some lack it or share it")
    return [*map(clean, nodes)]


def read_graphml(source: Source, data: bytes, reading: Reading) -> list[View]:
    """Read each graph, together with the graphs that are nested in it."""
    with source.parsing("a GraphML file"):
        root = ElementTree.fromstring(data.lstrip(b"\xef\xbb\xbf \t\r\n"))
    if root.find(".//{*}hyperedge") is not None:
        raise source.error("has hyperedges; list an edge for each two of their nodes")
    keys = {key.get("id", ""): key for key in root.findall("{*}key")}
    names = {name: key.get("attr.name", name) for name, key in keys.items()}
    kinds = {name: key.get("attr.type") for name, key in keys.items()}
    # Some programs declare every attribute as a string, the weight too.
    numeric = {
        names[k]
        for k in keys
        if kinds[k] in _NUMERIC or (kinds[k] != "boolean" and meaning(names[k]) == "weight")
    }
    defaults = [(name, key.findtext("{*}default"), key.get("for", "all")) for name, key in keys.items()]

    def attributes(element: ElementTree.Element, scope: str) -> Attributes:
        given = [(item.get("key", ""), item.text, scope) for item in element.findall("{*}data")]
        own = {
            names.get(key, key): _plain_number(text.strip(), kinds.get(key))
            for key, text, where in defaults + given
            if text and text.strip() and where in (scope, "all")
        }
        drawn = element.findtext("{*}data//{*}NodeLabel") if scope == "node" else None
        return {"label": drawn} | own if drawn else own

    views, graphs = [], root.findall("{*}graph")
    for number, outer in enumerate(graphs, 1):
        links = []
        with source.parsing("a GraphML file"):
            nodes = {node.attrib["id"]: attributes(node, "node") for node in outer.iterfind(".//{*}node")}
            for graph in outer, *outer.iterfind(".//{*}graph"):
                usual = str(graph.get("edgedefault", outer.get("edgedefault")) == "directed")
                for edge in graph.findall("{*}edge"):
                    mutual = edge.get("directed", usual).lower() in ("false", "0")
                    links.append(
                        (edge.attrib["source"], edge.attrib["target"], mutual, attributes(edge, "edge"))
                    )
        nodes |= {end: {} for link in links for end in link[:2] if end not in nodes}
        for view in _views(source, nodes, links, reading, {*names.values()} - numeric):
            views.append(view._replace(part=f"{number}{view.part}") if len(graphs) > 1 else view)
    if not views:
        raise source.error("holds no graph")
    return views


def _plain_number(text: str, kind: str | None) -> str:
    """Rewrite booleans, and Java's hexadecimal floats, which graph-tool writes."""
    if kind == "boolean":
        return str(int(text.lower() in ("true", "1")))
    hexadecimal = kind in _NUMERIC and re.fullmatch(
        r"(?i)[+-]?0x[\da-f]{1,20}\.?[\da-f]*p(-\d+|\+?\d\d?)", text
    )
    return str(float.fromhex(text)) if hexadecimal else text


def read_gml(source: Source, data: bytes, reading: Reading) -> list[View]:
    tokens = (token for token in _TOKEN.findall(to_utf8(source, data).decode()) if token[0] != "#")
    nodes: dict[str, Attributes] = {}
    links, numeric, words = [], set(), set()
    with source.parsing("a GML file"):
        graph, *others = [value for key, value in _gml_list(tokens, nested=False) if key == "graph"]
        mutual = dict(graph).get("directed") != "1"
        for kind, items in (item for item in graph if item[0] in ("node", "edge")):
            raw = {key: value for key, value in items if isinstance(value, str)}
            own = {key: re.sub(r"&#?\w+;", _entity, value.strip('"')) for key, value in raw.items()}
            if kind == "edge":
                links.append((own.pop("source"), own.pop("target"), mutual, own))
                words |= {key for key, value in raw.items() if value[0] == '"'}
                numeric |= {key for key, value in raw.items() if value[0] != '"' or key == "weight"}
            elif nodes.setdefault(own["id"], own) is not own:
                raise source.error(f"two nodes have the id {own['id']!r}")
    if strangers := {end for link in links for end in link[:2]} - nodes.keys():
        raise source.error(f"an edge ends at {min(strangers)!r}, which is no node's id")
    if others:
        source.note("read only the first graph")
    return _views(source, nodes, links, reading, words - numeric)


def _entity(found: re.Match[str]) -> str:
    """Browsers would also read the ``&reg`` in ``&region``."""
    return html.unescape(found[0]) if found[0][1] == "#" else html5.get(found[0][1:], found[0])


def _gml_list(tokens: Iterator[str], nested: bool = True) -> list[tuple[str, Any]]:
    """Read keys and their values, up to the bracket that closes a nested list."""
    items: list[tuple[str, Any]] = []
    for key in tokens:
        if key == "]" and nested:
            return items
        value = next(tokens, "]")
        if value == "]" or not re.match(r"[^\W\d]", key):
            raise ValueError(f"expected a key and its value at {key[:40]!r}")
        items.append((key, _gml_list(tokens) if value == "[" else value))
    if nested:
        raise ValueError("a bracket is not closed")
    return items
