"""What is known beside the views: links to fit by, and pairs and labels to tune and score by."""

from pathlib import Path
from typing import NamedTuple

from mslbm_jax.app.inputs.named.gather import LabelledViews
from mslbm_jax.app.inputs.tables.given import given_labels, given_links, given_pairs
from mslbm_jax.app.inputs.tables.known import Labels, Pairs
from mslbm_jax.app.inputs.types import UserData


class Knowledge(NamedTuple):
    """Each is matched to the views' nodes, or None."""

    pairs: Pairs | None = None
    labels: Labels | None = None
    links: Pairs | None = None


def with_knowledge(
    views: LabelledViews, pairs: UserData, labels: UserData, links: UserData
) -> tuple[LabelledViews, Knowledge]:
    """Read each that is not None. The views gain the notes, and the checksums of files."""
    knowledge = Knowledge(
        pairs=None if pairs is None else given_pairs(pairs, views.nodes, views.orders),
        labels=None if labels is None else given_labels(labels, views.nodes, views.orders),
        links=None if links is None else given_links(links, views.nodes, views.orders),
    )
    for data, known in [(pairs, knowledge.pairs), (labels, knowledge.labels), (links, knowledge.links)]:
        if known is not None:
            views = _with_record_of(views, data, known)
    return views, knowledge


def _with_record_of(views: LabelledViews, data: UserData, known: Pairs | Labels) -> LabelledViews:
    note = known.note
    inputs = views.inputs
    if known.checksum:
        inputs += ({"file": Path(data).name, "sha256": known.checksum},)
        if views.from_one:
            note += "; its numbers count from 0, unlike Matrix Market's"
    return views._replace(inputs=inputs, notes=[*views.notes, note])
