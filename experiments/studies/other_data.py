"""Groups in kinds of data that the paper does not simulate: defaults, extensions and baselines."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import polars as pl
from jax import Array
from matplotlib.figure import Figure

import mslbm_jax as ms
from experiments import internals
from experiments.datasets.synthetic import KINDS
from experiments.internals import AnyArray
from experiments.output import drawing, tables
from experiments.peers import ablations, filters, spectral
from experiments.running.study import QUICK_SIZE, Part, Setup, Study, numpy_generator
from experiments.scoring.cosines import unit_rows
from mslbm_jax import baselines

REPLICATES = 5
ABLATIONS = {
    "pooling": "free degrees (pooling = 0)",
    "balance": "unweighted rows (balance = 0)",
    "filtering": "no filter, anchoring or shrinkage (filtering = 0)",
}


class Grouping(NamedTuple):
    """The labels that a variant of a method gives."""

    method: str
    variant: str
    labels: AnyArray


def our_groupings(views: np.ndarray, fit: ms.Fit, num_groups: int) -> Iterator[Grouping]:
    """`ms.analyse`, which chooses its rank, and the fit at the true rank, with each extension off in turn."""
    yield Grouping("msLBM", "default", ms.analyse(views, groups=num_groups).groups.labels)
    yield Grouping("msLBM, true rank", "default", ms.cluster(fit, num_groups).labels)
    for extension, variant in ABLATIONS.items():
        is_used = getattr(fit, extension).any()
        without = ablations.refit_without([extension], views, fit) if is_used else fit
        yield Grouping("msLBM, true rank", variant, ms.cluster(without, num_groups).labels)


def _as_embedding(points: np.ndarray) -> baselines.Embedding:
    """Unit rows, with their squared lengths as precisions."""
    precisions = np.sum(points**2, axis=1, dtype=np.float32)
    return baselines.Embedding(jnp.asarray(unit_rows(points)), jnp.asarray(precisions))


def baseline_embeddings(views: np.ndarray, rank: int, num_groups: int) -> dict[str, baselines.Embedding]:
    spectra = baselines.decompose(views, rank)
    return {
        "SAM-median": baselines.sam(spectra, rank, spherical=True),
        "SAM-mean": baselines.sam(spectra, rank),
        "MASE": baselines.mase(spectra, rank),
        "MASE-scaled": baselines.mase(spectra, rank, scaled=True),
        "DC-MASE": baselines.dc_mase(spectra, rank),
        "Algorithm 4 on the sum": baselines.summed_views(spectra, rank),
        "plain sum": _as_embedding(spectral.plain_sum(views, rank)),
        "diffusion": _as_embedding(spectral.diffusion(views, num_groups)),
    }


def _own_last_step(method: str, embedding: baselines.Embedding, num_groups: int) -> AnyArray:
    if method in ("plain sum", "diffusion"):
        return spectral.kmeans(np.asarray(embedding.points), num_groups)
    return baselines.cluster(embedding, num_groups, medians=method == "SAM-median").labels


def baseline_groupings(views: np.ndarray, fit: ms.Fit, num_groups: int) -> Iterator[Grouping]:
    """Each baseline with its own last step, with `ms.cluster`, and with `ms.cluster` after each filter."""
    rank = fit.embedding.shape[1]
    for method, embedding in baseline_embeddings(views, rank, num_groups).items():
        yield Grouping(method, "own last step", _own_last_step(method, embedding, num_groups))
        variants = {"ms.cluster": np.asarray(embedding.points)}
        for number, points in enumerate(filters.filtered(embedding, views), 1):
            variants[f"filter {number}, ms.cluster"] = points
        for variant, points in variants.items():
            rows = unit_rows(points).astype(np.float32)
            as_fit = internals.with_other_points(fit, rows, embedding.weights)
            yield Grouping(method, variant, ms.cluster(as_fit, num_groups).labels)


def trial(key: Array, kind: str, max_nodes: int | None) -> dict[str, float]:
    """Every method's NMI on one draw of a kind."""
    planted = KINDS[kind](numpy_generator(key))
    views = planted.views[:, :max_nodes, :max_nodes]
    truth = planted.labels[:max_nodes]
    num_groups = int(truth.max()) + 1
    fit = ms.fit(views, planted.rank)
    groupings = [*our_groupings(views, fit, num_groups), *baseline_groupings(views, fit, num_groups)]
    return {
        tables.output_name(each.method, each.variant): float(ms.metrics.nmi(np.asarray(each.labels), truth))
        for each in groupings
    }


def one_kind(setup: Setup, kind: str) -> pl.DataFrame:
    max_nodes = QUICK_SIZE.n if setup.quick else None
    replicates = 1 if setup.quick else REPLICATES
    result = setup.sweep(partial(trial, max_nodes=max_nodes), {"kind": [kind]}, replicates, jit=False)
    return tables.means(result, "method", "variant")


def parts(setup: Setup) -> list[Part]:
    kinds = list(KINDS)[-1:] if setup.quick else list(KINDS)
    return [partial(one_kind, setup, kind) for kind in kinds]


def write(runs: pl.DataFrame, out: Path) -> None:
    tables.write_table(runs.sort("kind", "method", "variant"), out, "other_data")


def draw(out: Path) -> None:
    table = pl.read_csv(out / "other_data.csv").filter(~pl.col("variant").is_in(list(ABLATIONS.values())))
    best_variants = table.sort("mean").group_by("kind", "method").last().sort("kind")
    kinds = table["kind"].unique().sort().to_list()
    methods = drawing.in_order(table["method"])

    figure = Figure(figsize=(9, 6.5), layout="constrained")
    ax = figure.subplots()
    for method, offset in zip(methods, np.linspace(-0.36, 0.36, len(methods)), strict=True):
        rows = best_variants.filter(method=method)
        style = drawing.style_of(method)
        ax.errorbar(
            rows["mean"],
            np.arange(len(kinds)) + offset,
            xerr=rows["se"],
            fmt=style.marker,
            color=style.colour,
            markersize=7 if method.startswith("msLBM") else 4,
            label=method,
        )
    ax.set_yticks(range(len(kinds)), kinds)
    ax.hlines(np.arange(1, len(kinds)) - 0.5, 0, 1.02, color="#dddddd", linewidth=0.8)
    ax.set(
        title="Planted groups in other kinds of data; each baseline with its best last step",
        xlabel=f"NMI with the planted groups, mean ± standard error of {table['replicates'].item(0)} draws",
        xlim=(0, 1.02),
        ylim=(len(kinds) - 0.5, -0.5),
    )
    drawing.add_legend(figure, columns=5)
    drawing.write_figure(figure, out, "other_data")


STUDY = Study(parts, write, draw)
