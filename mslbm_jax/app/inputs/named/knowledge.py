"""What is known beside the views: links to fit by, and pairs and labels to tune and score by."""

from pathlib import Path
from typing import Any, NamedTuple

from mslbm_jax.app.inputs.named.gather import LabelledViews
from mslbm_jax.app.inputs.tables.given import given_labels, given_links, given_pairs
from mslbm_jax.app.inputs.tables.known import Labels, Pairs


class Knowledge(NamedTuple):
    """Each is matched to the views' nodes, or None."""

    pairs: Pairs | None = None
    labels: Labels | None = None
    links: Pairs | None = None


def with_knowledge(
    views: LabelledViews, pairs: Any, labels: Any, links: Any
) -> tuple[LabelledViews, Knowledge]:
    """Read each that is not None. The views gain the notes, and the checksums of files."""
    found: list[Any] = []
    for read, data in (given_pairs, pairs), (given_labels, labels), (given_links, links):
        found.append(known := None if data is None else read(data, views.nodes, views.orders))
        if known is not None:
            files = [{"file": Path(data).name, "sha256": known.checksum}] if known.checksum else []
            note = known.note + "; its numbers count from 0, unlike Matrix Market's" * (
                views.from_one and bool(files)
            )
            views = views._replace(inputs=(*views.inputs, *files), notes=[*views.notes, note])
    return views, Knowledge(*found)
