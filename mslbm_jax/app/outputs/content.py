"""What the page knows about a result, as values that JSON can hold."""

import base64
from typing import Any

import numpy as np

from mslbm_jax.app.analysis.result import Result, ranked_deviations
from mslbm_jax.app.outputs import arrange
from mslbm_jax.app.outputs.group_graph import EDGES_PER_GROUP, INTERVAL, THRESHOLD, exported, rate
from mslbm_jax.fitting.records import DirectedFit

# The page grows with the square of the first, and with the second times the number of views.
HEAT_MAP_GROUPS = 1000
DEVIATIONS_PER_VIEW, DEVIATIONS_PER_NODE = 100, 5
_MOST_NODE_ENTRIES = 2**18  # in the rows that are there only for a node's card
LISTED_NODES, GROUPS_PER_NODE = 50, 4
RATES = 0.001, 0.01, 0.05, 0.1, 0.2


def content(result: Result, focus: int | None) -> dict[str, Any]:
    """Collect everything that the page's scripts read."""
    fit, groups = result.fit, result.groups
    omega = arrange.finite(groups.correlation)
    members = arrange.central_members(fit, groups)
    sizes = np.array([len(nodes) for nodes in members])
    order = arrange.group_order(omega)
    rings = arrange.rings(groups, order)
    ring_cells = rings[:, :, None], rings[:, None, :]
    rates = None if result.errors is None or result.q_values is None else sorted({*RATES, rate(result)})
    mapped = order[np.isin(order, np.argsort(-sizes, kind="stable")[:HEAT_MAP_GROUPS])]
    return {
        "summary": result.summary,
        "nodes": result.nodes,
        "views": result.views,
        "focus": None if focus is None else int(focus),
        "example": _best_determined(result, sizes),
        "factors": [_pack(factor) for factor in arrange.factors(fit)],
        "labels": np.asarray(groups.labels).tolist(),
        "members": [nodes.tolist() for nodes in members],
        "rings": rings.tolist(),
        "ringPositions": arrange.ring_positions(rings.shape[1] - 1).round(4).tolist(),
        "ringLinks": _links(result, ring_cells, rates),
        "ringEdges": _pack(arrange.ring_edges(omega[ring_cells])),
        "mapped": mapped.tolist(),
        "omega": _links(result, np.ix_(mapped, mapped), rates),
        "threshold": THRESHOLD,
        "mostEdges": EDGES_PER_GROUP,
        "interval": INTERVAL,
        "rates": rates,
        "rate": rate(result),
        "least": result.summary.get("errors", {}).get("least", 0),
        "deviations": _deviations(result),
        "hasEvidence": result.deviation_evidence is not None,
        "perView": DEVIATIONS_PER_VIEW,
        "perNode": DEVIATIONS_PER_NODE,
        "viewLabels": None if result.view_labels is None else result.view_labels.tolist(),
        "confidence": _confidence(result),
        "disputed": _disputed(result),
        "history": np.asarray(fit.history)[: int(fit.steps)].tolist(),
    }


def _pack(values: np.ndarray) -> dict[str, Any]:
    """Encode an array as 16-bit multiples of one step, which keeps more digits than the page shows."""
    step = (float(np.abs(values).max()) or 1.0) / np.iinfo(np.int16).max
    multiples = np.rint(values / step).astype("<i2")
    return {"step": step, "base64": base64.b64encode(multiples.tobytes()).decode()}


def _links(result: Result, cells: tuple[np.ndarray, ...], rates: list[float] | None) -> dict[str, Any]:
    """Entries of Ω, their errors (negative if unknown), and the first of the rates that each passes.

    Without rates, the level is 0 for an edge of the exported graph, and otherwise 1.
    """
    links = {"values": _pack(arrange.finite(result.groups.correlation)[cells])}
    if rates and result.errors is not None and result.q_values is not None:
        errors, q_values = result.errors[cells], result.q_values[cells]
        links["errors"] = _pack(np.where(np.isfinite(errors), errors, -1))
        links["levels"] = _pack(np.searchsorted(np.array(rates, q_values.dtype), q_values))
    else:
        links["levels"] = _pack(1 - exported(result)[1][cells])
    return links


