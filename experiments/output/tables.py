"""From the outputs of a sweep to a CSV."""

from pathlib import Path

import polars as pl

from experiments.internals import Sweep

SUMMARY = "mean", "se", "replicates", "failed"  # the columns in which `means` sums up a cell
_SEPARATOR = " | "


def output_name(*labels: str) -> str:
    """One name for a trial's output from several labels, such as its method and its measure."""
    return _SEPARATOR.join(labels)


def means(result: Sweep, *columns: str) -> pl.DataFrame:
    """A sweep's means, with the labels of each `output_name` in these columns."""
    labels = pl.col("output").str.splitn(_SEPARATOR, len(columns)).struct.rename_fields(list(columns))
    return result.means().with_columns(labels).unnest("output").rename({"runs": "replicates"})


def write_table(table: pl.DataFrame, out: Path, name: str) -> None:
    """Write ``name.csv``, with five significant digits."""
    out.mkdir(parents=True, exist_ok=True)
    rounded = table.with_columns(pl.selectors.float().cast(pl.Float64).round_sig_figs(5))
    rounded.write_csv(out / f"{name}.csv")


def update_table(table: pl.DataFrame, out: Path, name: str, key: str) -> None:
    """Write a table with one row for each ``key``. The file keeps its rows for keys that the table lacks."""
    path = out / f"{name}.csv"
    if path.exists():
        table = pl.concat([pl.read_csv(path), table], how="diagonal_relaxed").select(table.columns)
    write_table(table.unique(key, keep="last").sort(key), out, name)
