"""The groups around one node: how fast |Ω| decays, and the nearest groups as a network with their members."""

import itertools
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import mslbm_jax as ms
from experiments.output import drawing, tables

GROUP_SIZE = 7  # about this many nodes to a group, as in the paper
GROUPS_SHOWN = 9
MEMBERS_SHOWN = 7
NAME_WIDTH = 38  # letters
_BLUE = drawing.style_of("msLBM").colour
_SEPARATOR = " | "


class _Group(NamedTuple):
    """A row of the CSV. Only the groups that are shown have members and links.

    Attributes:
        group: Its label.
        omega: Its Ω with the node's own group.
        size: How many members it has.
        members: Their names, the most central first.
        links: Its Ω with each group that is shown.
    """

    group: int
    omega: float
    size: int
    members: str | None = None
    links: str | None = None


def groups_around(node: int, fit: ms.Fit, names: Sequence[str]) -> pl.DataFrame:
    """Group the nodes, and list the node's own group and then the others, by their Ω with it."""
    groups = ms.cluster(fit, max(len(names) // GROUP_SIZE, 2))
    labels = np.asarray(groups.labels)
    omega = np.asarray(groups.correlation)
    closeness = np.sum(np.asarray(fit.embedding) * np.asarray(groups.centres)[labels], axis=1)
    closeness[node] = np.inf  # it heads its group's list
    by_closeness = np.argsort(-closeness)

    own = labels[node]
    others = [group for group in np.argsort(-omega[own]) if group != own and group in labels]
    order = [own, *others]
    shown = order[:GROUPS_SHOWN]
    rows = []
    for group in order:
        members = by_closeness[labels[by_closeness] == group]
        row = _Group(group=int(group), omega=float(omega[own, group]), size=len(members))
        if group in shown:
            row = row._replace(
                members=_SEPARATOR.join(names[member] for member in members),
                links=" ".join(f"{value:.3f}" for value in omega[group, shown]),
            )
        rows.append(row)
    return pl.DataFrame(rows, _Group._fields, orient="row")


def write(name: str, runs: pl.DataFrame, out: Path) -> None:
    tables.write_table(runs.select(_Group._fields), out, f"{name}_focus")


def _places(count: int) -> np.ndarray:
    """The first group at the centre, and the others clockwise on a rounded square, (count, 2)."""
    angles = np.pi / 2 - np.linspace(0, 2 * np.pi, count - 1, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    return np.vstack([[0, 0], circle / np.abs(circle).max(axis=1, keepdims=True) ** 0.6])


def _draw_links(ax: Axes, places: np.ndarray, links: np.ndarray) -> None:
    """Every link of the central group, and those among the others that are no weaker than its weakest."""
    weakest = links[0].min()
    for first, second in itertools.combinations(range(len(places)), 2):
        x, y = places[[first, second]].T
        width = 0.3 + 5 * max(links[first, second], 0) ** 2
        if first == 0:
            ax.plot(x, y, linewidth=width, color=_BLUE, zorder=2)
        elif links[first, second] >= weakest:
            ax.plot(x, y, linewidth=width, color="#c4ccd4", zorder=1)


def _draw_box(ax: Axes, place: np.ndarray, members: list[str], omega: float | None) -> None:
    """A group's members, under its Ω with the central group. That group itself has None, and is shaded."""
    lines = [] if omega is None else [f"Ω = {omega:.2f}"]
    lines += [textwrap.shorten(name, NAME_WIDTH, placeholder="…") for name in members[:MEMBERS_SHOWN]]
    if len(members) > MEMBERS_SHOWN:
        lines.append(f"and {len(members) - MEMBERS_SHOWN} more")
    box = {
        "boxstyle": "round,pad=0.5",
        "facecolor": "#dcecf7" if omega is None else "white",
        "edgecolor": _BLUE,
    }
    x, y = place
    ax.text(x, y, "\n".join(lines), ha="center", va="center", bbox=box, zorder=3, parse_math=False)


def _draw_network(ax: Axes, shown: pl.DataFrame) -> None:
    links = np.array([row.split() for row in shown["links"]], float)
    places = _places(len(shown))
    _draw_links(ax, places, links)
    for index, members in enumerate(shown["members"]):
        omega = None if index == 0 else links[0, index]
        _draw_box(ax, places[index], members.split(_SEPARATOR), omega)
    ax.set(xlim=(-1.4, 1.4), ylim=(-1.35, 1.35))
    ax.set_title("A wider line is a larger Ω. Grey lines are the strong links among the neighbours.")
    ax.set_axis_off()


def _draw_decay(ax: Axes, others: pl.DataFrame) -> None:
    sizes = others["omega"].abs().sort(descending=True)
    ax.plot(1 + np.arange(len(sizes)), sizes, ".-", color=_BLUE, markersize=3)
    ax.set(xlabel="other groups, strongest first", ylabel="|Ω| with this group", ylim=(0, 1))
    ax.set_title(f"{(sizes > 0.5).sum()} of {len(sizes)} are above 0.5")
    ax.set_box_aspect(1.4)


def draw(name: str, out: Path) -> None:
    as_text = {"members": pl.String, "links": pl.String}
    groups = pl.read_csv(out / f"{name}_focus.csv", schema_overrides=as_text)
    node, *_ = groups["members"].item(0).split(_SEPARATOR)
    figure = Figure(figsize=(13, 7), layout="constrained")
    network, decay = figure.subplots(1, 2, width_ratios=(4, 1))
    figure.suptitle(f"The group of “{node}”, and the groups nearest to it", fontweight="bold")
    _draw_network(network, shown=groups.drop_nulls("members"))
    _draw_decay(decay, others=groups.slice(1))
    drawing.write_figure(figure, out, f"{name}_focus")
