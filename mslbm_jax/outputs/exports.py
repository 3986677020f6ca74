"""A result in the formats that other programs read: CSV, GraphML and JSON."""

import html
import json
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from mslbm_jax.analysis.result import Result
from mslbm_jax.inputs.tables.names import escape
from mslbm_jax.model.fits import DirectedFit
from mslbm_jax.outputs.group_graph import THRESHOLD, group_pairs

EDGES_PER_GROUP = 50


def exports(result: Result, format_version: int) -> Iterator[tuple[str, str]]:
    """Yield the name and the text of each file."""
    directed, correlation = isinstance(result.fit, DirectedFit), np.asarray(result.groups.correlation)
    first, second = group_pairs(_strongest(correlation), directed)
    edges = pl.DataFrame({"group1": first, "group2": second, "correlation": correlation[first, second]})
    for name in "embedding", "groups", "confidence", "deviations":
        yield f"{name}.csv", to_csv(result.table(name))
    yield "group_edges.csv", to_csv(edges)
    yield "groups.graphml", "\n".join(_graphml(result, edges, directed))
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


def _strongest(correlation: np.ndarray) -> np.ndarray:
    """Mark each group's largest correlations with others, by absolute value."""
    strength = np.abs(correlation)
    np.fill_diagonal(strength, -1)
    chosen = np.zeros(strength.shape, dtype=bool)
    best = np.argpartition(-strength, min(EDGES_PER_GROUP, len(strength) - 1), axis=1)[:, :EDGES_PER_GROUP]
    np.put_along_axis(chosen, best, True, axis=1)
    return chosen


def _graphml(result: Result, edges: pl.DataFrame, directed: bool) -> Iterator[str]:
    """Yield the lines directly, since importing NetworkX would slow every small fit."""
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
    for key, kind in {"label": "string", "size": "int", "members": "string"}.items():
        yield f'<key id="{key}" for="node" attr.name="{key}" attr.type="{kind}"/>'
    yield '<key id="weight" for="edge" attr.name="weight" attr.type="double"/>'
    yield f'<graph edgedefault="{"directed" if directed else "undirected"}">'
    for group, names in enumerate(result.members()):
        data = {"label": ", ".join(names[:3]), "size": str(len(names)), "members": "; ".join(names)}
        cells = "".join(f'<data key="{key}">{_xml_text(text)}</data>' for key, text in data.items())
        yield f'<node id="{group}">{cells}</node>'
    for first, second, weight in edges.filter(pl.col("correlation") >= THRESHOLD).iter_rows():
        yield f'<edge source="{first}" target="{second}"><data key="weight">{weight:.7g}</data></edge>'
    yield "</graph>\n</graphml>\n"


def _xml_text(text: str) -> str:
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", "\ufffd", html.escape(text, quote=False))
