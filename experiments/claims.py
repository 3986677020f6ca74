"""The paper's other claims: the choice of K from labelled pairs, the theorems' rates, and exact recovery."""

from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from jax import Array
from matplotlib.figure import Figure

import mslbm_jax as ms
from experiments import _shared
from mslbm_jax import metrics

BLUE = _shared.STYLES["msLBM"][0]


def _sample_pairs(key: Array, allowed: Array, count: int) -> Array:
    upper = jnp.triu(allowed, 1).ravel()
    chosen = jax.random.choice(key, upper.size, (count,), p=upper / upper.sum())
    return jnp.stack(jnp.divmod(chosen, len(allowed)), axis=1)


def choose_by_pairs(key: Array, n: int, rank: int, num_groups: int) -> dict[str, Array]:
    """K from 100 pairs within groups and 1,000 between groups whose correlation is above a half."""
    data_key, within_key, between_key = jax.random.split(key, 3)
    truth = ms.simulate(data_key, 1, 1.25, num_groups, n=n, rank=rank)
    together = truth.labels[:, None] == truth.labels
    within = _sample_pairs(within_key, together, 100)
    between = _sample_pairs(between_key, ~together & (truth.consensus > 0.5), 1000)
    candidates = range(num_groups // 2, 3 * num_groups // 2 + 1, 2)
    return {"chosen": ms.tuning.groups_by_pairs(ms.fit(truth.views, rank), candidates, within, between).best}


def choosing_groups(folder: Path, quick: bool) -> None:
    n, rank, truth = (120, 6, 20) if quick else (500, 25, 100)
    runs = ms.sweep(
        partial(choose_by_pairs, n=n, rank=rank, num_groups=truth), {}, 4 if quick else 50, batch_size=1
    )
    _shared.write_table(pl.DataFrame(runs.table()), folder, "choosing_groups")
    chosen = runs.values["chosen"]
    figure = Figure(figsize=(5.5, 3), layout="constrained")
    ax = figure.subplots()
    ax.bar(*np.unique(chosen, return_counts=True), width=1.6, color=BLUE)
    ax.axvline(truth, color="black", linestyle="--", linewidth=1)
    title = (
        f"K = {truth}: chosen {chosen.mean():.2f} ± {chosen.std(ddof=1):.2f} over {len(chosen)} replicates"
    )
    ax.set(xlabel="chosen K", ylabel="replicates", title=title, xlim=(0.75 * truth, 1.25 * truth))
    _shared.write_figure(figure, folder, "choosing_groups")


def errors(key: Array, n: int, m: int) -> dict[str, Array]:
    """The errors of one fit under the theorems' conditions: even degrees, and about n entries of Θ."""
    truth = ms.simulate(key, 2, 0.25, 20, n=n, rank=5, m=m, noise=0.2, deviation_rate=1 / n)
    fit = ms.fit(truth.views, 5, pooling=0.0)
    groups = ms.cluster(fit, 20)
    on_support = jnp.where(truth.deviations != 0, ms.deviations(truth.views, fit, thresholds=0.0), 0)
    return {
        "C": metrics.l2_loss(ms.consensus(fit), truth.consensus),
        "Z": metrics.mce(groups.labels, truth.labels),
        "Ω": metrics.correlation_loss(groups.correlation, truth.correlation, groups.labels, truth.labels),
        "Θ": jnp.mean((ms.deviations(truth.views, fit) - truth.deviations) ** 2),
        "Θ on its support": jnp.sum((on_support - truth.deviations) ** 2) / jnp.sum(truth.deviations != 0),
    }


def rates(folder: Path, quick: bool) -> None:
    grids = {"n": {"n": [200, 400, 800, 1600], "m": [3]}, "m": {"n": [200], "m": [3, 6, 12, 24]}}
    tables = []
    for axis, grid in grids.items():
        runs = ms.sweep(
            errors, grid | {axis: grid[axis][: 2 if quick else None]}, 2 if quick else 10, batch_size=1
        )
        tidy = pl.DataFrame(runs.table()).unpivot(index=["n", "m", "replicate"], variable_name="error")
        tables.append(_shared.summarise(tidy.with_columns(axis=pl.lit(axis)), ["axis", "error", "n", "m"]))
    _shared.write_table(pl.concat(tables), folder, "rates")
    draw_rates(folder)


def draw_rates(folder: Path) -> None:
    table = pl.read_csv(folder / "rates.csv")
    figure = Figure(figsize=(12, 5.5), layout="constrained")
    names = ["C", "Z", "Ω", "Θ", "Θ on its support"]
    for axis, axes in zip("nm", figure.subplots(2, len(names)), strict=True):
        for name, ax in zip(names, axes, strict=True):
            rows = table.filter(pl.col("mean") > 0, axis=axis, error=name)
            slope = np.polyfit(np.log(rows[axis]), np.log(rows["mean"]), 1)[0] if len(rows) > 1 else np.nan
            ax.errorbar(rows[axis], rows["mean"], rows["se"], marker="o", color=BLUE, capsize=2)
            ax.set(xscale="log", yscale="log", xlabel=axis, title=f"{name}\nslope {slope:.2f}")
            ax.set_xticks(rows[axis], map(str, rows[axis]))
            ax.set_xticks([], minor=True)
    figure.suptitle(
        "Squared errors (for Z, the MCE) against the numbers of nodes and views; zeros are left out"
    )
    _shared.write_figure(figure, folder, "rates")


def recovery(key: Array, noise: Array, n: int) -> dict[str, Array]:
    """Relative errors with a very sparse Θ, as the noise vanishes."""
    truth = ms.simulate(key, 1, 1.5, 20, n=n, rank=5, noise=noise, deviation_rate=1 / n)
    fit = ms.fit(truth.views, 5, tol=1e-6)
    return {
        "C": metrics.l2_loss(ms.consensus(fit), truth.consensus) ** 0.5,
        "Θ": metrics.l2_loss(ms.deviations(truth.views, fit), truth.deviations) ** 0.5,
        "MCE": metrics.mce(ms.cluster(fit, 20).labels, truth.labels),
    }


def exact_recovery(folder: Path, quick: bool) -> None:
    runs = ms.sweep(
        partial(recovery, n=100 if quick else 300),
        {"noise": [0.0, 1e-4, 1e-3, 1e-2, 0.1]},
        2 if quick else 10,
        batch_size=1,
    )
    tidy = pl.DataFrame(runs.table()).unpivot(index=["noise", "replicate"], variable_name="error")
    table = _shared.summarise(tidy, ["error", "noise"])
    _shared.write_table(table, folder, "exact_recovery")
    figure = Figure(figsize=(5.5, 3.2), layout="constrained")
    ax = figure.subplots()
    for name, style in ("C", "o-"), ("Θ", "s:"):
        rows = table.filter(error=name)
        ax.errorbar(rows["noise"], rows["mean"], rows["se"], fmt=style, color=BLUE, capsize=2, label=name)
    ax.set_xscale("symlog", linthresh=1e-4)
    ax.set(yscale="log", xlabel="noise σ", ylabel="relative error", title="Recovery as the noise vanishes")
    ax.legend(frameon=False)
    _shared.write_figure(figure, folder, "exact_recovery")


def main() -> None:
    claims = {claim.__name__: claim for claim in (choosing_groups, rates, exact_recovery)}
    options = _shared.parser(__doc__)
    options.add_argument("--only", choices=claims, help="run one claim")
    arguments = options.parse_args()
    _shared.use_all_cores()
    for name in [arguments.only] if arguments.only else claims:
        claims[name](arguments.out, arguments.quick)


if __name__ == "__main__":
    main()
