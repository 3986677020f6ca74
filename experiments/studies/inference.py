"""Inference on planted groups: the coverage of standard errors, and the size and power of both tests."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from jax import Array
from matplotlib.figure import Figure

import mslbm_jax as ms
from experiments.output import drawing, tables
from experiments.running.study import Part, Setup, Study

NODES = 100
GROUPS = 3
REPLICATES = 200
LEVEL = 0.05
HALF_WIDTH = 1.959964  # of a 95% interval, in standard errors
MOVED = [0, 1, 2, 4, 6]
NOISES = "normal", "Student", "binary"
KINDS = {"binary": ms.losses.logistic, "counts": ms.losses.poisson, "heavy-tailed": ms.losses.huber}


def _mirrored(matrices: Array) -> Array:
    return jnp.triu(matrices, 1) + jnp.triu(matrices, 1).mT


class Sociality(NamedTuple):
    """A model that the package does not ship: ``link(E W_ij) = a_i + a_j + x_iᵀx_j``, in two views."""

    effects: Array
    positions: Array


def _sociality(params: Sociality, args: None) -> ms.solvers.Fitted:
    effects = params.effects[:, None]
    ones = jnp.ones_like(effects)
    return ms.solvers.Fitted(
        left=jnp.hstack([params.positions, effects, ones]),
        right=jnp.hstack([params.positions, ones, effects]),
    )


def _some_entries(params: Sociality) -> Array:
    """The fitted values of twenty pairs, which no rotation of the positions changes."""
    fitted = _sociality(params, None)
    return jnp.sum(fitted.left[:20] * fitted.right[20:40], axis=1)


def coverage_trial(key: Array, kind: str) -> dict[str, Array]:
    """The share of 95% intervals that cover, in one draw."""
    angles = 2 * np.pi * (np.arange(NODES) % GROUPS) / GROUPS
    truth = Sociality(
        effects=jnp.linspace(-0.3, 0.3, NODES), positions=jnp.array([np.cos(angles), np.sin(angles)]).T
    )
    fitted = _sociality(truth, None)
    linear = jnp.broadcast_to(fitted.left @ fitted.right.T, (2, NODES, NODES))
    if kind == "binary":
        views = jax.random.bernoulli(key, jax.nn.sigmoid(linear))
    elif kind == "counts":  # with twice the variance that the loss assumes
        views = 2 * jax.random.poisson(key, jnp.exp(linear) / 2)
    else:
        views = linear + jax.random.t(key, 2.0, linear.shape)

    problem = ms.solvers.make_problem(
        _mirrored(1.0 * views), 1.0, 1.3, loss=KINDS[kind], model=_sociality, present=True
    )
    solution = ms.minimise(problem, truth)
    errors = ms.inference.standard_errors(problem, solution, _some_entries, draws=50)
    misses = _some_entries(solution.params) - _some_entries(truth)
    return {
        "coverage": jnp.mean(jnp.abs(misses) <= HALF_WIDTH * errors) + 0 * errors.sum()
    }  # NaN is a failure


def _planted(key: Array, labels: Array, noise: str, m: int) -> Array:
    """Clear groups, with degrees that differ by node and by view."""
    degree_key, noise_key = jax.random.split(key)
    degrees = jax.random.uniform(degree_key, (m, NODES), minval=0.6, maxval=1.2)
    means = degrees[:, :, None] * degrees[:, None] * jnp.where(labels[:, None] == labels, 0.65, 0.08)
    if noise == "binary":
        return _mirrored(1.0 * jax.random.bernoulli(noise_key, means))
    draws = (
        jax.random.normal(noise_key, means.shape)
        if noise == "normal"
        else jax.random.t(noise_key, 3.0, means.shape)
    )
    return _mirrored(means + 0.25 * draws)


def comparison_trial(key: Array, noise: str, moved: float) -> dict[str, Array]:
    """One view a side, of which the second has its first nodes in other groups."""
    first_key, second_key = jax.random.split(key)
    labels = jnp.arange(NODES) % GROUPS
    has_moved = jnp.arange(NODES) < moved
    first = _planted(first_key, labels, noise, 1)
    second = _planted(second_key, (labels + has_moved) % GROUPS, noise, 1)
    found = ms.inference.compare(first, second, GROUPS)
    is_named = found.q_values <= LEVEL
    return {
        "rejected": found.p_value <= LEVEL,
        "found": jnp.sum(is_named & has_moved) / jnp.maximum(moved, 1),
        "false discoveries": jnp.sum(is_named & ~has_moved) / jnp.maximum(is_named.sum(), 1),
    }


def rank_trial(key: Array, noise: str, rank: int) -> dict[str, Array]:
    """The test of fit on two views, whose rank is the number of groups."""
    views = _planted(key, jnp.arange(NODES) % GROUPS, noise, 2)
    return {"rejected": ms.inference.goodness_of_fit(views, ms.fit(views, rank)).p_value <= LEVEL}


def coverage(setup: Setup) -> pl.DataFrame:
    grid = {"kind": list(KINDS)[: 1 if setup.quick else None]}
    return tables.means(setup.sweep(coverage_trial, grid, REPLICATES), "measure").with_columns(
        part=pl.lit("errors")
    )


def comparison(setup: Setup) -> pl.DataFrame:
    grid = {"noise": NOISES[: 1 if setup.quick else None], "moved": [float(count) for count in MOVED]}
    means = tables.means(setup.sweep(comparison_trial, grid, REPLICATES), "measure")
    return means.rename({"noise": "kind"}).with_columns(part=pl.lit("compare"))


def test_of_fit(setup: Setup) -> pl.DataFrame:
    grid = {
        "noise": NOISES[: 1 if setup.quick else None],
        "rank": [GROUPS, GROUPS - 1][: 1 if setup.quick else None],
    }
    means = tables.means(setup.sweep(rank_trial, grid, REPLICATES), "measure")
    return means.rename({"noise": "kind"}).with_columns(part=pl.lit("fit"))


def parts(setup: Setup) -> list[Part]:
    return [partial(part, setup) for part in (comparison, coverage, test_of_fit)]


def write(runs: pl.DataFrame, out: Path) -> None:
    tables.write_table(
        runs.select("part", "kind", "moved", "rank", "measure", *tables.SUMMARY), out, "inference"
    )


def draw(out: Path) -> None:
    table = pl.read_csv(out / "inference.csv")
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    of_errors, of_fit, of_test, of_nodes = figure.subplots(1, 4)

    rows = table.filter(part="errors")
    of_errors.errorbar(rows["kind"], rows["mean"], yerr=rows["se"].fill_null(0), fmt="o", color="black")
    of_errors.set(title="Coverage of 95% intervals", ylim=(0.85, 1), xmargin=0.3)
    of_errors.axhline(1 - LEVEL, color="grey", linewidth=0.8)
    for noise, marker in zip(NOISES, "os^", strict=True):
        own = table.filter(pl.col("part") != "errors", kind=noise).sort("moved", "rank")
        ranks = own.filter(part="fit")
        of_fit.plot(ranks["rank"], ranks["mean"], marker=marker, label=f"{noise} noise")
        tests = own.filter(part="compare", measure="rejected")
        (line,) = of_test.plot(tests["moved"], tests["mean"], marker=marker)
        for measure, dashes in ("found", "-"), ("false discoveries", ":"):
            nodes = own.filter(pl.col("moved") > 0, measure=measure)
            of_nodes.plot(nodes["moved"], nodes["mean"], dashes, marker=marker, color=line.get_color())

    of_fit.set(
        title="goodness_of_fit rejects", xlabel=f"rank; the true one is {GROUPS}", xticks=[GROUPS - 1, GROUPS]
    )
    of_test.set(title="compare rejects", xlabel=f"nodes moved, of {NODES}")
    of_nodes.set(title="Found; dotted, falsely", xlabel=f"nodes moved, of {NODES}")
    for ax in of_fit, of_test, of_nodes:
        ax.axhline(LEVEL, color="grey", linewidth=0.8)
        ax.set_ylim(-0.03, 1.03)
    of_fit.legend()
    drawing.write_figure(figure, out, "inference")


STUDY = Study(parts, write, draw)
