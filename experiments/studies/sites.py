"""What ties sites together: accuracy against the overlap of a chain, and against the number of links."""

from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from jax import Array
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import mslbm_jax as ms
from experiments.internals import AnyArray
from experiments.output import drawing, tables
from experiments.running.study import QUICK_SIZE, Part, Setup, Size, Study
from mslbm_jax import baselines

REPLICATES = 10

SITES = 4
CHAIN_SIZE = Size(n=240, rank=5, groups=10)
OVERLAPS = [5.0, 10.0, 25.0, 40.0]  # floats, so that one compiled trial serves them all
OUTLIERS = [0.0, 0.05]

LINKS_SIZE = Size(n=180, rank=4, groups=4)
LINKS = [0, 50, 150, 300]
WRONG_SHARES = {"all right": 0.0, "a tenth wrong": 0.1}
# The groups are so weak that, without links, about a sixth of the labels are wrong.
LINKS_SIGNAL = 0.195
OMEGA_BETWEEN = 0.3

STYLES = {
    "msLBM": drawing.style_of("msLBM"),
    "msLBM, from the truth": drawing.style_of("oracle"),
    "aligned views": drawing.style_of("MASE"),
    "plain sum": drawing.style_of("plain sum"),
    "all right": drawing.style_of("Collapse"),
    "a tenth wrong": drawing.style_of("SAM-median"),
}


def chain(n: int, overlap: float) -> Array:
    """Which nodes each site holds, (sites, n). They are of one size, and neighbours share ``overlap``."""
    step = (n - overlap) / SITES
    starts = jnp.floor(step * jnp.arange(SITES + 1))[:, None]
    nodes = jnp.arange(n)
    return (starts[:-1] <= nodes) & (nodes < starts[1:] + overlap)


def chain_trial(key: Array, size: Size, overlap: float, outliers: float) -> dict[str, AnyArray]:
    """The relative error of C on one draw of setting 2, cut into a chain."""
    held = chain(size.n, overlap)
    truth = ms.simulate(
        key, 2, 1.0, size.groups, n=size.n, rank=size.rank, m=SITES, deviation_rate=outliers, present=held
    )
    true_params = ms.solvers.Params(truth.embedding, degrees=jnp.where(held, truth.degrees, 0))
    embeddings = {
        "msLBM": ms.fit(truth.views, size.rank).embedding,
        "msLBM, from the truth": ms.fit(truth.views, size.rank, init=true_params).embedding,
        "aligned views": baselines.aligned_views(truth.views, size.rank).points,
        "plain sum": baselines.summed_views(truth.views, size.rank).points,
    }
    return {
        name: ms.metrics.l2_loss(points @ points.T, truth.consensus) ** 0.5
        for name, points in embeddings.items()
    }


def random_links(key: Array, labels: AnyArray, count: int, wrong_share: float) -> Array:
    """Distinct random pairs, (count, 2): a share of them across groups, and the rest within groups."""
    all_pairs = np.column_stack(np.triu_indices(len(labels), 1))
    shuffled = jax.random.permutation(key, all_pairs)
    first_labels, second_labels = jnp.asarray(labels)[shuffled].T
    within_first = jnp.argsort(first_labels != second_labels, stable=True)
    num_wrong = round(wrong_share * count)
    across = within_first[len(within_first) - num_wrong :]
    within = within_first[: count - num_wrong]
    return shuffled[jnp.concatenate([across, within])]


def links_trial(key: Array, size: Size, links: int) -> dict[str, AnyArray]:
    """The share of wrong labels on one draw of three sparse binary layers."""
    views_key, links_key = jax.random.split(key)
    omega = OMEGA_BETWEEN + (1 - OMEGA_BETWEEN) * np.eye(size.groups)
    truth = ms.simulate(
        views_key, 2, LINKS_SIGNAL, n=size.n, rank=size.rank, correlation=omega, edges="binary"
    )
    scores = {}
    for name, wrong_share in WRONG_SHARES.items():
        fit = ms.fit(truth.views, size.rank, links=random_links(links_key, truth.labels, links, wrong_share))
        scores[name] = ms.metrics.mce(ms.cluster(fit, size.groups).labels, truth.labels)
    return scores


def by_overlap(setup: Setup) -> pl.DataFrame:
    size = QUICK_SIZE if setup.quick else CHAIN_SIZE
    grid = {"overlap": OVERLAPS[1:3] if setup.quick else OVERLAPS, "outliers": OUTLIERS}
    return tables.means(setup.sweep(partial(chain_trial, size=size), grid, REPLICATES), "method")


def by_links(setup: Setup) -> pl.DataFrame:
    size = LINKS_SIZE._replace(n=QUICK_SIZE.n) if setup.quick else LINKS_SIZE
    grid = {"links": LINKS[:2] if setup.quick else LINKS}
    return tables.means(setup.sweep(partial(links_trial, size=size), grid, REPLICATES), "method")


def parts(setup: Setup) -> list[Part]:
    return [partial(by_overlap, setup), partial(by_links, setup)]


def write(runs: pl.DataFrame, out: Path) -> None:
    chains = runs.drop_nulls("overlap").select("outliers", "overlap", "method", *tables.SUMMARY)
    tables.write_table(chains, out, "sites_overlap")
    linked = runs.drop_nulls("links").select("links", "method", *tables.SUMMARY)
    tables.write_table(linked, out, "sites_links")


def _draw_curves(ax: Axes, table: pl.DataFrame, x: str) -> None:
    for (method,), rows in table.sort(x).group_by("method", maintain_order=True):
        style = STYLES[method]
        ax.errorbar(
            rows[x],
            rows["mean"],
            yerr=rows["se"].fill_null(0),
            color=style.colour,
            marker=style.marker,
            markersize=4,
            linestyle="-" if style.marker else "--",
            label=method,
        )


def draw(out: Path) -> None:
    chains = pl.read_csv(out / "sites_overlap.csv")
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    *left, right = figure.subplots(1, len(OUTLIERS) + 1)
    for ax, share in zip(left, OUTLIERS, strict=True):
        _draw_curves(ax, chains.filter(outliers=share), x="overlap")
        ax.set(title=f"A chain of {SITES} sites, {share:.0%} outliers", yscale="log", ylim=(0.02, 1.2))
        ax.set(xlabel="nodes that neighbours share", ylabel="relative error of C")
    _draw_curves(right, pl.read_csv(out / "sites_links.csv"), x="links")
    right.set(title="Weak groups, with links", xlabel="links", ylabel="share of wrong labels", ylim=(0, None))
    drawing.add_legend(figure, columns=6, titles={name: f"links, {name}" for name in WRONG_SHARES})
    drawing.write_figure(figure, out, "sites")


STUDY = Study(parts, write, draw)
