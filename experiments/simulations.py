"""The paper's simulation study: three figures, each beside its CSV. An interrupted run resumes."""

import itertools
import shutil
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import polars as pl
from jax import Array, lax
from matplotlib.figure import Figure

import mslbm_jax as ms
from experiments import _shared
from mslbm_jax import baselines, metrics


class Design(NamedTuple):
    """The size of the study. Algorithm 3 with the paper's tuning is slow, and so gets fewer replicates."""

    n: int = 500
    rank: int = 25
    groups: tuple[int, ...] = (25, 50, 75, 100)
    signals: tuple[tuple[float, ...], ...] = ((1.0, 1.25, 1.5, 1.75, 2.0), (0.25, 0.4375, 0.625, 0.8125, 1.0))
    replicates: int = 50
    slow_replicates: int = 4


QUICK = Design(
    n=120,
    rank=6,
    groups=(10,),
    signals=((1.0, 1.5, 2.0), (0.25, 0.625, 1.0)),
    replicates=4,
    slow_replicates=2,
)

# Each figure: its setting, and the measures in its rows.
FIGURES = {
    "setting1_clustering": (1, ["MCE"]),
    "setting1_recovery": (1, ["L2 of Ω", "L0 of Θ", "F1 of Θ's support"]),
    "setting2": (2, ["MCE", "eigenspace error"]),
}
Scores = dict[str, dict[str, Array]]


def oracle_labels(truth: Any, setting: int) -> Array:
    """Label each node by weighted least squares, knowing Θ, Ω, all degrees and every other label."""
    weights = jnp.ones(3) if setting == 1 else jnp.array([0.3, 0.2, 0.1]) ** -2
    others = 1 - jnp.eye(len(truth.labels))
    profiles = truth.degrees[:, :, None] * truth.correlation[truth.labels]  # (m, n, K)
    own = truth.degrees[:, :, None]
    costs = own**2 * (others @ profiles**2) - 2 * own * (
        (others * (truth.views - truth.deviations)) @ profiles
    )
    return jnp.tensordot(weights, costs, 1).argmin(1)


def _recovery(groups: ms.Groups, deviations: Array, truth: Any) -> dict[str, Array]:
    return {
        "L2 of Ω": metrics.correlation_loss(
            groups.correlation, truth.correlation, groups.labels, truth.labels
        ),
        "L0 of Θ": metrics.l0_loss(deviations, truth.deviations),
        "F1 of Θ's support": metrics.support_f1(deviations, truth.deviations),
    }


def _placement(groups: ms.Groups, points: Array, truth: Any, setting: int) -> dict[str, Array]:
    scores = {"MCE": metrics.mce(groups.labels, truth.labels)}
    if setting == 2:
        scores["eigenspace error"] = metrics.subspace_distance(points, truth.embedding)
    return scores


def _score_fit(fit: ms.Fit, deviations: Array, truth: Any, setting: int) -> dict[str, Array]:
    groups = ms.cluster(fit, len(truth.correlation))
    return _placement(groups, fit.embedding, truth, setting) | (
        _recovery(groups, deviations, truth) if setting == 1 else {}
    )


def default_fit(key: Array, truth: Any, setting: int, rank: int) -> Scores:
    """msLBM with default settings, and the oracle."""
    fit = ms.fit(truth.views, rank)
    return {
        "msLBM": _score_fit(fit, ms.deviations(truth.views, fit), truth, setting),
        "oracle": {"MCE": metrics.mce(oracle_labels(truth, setting), truth.labels)},
    }


def spectral_baselines(key: Array, truth: Any, setting: int, rank: int) -> Scores:
    """SAM, MASE and DC-MASE, from one set of eigendecompositions."""
    spectra = baselines.decompose(truth.views, rank)
    embeddings = {
        "SAM-mean": baselines.sam(spectra, rank),
        "MASE": baselines.mase(spectra, rank),
        "MASE-scaled": baselines.mase(spectra, rank, scaled=True),
        "DC-MASE": baselines.dc_mase(spectra, rank),
    }

    def score(embedding: baselines.Embedding, medians: bool = False) -> dict[str, Array]:
        groups = baselines.cluster(embedding, len(truth.correlation), medians=medians)
        return _placement(groups, embedding.points, truth, setting)

    stacked = lax.map(score, jax.tree.map(lambda *parts: jnp.stack(parts), *embeddings.values()))
    scores = {
        name: {key: part[index] for key, part in stacked.items()} for index, name in enumerate(embeddings)
    }
    return scores | {"SAM-median": score(baselines.sam(spectra, rank, spherical=True), medians=True)}


def single_view_asalm(key: Array, truth: Any, setting: int, rank: int) -> Scores:
    """ASALM on each view alone, averaged over the views."""
    embeddings, deviations = baselines.asalm(truth.views, rank)
    each = lax.map(
        lambda one: _recovery(baselines.cluster(one, len(truth.correlation)), deviations, truth), embeddings
    )
    return {"ASALM": jax.tree.map(jnp.mean, each)}