def _best_determined(result: Result, sizes: np.ndarray) -> int:
    """Find the node whose entries weigh most in the objective, in a group of several if there is one."""
    fit = result.fit
    squares = arrange.finite(fit.sending if isinstance(fit, DirectedFit) else fit.degrees) ** 2
    information = (arrange.finite(fit.weights) * squares.sum(axis=1, dtype=float)) @ squares
    has_company = (sizes[np.asarray(result.groups.labels)] > 1) & (information > 0)
    return int(np.lexsort((-information, ~has_company))[0])


def _confidence(result: Result) -> dict[str, Any] | None:
    """Each node's confidence and runner-up, and the least sure of the nodes that have edges."""
    if result.confidence is None or result.runner_up is None:
        return None
    values = arrange.finite(result.confidence)
    placed = np.flatnonzero(np.hstack(arrange.factors(result.fit)).any(axis=1))
    least = placed[np.argsort(values[placed], kind="stable")[:LISTED_NODES]]
    parts = {"membership": result.membership, "stability": result.stability, "values": values}
    packed = {name: _pack(arrange.finite(part)) for name, part in parts.items() if part is not None}
    return packed | {"runnerUp": result.runner_up.tolist(), "least": least.tolist()}


def _disputed(result: Result) -> list[dict[str, Any]] | None:
    """Of the nodes that views would put in different groups, those on which they disagree most."""
    if result.disagreement is None or result.view_labels is None:
        return None
    trust = np.array([view["trust"] for view in result.summary["views"]])
    used = np.argsort(-trust, kind="stable")[: np.count_nonzero(trust)]
    labels, values = result.view_labels[used], arrange.finite(result.disagreement)
    split = np.flatnonzero(((labels >= 0) & (labels != labels.max(axis=0, initial=-1))).any(axis=0))
    rows = []
    for node in split[np.argsort(-values[split], kind="stable")[:LISTED_NODES]].tolist():
        sides: dict[int, list[int]] = {}
        for view, group in zip(used.tolist(), labels[:, node].tolist(), strict=True):
            sides.setdefault(group, []).append(view)
        sides.pop(-1, None)
        rows.append(
            {
                "node": node,
                "value": round(float(values[node]), 4),
                "sides": [*sides.items()][:GROUPS_PER_NODE],
            }
        )
    return rows


def _first_of_each(keys: np.ndarray, count: int) -> np.ndarray:
    """The positions of each key's first occurrences, rising."""
    order = np.argsort(keys, kind="stable")
    return np.sort(order[np.arange(len(keys)) - np.searchsorted(keys[order], keys[order]) < count])


def _deviations(result: Result) -> list[tuple[Any, ...]]:
    """The first rows of each view, of what it says alone, and of each node, in the order of their table."""
    views, first, second, values = map(np.asarray, result.deviations)
    ranked, evidence, alone = ranked_deviations(result), result.deviation_evidence, result.deviation_alone
    lists = [ranked] if alone is None else [ranked, ranked[alone[ranked]]]
    chosen = [rows[_first_of_each(views[rows], DEVIATIONS_PER_VIEW)] for rows in lists]
    best = np.argsort(-(np.abs(values) if evidence is None else evidence), kind="stable")
    ends = np.column_stack([first[best], second[best]]).ravel()
    by_node = best[np.unique(_first_of_each(ends, DEVIATIONS_PER_NODE) // 2)]
    rows = ranked[
        np.isin(ranked, np.concatenate([*chosen, by_node[: _MOST_NODE_ENTRIES // len(result.views)]]))
    ]

    def column(array: np.ndarray | None) -> list[Any]:
        if array is None:
            return [None] * len(rows)
        part = array[..., rows].T
        # Six digits keep the file small.
        return (np.char.mod("%.6g", part).astype(float) if part.dtype.kind == "f" else part).tolist()

    arrays = views, first, second, values, evidence, alone, result.deviation_counts, result.deviation_entries
    return list(zip(*map(column, arrays), strict=True))
