"""``mslbm inspect``, and the reading of files that ``mslbm fit`` shares with it. Nothing here loads JAX."""

from pathlib import Path
from typing import NamedTuple

from mslbm_jax.app.command.terminal import printable, say, stoppable
from mslbm_jax.app.inputs.inspection import Inspection, inspected
from mslbm_jax.app.inputs.named.gather import LabelledViews
from mslbm_jax.app.inputs.named.knowledge import Knowledge, with_knowledge
from mslbm_jax.app.inputs.named.neighbours import from_distances, from_features
from mslbm_jax.app.inputs.raw.source import Reading


class Request(NamedTuple):
    """The files to read, and which of their columns."""

    views: list[Path]
    features: list[Path]
    distances: list[Path]
    pairs: Path | None
    labels: Path | None
    layer: str | None
    weight: str | None
    links: Path | None = None


class Read(NamedTuple):
    """What the files held. The views have the notes and checksums of what is known too."""

    views: LabelledViews
    inspection: Inspection
    knowledge: Knowledge


def read_files(request: Request, counts: bool, directed: bool) -> Read:
    if not (request.views or request.features or request.distances):
        raise ValueError("there are no views: name some files, or give --features or --distances")
    with stoppable():
        views, inspection = inspected(
            [*request.views, *map(from_features, request.features), *map(from_distances, request.distances)],
            Reading(counts, directed, request.layer, request.weight, linked=request.links is not None),
        )
        views, knowledge = with_knowledge(views, request.pairs, request.labels, request.links)
    return Read(views, inspection, knowledge)


def inspect_files(request: Request, counts: bool, directed: bool) -> None:
    """Print how each view is read, and then the notes."""
    read = read_files(request, counts, directed)
    print("\n".join(map(printable, read.inspection.lines())), flush=True)
    for note in read.views.notes:
        say(f"note: {note}")