def paper_fit(key: Array, truth: Any, setting: int, rank: int) -> Scores:
    """Algorithm 3 from the warm start, tuned on 500 noisy entries of C, with the Θ of Algorithm 2."""
    pair_key, noise_key = jax.random.split(key)
    pairs = jax.random.randint(pair_key, (500, 2), 0, len(truth.labels))
    scores = truth.consensus[pairs[:, 0], pairs[:, 1]] + 0.01 * jax.random.normal(noise_key, (500,))
    start = ms.starts.warm_start(truth.views, rank)
    fit, _ = ms.tuning.search_fit(truth.views, start, pairs, scores, batch_size=1, max_steps=30)
    deviations = ms.deviations(truth.views, fit, thresholds=fit.thresholds, shrink=True)
    return {"Algorithm 3": _score_fit(fit, deviations, truth, setting)}


def _run_part(method: Callable[..., Scores], design: Design, setting: int, num_groups: int) -> pl.DataFrame:
    def replicate(key: Array, signal: Array) -> Scores:
        data_key, method_key = jax.random.split(key)
        truth = ms.simulate(data_key, setting, signal, num_groups, n=design.n, rank=design.rank)
        return method(method_key, truth, setting, design.rank)

    # Decompositions gain nothing from a batch, and the other parts are mostly those.
    batch_size = 5 if method is default_fit and setting == 1 else 1
    replicates = design.slow_replicates if method is paper_fit else design.replicates
    result = ms.sweep(replicate, {"signal": design.signals[setting - 1]}, replicates, batch_size=batch_size)
    names = pl.col("variable").str.split(".")
    runs = pl.DataFrame(result.table()).unpivot(index=["signal", "replicate"])
    return runs.with_columns(method=names.list[0], measure=names.list[1], setting=setting, groups=num_groups)


def run(design: Design, folder: Path) -> None:
    """Run every part that is not on disk yet, and write the CSVs."""
    methods = default_fit, spectral_baselines, single_view_asalm, paper_fit
    parts = [
        (method, setting, num_groups)
        for method, setting, num_groups in itertools.product(methods, (1, 2), design.groups)
        if setting == 1 or method is not single_view_asalm
    ]
    tables = []
    for number, (method, setting, num_groups) in enumerate(parts, 1):
        print(
            f"[{number}/{len(parts)}] {method.__name__}, setting {setting}, K = {num_groups}", file=sys.stderr
        )
        label = f"{method.__name__} {[design, setting, num_groups]}"
        tables.append(
            _shared.remembered(folder, label, partial(_run_part, method, design, setting, num_groups))
        )
        jax.clear_caches()
    runs = pl.concat(tables)
    for name, (setting, measures) in FIGURES.items():
        chosen = runs.filter(pl.col("measure").is_in(measures), setting=setting)
        _shared.write_table(
            _shared.summarise(chosen, ["measure", "groups", "signal", "method"]), folder, name
        )


def draw(folder: Path) -> None:
    """Draw each figure from its CSV."""
    for name, (setting, measures) in FIGURES.items():
        table = pl.read_csv(folder / f"{name}.csv")
        groups = table["groups"].unique().sort()
        figure = Figure(figsize=(max(2.7 * len(groups), 7.5), 2.5 * len(measures) + 1), layout="constrained")
        axes = figure.subplots(len(measures), len(groups), sharex=True, sharey="row", squeeze=False)
        for (row, measure), (column, count) in itertools.product(enumerate(measures), enumerate(groups)):
            ax = axes[row, column]
            _shared.draw_methods(ax, table.filter(measure=measure, groups=count), "signal")
            ax.set(title=f"K = {count}" if row == 0 else "", xlabel="signal λ", ylabel=measure)
            ax.label_outer()
        for ax, measure in zip(axes[:, 0], measures, strict=True):
            if measure == "MCE":  # linear near zero, so that both the floor and the baselines show
                ax.set_yscale("symlog", linthresh=0.01, linscale=0.6)
                ax.set(ylim=(-0.001, 1), yticks=[0, 0.01, 0.1, 1], yticklabels=["0", "0.01", "0.1", "1"])
            elif measure.startswith("L"):
                ax.set_yscale("log")
        counts = dict(table.select("method", "replicates").iter_rows())
        figure.suptitle(
            f"Setting {setting}: mean ± standard error over {counts['msLBM']} replicates "
            f"({counts['Algorithm 3']} for Algorithm 3)"
        )
        figure.legend(
            *axes[0, 0].get_legend_handles_labels(),
            loc="outside lower center",
            ncols=2 * max(len(groups), 2),
            frameon=False,
        )
        _shared.write_figure(figure, folder, name)


def main() -> None:
    options = _shared.parser(__doc__)
    options.add_argument("--redraw", action="store_true", help="only draw the figures, from the CSVs")
    options.add_argument("--keep-parts", action="store_true", help="keep the replicates, in OUT/.parts")
    arguments = options.parse_args()
    if not arguments.redraw:
        _shared.use_all_cores()
        run(QUICK if arguments.quick else Design(), arguments.out)
        if not arguments.keep_parts:
            shutil.rmtree(arguments.out / ".parts")
    draw(arguments.out)


if __name__ == "__main__":
    main()
