"""The paper's choice of K from labelled pairs."""

from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from jax import Array
from matplotlib.figure import Figure

import mslbm_jax as ms
from experiments.output import drawing, tables
from experiments.running.study import QUICK_SIZE, Part, Setup, Size, Study

SIZE = Size(n=500, rank=25, groups=100)
SIGNAL = 1.25
REPLICATES = 50
POSITIVE_PAIRS = 100  # within groups
NEGATIVE_PAIRS = 1000  # between groups whose correlation is above a half
METHODS = "msLBM", "Algorithm 3"


def _pairs_among(key: Array, allowed: Array, count: int) -> Array:
    """Random positions, (count, 2), at which an n × n mask is true."""
    drawn = jax.random.choice(key, allowed.size, (count,), p=allowed.ravel().astype(float))
    return jnp.column_stack(jnp.unravel_index(drawn, allowed.shape))


def trial(key: Array, size: Size) -> dict[str, Array]:
    """The K that each method chooses on one draw of setting 1, from half to 1.5 times the true one."""
    views_key, positive_key, negative_key = jax.random.split(key, 3)
    truth = ms.simulate(views_key, 1, SIGNAL, size.groups, n=size.n, rank=size.rank)
    together = truth.labels[:, None] == truth.labels
    positives = _pairs_among(positive_key, jnp.triu(together, 1), POSITIVE_PAIRS)
    negatives = _pairs_among(negative_key, ~together & (truth.consensus > 0.5), NEGATIVE_PAIRS)

    step = max(size.groups // 50, 1)
    candidates = range(size.groups // 2, 3 * size.groups // 2 + 1, step)
    fits = {
        "msLBM": ms.fit(truth.views, size.rank),
        "Algorithm 3": ms.fit_paper(truth.views, size.rank, tuned=True),
    }
    return {
        method: ms.tuning.groups_by_pairs(fit, candidates, positives, negatives).best
        for method, fit in fits.items()
    }


def choices(setup: Setup) -> pl.DataFrame:
    """A row for each method and replicate."""
    size = QUICK_SIZE if setup.quick else SIZE
    runs = setup.sweep(partial(trial, size=size), {}, REPLICATES).frame()
    table = runs.unpivot(METHODS, index="replicate", variable_name="method", value_name="chosen")
    return table.select("method", "replicate", groups=size.groups, chosen="chosen")


def parts(setup: Setup) -> list[Part]:
    return [partial(choices, setup)]


def write(runs: pl.DataFrame, out: Path) -> None:
    tables.write_table(runs, out, "choosing_groups")


def draw(out: Path) -> None:
    table = pl.read_csv(out / "choosing_groups.csv")
    true_groups = table["groups"].item(0)
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    axes = figure.subplots(1, len(METHODS), sharex=True, sharey=True)
    for ax, method in zip(axes, METHODS, strict=True):
        chosen = table.filter(method=method)["chosen"].to_numpy()
        values, counts = np.unique(chosen, return_counts=True)
        ax.bar(values, counts, width=0.016 * true_groups, color=drawing.style_of(method).colour)
        ax.axvline(true_groups, color="black", linestyle="--", linewidth=1)
        ax.set_title(f"{method}: mean {chosen.mean():.1f}, standard deviation {chosen.std(ddof=1):.1f}")
        ax.set(xlabel="chosen K", ylabel="replicates", xlim=(0.48 * true_groups, 1.52 * true_groups))
    figure.suptitle(f"K as chosen from labelled pairs, when it is {true_groups} (dashed)", fontweight="bold")
    drawing.write_figure(figure, out, "choosing_groups")


STUDY = Study(parts, write, draw)
