"""A result in the formats that other programs read: CSV, GraphML, JSON and word2vec's."""

import html
import json
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from mslbm_jax.app.analysis.result import Result
from mslbm_jax.app.inputs.tables.names import escape
from mslbm_jax.app.outputs.group_graph import error_bars, exported, group_pairs
from mslbm_jax.fitting.records import DirectedFit


def exports(result: Result, format_version: int) -> Iterator[tuple[str, str]]:
    """Yield the name and the text of each file."""
    directed, correlation = isinstance(result.fit, DirectedFit), np.asarray(result.groups.correlation)
    listed, kept = exported(result)
    first, second = group_pairs(listed, directed)
    columns = {"group1": first, "group2": second, "correlation": correlation[first, second]}
    edges = pl.DataFrame(columns | error_bars(result, first, second))
    for name in "embedding", "groups", "confidence", "deviations":
        yield f"{name}.csv", to_csv(result.table(name))
    yield "embedding.vec", _word2vec(result.table("embedding"))
    yield "group_edges.csv", to_csv(edges)
    yield "groups.graphml", "\n".join(_graphml(result, edges.filter(kept[first, second]), directed))
    summary = {"format_version": format_version} | plain(result.summary, finite=True)
    yield "summary.json", json.dumps(summary, indent=2, allow_nan=False) + "\n"


def plain(value: Any, *, finite: bool) -> Any:
    """Turn arrays into lists and numbers. Strict JSON has no infinity or NaN, so `finite` makes them None."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {str(key): plain(item, finite=finite) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, finite=finite) for item in value]
    return None if finite and isinstance(value, float) and not math.isfinite(value) else value


def to_csv(table: pl.DataFrame) -> str:
    """A table as CSV, in which text stays text in a spreadsheet."""
    texts = (column for column in table if column.dtype == pl.String)
    escaped = (pl.Series(column.name, map(escape, column), pl.String) for column in texts)
    table = table.with_columns(escaped).rename(escape)
    return table.write_csv(quote_style="never")  # `escape` has quoted the names.


def _word2vec(table: pl.DataFrame) -> str:
    """The format has no quotes, so white space becomes "_", with more at the end if that name is taken."""
    taken, words = set(table["node"]), []
    for name in table["node"]:
        word = re.sub(r"\s", "_", name) or "_"
        while word != name and word in taken:
            word += "_"
        taken.add(word)
        words.append(word)
    rows = table.with_columns(node=pl.Series(words, dtype=pl.String))
    body = rows.write_csv(include_header=False, separator=" ", quote_style="never")
    return f"{table.height} {table.width - 1}\n{body}"


def _graphml(result: Result, edges: pl.DataFrame, directed: bool) -> Iterator[str]:
    """Yield the lines directly, since importing NetworkX would slow every small fit."""
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
    for key, kind in {"label": "string", "size": "int", "members": "string"}.items():
        yield f'<key id="{key}" for="node" attr.name="{key}" attr.type="{kind}"/>'
    keys = ["weight", *edges.columns[3:]]
    for key in keys:
        yield f'<key id="{key}" for="edge" attr.name="{key}" attr.type="double"/>'
    yield f'<graph edgedefault="{"directed" if directed else "undirected"}">'
    for group, names in enumerate(result.members()):
        data = {"label": ", ".join(names[:3]), "size": str(len(names)), "members": "; ".join(names)}
        cells = "".join(f'<data key="{key}">{_xml_text(text)}</data>' for key, text in data.items())
        yield f'<node id="{group}">{cells}</node>'
    for first, second, *values in edges.iter_rows():
        pairs = zip(keys, values, strict=True)
        cells = "".join(f'<data key="{key}">{value:.7g}</data>' for key, value in pairs)
        yield f'<edge source="{first}" target="{second}">{cells}</edge>'
    yield "</graph>\n</graphml>\n"


def _xml_text(text: str) -> str:
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", "\ufffd", html.escape(text, quote=False))
