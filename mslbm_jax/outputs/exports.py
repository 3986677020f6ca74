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
from mslbm_jax.inputs.names import escape
from mslbm_jax.model.fits import DirectedFit
from mslbm_jax.outputs.group_graph import THRESHOLD, group_pairs, members

EDGES_PER_GROUP = 50


def exports(result: Result, format_version: int) -> Iterator[tuple[str, str]]:
    """Yield the name and the text of each file."""
    fit, deviations = result.fit, result.deviations
    nodes, views = (pl.Series(map(escape, names), dtype=pl.String) for names in (result.nodes, result.views))
    directed = isinstance(fit, DirectedFit)
    blocks = (
        {"source": fit.sources, "target": fit.targets}
        if isinstance(fit, DirectedFit)
        else {"u": fit.embedding}
    )
    axes = {f"{name}{k}": axis for name in blocks for k, axis in enumerate(np.asarray(blocks[name]).T, 1)}
    correlation = np.asarray(result.groups.correlation)
    first, second = group_pairs(_strongest(correlation), directed)
    edges = {"group1": first, "group2": second, "correlation": correlation[first, second]}
    yield "embedding.csv", _csv(node=nodes, **axes)
    yield "groups.csv", _csv(node=nodes, group=np.asarray(result.groups.labels))
    yield "group_edges.csv", _csv(**edges)
    yield "groups.graphml", "\n".join(_graphml(result, pl.DataFrame(edges), directed))
    view, node1, node2 = (np.asarray(positions, dtype=np.int64) for positions in deviations[:3])
    value = np.asarray(deviations.value)
    yield "deviations.csv", _csv(view=views[view], node1=nodes[node1], node2=nodes[node2], value=value)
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


def _csv(**columns: Any) -> str:
    return pl.DataFrame(columns).write_csv(quote_style="never")  # `escape` has quoted the names.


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
    for group, names in enumerate(members(result.groups, result.nodes)):
        data = {"label": ", ".join(names[:3]), "size": str(len(names)), "members": "; ".join(names)}
        cells = "".join(f'<data key="{key}">{_xml_text(text)}</data>' for key, text in data.items())
        yield f'<node id="{group}">{cells}</node>'
    for first, second, weight in edges.filter(pl.col("correlation") >= THRESHOLD).iter_rows():
        yield f'<edge source="{first}" target="{second}"><data key="weight">{weight:.7g}</data></edge>'
    yield "</graph>\n</graphml>\n"


def _xml_text(text: str) -> str:
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", "\ufffd", html.escape(text, quote=False))
