"""The figures of one node: the decay of |Ω|, the network of groups around it, and their members."""

from pathlib import Path

import jax
import numpy as np
import polars as pl
from matplotlib.figure import Figure
from wordcloud import WordCloud

import mslbm_jax as ms
from experiments import _shared
from mslbm_jax.analysis.result import Deviations, Result

_CLOUDS = 8


def draw_focus(fit: ms.Fit, nodes: tuple[str, ...], node: int | None, folder: Path, name: str) -> None:
    """Group into about seven nodes each, as the paper does, and draw the groups around one node."""
    groups = jax.device_get(ms.cluster(fit, max(len(nodes) // 7, 2)))
    labels, omega = np.asarray(groups.labels), np.asarray(groups.correlation)
    node = int(np.argmax(fit.weights @ fit.degrees**2)) if node is None else node
    own = int(labels[node])
    closeness = np.sum(np.asarray(fit.embedding) * np.asarray(groups.centres)[labels], axis=1)
    table = pl.DataFrame(
        {"group": labels, "omega": omega[own, labels], "node": nodes, "closeness": closeness}
    )
    table = table.sort("omega", "closeness", descending=True)
    nearest = table["group"].unique(maintain_order=True)[:_CLOUDS]
    # Every group's Ω is listed, but only the members that are drawn.
    drawn = table.filter(pl.col("group").is_in(nearest.implode()) | pl.col("group").is_first_distinct())
    _shared.write_table(drawn, folder, name)

    figure = Figure(figsize=(12, 9), layout="constrained")
    grid = figure.add_gridspec(2, 1, height_ratios=(5, 4))
    top, bottom = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    decay, network = top.subplots(1, 2, width_ratios=(2, 3))
    ms.plots.decay(groups, own, ax=decay)
    ms.plots.network(Result(nodes, (), fit, groups, Deviations(*np.zeros((4, 0), int)), {}), node, ax=network)
    axes = bottom.subplots(2, _CLOUDS // 2).ravel()
    for ax in axes:
        ax.set_axis_off()
    for ax, group in zip(axes, nearest, strict=False):
        members = table.filter(group=group)
        sizes = dict(zip(members["node"], 1 / np.arange(2, len(members) + 2), strict=True))
        cloud = WordCloud(
            width=600,
            height=360,
            background_color="white",
            prefer_horizontal=1,
            max_font_size=60,
            random_state=0,
            color_func=lambda *_, **__: "#12436d",
        )
        ax.imshow(cloud.generate_from_frequencies(sizes).to_array(), interpolation="bilinear")
        ax.set_title(f"group {group}, Ω = {omega[own, group]:.2f}")
    _shared.write_figure(figure, folder, name)
