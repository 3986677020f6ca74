"""``mslbm inspect``, and the reading of files that ``mslbm fit`` shares with it. Nothing here loads JAX."""

from itertools import cycle
from pathlib import Path
from typing import NamedTuple, cast

from mslbm_jax.app.command.terminal import interruptible, printable, show_notes
from mslbm_jax.app.inputs.inspection import Inspection, inspected
from mslbm_jax.app.inputs.named.gather import LabelledViews
from mslbm_jax.app.inputs.named.knowledge import Knowledge, with_knowledge
from mslbm_jax.app.inputs.named.neighbours import from_distances, from_features
from mslbm_jax.app.inputs.named.scaling import Scaling
from mslbm_jax.app.inputs.raw.source import Reading


class Request(NamedTuple):
    """The files to read and how to read them, as the flags of the same names say."""

    views: list[Path]
    features: list[Path]
    scalings: list[str]
    distances: list[Path]
    counts: bool
    directed: bool
    layer: str | None
    weight: str | None
    pairs: Path | None
    labels: Path | None
    links: Path | None


class Inputs(NamedTuple):
    """What the files held. The notes and checksums of ``views`` cover the pairs, labels and links too."""

    views: LabelledViews
    inspection: Inspection
    knowledge: Knowledge


def read_files(request: Request) -> Inputs:
    """Read the views, align them by name, and match any pairs, labels and links to their nodes."""
    if not (request.views or request.features or request.distances):
        raise ValueError("there are no views: name some files, or give --features or --distances")
    reading = Reading(
        counts=request.counts,
        directed=request.directed,
        layer=request.layer,
        weight=request.weight,
        linked=request.links is not None,
    )
    with interruptible():
        features = [from_features(path, scaling=scaling) for path, scaling in _with_scalings(request)]
        distances = [from_distances(path) for path in request.distances]
        views, inspection = inspected([*request.views, *features, *distances], reading)
        views, knowledge = with_knowledge(views, request.pairs, request.labels, request.links)
    return Inputs(views=views, inspection=inspection, knowledge=knowledge)


def _with_scalings(request: Request) -> list[tuple[Path, Scaling | None]]:
    """Each table of features with its scaling, whose name `from_features` checks."""
    tables = len(request.features)
    if request.scalings and (not tables or len(request.scalings) not in (1, tables)):
        raise ValueError(f"give --scaling once for all --features, or once for each; there are {tables}")
    scalings = cycle(cast(list[Scaling | None], request.scalings) or [None])
    return list(zip(request.features, scalings, strict=False))


def inspect_files(request: Request) -> None:
    """Print how each view is read, and then the notes."""
    inputs = read_files(request)
    for line in inputs.inspection.lines():
        print(printable(line), flush=True)
    show_notes(inputs.views.notes)
