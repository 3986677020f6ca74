"""New nodes in a finished result: rows by name → the result's scale → `place`."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mslbm_jax.app.analysis.result import Result
from mslbm_jax.app.inputs.named.rows import read_rows
from mslbm_jax.app.inputs.raw.source import Reading
from mslbm_jax.fitting.place import Placement, place
from mslbm_jax.fitting.records import DirectedFit, Fit, Groups
from mslbm_jax.numerics.checks import is_traced
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.linalg import divide

if TYPE_CHECKING:
    import polars

_MOST_ROWS, _MOST_ENTRIES = 64, 2**24  # placed at once, always in one shape and so by one program


class Extension(NamedTuple):
    """Where `extend` put k new nodes.

    Attributes:
        embedding: Shape (k, r), in the result's coordinates. A node without entries has a zero row.
        degrees: Shape (m, k); zero where a node is absent from a view.
        labels: Each node's group, shape (k,).
        confidence: The confidence in that group, shape (k,), as in `Result`.
        nodes: The new nodes' names, or None if they came as one array.
        notes: What the user should know about how the rows were read.
    """

    embedding: Any
    degrees: Any
    labels: Any
    confidence: Any
    nodes: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()

    def table(self) -> "polars.DataFrame":
        """A Polars frame: ``node``, ``group``, ``confidence``, and the embedding as ``u1``, …."""
        import polars

        nodes = self.nodes or [str(position) for position in range(len(self.labels))]
        columns = {"node": nodes, "group": np.asarray(self.labels), "confidence": np.asarray(self.confidence)}
        axes = {f"u{k}": axis for k, axis in enumerate(np.asarray(self.embedding).T, 1)}
        return polars.DataFrame(columns | axes)


def _as_sppmi(rows: Array, shares: Array) -> Array:
    """Counts as SPPMI, given each known node's share of its view's counts. Other views stay as they are."""
    ratios = divide(rows, jnp.nansum(rows, axis=2, keepdims=True) * shares[:, None])
    converted = shares.any(axis=1)[:, None, None] & ~jnp.isnan(rows)
    return jnp.where(converted, jnp.log(jnp.maximum(ratios, 1)), rows)


@jitted()
def _place(fit: Fit, groups: Groups, shares: Array | None, rows: Array) -> Placement:
    return place(fit, groups, rows if shares is None else _as_sppmi(rows, shares))


def _shares(result: Result) -> np.ndarray | None:
    if result.margins is None:
        return None
    totals = result.margins.sum(axis=1, keepdims=True)
    return (result.margins / np.where(totals > 0, totals, 1)).astype(result.fit[0].dtype)


def _check_values(rows: np.ndarray, result: Result) -> None:
    for view, (name, entries) in enumerate(zip(result.views, rows, strict=True)):
        if np.isinf(entries).any():
            raise ValueError(f"the rows of {name!r} hold an infinite value; mark a missing entry with NaN")
        if result.margins is not None and result.margins[view].any() and (entries < 0).any():
            raise ValueError(f"the rows of {name!r} must be counts, as the view was, but one is negative")


def extend(result: Result, rows: Any, *, layer: str | None = None, weight: str | None = None) -> Extension:
    """Place new nodes from their entries against the known ones, without a refit.

    Each node is placed by itself, so entries among new nodes are not used. Outliers count as little as they
    do in the fit. Rows are in their views' own units: raw counts, if the result was made with ``counts``.
    With one array of rows, `jax.jit` and `jax.vmap` go through this function.

    Args:
        result: From `analyse` or `load`, of undirected views.
        rows: An array (m, k, n), in the order of the result's views and nodes, where NaN is missing and a row
            of zeros is absent from its view. Or a dict by view name, which may leave views out, of: frames or
            files with a row for each new node and a column for each known one; graphs, edge lists or square
            tables, in which every unknown name is a new node; or matrices (k, n). Files that are named as
            their views were need no dict.
        layer: The column of an edge list that tells its views apart.
        weight: The column of an edge list that holds the weights.

    Raises:
        ValueError: If the rows cannot be read, or do not match the result's views and nodes.
    """
    if not isinstance(result, Result):
        raise ValueError(f"extend takes a result of ms.analyse or ms.load, not {type(result).__name__}")
    if isinstance(result.fit, DirectedFit):
        raise ValueError("new nodes cannot be placed in a directed result; analyse the views again with them")
    counts = result.summary.get("options", {}).get("counts", False)
    if counts and result.margins is None:
        raise ValueError("this result was stored without the sums of its counts; fit it again to extend it")
    m, n, dtype = len(result.views), len(result.nodes), result.fit.embedding.dtype
    model = result.fit, result.groups, _shares(result)
    stacked = len(getattr(rows, "shape", ())) == 3
    if stacked and (rows.shape[0], rows.shape[2]) != (m, n):
        raise ValueError(f"rows must have shape ({m}, new nodes, {n}), not {rows.shape}")
    if is_traced(rows) and stacked:
        return Extension(*_place(*model, rows.astype(dtype)))

    data = [rows[view] for view in range(m)] if stacked else rows
    new = read_rows(data, result.nodes, result.views, Reading.of(counts, False, layer, weight))
    model, size, parts = jax.device_put(model), min(max(_MOST_ENTRIES // (m * n), 1), _MOST_ROWS), []
    for start in range(0, len(new.nodes), size):
        _check_values(chunk := new.dense(start, (m, size, n), dtype), result)
        parts.append(jax.device_get(_place(*model, chunk)))
    k = len(new.nodes)
    embedding, degrees, labels, confidence = zip(*parts, strict=True)
    placed = (
        np.vstack(embedding)[:k],
        np.hstack(degrees)[:, :k],
        np.hstack(labels)[:k],
        np.hstack(confidence)[:k],
    )
    if stacked:
        return Extension(*placed)
    notes = list(new.notes)
    if lost := np.count_nonzero(~placed[0].any(axis=1)):
        notes.append(f"{lost:,} new node(s) have no edges to go by; their group is arbitrary.")
    return Extension(*placed, new.nodes, tuple(notes))
