"""The time of each stage of a fit, in passes. A pass is one product of every view with an embedding."""

from collections.abc import Sequence
from functools import partial

import jax
from jax import Array
from scipy import sparse

import mslbm_jax as ms
from experiments import internals
from experiments.benchmarks.timing import Measures, median_seconds


@jax.jit
def dense_pass(views: list[Array], embedding: Array) -> list[Array]:
    return [view @ embedding for view in views]


def passes_by_stage(
    views: Array | Sequence[sparse.csr_array], rank: int, num_groups: int, pass_seconds: float, repeats: int
) -> Measures:
    """The time of each stage once it is compiled, over that of one pass."""
    problem, start = ms.prepare(views, rank)
    solution = internals.run_loop(problem, start)
    fit = ms.finish(problem, solution)

    again = partial(median_seconds, repeats=repeats, compiled=True)  # for what the lines above have run
    seconds = {
        "checks": again(partial(ms.solvers.make_problem, views, 1.0, 1.0)),
        "start": median_seconds(partial(ms.starts.spectral, problem, rank), repeats),
        "defaults": again(partial(ms.prepare, problem.views, rank)),
        "loop": again(partial(internals.run_loop, problem, start)),
        "last step": again(partial(ms.finish, problem, solution)),
        "groups": median_seconds(partial(ms.cluster, fit, num_groups), repeats),
    }
    seconds["defaults"] = max(seconds["defaults"] - seconds["start"], 0)  # `ms.prepare` includes the start
    return {f"passes, {stage}": own / pass_seconds for stage, own in seconds.items()}
