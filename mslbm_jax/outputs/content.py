"""What the page knows about a result, as values that JSON can hold."""

import base64
from typing import Any

import numpy as np

from mslbm_jax.analysis.result import Result
from mslbm_jax.model.fits import DirectedFit
from mslbm_jax.outputs import arrange

# The page grows with the square of the first, and with the second times the number of views.
HEAT_MAP_GROUPS = 1000
DEVIATIONS_PER_VIEW = 100
LISTED_NODES, GROUPS_PER_NODE = 50, 4


def content(result: Result, focus: int | None) -> dict[str, Any]:
    """Collect everything that the page's scripts read."""
    fit, groups = result.fit, result.groups
    omega = arrange.finite(groups.correlation)
    members = arrange.central_members(fit, groups)
    sizes = np.array([len(nodes) for nodes in members])
    order = arrange.group_order(omega)
    rings = arrange.rings(groups, order)
    links = omega[rings[:, :, None], rings[:, None, :]]
    mapped = order[np.isin(order, np.argsort(-sizes, kind="stable")[:HEAT_MAP_GROUPS])]
    return {
        "summary": result.summary,
        "nodes": result.nodes,
        "views": result.views,
        "focus": _best_determined(result, sizes) if focus is None else int(focus),
        "factors": [_pack(factor) for factor in arrange.factors(fit)],
        "labels": np.asarray(groups.labels).tolist(),
        "members": [nodes.tolist() for nodes in members],
        "rings": rings.tolist(),
        "ringPositions": arrange.ring_positions(rings.shape[1] - 1).round(4).tolist(),
        "ringLinks": _pack(links),
        "ringEdges": _pack(arrange.ring_edges(links)),
        "mapped": mapped.tolist(),
        "omega": _pack(omega[np.ix_(mapped, mapped)]),
        "deviations": [_largest_deviations(result, view) for view in range(len(result.views))],
        "confidence": _confidence(result),
        "disputed": _disputed(result),
        "history": np.asarray(fit.history)[: int(fit.steps)].tolist(),
    }


def _pack(values: np.ndarray) -> dict[str, Any]:
    """Encode an array as 16-bit multiples of one step, which keeps more digits than the page shows."""
    step = (float(np.abs(values).max()) or 1.0) / np.iinfo(np.int16).max
    multiples = np.rint(values / step).astype("<i2")
    return {"step": step, "base64": base64.b64encode(multiples.tobytes()).decode()}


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
    return {"values": _pack(values), "runnerUp": result.runner_up.tolist(), "least": least.tolist()}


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


def _largest_deviations(result: Result, view: int) -> list[tuple[int, int, float]]:
    views, first, second, values = map(np.asarray, result.deviations)
    rows = np.flatnonzero(views == view)[:DEVIATIONS_PER_VIEW]
    return list(zip(first[rows].tolist(), second[rows].tolist(), values[rows].tolist(), strict=True))
