"""The one place that knows what results of earlier releases lack.

All releases write format version 1, but each added arrays and keys to it. `load` fills in the missing ones
here, so that other code sees only one kind of result. No stored value is changed.

    Added in    Arrays and keys
    0.2         the fit's filter, node weights, energy and shrinkage; confidence, runner_up and margins
    0.3         the deviations' evidence and entries; the summary's "links" and "others"
    0.4         membership and stability
    Later       the summary's "pseudocounts"; the deviations' counts in every view, which may be None
"""

from copy import deepcopy

import numpy as np

from mslbm_jax.app.analysis.result import NO_GROUP, JsonObject

_FIT_WEIGHTING = ("fit.filter", "fit.node_weights", "fit.energy", "fit.shrinkage")
_DEVIATION_DETAILS = ("deviation_evidence", "deviation_alone", "deviation_entries", "deviation_counts")


def complete_summary(stored: JsonObject) -> JsonObject:
    """The summary with every key that an analysis writes today."""
    summary = deepcopy(stored)
    summary.setdefault("links", [])
    summary["rank"].setdefault("others", [])
    summary["groups"].setdefault("others", [])
    summary.setdefault("pseudocounts", [0.0] * len(summary["views"]))
    return summary


def complete_arrays(stored: dict[str, np.ndarray], header: JsonObject) -> dict[str, np.ndarray]:
    """The arrays of an archive, with a placeholder for each that an analysis would have made today.

    Args:
        stored: The arrays by their names in the archive.
        header: The archive's JSON, with the names of the nodes and views, and the summary.
    """
    n = len(header["nodes"])
    m = len(header["views"])
    num_groups = len(stored["groups.correlation"])
    num_deviations = len(stored["deviations.value"])
    placeholders = {
        "confidence": _unknown(n),
        "membership": _unknown(n),
        "stability": _unknown(num_groups),
        "runner_up": np.full(n, NO_GROUP, np.int32),
        "deviation_evidence": _unknown(num_deviations),
        "deviation_alone": np.zeros(num_deviations, bool),
        "deviation_entries": _unknown(m, num_deviations),
        "deviation_counts": _unknown(num_deviations),
    }
    if header["summary"]["options"]["counts"]:
        placeholders["margins"] = _unknown(m, n)
    if not header["directed"] and not stored.keys() >= set(_FIT_WEIGHTING):
        placeholders |= _plain_weighting(stored)
    return placeholders | stored


def without_placeholders(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Undo `complete_arrays` before storing, as an earlier release would take placeholders for values."""
    placeholders: set[str] = {
        name
        for name in ("confidence", "membership", "stability", "margins")
        if name in arrays and _is_unknown(arrays[name])
    }
    if (arrays["runner_up"] == NO_GROUP).all():
        placeholders.add("runner_up")
    if _is_unknown(arrays["deviation_evidence"]):
        placeholders.update(_DEVIATION_DETAILS)
    if "fit.energy" in arrays and not arrays["fit.energy"].any():
        placeholders.update(_FIT_WEIGHTING)
    return {name: array for name, array in arrays.items() if name not in placeholders}


def _plain_weighting(stored: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Equal node weights, no shrinkage, and the least-squares filter. An energy of 0 means "not recorded"."""
    degrees = stored["fit.degrees"]
    # A failed fit holds NaN, which LAPACK refuses.
    unfiltered = np.nan_to_num(stored["fit.unfiltered"])
    embedding = np.nan_to_num(stored["fit.embedding"])
    cutoff = np.finfo(unfiltered.dtype).eps * len(unfiltered)  # for singular values, relative to the largest
    least_squares_filter, *_ = np.linalg.lstsq(unfiltered, embedding, rcond=cutoff)
    return {
        "fit.filter": least_squares_filter,
        "fit.node_weights": np.ones_like(degrees),
        "fit.energy": np.zeros(len(degrees), degrees.dtype),
        "fit.shrinkage": np.zeros(len(degrees), degrees.dtype),
    }


def _unknown(*shape: int) -> np.ndarray:
    return np.full(shape, np.nan, np.float32)


def _is_unknown(array: np.ndarray) -> bool:
    return array.size > 0 and bool(np.isnan(array).all())
