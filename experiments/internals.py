"""All that the experiments use of the package beyond its public names."""

import jax
import jax.numpy as jnp
from jax import Array

import mslbm_jax as ms
from mslbm_jax.fitting.fit_paper import TUNED_CONSTANT as TUNED_CONSTANT
from mslbm_jax.fitting.fit_paper import TUNED_N_DELTA as TUNED_N_DELTA
from mslbm_jax.fitting.points import fitted_points
from mslbm_jax.numerics.types import AnyArray as AnyArray
from mslbm_jax.simulation import Truth as Truth
from mslbm_jax.solvers.minimise import run_solver
from mslbm_jax.starts.warm import WarmStart as WarmStart
from mslbm_jax.sweeps import Sweep as Sweep
from mslbm_jax.views.views import Views as Views


def clustering_weights(fit: ms.Fit) -> Array:
    """How much each node counts in the k-means of `ms.cluster`, (n,)."""
    return fitted_points(fit).weights


def with_other_points(fit: ms.Fit, points: AnyArray, precisions: AnyArray) -> ms.Fit:
    """Put another method's unit rows in a fit, so that `ms.cluster` groups them as it would the fit's own."""
    rows = jnp.asarray(points)
    return fit._replace(
        embedding=rows,
        unfiltered=rows,
        degrees=jnp.tile(jnp.sqrt(precisions), (len(fit.weights), 1)),
        noise=jnp.zeros_like(fit.noise),
        energy=jnp.zeros_like(fit.energy),  # the node weights are then inferred from the degrees
    )


def run_loop(problem: ms.solvers.Problem, start: ms.solvers.Params) -> ms.solvers.Solution:
    """The solver's loop as `ms.fit` runs it, without the checks and the last pass of `ms.minimise`."""
    return run_solver(problem, start)


def stored_bytes(views: Views) -> int:
    """The memory that the package's own copy of the views takes."""
    return sum(leaf.nbytes for leaf in jax.tree.leaves(views.entries))
