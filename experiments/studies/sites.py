"""What ties sites together: accuracy against the overlap of a chain, and against the number of links."""

from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from matplotlib.figure import Figure

import mslbm_jax as ms
from experiments import _shared
from mslbm_jax import baselines

SITES, CHAIN, LINKED, REPLICATES = 4, _shared.Size(240, 5, 10), _shared.Size(180, 4, 4), 10
OVERLAPS, OUTLIERS = [5.0, 10.0, 25.0, 40.0], [0.0, 0.05]
LINKS, WRONG = [0, 50, 150, 300], {"all right": 0.0, "a tenth wrong": 0.1}
_SIGNAL, _BETWEEN = 0.195, 0.3  # so weak that, without links, about a sixth of the labels are wrong
_LOOKS = {
    "msLBM": "msLBM",
    "msLBM, from the truth": "oracle",
    "aligned views": "MASE",
    "plain sum": "plain sum",
    "all right": "Collapse",
    "a tenth wrong": "SAM-median",
}


def chain(n: int, overlap: Any) -> jax.Array:
    """Which nodes each site holds, (sites, n). They are of one size, and neighbours share ``overlap``."""
    step = (n - overlap) / SITES
    places = jnp.arange(n) - jnp.floor(step * jnp.arange(SITES + 1))[:, None]
    return (places[:-1] >= 0) & (places[1:] < overlap)


def chain_trial(key: jax.Array, size: _shared.Size, overlap: float, outliers: float) -> dict[str, jax.Array]:
    """The relative error of C on one draw of setting 2, cut into a chain."""
    held, (n, rank, groups) = chain(size.n, overlap), size
    truth = ms.simulate(key, 2, 1.0, groups, n=n, rank=rank, m=SITES, deviation_rate=outliers, present=held)
    start = ms.solvers.Params(truth.embedding, truth.degrees * held)
    found = {
        "msLBM": ms.fit(truth.views, rank).embedding,
        "msLBM, from the truth": ms.fit(truth.views, rank, init=start).embedding,
        "aligned views": baselines.aligned_views(truth.views, rank).points,
        "plain sum": baselines.summed_views(truth.views, rank).points,
    }
    return {name: ms.metrics.l2_loss(each @ each.T, truth.consensus) ** 0.5 for name, each in found.items()}


def draw_links(key: jax.Array, labels: Any, count: int, wrong: float) -> jax.Array:
    """Distinct random pairs, (count, 2): the share ``wrong`` across groups, and the rest within them."""
    pairs = jax.random.permutation(key, np.transpose(np.triu_indices(len(labels), 1)))
    ends = jnp.asarray(labels)[pairs]
    order = jnp.argsort(ends[:, 0] != ends[:, 1], stable=True)
    return pairs[order[jnp.arange(count) - round(wrong * count)]]


def links_trial(key: jax.Array, size: _shared.Size, links: int) -> dict[str, jax.Array]:
    """The share of wrong labels on one draw of three sparse binary layers."""
    (data, choice), (n, rank, groups) = jax.random.split(key), size
    omega = _BETWEEN + (1 - _BETWEEN) * np.eye(groups)
    truth = ms.simulate(data, 2, _SIGNAL, n=n, rank=rank, correlation=omega, edges="binary")
    scores = {}
    for name, wrong in WRONG.items():
        fit = ms.fit(truth.views, rank, links=draw_links(choice, truth.labels, links, wrong))
        scores[name] = ms.metrics.mce(ms.cluster(fit, groups).labels, truth.labels)
    return scores


def by_overlap(setup: _shared.Setup) -> pl.DataFrame:
    grid = {"overlap": OVERLAPS[1:3] if setup.quick else OVERLAPS, "outliers": OUTLIERS}
    one = partial(chain_trial, size=_shared.QUICK if setup.quick else CHAIN)
    return _shared.means(setup.sweep(one, grid, REPLICATES), "method")


def by_links(setup: _shared.Setup) -> pl.DataFrame:
    one = partial(links_trial, size=LINKED._replace(n=_shared.QUICK_NODES) if setup.quick else LINKED)
    return _shared.means(
        setup.sweep(one, {"links": LINKS[:2] if setup.quick else LINKS}, REPLICATES), "method"
    )


def parts(setup: _shared.Setup) -> list[_shared.Part]:
    return [partial(by_overlap, setup), partial(by_links, setup)]


def write(runs: pl.DataFrame, out: Path) -> None:
    for name, axes in ("sites_overlap", ["outliers", "overlap"]), ("sites_links", ["links"]):
        _shared.write_table(runs.drop_nulls(axes).select(*axes, "method", *_shared.SUMMARY), out, name)


def draw(out: Path) -> None:
    chains, linked = (pl.read_csv(out / f"sites_{name}.csv") for name in ("overlap", "links"))
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    *left, right = figure.subplots(1, len(OUTLIERS) + 1)
    panels = [
        (ax, chains.filter(outliers=share), "overlap") for ax, share in zip(left, OUTLIERS, strict=True)
    ]
    for ax, table, x in [*panels, (right, linked, "links")]:
        for (method,), rows in table.sort(x).group_by("method", maintain_order=True):
            colour, marker = _shared.style(_LOOKS[method])
            curve = rows[x], rows["mean"], rows["se"].fill_null(0)
            ax.errorbar(*curve, color=colour, marker=marker, ms=4, ls="-" if marker else "--", label=method)
    for ax, share in zip(left, OUTLIERS, strict=True):
        ax.set(title=f"A chain of {SITES} sites, {share:.0%} outliers", yscale="log", ylim=(0.02, 1.2))
        ax.set(xlabel="nodes that neighbours share", ylabel="relative error of C")
    right.set(title="Weak groups, with links", xlabel="links", ylabel="share of wrong labels", ylim=(0, None))
    _shared.legend(figure, 6, {name: f"links, {name}" for name in WRONG})
    _shared.write_figure(figure, out, "sites")


STUDY = _shared.Study(parts, write, draw)
