"""What the experiments share: their options, their style, and how they save tables and figures."""

import argparse
import math
import warnings
import zlib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import matplotlib
import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import mslbm_jax as ms
from experiments import _versions

ROOT = Path(__file__).parents[1]
FIGURES, SCRATCH = ROOT / "paper_figures", ROOT / "build" / "quick"
QUICK_NODES = 120  # one size for quick runs, so that they share compiled programs

# Okabe and Ito's colours, which colour-blind readers can tell apart, and a marker to match each.
STYLES = {
    "msLBM": ("#0072B2", "o"),
    "msLBM, plain U": ("#003a5c", ""),
    "msLBM, true rank": ("#56B4E9", "o"),
    "Algorithm 3": ("#56B4E9", "s"),
    "Algorithm 3, c = 1": ("#7B3294", "X"),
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
    "Collapse": ("#332288", ">"),
    "Algorithm 4 on the sum": ("#44AA99", "p"),
    "best single view": ("#777777", "h"),
    "each view alone": ("#777777", "h"),
    "Poisson memberships": ("#D55E00", "s"),
    "oracle": ("#000000", ""),
}
OURS = ["msLBM", "msLBM, plain U", "Algorithm 3"]
SUMMARY = "mean", "se", "replicates", "failed"
_SPARE_COLOURS, _JOINT = ("#e41a1c", "#8c510a", "#1b7837", "#f0027f", "#404040"), " | "
matplotlib.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "font.size": 9})


Part = partial[pl.DataFrame]


class Size(NamedTuple):
    """The n, r and K of simulated views."""

    n: int
    rank: int
    groups: int


QUICK = Size(QUICK_NODES, 4, 6)


class Setup(NamedTuple):
    """How a study is to run.

    Attributes:
        quick: Whether to run a tiny version.
        store: Where sweeps keep their runs.
        replicates: How many, in place of the study's own number.
        vmap: How many runs of a jittable trial to vmap over, in place of the number that `ms.sweep` chooses.
        folder: The data, for a study that ``needs`` them.
        asked: The names of all studies in this run, for a study that ``shares`` work.
        grid: The fields of the paper's grid that are changed, as pairs of a name and a value.
    """

    quick: bool
    store: Path
    replicates: int | None = None
    vmap: int | None = None
    folder: Any = None
    asked: tuple[str, ...] = ()
    grid: tuple[tuple[str, Any], ...] = ()

    def sweep(
        self, trial: Callable[..., Any], grid: Any, replicates: int, jit: bool = True, **options: Any
    ) -> Any:
        """`ms.sweep` as this run asks. ``jit=False`` marks a trial that cannot be traced."""
        replicates = self.replicates or (min(replicates, 2) if self.quick else replicates)
        long = replicates * math.prod(map(len, grid.values())) >= 50
        store = self.store / ("compiled trials" if jit else _versions.version(trial, self.store))
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", "Runs came from the store"
            )  # the folder's name covers the files
            return ms.sweep(
                trial, grid, replicates, jit=jit, batch_size=self.vmap, store=store, progress=long, **options
            )


class Study(NamedTuple):
    """What `python -m experiments` needs to know of a study.

    Attributes:
        parts: ``parts(setup)`` lists the work, as partials of top-level functions with plain
            arguments. Each returns a table, and may run in another process or be taken from an earlier run.
        write: ``write(runs, out)`` writes the CSVs, given those tables one below another.
        draw: ``draw(out)`` draws the figures from the CSVs.
        needs: What the folder must hold, for a study of data that are not part of the project.
        shares: Whether its parts depend on which other studies are asked for.
    """

    parts: Callable[[Setup], Sequence[Part]]
    write: Callable[[pl.DataFrame, Path], None]
    draw: Callable[[Path], None]
    needs: str = ""
    shares: bool = False


class _Parser(argparse.ArgumentParser):
    def parse_args(self, args: Any = None, namespace: Any = None) -> Any:
        found = super().parse_args(args, namespace)
        if getattr(found, "replicates", None) and not (found.out or found.quick):
            self.error("--replicates would write over the committed results; give --out")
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


def positive(text: str) -> int:
    """A flag's whole number."""
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"must be a whole number above zero, not {text!r}")
    return int(text)


def device() -> str:
    """The kind of device that JAX runs on, and how many there are."""
    return f"{jax.local_device_count()} × {jax.devices()[0].device_kind}"


def generator(key: jax.Array, *more: int) -> np.random.Generator:
    """NumPy's generator for a trial's key."""
    return np.random.default_rng([*jax.random.key_data(key).tolist(), *more])


def name(*labels: str) -> str:
    """The name of a trial's output, which `means` takes apart again."""
    return _JOINT.join(labels)


def means(result: Any, *labels: str) -> pl.DataFrame:
    """A sweep's means, with a column for each label in the outputs' names."""
    parts = pl.col("output").str.splitn(_JOINT, len(labels)).struct.rename_fields(list(labels))
    return result.means().with_columns(parts).unnest("output").rename({"runs": "replicates"})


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


def style(method: str) -> tuple[str, str]:
    """A method's colour and marker. One that `STYLES` lacks gets them from its name."""
    marker, colour = divmod(zlib.crc32(method.encode()), len(_SPARE_COLOURS))
    return STYLES.get(method, (_SPARE_COLOURS[colour], "8Hd*"[marker % 4]))


def in_order(methods: Any) -> list[str]:
    """Each method once: those of `STYLES` first, in its order."""
    return sorted(set(methods), key=[*STYLES, *sorted(set(methods))].index)


def draw_methods(ax: Axes, table: pl.DataFrame, x: str, y: str = "mean", error: str | None = "se") -> None:
    """One curve for each method in the table, in the method's own colour, in a band of one standard error."""
    for method in reversed(in_order(table["method"])):
        rows, (colour, marker) = table.filter(method=method).sort(x), style(method)
        ours, dashed = method in OURS, method in ("oracle", "msLBM", "msLBM, plain U")
        look: dict[str, Any] = {"color": colour, "zorder": 3 if ours else 2}
        line: dict[str, Any] = {"linewidth": 2 if ours else 1.1, "linestyle": "--" if dashed else "-"}
        ax.plot(rows[x], rows[y], label=method, marker=marker, markersize=4, **line, **look)
        if error:
            band = rows[y] - rows[error], rows[y] + rows[error]
            ax.fill_between(rows[x], *band, alpha=0.25, linewidth=0, **look)


def legend(figure: Figure, columns: int, titles: Mapping[str, str] | None = None) -> None:
    """One legend under all the panels, with longer ``titles`` for some methods."""
    found: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        found |= dict(zip(labels, handles, strict=True))
    names = sorted(found, key=[*STYLES, *found].index)
    handles, names = [found[name] for name in names], [(titles or {}).get(name, name) for name in names]
    figure.legend(handles, names, loc="outside lower center", ncols=columns, frameon=False, handlelength=3.5)
