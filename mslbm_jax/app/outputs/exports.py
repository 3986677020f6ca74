"""A result in the formats that other programs read: CSV, GraphML, JSON and word2vec's."""

import html
import json
import re
from collections.abc import Callable, Sequence

import polars as pl

from mslbm_jax.app.analysis.result import Result
from mslbm_jax.app.inputs.tables.names import escape
from mslbm_jax.app.outputs.archive import FORMAT_VERSION
from mslbm_jax.app.outputs.arrange import central_members
from mslbm_jax.app.outputs.group_graph import edge_table, exported_edges, listed_entries
from mslbm_jax.app.outputs.json_values import json_value
from mslbm_jax.fitting.records import DirectedFit

_NODE_ATTRIBUTE_TYPES = {"label": "string", "size": "int", "members": "string"}
_FORBIDDEN_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def to_csv(table: pl.DataFrame) -> str:
    """A table as CSV, in which text stays text in a spreadsheet."""
    escaped_columns = [
        pl.Series(column.name, map(escape, column), pl.String)
        for column in table
        if column.dtype == pl.String
    ]
    escaped = table.with_columns(escaped_columns).rename(escape)
    return escaped.write_csv(quote_style="never")  # `escape` has added the quotes.


def to_word2vec(result: Result) -> str:
    """The embedding in word2vec's text format: its shape, and then a word and a vector on each line."""
    table = result.table("embedding").with_columns(node=pl.Series(_as_words(result.nodes), dtype=pl.String))
    vectors = table.write_csv(include_header=False, separator=" ", quote_style="never")
    return f"{table.height} {table.width - 1}\n{vectors}"


def to_graphml(result: Result) -> str:
    """The graph of groups. It is written directly, as importing NetworkX would slow every small fit."""
    edges = edge_table(result, exported_edges(result)).rename({"correlation": "weight"})
    edge_attributes = edges.drop("group1", "group2").columns
    direction = "directed" if isinstance(result.fit, DirectedFit) else "undirected"

    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">',
    ]
    for key, kind in _NODE_ATTRIBUTE_TYPES.items():
        lines.append(f'<key id="{key}" for="node" attr.name="{key}" attr.type="{kind}"/>')
    for key in edge_attributes:
        lines.append(f'<key id="{key}" for="edge" attr.name="{key}" attr.type="double"/>')
    lines.append(f'<graph edgedefault="{direction}">')
    for group, members in enumerate(central_members(result.fit, result.groups)):
        names = [result.nodes[node] for node in members]
        label = names[0] if names else ""
        data = _graphml_data({"label": label, "size": str(len(names)), "members": "; ".join(names)})
        lines.append(f'<node id="{group}">{data}</node>')
    for edge in edges.iter_rows(named=True):
        data = _graphml_data({key: f"{edge[key]:.7g}" for key in edge_attributes})
        lines.append(f'<edge source="{edge["group1"]}" target="{edge["group2"]}">{data}</edge>')
    lines += ["</graph>", "</graphml>"]
    return "\n".join(lines) + "\n"


def summary_json(result: Result) -> str:
    """The summary, with null for an infinite or undefined number."""
    summary = {"format_version": FORMAT_VERSION} | result.summary
    return json.dumps(json_value(summary, strict=True), indent=2, allow_nan=False) + "\n"


EXPORTS: dict[str, Callable[[Result], str]] = {
    "embedding.csv": lambda result: to_csv(result.table("embedding")),
    "groups.csv": lambda result: to_csv(result.table("groups")),
    "confidence.csv": lambda result: to_csv(result.table("confidence")),
    "deviations.csv": lambda result: to_csv(result.table("deviations")),
    "embedding.vec": to_word2vec,
    "group_edges.csv": lambda result: to_csv(edge_table(result, listed_entries(result))),
    "groups.graphml": to_graphml,
    "summary.json": summary_json,
}
"""Each file that `save` writes beside the archive and the page, and the function that gives its text."""


def _as_words(names: Sequence[str]) -> list[str]:
    """word2vec has no quotes, so white space becomes "_", with more at the end if that name is taken."""
    taken = set(names)
    words = []
    for name in names:
        word = re.sub(r"\s", "_", name) or "_"
        while word != name and word in taken:
            word += "_"
        taken.add(word)
        words.append(word)
    return words


def _graphml_data(attributes: dict[str, str]) -> str:
    return "".join(f'<data key="{key}">{_xml_text(text)}</data>' for key, text in attributes.items())


def _xml_text(text: str) -> str:
    return _FORBIDDEN_IN_XML.sub("\ufffd", html.escape(text, quote=False))
