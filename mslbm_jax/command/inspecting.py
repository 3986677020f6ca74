"""``mslbm inspect``, and the reading of files that ``mslbm fit`` shares with it. Nothing here loads JAX."""

from pathlib import Path
from typing import NamedTuple

from mslbm_jax.command.terminal import printable, say, stoppable
from mslbm_jax.inputs.inspection import Inspection, inspected
from mslbm_jax.inputs.raw.source import Reading
from mslbm_jax.inputs.tables.known import Labels, Pairs, read_labels, read_pairs
from mslbm_jax.inputs.views.gather import LabelledViews
from mslbm_jax.inputs.views.neighbours import from_distances, from_features


class Request(NamedTuple):
    """The files to read, and which of their columns."""

    views: list[Path]
    features: list[Path]
    distances: list[Path]
    pairs: Path | None
    labels: Path | None
    layer: str | None
    weight: str | None


class Read(NamedTuple):
    """What the files held. The views have the notes and checksums of the pairs and labels too."""

    views: LabelledViews
    inspection: Inspection
    pairs: Pairs | None
    labels: Labels | None


def read_files(request: Request, counts: bool, directed: bool) -> Read:
    if not (request.views or request.features or request.distances):
        raise ValueError("there are no views: name some files, or give --features or --distances")
    with stoppable():
        views, inspection = inspected(
            [*request.views, *map(from_features, request.features), *map(from_distances, request.distances)],
            Reading(counts, directed, request.layer, request.weight),
        )
        pairs = read_pairs(request.pairs, views.nodes) if request.pairs else None
        labels = read_labels(request.labels, views.nodes) if request.labels else None
    for path, known in (request.pairs, pairs), (request.labels, labels):
        if path and known:
            inputs = (*views.inputs, {"file": path.name, "sha256": known.checksum})
            views = views._replace(inputs=inputs, notes=[*views.notes, known.note])
    return Read(views, inspection, pairs, labels)


def inspect_files(request: Request, counts: bool, directed: bool) -> None:
    """Print how each view is read, and then the notes."""
    read = read_files(request, counts, directed)
    print("\n".join(map(printable, read.inspection.lines())), flush=True)
    for note in read.views.notes:
        say(f"note: {note}")
