"""Which columns of a list are the nodes, the layer and the weight.

The user's flags come first, then the headings, and without headings the order of the columns.
"""

from collections.abc import Collection
from typing import NamedTuple

from mslbm_jax.app.inputs.raw.source import FEATURES_ADVICE, Reading
from mslbm_jax.app.inputs.tables.by_heading import choose_layers, choose_weight
from mslbm_jax.app.inputs.tables.by_order import choose_layout
from mslbm_jax.app.inputs.tables.flags import Flags
from mslbm_jax.app.inputs.tables.header import Ends, Header
from mslbm_jax.app.inputs.tables.lookalikes import check_two_kinds, refuse_samples
from mslbm_jax.app.inputs.tables.profile import SAMPLED_COLUMNS, Column, Profile, indices


class Roles(NamedTuple):
    """The columns that a list is read from. There are two `layers` if each end of an edge has its own."""

    ends: Ends
    layers: list[Column]
    weight: Column | None


def assign_roles(
    profile: Profile, flags: Flags, header: Header, reading: Reading, declared_text: Collection[Column] = ()
) -> Roles:
    """Give the columns their roles. Those that a format has declared as text are no weights."""
    if not header.is_informative:
        layout = choose_layout(profile, flags, reading)
        refuse_samples(profile, layout.ends, header.is_present, reading.loose)
        return Roles(ends=layout.ends, layers=layout.layers, weight=_only(layout.weights))

    spare = [column for column in profile.columns if column not in (*header.ends, *flags.columns)]
    _check_ends(profile, flags, header.ends, spare, reading)
    layers = flags.layers
    if layers is None:
        layers = [] if reading.loose else choose_layers(profile, header.ends, spare)
    weights = flags.weights
    if weights is None:
        candidates = [column for column in spare if column not in layers and column not in declared_text]
        weights = choose_weight(profile, header, candidates, reading)
    return Roles(ends=header.ends, layers=layers, weight=_only(weights))


def _only(columns: list[Column]) -> Column | None:
    return columns[0] if columns else None


def _check_ends(profile: Profile, flags: Flags, ends: Ends, spare: list[Column], reading: Reading) -> None:
    """Make sure that two columns hold nodes, unless they are headed source and target."""
    if all(end.heading.side for end in ends):
        return
    if not reading.loose and not profile.named_ends:
        layers = flags.layers or [column for column in spare if column.heading.meaning == "layer"]
        check_two_kinds(profile, ends, layers)
    refuse_samples(profile, ends, has_header=True, loose=reading.loose)
    has_other_role = any(end.heading.key in ("layer", "weight") for end in ends)
    if has_other_role and flags.layers is None and not reading.loose:
        cause = "an edge list needs two columns of nodes beside its layer and weight"
        raise profile.table.error(f"{cause}; {FEATURES_ADVICE}")


def report_roles(profile: Profile, header: Header, roles: Roles) -> None:
    """Record each column's role for `inspect`, and note the columns that have none."""
    weights = [] if roles.weight is None else [roles.weight]
    unused = [column for column in profile.columns if column not in (*roles.ends, *roles.layers, *weights)]
    remark = ""
    if not weights:
        remark = ", so every edge counts as 1"
        if any(column.sampled_numbers for column in unused[:SAMPLED_COLUMNS]):
            remark += "; --weight COLUMN would use one"
    profile.table.record_roles(
        {
            "nodes": indices(roles.ends),
            "layer": indices(roles.layers),
            "weight": indices(weights),
            "ignored": indices(unused),
        },
        header.is_present,
        remark,
    )
