"""Fill the measured numbers in the README and the manual from the CSVs: ``python -m experiments.quoted``.

A page marks a number as ``<!--name-->0.25<!--/-->``. ``paper_figures/quoted.toml`` gives each name a format
and a query in Polars' SQL, whose tables are the CSVs beside it. One value becomes text, and more a table.
"""

import argparse
import re
import sys
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

ROOT = Path(__file__).parents[1]
PAGES = "*.md", "docs/*.md", "paper_figures/*.md"
_SPAN = re.compile(r"<!--(\w+)-->((?:(?!<!--).)*)<!--/-->", re.DOTALL)


def _text(value: Any, style: str) -> str:
    if value is None or value != value:
        raise ValueError("it has no value")
    if isinstance(value, str):
        return value
    return format(value, style if isinstance(value, float) else ",").replace("-", "−")


def _render(table: pl.DataFrame, style: str) -> str:
    # A table may have gaps, where a method has no such score, but not a column that is all gap.
    gaps = table.width > 1 and not any(column.is_null().all() for column in table)
    rows = [["" if gaps and value is None else _text(value, style) for value in row] for row in table.rows()]
    if not rows:
        raise ValueError("no row matches")
    if table.shape == (1, 1):
        return rows[0][0]
    lines = [f"| {' | '.join(row)} |" for row in [table.columns, ["---"] * table.width, *rows]]
    return "\n\n" + "\n".join(lines) + "\n\n"


def refreshed(root: Path = ROOT) -> tuple[dict[Path, str], list[str]]:
    """The new text of each page that is out of date, and the faults that keep a number from being filled."""
    folder = root / "paper_figures"
    queries = tomllib.loads((folder / "quoted.toml").read_text(encoding="utf-8"))
    tables = pl.SQLContext(
        {path.stem: pl.read_csv(path, infer_schema_length=None) for path in folder.glob("*.csv")}
    )
    stale, faults = {}, []

    def fill(span: re.Match[str]) -> str:
        try:
            if span[1] not in queries:
                raise ValueError("quoted.toml has no such name")
            style, query = queries[span[1]]
            text = _render(tables.execute(query, eager=True), style)
            if "\n" not in text and re.fullmatch(r"[ *-]*", span.string[: span.start()].rpartition("\n")[2]):
                raise ValueError("it starts a line, which Markdown would then leave unformatted")
        except (ValueError, pl.exceptions.PolarsError) as error:
            faults.append(f"{page.relative_to(root)}: {span[1]}: {str(error).splitlines()[0]}")
            return span[0]
        return f"<!--{span[1]}-->{text}<!--/-->"

    for page in (path for pattern in PAGES for path in sorted(root.glob(pattern))):
        old = page.read_text(encoding="utf-8")
        new, count = _SPAN.subn(fill, old)
        if len(re.findall(r"<!--(?:\w+|/)-->", old)) != 2 * count:
            faults.append(f"{page.relative_to(root)}: a marked number lacks one of its two marks")
        if new != old:
            stale[page] = new
    return stale, faults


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
