"""What the page's scripts know about a result. ``assets/data.js`` reads it as ``data``.

Nodes, views and groups go by position. NaN, for an unknown figure, reaches the scripts as null, or as NaN
from a packed array.
"""

import base64
from typing import TypedDict

import numpy as np

from mslbm_jax.app.analysis.result import NO_GROUP, JsonObject, Result, ranked_deviations
from mslbm_jax.app.outputs import arrange
from mslbm_jax.app.outputs.group_graph import EDGES_PER_GROUP, INTERVAL, THRESHOLD, exported_edges
from mslbm_jax.fitting.records import DirectedFit
from mslbm_jax.numerics.types import AnyArray

HEAT_MAP_GROUPS = 1000  # The page grows with the square of this.
DEVIATIONS_PER_VIEW = 100
DEVIATIONS_PER_NODE = 5
_MOST_ENTRIES_FOR_NODES = 2**18  # views × the deviations that are included only for a node's screen
_LISTED_NODES = 50  # of the least sure, and of the most disputed
_GROUPS_PER_DISPUTED_NODE = 4
_OFFERED_RATES = (0.001, 0.01, 0.05, 0.1, 0.2)  # false discovery rates

_LARGEST_MULTIPLE = np.iinfo(np.int16).max
_UNKNOWN_MULTIPLE = np.iinfo(np.int16).min


class Packed(TypedDict):
    """A flattened array as 16-bit multiples of one step, which keeps more digits than the page shows."""

    step: float
    base64: str


def page_data(result: Result, focus: int | None) -> JsonObject:
    """Collect everything that the page's scripts read."""
    fit = result.fit
    groups = result.groups
    members = arrange.central_members(fit, groups)
    sizes = np.array([len(nodes) for nodes in members])
    order = arrange.group_order(groups.correlation)
    return {
        "summary": result.summary,
        "nodes": result.nodes,
        "views": result.views,
        "focus": focus,
        "example": _best_determined_node(result, sizes),
        "factors": [_pack(factor) for factor in arrange.factors(fit)],
        "labels": groups.labels,
        "members": members,
        "history": np.asarray(fit.history)[: int(fit.steps)],
        "edgeRule": {"threshold": THRESHOLD, "mostPerGroup": EDGES_PER_GROUP},
        "errorBars": None if result.errors is None else _error_bars(result),
        "rings": _rings(result, order),
        "heatMap": _heat_map(result, order, sizes),
        "deviations": _deviations(result),
        "confidence": _confidence(result),
        "viewLabels": result.view_labels,
        "disputed": _disputed_nodes(result),
    }


def _pack(values: np.ndarray) -> Packed:
    known = np.isfinite(values)
    largest = float(np.abs(values[known]).max(initial=0))
    step = (largest or 1.0) / _LARGEST_MULTIPLE
    multiples = np.where(known, np.rint(values / step), _UNKNOWN_MULTIPLE).astype("<i2")
    return Packed(step=step, base64=base64.b64encode(multiples.tobytes()).decode())


def _best_determined_node(result: Result, sizes: np.ndarray) -> int:
    """The node whose entries weigh most in the objective, in a group of several if there is one."""
    fit = result.fit
    squared_degrees = arrange.finite(fit.sending if isinstance(fit, DirectedFit) else fit.degrees) ** 2
    view_information = arrange.finite(fit.weights) * squared_degrees.sum(axis=1, dtype=float)
    information = view_information @ squared_degrees
    has_company = (sizes[np.asarray(result.groups.labels)] > 1) & (information > 0)
    best_first = np.lexsort((-information, ~has_company))
    return int(best_first[0])


def _rates(result: Result) -> list[float]:
    """The false discovery rates that the reader of a result with error bars can choose from, rising."""
    return sorted({*_OFFERED_RATES, result.summary["errors"]["fdr"]})


def _error_bars(result: Result) -> JsonObject:
    requested = result.summary["errors"]
    return {
        "rates": _rates(result),
        "rate": requested["fdr"],
        "least": requested["least"],
        "interval": INTERVAL,
    }


def _links(result: Result, rows: np.ndarray, columns: np.ndarray) -> dict[str, Packed]:
    """Entries of Ω, and which of them are edges.

    With error bars, each entry has its error, and the position of the first of the rates that it passes.
    Without them, it is marked if it is an edge of the exported graph.
    """
    values = _pack(arrange.finite(result.groups.correlation)[rows, columns])
    if result.errors is None or result.q_values is None:
        return {"values": values, "isEdge": _pack(exported_edges(result)[rows, columns])}
    rates = np.array(_rates(result), result.q_values.dtype)
    return {
        "values": values,
        "errors": _pack(result.errors[rows, columns]),
        "firstRatePassed": _pack(np.searchsorted(rates, result.q_values[rows, columns])),
    }


def _rings(result: Result, order: np.ndarray) -> JsonObject:
    """For each group, the ring of its closest groups, and Ω among them."""
    rings = arrange.rings(result.groups, order)
    rows = rings[:, :, None]
    columns = rings[:, None, :]
    correlation = arrange.finite(result.groups.correlation)[rows, columns]
    return {
        "groups": rings,
        "positions": arrange.ring_positions(rings.shape[1] - 1).round(4),
        "links": _links(result, rows, columns),
        "drawn": _pack(arrange.ring_edges(correlation)),
    }


