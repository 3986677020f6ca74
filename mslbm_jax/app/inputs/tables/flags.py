"""The columns that the user names with --layer and --weight."""

from typing import NamedTuple

from mslbm_jax.app.inputs.raw.source import Reading
from mslbm_jax.app.inputs.tables.headings import heading_key
from mslbm_jax.app.inputs.tables.profile import Column, Profile


class Flags(NamedTuple):
    """What the two flags pick: one column, no column (for "none"), or None where the choice is left open.

    Attributes:
        by_heading: Whether a flag names its column by the first cell, which is therefore a heading.
    """

    layers: list[Column] | None
    weights: list[Column] | None
    by_heading: bool

    @property
    def columns(self) -> list[Column]:
        return (self.layers or []) + (self.weights or [])


def find_flags(profile: Profile, reading: Reading) -> Flags:
    layers = _find(profile, "layer", reading.layer)
    weights = _find(profile, "weight", reading.weight)
    flagged = (layers or []) + (weights or [])
    if len(set(flagged)) < len(flagged) or profile.table.width - len(flagged) < 2:
        cause = "--layer and --weight must name two columns, and leave two more for the nodes"
        raise profile.table.error(cause)
    keys = (heading_key(reading.layer or ""), heading_key(reading.weight or ""))
    by_heading = any(column.starts_with_text and column.heading.key in keys for column in flagged)
    return Flags(layers=layers, weights=weights, by_heading=by_heading)


def _find(profile: Profile, flag: str, wanted: str | None) -> list[Column] | None:
    """Find a column by its exact heading, by a like one, or by its number from 1."""
    if wanted is None:
        return None
    table = profile.table
    headed = [column for column in profile.columns if table.headed or column.starts_with_text]
    found = [column for column in headed if column.first == wanted]
    if not found:
        key = heading_key(wanted)
        found = [column for column in headed if column.starts_with_text and column.heading.key == key]
    if not found and wanted.isdecimal() and 0 < int(wanted) <= table.width:
        found = [profile.columns[int(wanted) - 1]]
    if not found and wanted.lower() != "none":
        table.source.note(f"has no column {wanted!r}, only {table.describe(range(table.width))}")
        return None
    table.source.flags_found.add(flag)
    return found[:1]


def flag_for(flag: str, column: Column) -> str:
    """The flag that picks a column, as a shell would take it."""
    needs_no_quotes = column.first.replace(".", "_").isidentifier()
    return f"{flag} {column.first if needs_no_quotes else column.index + 1}"
