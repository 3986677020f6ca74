"""What the experiments share: their options, their style, and how they save tables and figures."""

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

ROOT = Path(__file__).parents[1]
FIGURES, SCRATCH = ROOT / "paper_figures", ROOT / "build" / "quick"
QUICK_NODES = 120  # one size for quick runs, so that they share compiled programs

# Okabe and Ito's colours, which colour-blind readers can tell apart, and a marker to match each.
STYLES = {
    "msLBM": ("#0072B2", "o"),
    "msLBM, plain U": ("#003a5c", ""),
    "msLBM, true rank": ("#56B4E9", "o"),
    "Algorithm 3": ("#56B4E9", "P"),
    "warm start": ("#AA4499", "*"),
    "diffusion": ("#000000", "d"),
    "Laplacians": ("#D55E00", "s"),
    "spectral": ("#E69F00", "v"),
    "plain sum": ("#777777", "P"),
    "SAM-mean": ("#E69F00", "s"),
    "SAM": ("#E69F00", "s"),
    "SAM-median": ("#D55E00", "D"),
    "MASE": ("#009E73", "^"),
    "MASE-scaled": ("#CC79A7", "v"),
    "DC-MASE": ("#882255", "X"),
    "ASALM": ("#999933", "<"),
    "ASALM, best view": ("#666611", "1"),
    "Collapse": ("#332288", ">"),
    "Algorithm 4 on the sum": ("#44AA99", "p"),
    "best single view": ("#777777", "h"),
    "oracle": ("#000000", ""),
}
OURS = ["msLBM", "msLBM, plain U", "Algorithm 3"]
matplotlib.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "font.size": 9})


class Study(NamedTuple):
    """What `python -m experiments` needs to know of a study.

    Attributes:
        parts: ``parts(quick, folder)`` lists the work, as partials of top-level functions with plain
            arguments. Each returns a table, and may run in another process or be taken from an earlier run.
        write: ``write(runs, out)`` writes the CSVs, given those tables one below another.
        draw: ``draw(out)`` draws the figures from the CSVs.
        needs: What the folder must hold, for a study of data that are not part of the project.
    """

    parts: Callable[[bool, Any], Sequence[partial[pl.DataFrame]]]
    write: Callable[[pl.DataFrame, Path], None]
    draw: Callable[[Path], None]
    needs: str = ""


class _Parser(argparse.ArgumentParser):
    def parse_args(self, args: Any = None, namespace: Any = None) -> Any:
        found = super().parse_args(args, namespace)
        found.out = found.out or (SCRATCH if found.quick else FIGURES)
        if found.quick and found.out.resolve() == FIGURES.resolve():
            self.error("--quick would write over the committed results; give another --out")
        return found


def parser(description: str | None) -> argparse.ArgumentParser:
    """The options that every experiment has."""
    options = _Parser(description=description)
    options.add_argument("--out", type=Path, help="where to write (default: paper_figures)")
    options.add_argument("--quick", action="store_true", help="a tiny version, by default into build/quick")
    return options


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
            ours, dashed = method in OURS, method in ("oracle", "msLBM, plain U")
            ax.errorbar(
                rows[x],
                rows[y],
                rows[error] if error else None,
                label=method,
                color=colour,
                marker=marker,
                markersize=4,
                linewidth=2 if ours else 0.9,
                linestyle="--" if dashed else "-",
                capsize=2,
                zorder=3 if ours else 2,
            )


def legend(figure: Figure, columns: int) -> None:
    """One legend under all the panels."""
    found: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        found |= dict(zip(labels, handles, strict=True))
    names = sorted(found, key=[*STYLES, *found].index)
    handles = [found[name] for name in names]
    figure.legend(handles, names, loc="outside lower center", ncols=columns, frameon=False, handlelength=3.5)
