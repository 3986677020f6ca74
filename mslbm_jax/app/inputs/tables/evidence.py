"""What the cells of a list show about its columns, whatever their headings."""

import re

import numpy as np
import polars as pl

from mslbm_jax.app.inputs.raw.source import FEATURES
from mslbm_jax.app.inputs.tables.header import has_list_header
from mslbm_jax.app.inputs.tables.headings import is_category, kind_words, named_ends, squeeze
from mslbm_jax.app.inputs.tables.table import Table, as_floats, is_number

_ROWS = 100_000


def distinct(table: Table, column: int) -> int:
    """Count a column's values, without its first cell if that could be a heading."""
    heading = (
        table.headed
        or has_list_header(table)
        or (table.numeric(column) and not is_number(table.head[column]))
    )
    return table[column][int(heading) :].n_unique()


def equal_share(table: Table, one: int, other: int) -> float:
    return int((table[one] == table[other]).sum()) / table.height


def shared(table: Table, one: int, other: int, alike: bool = False) -> int:
    """Count the values that two columns share. Rows where they are equal count only if `alike`."""
    first, second = table[one], table[other]
    if not alike:
        first, second = first.filter(first != second), second.filter(first != second)
    return int(first.unique().is_in(second.unique().implode()).sum())


def pairs(table: Table, ends: tuple[int, int], *more: int) -> int:
    """Count the distinct pairs, in either order, together with the cells of more columns."""
    pair = pl.nth(ends)
    low, high = pl.min_horizontal(pair).alias("low"), pl.max_horizontal(pair).alias("high")
    return table.cells.select(low, high, pl.nth(more)).n_unique()


def is_name(table: Table, column: int) -> bool:
    """Tell whether a column holds text or whole numbers, as names do and measurements do not."""
    return not table.numeric(column) or not table.below(column).str.contains(r"[.,]\d*[1-9]|[eE]-").any()


def is_figure(table: Table, column: int) -> bool:
    return re.match(r"\W?\d", table[column][-1]) is not None


def is_time(table: Table, column: int) -> bool:
    """Tell whether a column holds dates, or Unix times from 1995 to 2033 in seconds or milliseconds."""
    cells = [cell for cell in table.sample(column) if cell]
    form = r"([89]\d{8}|1\d{9})(\d{3})?(\.\d*)?|\d{1,4}([-/.])\d\d?\4\d{2,4}([ T].*)?"
    return bool(cells) and all(re.fullmatch(form, cell) for cell in cells)


def is_amount(table: Table, column: int) -> bool:
    """Tell whether whole numbers behave like counts or ratings, and not like row numbers, years or codes."""
    values = as_floats(table[column]).to_numpy()
    if not len(values := values[np.isfinite(values)]):
        return False
    low, high, count = values.min(), values.max(), len(np.unique(values))
    if count == high - low + 1:
        ascending = (values[1:] >= values[:-1]).all()
        codes = low in (0, 1) and (high == 2 or (ascending and high > 1) or is_category(table.head[column]))
        if codes or count == len(values):
            return False
    return not 1000 < low > high / 2


def refuse_samples(table: Table, ends: tuple[int, int], header: bool, loose: bool) -> None:
    """Refuse a table whose would-be nodes are the names and the measurements of samples."""
    numeric = [table.numeric(j) for j in ends]
    unlike = all(0 in table.kinds(j) for j in ends) and numeric[0] != numeric[1]
    first, second = columns = [table[j].slice(int(header), _ROWS) for j in ends]
    measured = [
        own and cells.str.contains(r"^-|\.").any() for own, cells in zip(numeric, columns, strict=True)
    ]
    more = sum(table.numeric(j) for j in range(min(table.width, 20)) if j not in ends)
    samples = unlike and (header or not more) and not has_list_header(table)
    named = header and named_ends(table.head)
    if len(first) > 5 and not loose and (any(measured) or (not named and (unlike or (header and more > 1)))):
        one, other = set(first), set(second)
        names = one | other
        # Each row has a name of its own, beside a measurement or one of a few classes.
        samples |= len(one) == len(first) and not one & other and (numeric[1] or len(other) <= 5)
        # Codes such as 250.01 return, and have no sign.
        samples |= all(measured) and (len(names) > 1.5 * len(first) or any(name[:1] == "-" for name in names))
    if samples:
        cause = "one column has names and the next numbers" if unlike else "its rows look like samples"
        raise table.error(
            f"{cause}, which fits neither an edge list nor a square table; {FEATURES}; "
            "if two columns hold nodes, head them source and target"
        )
    if len(first) and all(measured) and not (loose or has_list_header(table) or shared(table, *ends)):
        readings = {"a node's name": "", "a measurement": "--features"}
        table.doubt(f"a number such as {first[0]!r}", readings, kept=True)


def doubt_kinds(table: Table, ends: tuple[int, int], layers: list[int]) -> None:
    """Doubt two columns whose headings name different things, as users and films or samples and genes do."""
    one, other = (kind_words(table.head[j]) for j in ends)
    body = table.body()
    if not (one and other) or one & other or not all(is_name(table, j) for j in ends):
        return
    numbered, common = all(map(table.numeric, ends)), shared(body, *ends, alike=True)
    # One kind of node would fill a square, with the same names on both sides.
    apart = 3 * common < distinct(table, ends[0]) + distinct(table, ends[1]) if numbered else not common
    melted = bool({"feature", "variable"} & {*map(squeeze, table.head)})
    if table.width > 2 + len(layers) and (melted or (apart and _fills_grid(body, ends, layers))):
        readings = {
            "a table of features in long form": "pivot it to a row for each sample, and pass --features",
            "edges between two kinds of node": "head them source and target",
        }
        table.doubt(f"the columns {table.listed(ends)}", readings)
    if numbered and common:
        readings = {
            "one kind of node": "head them source and target",
            "two kinds of node, as the headings say": "put a letter before the numbers of one",
        }
        # Two numberings meet on a row now and then, where a node seldom links to itself.
        chance = equal_share(body, *ends) > 0 and all(squeeze(table.head[j]).endswith("id") for j in ends)
        table.doubt(f"the numbers under {table.listed(ends)}", readings, kept=not chance)


def _fills_grid(body: Table, ends: tuple[int, int], layers: list[int]) -> bool:
    """Tell whether each layer holds most combinations of two columns once, as samples and features do."""
    sizes = pl.nth(ends[0]).n_unique().cast(pl.Int64) * pl.nth(ends[1]).n_unique()
    grids = body.cells.group_by([body.cells.columns[j] for j in layers] or pl.lit(0)).agg(cells=sizes)
    return max(grids["cells"].sum() / 2, 20) < body.height <= grids["cells"].sum()
