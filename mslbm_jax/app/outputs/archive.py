"""``fit.npz``: a whole result in one file, without pickle. docs/results.md describes the format."""

import io
import json
import zipfile
from dataclasses import fields
from pathlib import Path
from typing import BinaryIO, TypeVar

import numpy as np

from mslbm_jax.app.analysis.result import NO_GROUP, Deviations, Result
from mslbm_jax.app.inputs.raw.source import Source, StrPath, read_bytes
from mslbm_jax.app.outputs import migration
from mslbm_jax.app.outputs.json_values import json_value
from mslbm_jax.fitting.records import DirectedFit, Fit, Groups, sides
from mslbm_jax.numerics.types import AnyArray

ARCHIVE_FILE = "fit.npz"
FORMAT_VERSION = 1

# The member that holds the JSON. It is written first, so its name lies in the first bytes of the zip, and
# marks even a truncated file as ours.
_HEADER = "mslbm"
_BYTES_WITH_FIRST_NAME = 64

# Each field of these records is an array, stored as "fit.embedding" for example.
_RECORDS = ("fit", "groups", "deviations")
# Each keyword-only field of `Result` is an array or None, stored under its own name.
_ARRAYS = tuple(field.name for field in fields(Result) if field.kw_only)

_Record = TypeVar("_Record", Fit, DirectedFit, Groups, Deviations)


def write_archive(result: Result, file: BinaryIO, hashes: dict[str, str]) -> None:
    """Store a result, and the SHA-256 of each file that is written beside it."""
    header = {
        "directed": isinstance(result.fit, DirectedFit),
        "nodes": result.nodes,
        "views": result.views,
        "summary": json_value(result.summary, strict=False),
        "files": hashes,
    }
    members = {
        _HEADER: np.array(json.dumps(header).encode()),
        "format_version": np.array(FORMAT_VERSION),
        **migration.without_placeholders(_arrays_of(result)),
    }
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in members.items():
            # A bare ZipInfo has a fixed date, so equal results give equal bytes.
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def load(path: StrPath) -> Result:
    """Load a result that `save` or ``mslbm fit`` stored, in this release or an earlier one.

    Args:
        path: The result's directory, or its ``fit.npz``, which alone is enough.

    Returns:
        The result, with NumPy arrays. A figure that an earlier release did not store is NaN, and a group −1.

    Raises:
        ValueError: If the file is absent, damaged, or of a later format version.
    """
    source, data = read_bytes(Path(path) / ARCHIVE_FILE if Path(path).is_dir() else path)
    if not data.startswith(b"PK"):  # as every zip does
        raise source.error("damaged, or not a stored result")

    with source.parsing("a stored result"), np.load(io.BytesIO(data), allow_pickle=False) as archive:
        _check_version(source, int(archive["format_version"]))
        header = json.loads(archive[_HEADER].item())
        arrays = migration.complete_arrays(dict(archive), header)
        result = Result(
            nodes=tuple(header["nodes"]),
            views=tuple(header["views"]),
            fit=_record(arrays, "fit", DirectedFit) if header["directed"] else _record(arrays, "fit", Fit),
            groups=_record(arrays, "groups", Groups),
            deviations=_record(arrays, "deviations", Deviations),
            summary=migration.complete_summary(header["summary"]),
            **{name: arrays[name] for name in _ARRAYS if name in arrays},
        )
        if not (_shapes_agree(result) and _positions_are_in_range(result)):
            raise source.error("damaged: its arrays do not fit each other")
    return result


def is_archive(path: Path) -> bool:
    """Whether a file begins as ours do, even if the rest is damaged."""
    try:
        with open(path, "rb") as file:
            return f"{_HEADER}.npy".encode() in file.read(_BYTES_WITH_FIRST_NAME)
    except OSError:
        return False


def stored_hashes(path: Path) -> dict[str, str] | None:
    """The hashes that an archive records for the files beside it; None if it is absent or damaged."""
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
            return json.loads(archive[_HEADER].item()).get("files", {})
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        return None


def _arrays_of(result: Result) -> dict[str, np.ndarray]:
    """The result's arrays by their names in the archive."""
    values = {
        f"{record}.{field}": value
        for record in _RECORDS
        for field, value in getattr(result, record)._asdict().items()
    }
    values |= {name: getattr(result, name) for name in _ARRAYS}
    return {name: np.asarray(value, order="C") for name, value in values.items() if value is not None}


def _record(arrays: dict[str, np.ndarray], name: str, kind: type[_Record]) -> _Record:
    """Build one of `_RECORDS`. A field that was None, such as a fit's links, takes its default."""
    stored = {field: arrays[f"{name}.{field}"] for field in kind._fields if f"{name}.{field}" in arrays}
    return kind(**stored)  # type: ignore[arg-type]  # NumPy arrays stand where a fit had JAX's


def _check_version(source: Source, version: int) -> None:
    if version > FORMAT_VERSION:
        raise source.error(
            f"has format version {version}, but this release reads up to {FORMAT_VERSION}; upgrade mslbm-jax"
        )


def _shapes_agree(result: Result) -> bool:
    n = len(result.nodes)
    m = len(result.views)
    num_groups = len(result.groups.correlation)
    num_deviations = len(result.deviations.view)
    expected_shapes: list[tuple[AnyArray | None, tuple[int, ...]]] = [
        (result.groups.labels, (n,)),
        (result.confidence, (n,)),
        (result.membership, (n,)),
        (result.stability, (num_groups,)),
        (result.runner_up, (n,)),
        (result.deviation_evidence, (num_deviations,)),
        (result.deviation_alone, (num_deviations,)),
        (result.deviation_entries, (m, num_deviations)),
        (result.deviation_counts, (num_deviations,)),
        (result.deviation_view_counts, (m, num_deviations)),
        (result.disagreement, (n,)),
        (result.view_labels, (m, n)),
        (result.margins, (m, n)),
        (result.errors, (num_groups, num_groups)),
        (result.q_values, (num_groups, num_groups)),
    ]
    has_a_row_per_node = all(len(factor) == n for factor in sides(result.fit))
    return has_a_row_per_node and all(
        array is None or array.shape == shape for array, shape in expected_shapes
    )


def _positions_are_in_range(result: Result) -> bool:
    n = len(result.nodes)
    num_groups = len(result.groups.correlation)
    allowed_values: list[tuple[AnyArray | None, range]] = [
        (result.groups.labels, range(num_groups)),
        (result.runner_up, range(NO_GROUP, num_groups)),
        (result.view_labels, range(NO_GROUP, num_groups)),
        (result.deviations.view, range(len(result.views))),
        (result.deviations.node1, range(n)),
        (result.deviations.node2, range(n)),
    ]
    return all(
        positions is None or np.all((positions >= allowed.start) & (positions < allowed.stop))
        for positions, allowed in allowed_values
    )
