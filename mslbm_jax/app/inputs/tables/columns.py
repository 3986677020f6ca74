"""The one place that decides what each column of a list is: a node, a layer, the weight, or unused."""

import re
from collections.abc import Collection
from itertools import combinations
from typing import NamedTuple

from mslbm_jax.app.inputs.raw.source import FEATURES, Reading
from mslbm_jax.app.inputs.tables import evidence
from mslbm_jax.app.inputs.tables.evidence import distinct, is_figure, is_name, is_time, pairs, shared
from mslbm_jax.app.inputs.tables.header import has_header
from mslbm_jax.app.inputs.tables.headings import is_default, is_end, meaning, named_ends, squeeze
from mslbm_jax.app.inputs.tables.layouts import by_order
from mslbm_jax.app.inputs.tables.table import Table, is_text


class Columns(NamedTuple):
    """Positions of columns. There are two `layers` if each end of an edge has its own."""

    ends: tuple[int, int]
    layers: tuple[int, ...]
    weight: int | None
    header: bool


def choose_columns(
    table: Table, reading: Reading, ends: tuple[int, int] | None = None, words: Collection[int] = ()
) -> Columns:
    """Go by the user's flags, then by the headings, and without headings by the order of the columns.

    A format may give the `ends`, and declare some columns to be `words`, which are no weights.
    """
    head = table.head
    layers, weights = _flagged(table, "layer", reading.layer), _flagged(table, "weight", reading.weight)
    flagged = [*(layers or ()), *(weights or ())]
    if len(head) - len({*flagged}) < 2 or len({*flagged}) < len(flagged):
        raise table.error("--layer and --weight must name two columns, and leave two more for the nodes")
    ends = ends or _ends(table, flagged)
    spare = [j for j in range(len(head)) if j not in ends]
    # "50%" is a bad weight, not a word.
    figures = [j for j in spare if table.numeric(j) or (len(head) == 3 and is_figure(table, j))]
    header = (
        table.headed
        or any(
            squeeze(head[j]) in (squeeze(reading.layer or ""), squeeze(reading.weight or ""))
            and is_text(head[j])
            for j in flagged
        )
        or any(meaning(head[j]) == "layer" and not table.recurs(j) for j in spare)
        or has_header(table, ends, max(figures, key=lambda j: is_text(head[j]), default=None))
    )
    if header and not all(map(is_default, head)):
        spare = [j for j in spare if j not in flagged]
        if not all(is_end(head[j]) for j in ends):
            if not reading.loose and not named_ends(head):
                evidence.doubt_kinds(table, ends, layers or [j for j in spare if meaning(head[j]) == "layer"])
            evidence.refuse_samples(table, ends, True, reading.loose)
        if layers is None and not reading.loose and {"layer", "weight"} & {squeeze(head[j]) for j in ends}:
            raise table.error(
                f"an edge list needs two columns of nodes beside its layer and weight; {FEATURES}"
            )
        if layers is None:
            layers = [] if reading.loose else _headed_layers(table, ends, spare)
        if weights is None:
            weights = _headed_weight(
                table, reading, ends, [j for j in spare if j not in (*layers, *words)], figures
            )
    else:
        ends, layers, weights = by_order(table, reading, layers, weights)
        evidence.refuse_samples(table, ends, header, reading.loose)
    return Columns(ends, tuple(layers), weights[0] if weights else None, bool(header))


def _flagged(table: Table, flag: str, wanted: str | None) -> list[int] | None:
    """Find the column that a flag names or numbers. Return None where the flag leaves the choice open."""
    if wanted is None:
        return None
    found = [j for j, cell in enumerate(table.head) if cell == wanted and (table.headed or is_text(cell))]
    found = found or [
        j for j, cell in enumerate(table.head) if is_text(cell) and squeeze(cell) == squeeze(wanted)
    ]
    if not found and wanted.isdecimal() and 0 < int(wanted) <= table.width:
        found = [int(wanted) - 1]
    if not found and wanted.lower() != "none":
        table.source.note(f"has no column {wanted!r}, only {table.listed(range(table.width))}")
        return None
    table.source.flags.add(flag)
    return found[:1]


def _ends(table: Table, flagged: list[int]) -> tuple[int, int]:
    """Find the nodes: by their headings, else in columns of text, else in the first that are nothing else."""
    head = table.head
    if named := named_ends(["" if j in flagged else cell for j, cell in enumerate(head)]):
        return named
    meanings = {j: "" if table.recurs(j) else meaning(head[j]) for j in range(min(len(head), 100))}
    free = [j for j in meanings if j not in flagged]
    weights = [j for j in free if meanings[j] == "weight" and table.numeric(j)]
    if len(head) == 2 and weights:
        cause = f"an edge list needs two columns of nodes beside {head[weights[0]]!r}"
        raise table.error(f"{cause}; {FEATURES}")

    def unlike_nodes(j: int) -> int:
        if j in weights or meanings[j] == "layer":
            return 3
        if not table.numeric(j):
            return 2 * (meanings[j] == "kind" or is_time(table, j))
        return 1 + (is_text(head[j]) and meanings[j] != "" and not re.search(r"(?i).id$", head[j]))

    ranked = sorted(free, key=unlike_nodes)
    texts = [j for j in ranked if unlike_nodes(j) == 0][:5]
    if len(texts) > 2 and not shared(table, texts[0], texts[1]):
        return max(combinations(texts, 2), key=lambda pair: shared(table, *pair))
    if len(texts) == 1:  # Names beside numbers say nothing of where the other end is.
        ranked = sorted(free, key=lambda j: max(unlike_nodes(j), 1))
    one, other = sorted(ranked[:2])
    # Whatever their headings, the first two columns are the nodes if they share more names than these do.
    if (
        other > 1
        and free[:2] == [0, 1]
        and max(unlike_nodes(0), unlike_nodes(1)) < 3
        and table.numeric(0) == table.numeric(1)
    ):
        numbering = distinct(table, 0) >= table.height - 1 and is_name(table, other)
        if not numbering and shared(table, 0, 1) > shared(table, one, other):
            return 0, 1
    return one, other


