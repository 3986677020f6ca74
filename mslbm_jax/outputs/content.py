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


def _largest_deviations(result: Result, view: int) -> list[tuple[int, int, float]]:
    views, first, second, values = map(np.asarray, result.deviations)
    rows = np.flatnonzero(views == view)[:DEVIATIONS_PER_VIEW]
    return list(zip(first[rows].tolist(), second[rows].tolist(), values[rows].tolist(), strict=True))
