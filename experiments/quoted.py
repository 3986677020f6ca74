"""Fill the measured numbers in the README and the manual from the CSVs: ``python -m experiments.quoted``.

A page marks a number as ``<!--name-->0.25<!--/-->``. ``paper_figures/quoted.toml`` gives each name a format
and a query in Polars' SQL, whose tables are the CSVs beside it. One value becomes text, and more a table.
"""

import argparse
import math
import re
import sys
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from experiments.output.folders import ROOT

PAGES = "*.md", "docs/*.md", "paper_figures/*.md"
_SPAN = re.compile(r"<!--(?P<name>\w+)-->(?:(?!<!--).)*<!--/-->", re.DOTALL)
_MARK = re.compile(r"<!--(?:\w+|/)-->")
_BULLETS = re.compile(r"[ *-]*")


class Refreshed(NamedTuple):
    """The new text of each page that is out of date, and the faults that keep a number from being filled."""

    stale: dict[Path, str]
    faults: list[str]


def _format_value(value: str | float | None, float_format: str) -> str:
    if isinstance(value, str):
        return value
    if value is None or math.isnan(value):
        raise ValueError("it has no value")
    text = format(value, float_format if isinstance(value, float) else ",")
    return text.replace("-", "−")


def _format_table(table: pl.DataFrame, float_format: str) -> str:
    """One value as text, or several as a Markdown table."""
    if table.is_empty():
        raise ValueError("no row matches")
    if table.shape == (1, 1):
        return _format_value(table.item(), float_format)

    # A table may have gaps, where a method has no such score, but not a column that is all gap.
    gaps_allowed = table.width > 1 and not any(column.is_null().all() for column in table)
    rows = [table.columns, ["---"] * table.width]
    for values in table.rows():
        cells = [
            "" if gaps_allowed and each is None else _format_value(each, float_format) for each in values
        ]
        rows.append(cells)
    lines = [f"| {' | '.join(cells)} |" for cells in rows]
    return "\n\n" + "\n".join(lines) + "\n\n"


class _Quotes:
    """The queries of ``quoted.toml``, and the CSVs beside it."""

    def __init__(self, folder: Path) -> None:
        self.queries = tomllib.loads((folder / "quoted.toml").read_text(encoding="utf-8"))
        csvs = {path.stem: pl.read_csv(path, infer_schema_length=None) for path in folder.glob("*.csv")}
        self.tables = pl.SQLContext(csvs)

    def text_for(self, span: re.Match[str]) -> str:
        """What belongs between a span's two marks."""
        if span["name"] not in self.queries:
            raise ValueError("quoted.toml has no such name")
        float_format, query = self.queries[span["name"]]
        text = _format_table(self.tables.execute(query, eager=True), float_format)
        line_so_far = span.string[: span.start()].split("\n")[-1]
        if "\n" not in text and _BULLETS.fullmatch(line_so_far):
            raise ValueError("it starts a line, which Markdown would then leave unformatted")
        return text


def _fill_page(text: str, quotes: _Quotes) -> tuple[str, list[str]]:
    """A page's new text, and its faults. A span with a fault stays as it is."""
    faults = []

    def fill(span: re.Match[str]) -> str:
        try:
            return f"<!--{span['name']}-->{quotes.text_for(span)}<!--/-->"
        except (ValueError, pl.exceptions.PolarsError) as error:
            first_line = str(error).splitlines()[0]
            faults.append(f"{span['name']}: {first_line}")
            return span.group()

    filled, num_spans = _SPAN.subn(fill, text)
    if len(_MARK.findall(text)) != 2 * num_spans:
        faults.append("a marked number lacks one of its two marks")
    return filled, faults


def refreshed(root: Path = ROOT) -> Refreshed:
    """Fill every page, without writing any."""
    quotes = _Quotes(root / "paper_figures")
    found = Refreshed(stale={}, faults=[])
    for pattern in PAGES:
        for page in sorted(root.glob(pattern)):
            old = page.read_text(encoding="utf-8")
            new, faults = _fill_page(old, quotes)
            found.faults.extend(f"{page.relative_to(root)}: {fault}" for fault in faults)
            if new != old:
                found.stale[page] = new
    return found


def main(words: Sequence[str] | None = None) -> None:
    argparse.ArgumentParser(description=__doc__).parse_args(words)
    stale, faults = refreshed()
    for page, text in stale.items():
        page.write_text(text, encoding="utf-8")
        print(f"rewrote {page.relative_to(ROOT)}", file=sys.stderr)
    if faults:
        sys.exit("\n".join(f"error: {fault}" for fault in faults))


if __name__ == "__main__":
    main()