def _headed_layers(table: Table, ends: tuple[int, int], spare: list[int]) -> list[int]:
    head = table.head
    layers = [
        j for j in spare if meaning(head[j]) == "layer" and ("layer" in head[j].lower() or is_name(table, j))
    ]
    layers = [j for j in layers if "layer" in head[j].lower()] or layers
    if not layers:  # A kind of edge is a layer if one pair has edges of several kinds.
        kinds = [j for j in spare if meaning(head[j]) == "kind" and is_name(table, j)]
        kinds = [j for j in kinds if table[j][-1].lower() not in ("directed", "undirected")]
        layers = [j for j in kinds if pairs(table, ends, j) > pairs(table, ends)]
    doubtful = [j for j in layers if "layer" not in head[j].lower()]
    if any(meaning(head[j]) == "kind" or table.numeric(j) for j in doubtful):
        table.doubt(
            table.listed(doubtful), {"the layer": "", "a label within one view": "--layer none"}, kept=True
        )
    if len(layers) > 1 and not (len(layers) == 2 and shared(table, layers[0], layers[1], alike=True)):
        counts = {distinct(table, j) for j in layers}
        if counts != {table.body().cells[:, layers].n_unique()}:  # Else a layer's number and its name.
            table.doubt("the layer", _each(table, "--layer", layers))
        return [min(layers, key=table.numeric)]
    return layers


def _each(table: Table, flag: str, columns: list[int]) -> dict[str, str]:
    return {f"column {j + 1}, {table.listed([j])}": _flag(table, flag, j) for j in columns[:6]}


def _flag(table: Table, flag: str, column: int) -> str:
    """Name a column as a shell would take it."""
    heading = table.head[column]
    return f"{flag} {heading if heading.replace('.', '_').isidentifier() else column + 1}"


def _one_amount_each(table: Table, reading: Reading, ends: tuple[int, int], column: int) -> bool:
    """Tell whether a column gives each pair one count or rating. Layers would give some pairs two."""
    once = reading.directed or pairs(table, ends, column) == pairs(table, ends)
    return once and evidence.is_amount(table, column)


def _headed_weight(
    table: Table, reading: Reading, ends: tuple[int, int], spare: list[int], figures: list[int]
) -> list[int]:
    head = table.head

    def headed(*meanings: str) -> list[int]:
        return [
            j
            for j in spare
            if j in figures and meaning(head[j]) in meanings and head[j] and any(table.below(j))
        ]

    if reading.distances and (found := headed("distance")):
        return found[:1]
    weights = [j for j in spare if meaning(head[j]) == "weight"]
    weights = [j for j in weights if squeeze(head[j]) == "weight"] or weights
    if reading.loose:
        weights = weights or [j for j in spare if table.numeric(j)] or headed("", "strength")
    weights = weights or [j for j in headed("strength") if not is_time(table, j)]
    if not weights and (inverse := headed("p-value", "distance")):
        name = head[inverse[0]]
        advice = (
            "pass --distances" if meaning(name) == "distance" else "turn it into a strength, such as -log p"
        )
        raise table.error(
            f"{name!r} is no weight, since a small value there is a strong edge; {advice}, "
            f"or pass --weight none to count every edge as 1, or --weight {name} to take it as it is"
        )
    unknown = [j for j in headed("", "kind", "layer") if not is_time(table, j)]
    whole = [j for j in unknown if table.numeric(j) and is_name(table, j)]
    unknown = [
        j for j in unknown if j not in whole or (distinct(table, j) > 1 and meaning(head[j]) != "layer")
    ]
    if not weights and len(unknown) == 1:
        (j,) = unknown
        readings = {"the weight": _flag(table, "--weight", j)}
        readings |= {"the layer": _flag(table, "--layer", j)} if j in whole else {}
        # Whole numbers could be codes. Fractions in a weight's usual place are a measurement of the edge.
        kept = j not in whole or reading.counts or _one_amount_each(table, reading, ends, j)
        table.doubt(repr(head[j]), readings | {"of no use": "--weight none"}, kept)
    weights = weights or unknown
    if len(weights) > 1:
        samples = {} if named_ends(head) else {"absent, in a table with a row for each sample": "--features"}
        table.doubt("the weight", _each(table, "--weight", weights) | samples)
    return weights
