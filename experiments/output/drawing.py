"""The look that all figures share: each method's colour and marker, curves, legends and files."""

import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import matplotlib
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

matplotlib.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "font.size": 9})


class Style(NamedTuple):
    colour: str
    marker: str


# Okabe and Ito's colours, which colour-blind readers can tell apart. Legends follow this order.
STYLES = {
    "msLBM": Style("#0072B2", "o"),
    "msLBM, plain U": Style("#003a5c", ""),
    "msLBM, true rank": Style("#56B4E9", "o"),
    "Algorithm 3": Style("#56B4E9", "s"),
    "Algorithm 3, c = 1": Style("#7B3294", "X"),
    "warm start": Style("#AA4499", "*"),
    "diffusion": Style("#000000", "d"),
    "Laplacians": Style("#D55E00", "s"),
    "spectral": Style("#E69F00", "v"),
    "plain sum": Style("#777777", "P"),
    "SAM-mean": Style("#E69F00", "s"),
    "SAM": Style("#E69F00", "s"),
    "SAM-median": Style("#D55E00", "D"),
    "MASE": Style("#009E73", "^"),
    "MASE-scaled": Style("#CC79A7", "v"),
    "DC-MASE": Style("#882255", "X"),
    "ASALM": Style("#999933", "<"),
    "Collapse": Style("#332288", ">"),
    "Algorithm 4 on the sum": Style("#44AA99", "p"),
    "best single view": Style("#777777", "h"),
    "each view alone": Style("#777777", "h"),
    "Poisson memberships": Style("#D55E00", "s"),
    "oracle": Style("#000000", ""),
}
EMPHASISED = ["msLBM", "msLBM, plain U", "Algorithm 3"]  # drawn thicker, and above the others
_DASHED = ["oracle", "msLBM", "msLBM, plain U"]
_SPARE_COLOURS = "#e41a1c", "#8c510a", "#1b7837", "#f0027f", "#404040"
_SPARE_MARKERS = "8", "H", "d", "*"


def style_of(method: str) -> Style:
    """A method's colour and marker. One that `STYLES` lacks gets them from a hash of its name."""
    if method in STYLES:
        return STYLES[method]
    marker, colour = divmod(zlib.crc32(method.encode()), len(_SPARE_COLOURS))
    return Style(_SPARE_COLOURS[colour], _SPARE_MARKERS[marker % len(_SPARE_MARKERS)])


def in_order(methods: Iterable[str]) -> list[str]:
    """Each method once: those of `STYLES` in its order, and then the others by name."""
    names = set(methods)
    styled = [name for name in STYLES if name in names]
    return styled + sorted(names - STYLES.keys())


def draw_methods(ax: Axes, table: pl.DataFrame, x: str, y: str = "mean", error: str | None = "se") -> None:
    """Draw a curve for each method in the table, in a band of one standard error."""
    for method in reversed(in_order(table["method"])):
        rows = table.filter(method=method).sort(x)
        style = style_of(method)
        layer = 3 if method in EMPHASISED else 2
        ax.plot(
            rows[x],
            rows[y],
            label=method,
            color=style.colour,
            marker=style.marker,
            markersize=4,
            linewidth=2 if method in EMPHASISED else 1.1,
            linestyle="--" if method in _DASHED else "-",
            zorder=layer,
        )
        if error:
            low = rows[y] - rows[error]
            high = rows[y] + rows[error]
            ax.fill_between(rows[x], low, high, color=style.colour, alpha=0.25, linewidth=0, zorder=layer)


def add_legend(figure: Figure, columns: int, titles: Mapping[str, str] | None = None) -> None:
    """Put one legend under all the panels, with longer ``titles`` for some methods."""
    titles = titles or {}
    handles: dict[str, Artist] = {}
    for ax in figure.axes:
        artists, labels = ax.get_legend_handles_labels()
        handles.update(zip(labels, artists, strict=True))
    order = [*STYLES, *handles]
    names = sorted(handles, key=order.index)
    figure.legend(
        [handles[name] for name in names],
        [titles.get(name, name) for name in names],
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        handlelength=3.5,
    )


def write_figure(figure: Figure, out: Path, name: str) -> None:
    """Write ``name.png`` and ``name.pdf``."""
    figure.savefig(out / f"{name}.png", dpi=130)
    figure.savefig(out / f"{name}.pdf", metadata={"CreationDate": None})