def _heat_map(result: Result, order: np.ndarray, sizes: np.ndarray) -> JsonObject:
    """The largest groups in the order of the map, and Ω among them."""
    largest = np.argsort(-sizes, kind="stable")[:HEAT_MAP_GROUPS]
    shown = order[np.isin(order, largest)]
    return {"groups": shown, "links": _links(result, shown[:, None], shown[None, :])}


def _confidence(result: Result) -> JsonObject:
    """Each node's confidence with its parts, and the least sure of the nodes that have edges."""
    has_edges = np.hstack(arrange.factors(result.fit)).any(axis=1)
    candidates = np.flatnonzero(has_edges & np.isfinite(result.confidence))
    least_sure_first = candidates[np.argsort(result.confidence[candidates], kind="stable")]
    return {
        "values": _pack(result.confidence),
        "membership": _pack(result.membership),
        "stability": _pack(result.stability),
        "runnerUp": result.runner_up,
        "leastSure": least_sure_first[:_LISTED_NODES],
    }


def _disputed_nodes(result: Result) -> list[JsonObject] | None:
    """Of the nodes that views would put in different groups, those on which they disagree most."""
    if result.disagreement is None or result.view_labels is None:
        return None
    trust = np.array([view["trust"] for view in result.summary["views"]])
    used_views = np.argsort(-trust, kind="stable")[: np.count_nonzero(trust)]
    labels = result.view_labels[used_views]
    differs = (labels != NO_GROUP) & (labels != labels.max(axis=0, initial=NO_GROUP))
    disputed = np.flatnonzero(differs.any(axis=0))
    disagreement = arrange.finite(result.disagreement)
    most_disputed_first = disputed[np.argsort(-disagreement[disputed], kind="stable")]
    return [
        {
            "node": node,
            "disagreement": round(float(disagreement[node]), 4),
            "placings": _views_by_group(used_views, labels[:, node]),
        }
        for node in most_disputed_first[:_LISTED_NODES]
    ]


def _views_by_group(views: np.ndarray, labels: np.ndarray) -> list[JsonObject]:
    """The first few groups that these views give one node, each with the views that give it."""
    groups = list(dict.fromkeys(labels[labels != NO_GROUP].tolist()))
    return [{"group": group, "views": views[labels == group]} for group in groups[:_GROUPS_PER_DISPUTED_NODE]]


def _deviations(result: Result) -> JsonObject:
    """The deviations that some screen shows, as parallel columns."""
    deviations = result.deviations
    shown = _shown_deviations(result)
    return {
        "perView": DEVIATIONS_PER_VIEW,
        "perNode": DEVIATIONS_PER_NODE,
        "view": deviations.view[shown],
        "first": deviations.node1[shown],
        "second": deviations.node2[shown],
        "value": _six_digits(deviations.value[shown]),
        "evidence": _six_digits(result.deviation_evidence[shown]),
        "alone": result.deviation_alone[shown],
        "counts": _counts_in_every_view(result)[:, shown].T,
        "entries": _six_digits(result.deviation_entries[:, shown].T),
    }


def _counts_in_every_view(result: Result) -> np.ndarray:
    """How often each deviation's pair was seen, (m, d), as far as the result tells."""
    if result.deviation_view_counts is not None:
        return result.deviation_view_counts
    is_own_view = np.arange(len(result.views))[:, None] == result.deviations.view
    return np.where(is_own_view, result.deviation_counts, np.nan)


def _shown_deviations(result: Result) -> np.ndarray:
    """The first deviations of each view, of what it says alone, and of each node, in their table's order."""
    deviations = result.deviations
    ranked = ranked_deviations(result)
    first_of_view = ranked[_first_occurrences(deviations.view[ranked], DEVIATIONS_PER_VIEW)]

    alone = ranked[result.deviation_alone[ranked]]
    first_alone = alone[_first_occurrences(deviations.view[alone], DEVIATIONS_PER_VIEW)]

    evidence = result.deviation_evidence
    strength = np.where(np.isnan(evidence), np.abs(deviations.value), evidence)
    strongest = np.argsort(-strength, kind="stable")
    pairs = np.column_stack([deviations.node1[strongest], deviations.node2[strongest]])
    is_first_of_node = _first_occurrences(pairs.ravel(), DEVIATIONS_PER_NODE).reshape(pairs.shape)
    first_of_node = strongest[is_first_of_node.any(axis=1)][: _MOST_ENTRIES_FOR_NODES // len(result.views)]

    return ranked[np.isin(ranked, np.concatenate([first_of_view, first_alone, first_of_node]))]


def _first_occurrences(keys: np.ndarray, count: int) -> np.ndarray:
    """Mark the first `count` occurrences of each key."""
    order = np.argsort(keys, kind="stable")
    sorted_keys = keys[order]
    earlier_occurrences = np.empty(len(keys), int)
    earlier_occurrences[order] = np.arange(len(keys)) - np.searchsorted(sorted_keys, sorted_keys)
    return earlier_occurrences < count


def _six_digits(values: AnyArray) -> np.ndarray:
    """Round to six significant digits, which keeps the file small."""
    return np.char.mod("%.6g", np.asarray(values)).astype(float)
