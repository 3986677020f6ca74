"""What the experiments share: their options, their style, and how they save figures and partial results."""

import argparse
import hashlib
import os
from collections.abc import Callable, Sequence
from pathlib import Path

import jax
import matplotlib
import polars as pl
import scipy.linalg  # noqa: F401  # loads the BLAS that `use_all_cores` limits
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import mslbm_jax as ms

FIGURES = Path(__file__).parent.parent / "paper_figures"

# Okabe and Ito's colours, which colour-blind readers can tell apart, and a marker to match each.
STYLES = {
    "msLBM": ("#0072B2", "o"),
    "Algorithm 3": ("#56B4E9", "P"),
    "SAM-mean": ("#E69F00", "s"),
    "SAM": ("#E69F00", "s"),
    "SAM-median": ("#D55E00", "D"),
    "MASE": ("#009E73", "^"),
    "MASE-scaled": ("#CC79A7", "v"),
    "DC-MASE": ("#882255", "X"),
    "ASALM": ("#999933", "<"),
    "Collapse": ("#332288", ">"),
    "Algorithm 4 on the sum": ("#44AA99", "p"),
    "best single view": ("#777777", "h"),
    "oracle": ("#000000", ""),
}
matplotlib.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "font.size": 9})


def parser(description: str | None) -> argparse.ArgumentParser:
    """The options that every experiment has."""
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--out", type=Path, default=FIGURES, help="where to write (default: paper_figures)")
    options.add_argument("--quick", action="store_true", help="a small version, to see that it runs")
    return options


def use_all_cores() -> None:
    """Make each core a device, so that sweeps fill them all. Call it before JAX computes anything."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    jax.config.update("jax_num_cpu_devices", min(cores or 1, 8))
    threadpool_limits(1, "blas")


def remembered(folder: Path, label: str, compute: Callable[[], pl.DataFrame]) -> pl.DataFrame:
    """A part of a long run, taken from disk if an interrupted run with the same label had finished it."""
    path = (
        folder / ".parts" / f"{hashlib.sha256(f'{ms.__version__} {label}'.encode()).hexdigest()[:16]}.parquet"
    )
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        compute().write_parquet(path.with_suffix(".tmp"))
        path.with_suffix(".tmp").replace(path)
    return pl.read_parquet(path)


def summarise(runs: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    """The mean of the column ``value`` over replicates, with its standard error."""
    value = pl.col("value")
    error = (value.std() / value.len().sqrt()).fill_null(0)
    return runs.group_by(by).agg(mean=value.mean(), se=error, replicates=value.len()).sort(by)


def write_table(table: pl.DataFrame, folder: Path, name: str) -> None:
    """Write ``name.csv``, with five significant digits."""
    folder.mkdir(parents=True, exist_ok=True)
    table.with_columns(pl.selectors.float().cast(pl.Float64).round_sig_figs(5)).write_csv(
        folder / f"{name}.csv"
    )


def write_figure(figure: Figure, folder: Path, name: str) -> None:
    """Write ``name.png`` and ``name.pdf``."""
    figure.savefig(folder / f"{name}.png", dpi=130)
    figure.savefig(folder / f"{name}.pdf", metadata={"CreationDate": None})


def draw_methods(ax: Axes, table: pl.DataFrame, x: str, y: str = "mean", error: str | None = "se") -> None:
    """One curve for each method in the table, in the method's own colour, with error bars."""
    for method, (colour, marker) in STYLES.items():
        rows = table.filter(method=method).sort(x)
        if len(rows):
            ours, dashed = method == "msLBM", method in ("oracle", "Algorithm 3")
            ax.errorbar(
                rows[x],
                rows[y],
                rows[error] if error else None,
                label=method,
                color=colour,
                marker=marker,
                markersize=4,
                linewidth=1.8 if ours else 1,
                linestyle="--" if dashed else "-",
                capsize=2,
                zorder=3 if ours else 2,
            )
