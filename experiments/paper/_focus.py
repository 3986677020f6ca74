"""The groups around one node: how fast |Ω| decays, and the nearest groups as a network with their members."""

import itertools
import textwrap
from collections.abc import Sequence

import jax
import numpy as np
import polars as pl
from matplotlib.figure import Figure

import mslbm_jax as ms
from experiments import _shared

_SHOWN, _LISTED, _WIDTH = 9, 7, 38  # groups, members of each, and letters in a name
_BLUE = _shared.STYLES["msLBM"][0]


def table(fit: ms.Fit, nodes: Sequence[str], node: int) -> pl.DataFrame:
    """Group into about seven nodes each, as the paper does, and list the groups by their Ω with the node's.

    The nearest groups also have their members, most central first, and their Ω with one another.
    """
    labels, centres, omega = map(np.asarray, jax.device_get(ms.cluster(fit, max(len(nodes) // 7, 2))))
    closeness = np.sum(np.asarray(fit.embedding) * centres[labels], axis=1)
    closeness[node] = np.inf
    own, by_closeness = labels[node], np.argsort(-closeness)
    order = [own, *(group for group in np.argsort(-omega[own]) if group != own and group in labels)]
    rows = []
    for group in order:
        members, near = by_closeness[labels[by_closeness] == group], group in order[:_SHOWN]
        names = " | ".join(nodes[member] for member in members) if near else None
        links = " ".join(f"{value:.3f}" for value in omega[group, order[:_SHOWN]]) if near else None
        rows.append((int(group), float(omega[own, group]), len(members), names, links))
    return pl.DataFrame(rows, ["group", "omega", "size", "members", "links"], orient="row")


def figure(groups: pl.DataFrame) -> Figure:
    """Draw a `table`."""
    near = groups.drop_nulls("members")
    members = [names.split(" | ") for names in near["members"]]
    links = np.array([row.split() for row in near["links"]], float)
    drawing = Figure(figsize=(13, 7), layout="constrained")
    network, decay = drawing.subplots(1, 2, width_ratios=(4, 1))
    drawing.suptitle(f"The group of “{members[0][0]}”, and the groups nearest to it", fontweight="bold")

    angles = np.pi / 2 - np.linspace(0, 2 * np.pi, len(near) - 1, endpoint=False)
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    places = np.vstack([[0, 0], ring / np.abs(ring).max(1, keepdims=True) ** 0.6])
    for first, second in itertools.combinations(range(len(near)), 2):
        if first == 0 or links[first, second] >= links[0].min():
            style = {"color": _BLUE if first == 0 else "#c4ccd4", "zorder": 1 + (first == 0)}
            network.plot(
                *places[[first, second]].T, linewidth=0.3 + 5 * max(links[first, second], 0) ** 2, **style
            )
    for number, ((x, y), names) in enumerate(zip(places, members, strict=True)):
        lines = [textwrap.shorten(name, _WIDTH, placeholder="…") for name in names[:_LISTED]]
        lines += [f"and {len(names) - _LISTED} more"] * (len(names) > _LISTED)
        box = {"boxstyle": "round,pad=0.5", "facecolor": "white" if number else "#dcecf7", "edgecolor": _BLUE}
        text = "\n".join([f"Ω = {links[0, number]:.2f}"] * bool(number) + lines)
        network.text(x, y, text, ha="center", va="center", bbox=box, zorder=3, parse_math=False)
    network.set(xlim=(-1.4, 1.4), ylim=(-1.35, 1.35))
    network.set_title("A wider line is a larger Ω. Grey lines are the strong links among the neighbours.")
    network.set_axis_off()

    sizes = groups["omega"][1:].abs().sort(descending=True)
    decay.plot(np.arange(1, len(groups)), sizes, ".-", color=_BLUE, markersize=3)
    decay.set(xlabel="other groups, strongest first", ylabel="|Ω| with this group", ylim=(0, 1))
    decay.set_title(f"{(sizes > 0.5).sum()} of {len(sizes)} are above 0.5")
    decay.set_box_aspect(1.4)
    return drawing
