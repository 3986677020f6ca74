"""Matplotlib plots of a fit, its groups, or a stored result.

Each function draws on `ax`, or on a new figure, and returns the axes. Names are drawn as plain text.
"""

import difflib
from collections.abc import Sequence
from typing import TypedDict

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from mslbm_jax.app.analysis.result import Result, ranked_deviations
from mslbm_jax.app.outputs import arrange
from mslbm_jax.fitting.records import DirectedFit, Fit, Groups

__all__ = ["convergence", "correlation", "decay", "deviations", "network", "trust"]

_BLUE = "#1f66a8"
_DARK_BLUE = "#104e8b"
_ORANGE = "#b3560a"
_GREY = "#b8c3cf"
_INK = "#1d2733"
_DIVERGING = LinearSegmentedColormap.from_list("omega", [_ORANGE, "white", _DARK_BLUE])


class _TextOptions(TypedDict):
    parse_math: bool
    usetex: bool


_PLAIN_TEXT = _TextOptions(parse_math=False, usetex=False)  # A "$" in a name starts no formula.


def convergence(fit: Fit | DirectedFit, *, ax: Axes | None = None) -> Axes:
    """Plot the objective after each step that the fit took."""
    ax = _axes(ax)
    steps = int(fit.steps)
    ax.plot(np.arange(1, steps + 1), np.asarray(fit.history)[:steps], ".-", color=_BLUE)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="step", ylabel="objective", title="Converged" if fit.converged else "Not converged")
    return ax


def trust(result: Result, *, ax: Axes | None = None) -> Axes:
    """Plot each view's share in the consensus. Unlike ``fit.weights``, it does not depend on units."""
    views = result.summary["views"]
    names = []
    for view in views:
        name = _shorten(view["name"])
        names.append(f"{name} (ignored)" if view["ignored"] else name)
    ax = _bars(ax, names, [view["trust"] for view in views])
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel("trust")
    return ax


def correlation(groups: Groups, *, ax: Axes | None = None) -> Axes:
    """Draw Ω as a heat map, ordered by average linkage so that related groups are adjacent.

    The ticks give the groups' numbers. For a directed fit, a cell is the link from its row to its column.
    """
    ax = _axes(ax, size=(5.6, 4.6))
    order = arrange.group_order(groups.correlation)
    omega = arrange.finite(groups.correlation)[np.ix_(order, order)]
    limit = float(np.abs(omega).max()) or 1.0
    image = ax.imshow(omega, cmap=_DIVERGING, vmin=-limit, vmax=limit)
    ax.figure.colorbar(image, ax=ax, label="Ω")

    def group_at(place: float, _tick: int) -> str:
        return str(order[round(place)]) if 0 <= place < len(order) else ""

    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
        axis.set_major_formatter(FuncFormatter(group_at))
    ax.set(xlabel="group", ylabel="group")
    return ax


def deviations(result: Result, view: str | int, *, count: int = 15, ax: Axes | None = None) -> Axes:
    """Plot the `count` entries of Θ with the most evidence in one view, given by name or position.

    Raises:
        ValueError: If there is no such view, or `count` is less than one.
    """
    position = _position(result.views, view, "view")
    if count < 1:
        raise ValueError(f"count must be at least 1; got {count}")
    listed = result.deviations
    ranked = ranked_deviations(result)
    rows = ranked[listed.view[ranked] == position][:count]
    separator = " → " if isinstance(result.fit, DirectedFit) else " – "
    pairs = [
        _shorten(result.nodes[first], 24) + separator + _shorten(result.nodes[second], 24)
        for first, second in zip(listed.node1[rows], listed.node2[rows], strict=True)
    ]
    ax = _bars(ax, pairs, listed.value[rows].tolist(), width=8)
    if not pairs:
        ax.text(0.5, 0.5, "No deviations", ha="center", va="center", transform=ax.transAxes)
        ax.set_xticks([])
    ax.set_xlabel("entry less the fitted value")
    ax.set_title(_shorten(result.views[position]), **_PLAIN_TEXT)
    return ax


def decay(groups: Groups, group: int, *, ax: Axes | None = None) -> Axes:
    """Plot |Ω| from one group to each of the K − 1 others, the largest first.

    Raises:
        ValueError: If there is no such group.
    """
    omega = np.asarray(groups.correlation)
    if not 0 <= group < len(omega):
        raise ValueError(f"group must be from 0 to {len(omega) - 1}; got {group}")
    ax = _axes(ax)
    sizes = np.sort(np.abs(np.delete(omega[group], group)))[::-1]
    ax.plot(np.arange(1, len(omega)), sizes, ".-", color=_BLUE, markersize=4)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="other groups, the strongest first", ylabel=f"|Ω| with group {group}", ylim=(0, None))
    return ax


