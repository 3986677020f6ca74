"""``fit.npz``: a whole result in one file, without pickle."""

import io
import json
import zipfile
from dataclasses import fields
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mslbm_jax.app.analysis.result import Deviations, Result
from mslbm_jax.app.inputs.raw.source import Source, StrPath, read_bytes
from mslbm_jax.app.outputs.exports import plain
from mslbm_jax.fitting.records import DirectedFit, Fit, Groups

FORMAT_VERSION = 1
# The first member's name lies in a zip's first bytes, so it marks even a truncated file as ours.
MARK = "mslbm"
# Every field of `Result` that defaults to None is an array, and is stored if it is there.
_OPTIONAL = [field.name for field in fields(Result) if field.default is None]


def write_archive(result: Result, file: BinaryIO, hashes: dict[str, str]) -> None:
    """Store a result, and the SHA-256 of each file that is written beside it."""
    about = {
        "directed": isinstance(result.fit, DirectedFit),
        "nodes": result.nodes,
        "views": result.views,
        "summary": plain(result.summary, finite=False),
        "files": hashes,
    }
    arrays: dict[str, Any] = {MARK: np.bytes_(json.dumps(about).encode()), "format_version": FORMAT_VERSION}
    for part in ("fit", "groups", "deviations"):
        arrays |= {f"{part}.{name}": value for name, value in getattr(result, part)._asdict().items()}
    arrays |= {name: getattr(result, name) for name in _OPTIONAL}
    arrays = {name: array for name, array in arrays.items() if array is not None}
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            # A bare ZipInfo has a fixed date, so equal results give equal bytes.
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array, order="C"), allow_pickle=False)


def is_archive(path: Path) -> bool:
    """Whether a file begins as ours do, even if the rest is damaged."""
    try:
        with open(path, "rb") as file:
            return f"{MARK}.npy".encode() in file.read(64)
    except OSError:
        return False


def stored_hashes(path: Path) -> dict[str, str] | None:
    """The hashes that `write_archive` was given; None in a result that was stored without them."""
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
            return json.loads(archive[MARK].item()).get("files")
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        return None


def load(path: StrPath) -> Result:
    """Load a result that `save` or ``mslbm fit`` stored.

    Args:
        path: The result's directory, or its ``fit.npz``, which alone is enough.

    Returns:
        The names of the nodes and views, the fit, the groups, the largest deviations and the summary.
        The arrays are NumPy's.

    Raises:
        ValueError: If the file is absent, damaged, or of a later format version.
    """
    source, data = read_bytes(Path(path) / "fit.npz" if Path(path).is_dir() else path)
    if not data.startswith(b"PK"):
        raise source.error("damaged, or not a stored result")
    with source.parsing("a stored result"), np.load(io.BytesIO(data), allow_pickle=False) as archive:
        if (version := int(archive["format_version"])) > FORMAT_VERSION:
            raise source.error(
                f"has format version {version}, but this release reads up to {FORMAT_VERSION}; "
                "upgrade mslbm-jax"
            )
        about = json.loads(archive[MARK].item())

        def part(name: str, kind: Any) -> Any:
            keys = {field: f"{name}.{field}" for field in kind._fields}
            return kind(**{field: archive[key] for field, key in keys.items() if key in archive})

        result = Result(
            nodes=tuple(about["nodes"]),
            views=tuple(about["views"]),
            fit=part("fit", DirectedFit if about["directed"] else Fit),
            groups=part("groups", Groups),
            deviations=part("deviations", Deviations),
            summary=about["summary"],
            **{name: archive[name] for name in _OPTIONAL if name in archive},
        )
        _check_sizes(source, result)
    return result


def _check_sizes(source: Source, result: Result) -> None:
    size, labels, deviations = len(result.nodes), np.asarray(result.groups.labels), result.deviations
    count = len(result.groups.correlation)
    positions = [
        (labels, count),
        (deviations.view, len(result.views)),
        (deviations.node1, size),
        (deviations.node2, size),
    ]
    if result.runner_up is not None:
        positions.append((result.runner_up, count))
    if result.view_labels is not None:
        positions.append((result.view_labels + 1, count + 1))
    listed = len(deviations.view)
    shapes = {
        **dict.fromkeys(["confidence", "runner_up", "disagreement", "membership"], (size,)),
        "stability": (count,),
        **dict.fromkeys(["view_labels", "margins"], (len(result.views), size)),
        **dict.fromkeys(["errors", "q_values"], (count, count)),
        **dict.fromkeys(["deviation_evidence", "deviation_alone", "deviation_counts"], (listed,)),
        "deviation_entries": (len(result.views), listed),
    }
    shaped = all((value := getattr(result, name)) is None or value.shape == shapes[name] for name in shapes)
    inside = all(((values >= 0) & (values < end)).all() for values, end in positions)
    if not inside or not shaped or not len(result.fit[0]) == len(labels) == size:
        raise source.error("damaged: its arrays do not fit each other")
