"""Groups in kinds of data that the paper does not simulate: defaults, extensions and baselines."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import polars as pl
from matplotlib.figure import Figure

import mslbm_jax as ms
from experiments import _filters, _pairs, _peers, _shared
from experiments.studies import _kinds
from mslbm_jax import baselines

REPLICATES = 5
_ABLATIONS = {
    "pooling": "free degrees (pooling = 0)",
    "balance": "unweighted rows (balance = 0)",
    "filtering": "no filter, anchoring or shrinkage (filtering = 0)",
}


def _baselines(views: np.ndarray, rank: int, count: int) -> dict[str, baselines.Embedding]:
    spectra = baselines.decompose(views, rank)
    peers: dict[str, Any] = {
        "plain sum": _peers.plain_sum(views, rank),
        "diffusion": _peers.diffusion(views, count),
    }
    return {
        "SAM-median": baselines.sam(spectra, rank, spherical=True),
        "SAM-mean": baselines.sam(spectra, rank),
        "MASE": baselines.mase(spectra, rank),
        "MASE-scaled": baselines.mase(spectra, rank, scaled=True),
        "DC-MASE": baselines.dc_mase(spectra, rank),
        "Algorithm 4 on the sum": baselines.summed_views(spectra, rank),
    } | {
        name: baselines.Embedding(jax.device_put(_pairs.unit_rows(points)), np.sum(points**2, 1, "f"))
        for name, points in peers.items()
    }


def _as_fit(fit: ms.Fit, points: Any, precisions: Any) -> ms.Fit:
    """Another method's points in the place of a fit's, so that `ms.cluster` groups them as it would those."""
    rows: Any = _pairs.unit_rows(points).astype("f")
    degrees: Any = np.tile(np.sqrt(np.asarray(precisions)), (len(fit.weights), 1))
    blank: Any = dict.fromkeys(("filter", "node_weights", "energy", "shrinkage"))
    return fit._replace(embedding=rows, unfiltered=rows, degrees=degrees, noise=0 * fit.noise, **blank)


def _labels(views: np.ndarray, rank: int, count: int) -> Iterator[tuple[str, str, Any]]:
    """Each method, a variant of it, and the labels that this gives."""
    yield "msLBM", "default", ms.analyse(views, groups=count).groups.labels
    fit = ms.fit(views, rank)
    yield "msLBM, true rank", "default", ms.cluster(fit, count).labels
    chosen: dict[str, Any] = {name: getattr(fit, name) for name in _ABLATIONS}
    for name, variant in _ABLATIONS.items():
        changed = ms.fit(views, rank, **chosen | {name: 0 * chosen[name]}) if chosen[name].any() else fit
        yield "msLBM, true rank", variant, ms.cluster(changed, count).labels
    for name, embedding in _baselines(views, rank, count).items():
        if name in ("plain sum", "diffusion"):
            yield name, "own last step", _peers.groups(np.asarray(embedding.points), count)
        else:
            yield (
                name,
                "own last step",
                baselines.cluster(embedding, count, medians=name == "SAM-median").labels,
            )
        filtered = {
            f"filter {k}, ms.cluster": each for k, each in enumerate(_filters.filters(embedding, views), 1)
        }
        for variant, points in {"ms.cluster": embedding.points, **filtered}.items():
            yield name, variant, ms.cluster(_as_fit(fit, points, embedding.weights), count).labels


def trial(key: jax.Array, kind: str, most: int | None) -> dict[str, float]:
    """Every method's NMI on one draw of a kind, cut to at ``most`` so many nodes."""
    views, truth, rank = _kinds.KINDS[kind](_shared.generator(key))
    views, truth = views[:, :most, :most], truth[:most]
    return {
        _shared.name(method, variant): ms.metrics.nmi(np.asarray(labels), truth)
        for method, variant, labels in _labels(views, rank, int(truth.max()) + 1)
    }


def one_kind(setup: _shared.Setup, kind: str) -> pl.DataFrame:
    one = partial(trial, most=_shared.QUICK_NODES if setup.quick else None)
    result = setup.sweep(one, {"kind": [kind]}, 1 if setup.quick else REPLICATES, jit=False)
    return _shared.means(result, "method", "variant")


def parts(setup: _shared.Setup) -> list[_shared.Part]:
    return [partial(one_kind, setup, kind) for kind in list(_kinds.KINDS)[-1 if setup.quick else 0 :]]


def write(runs: pl.DataFrame, out: Path) -> None:
    _shared.write_table(runs.sort("kind", "method", "variant"), out, "other_data")


def draw(out: Path) -> None:
    table = pl.read_csv(out / "other_data.csv").filter(~pl.col("variant").is_in(list(_ABLATIONS.values())))
    table = table.sort("mean").group_by("kind", "method").last().sort("kind")
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    ax, kinds = figure.subplots(), table["kind"].unique().sort().to_list()
    methods = _shared.in_order(table["method"])
    for method, offset in zip(methods, np.linspace(-0.36, 0.36, len(methods)), strict=True):
        rows, (colour, marker) = table.filter(method=method), _shared.style(method)
        heights, size = np.arange(len(kinds)) + offset, 7 if method.startswith("msLBM") else 4
        ax.errorbar(
            rows["mean"], heights, xerr=rows["se"], fmt=marker, color=colour, markersize=size, label=method
        )
    ax.set_yticks(range(len(kinds)), kinds)
    ax.hlines(np.arange(1, len(kinds)) - 0.5, 0, 1.02, color="#dddddd", linewidth=0.8)
    ax.set(
        title="Planted groups in other kinds of data; each baseline with its best last step",
        xlabel=f"NMI with the planted groups, mean ± standard error of {table['replicates'][0]} draws",
        xlim=(0, 1.02),
        ylim=(len(kinds) - 0.5, -0.5),
    )
    _shared.legend(figure, 5)
    _shared.write_figure(figure, out, "other_data")


STUDY = _shared.Study(parts, write, draw)