def network(result: Result, node: str | int, *, ax: Axes | None = None) -> Axes:
    """Draw the group of a node, given by name or position, among the 12 groups closest to it.

    Each group is named after its most central member. A larger dot is a larger group and a wider line a
    larger Ω. For a directed fit, the stronger direction counts.

    Raises:
        ValueError: If there is no such node, or it is absent from every view.
    """
    position = _position(result.nodes, node, "node")
    if not any(factor[position].any() for factor in arrange.factors(result.fit)):
        raise ValueError(f"node {result.nodes[position]!r} is absent from every view, so it has no group")
    groups = result.groups
    members = arrange.central_members(result.fit, groups)
    rings = arrange.rings(groups, arrange.group_order(groups.correlation))
    ring = rings[int(groups.labels[position])]  # the node's group, and then those around it
    links = arrange.finite(groups.correlation)[np.ix_(ring, ring)]
    strength = np.maximum(links, links.T)
    places = arrange.ring_positions(len(ring) - 1)
    sizes = np.array([len(members[group]) for group in ring])
    names = [_shorten(result.nodes[members[group][0]], 28) for group in ring]

    ax = _axes(ax, size=(8, 4.6))
    _draw_ring_lines(ax, places, strength, drawn=arrange.ring_edges(links))
    ax.scatter(places[1:, 0], places[1:, 1], s=20 + 160 * sizes[1:] / sizes.max(), color=_BLUE, zorder=2)
    _draw_ring_labels(ax, places, names, to_centre=strength[0])
    ax.set(xlim=(-2.4, 2.4), ylim=(-1.2, 1.2))
    ax.set_title(f"Groups around {_shorten(result.nodes[position])}", **_PLAIN_TEXT)
    ax.set_axis_off()
    return ax


def _draw_ring_lines(ax: Axes, places: np.ndarray, strength: np.ndarray, drawn: np.ndarray) -> None:
    """Draw the centre's lines last, so that they lie on top."""
    for first, second in np.argwhere(drawn)[::-1]:
        from_centre = first == 0
        colour = _BLUE if from_centre else _GREY
        widest = 4 if from_centre else 2
        width = 0.2 + widest * strength[first, second] / strength[drawn].max()
        x, y = places[[first, second]].T
        ax.plot(x, y, color=colour, linewidth=width, alpha=0.55, zorder=1)


def _draw_ring_labels(ax: Axes, places: np.ndarray, names: list[str], to_centre: np.ndarray) -> None:
    box = {"boxstyle": "round,pad=0.5", "color": _INK}
    ax.text(0, 0, names[0], ha="center", va="center", color="white", fontsize=9, bbox=box, **_PLAIN_TEXT)
    for name, omega, (x, y) in zip(names[1:], to_centre[1:], places[1:], strict=True):
        on_the_right = x > 0
        ax.annotate(
            f"{name}\nΩ {omega:.2f}",
            xy=(x, y),
            xytext=(11 if on_the_right else -11, 0),
            textcoords="offset points",
            ha="left" if on_the_right else "right",
            va="center",
            fontsize=9,
            **_PLAIN_TEXT,
        )


def _axes(ax: Axes | None, size: tuple[float, float] = (5.6, 3.6)) -> Axes:
    """The caller's axes, or those of a new figure of this size."""
    if ax is not None:
        return ax
    _, new_axes = plt.subplots(figsize=size, layout="constrained")
    new_axes.spines[["top", "right"]].set_visible(False)
    return new_axes


def _bars(ax: Axes | None, names: list[str], values: list[float], width: float = 6.4) -> Axes:
    ax = _axes(ax, size=(width, 1.3 + 0.26 * len(names)))
    ax.barh(range(len(names)), values, color=[_ORANGE if value < 0 else _BLUE for value in values])
    ax.set_yticks(range(len(names)), names, **_PLAIN_TEXT)
    ax.yaxis.set_inverted(True)
    return ax


def _shorten(name: str, limit: int = 40) -> str:
    line = " ".join(name.split())
    return line if len(line) <= limit else line[: limit - 1] + "…"


def _position(names: Sequence[str], wanted: str | int, kind: str) -> int:
    """The position of a node or a view that is given by name or by position."""
    if not isinstance(wanted, str):
        if not 0 <= wanted < len(names):
            raise ValueError(f"a {kind}'s position must be from 0 to {len(names) - 1}; got {wanted}")
        return int(wanted)
    if wanted in names:
        return names.index(wanted)
    message = f"there is no {kind} named {wanted!r}"
    similar = difflib.get_close_matches(wanted, names)
    if similar:
        message += f"; did you mean {' or '.join(map(repr, similar))}?"
    raise ValueError(message)
