"""`extend`: place new nodes in a finished result, without fitting again."""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from jax import Array

from mslbm_jax.app.analysis.result import Result
from mslbm_jax.app.inputs.named.rows import NewRows, read_rows
from mslbm_jax.app.inputs.raw.source import Reading
from mslbm_jax.fitting.place import Placement, place
from mslbm_jax.fitting.records import DirectedFit, Fit, Groups
from mslbm_jax.numerics.checks import is_traced
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.linalg import safe_divide
from mslbm_jax.numerics.types import AnyArray

# New nodes are placed in chunks of one shape, so that one compiled program serves any number of them.
_MOST_CHUNK_ROWS = 64
_MOST_CHUNK_ENTRIES = 2**24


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

    embedding: AnyArray
    degrees: AnyArray
    labels: AnyArray
    confidence: AnyArray
    nodes: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()

    def table(self) -> pl.DataFrame:
        """A Polars frame: ``node``, ``group``, ``confidence``, and the embedding as ``u1``, …."""
        nodes = self.nodes or [str(position) for position in range(len(self.labels))]
        columns = {"node": nodes, "group": np.asarray(self.labels), "confidence": np.asarray(self.confidence)}
        axes = {f"u{k}": axis for k, axis in enumerate(np.asarray(self.embedding).T, start=1)}
        return pl.DataFrame(columns | axes)


class _Model(NamedTuple):
    """What new nodes are placed in. ``count_shares`` is each node's share of its view's counts, (m, n)."""

    fit: Fit
    groups: Groups
    stability: AnyArray
    pseudocounts: AnyArray
    count_shares: AnyArray | None


def extend(result: Result, rows: object, *, layer: str | None = None, weight: str | None = None) -> Extension:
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
    model = _model_of(result)
    counts = result.margins is not None
    reading = Reading.of(counts, False, layer, weight)
    if len(getattr(rows, "shape", ())) == 3:
        return _extend_by_position(result, model, cast(AnyArray, rows), reading)

    new = read_rows(rows, result.nodes, result.views, reading)
    placed = _place_in_chunks(result, model, new)
    notes = list(new.notes)
    isolated = np.count_nonzero(~placed.embedding.any(axis=1))
    if isolated:
        notes.append(f"{isolated:,} new node(s) have no edges to go by; their group is arbitrary.")
    return placed._replace(nodes=new.nodes, notes=tuple(notes))


def _model_of(result: Result) -> _Model:
    """The model in a result, or a `ValueError` that says why the result cannot be extended."""
    if not isinstance(result, Result):
        raise ValueError(f"extend takes a result of ms.analyse or ms.load, not {type(result).__name__}")
    if isinstance(result.fit, DirectedFit):
        raise ValueError("new nodes cannot be placed in a directed result; analyse the views again with them")
    pseudocounts = np.array(result.summary["pseudocounts"], result.fit.embedding.dtype)
    stability = np.nan_to_num(result.stability, nan=1)  # Releases up to 0.3 did not store it.
    model = _Model(
        fit=result.fit,
        groups=result.groups,
        stability=stability,
        pseudocounts=pseudocounts,
        count_shares=None,
    )
    if result.margins is None:
        return model
    if np.isnan(result.margins).any():
        raise ValueError("this result was stored without the sums of its counts; fit it again to extend it")
    totals = result.margins.sum(axis=1, keepdims=True)
    shares = (result.margins / np.where(totals > 0, totals, 1)).astype(result.fit.embedding.dtype)
    return model._replace(count_shares=shares)


def _extend_by_position(result: Result, model: _Model, rows: AnyArray, reading: Reading) -> Extension:
    """`extend` for one array (m, k, n), which may be traced."""
    m, n = model.fit.degrees.shape
    if (rows.shape[0], rows.shape[2]) != (m, n):
        raise ValueError(f"rows must have shape ({m}, new nodes, {n}), not {rows.shape}")
    if is_traced(rows):
        return Extension(**_place(model, rows.astype(model.fit.embedding.dtype))._asdict())
    new = read_rows([rows[view] for view in range(m)], result.nodes, result.views, reading)
    return _place_in_chunks(result, model, new)


def _place_in_chunks(result: Result, model: _Model, new: NewRows) -> Extension:
    """The last chunk is filled up with empty rows, which are cut off again."""
    m, n = model.fit.degrees.shape
    k = len(new.nodes)
    chunk_rows = min(max(_MOST_CHUNK_ENTRIES // (m * n), 1), _MOST_CHUNK_ROWS)
    on_device = jax.device_put(model)
    parts = []
    for start in range(0, k, chunk_rows):
        chunk = new.dense(start, (m, chunk_rows, n), model.fit.embedding.dtype)
        _check_values(chunk, result)
        parts.append(jax.device_get(_place(on_device, chunk)))
    return Extension(
        embedding=np.concatenate([part.embedding for part in parts])[:k],
        degrees=np.concatenate([part.degrees for part in parts], axis=1)[:, :k],
        labels=np.concatenate([part.labels for part in parts])[:k],
        confidence=np.concatenate([part.confidence for part in parts])[:k],
    )


def _check_values(rows: np.ndarray, result: Result) -> None:
    for view, name in enumerate(result.views):
        if np.isinf(rows[view]).any():
            raise ValueError(f"the rows of {name!r} hold an infinite value; mark a missing entry with NaN")
        holds_counts = result.margins is not None and result.margins[view].any()
        if holds_counts and (rows[view] < 0).any():
            raise ValueError(f"the rows of {name!r} must be counts, as the view was, but one is negative")


@jitted()
def _place(model: _Model, rows: Array) -> Placement:
    rows -= model.pseudocounts[:, None, None] * (rows != 0)
    if model.count_shares is not None:
        rows = _as_sppmi(rows, model.count_shares)
    return place(model.fit, model.groups, jnp.asarray(model.stability), rows)


def _as_sppmi(rows: Array, count_shares: AnyArray) -> Array:
    """Turn counts into SPPMI, on the scale of the fitted views. Views without shares stay as they are."""
    expected = jnp.nansum(rows, axis=2, keepdims=True) * count_shares[:, None]
    sppmi = jnp.log(jnp.maximum(safe_divide(rows, expected), 1))
    holds_counts = jnp.any(count_shares, axis=1)[:, None, None]
    return jnp.where(holds_counts & ~jnp.isnan(rows), sppmi, rows)
