"""The solvers that `fit` and `minimise` take, and what you need for a problem or a solver of your own."""

from mslbm_jax.objective.building import make_problem
from mslbm_jax.objective.evaluation import objective
from mslbm_jax.objective.own_terms import Fitted
from mslbm_jax.objective.problem import Params, Problem
from mslbm_jax.solvers.alternating import exact, inexact
from mslbm_jax.solvers.descent import from_optax
from mslbm_jax.solvers.gauss_newton import fast
from mslbm_jax.solvers.loop import Solver
from mslbm_jax.solvers.minimise import Solution

__all__ = [
    "fast",
    "exact",
    "inexact",
    "from_optax",
    "Solver",
    "Fitted",
    "Params",
    "Problem",
    "Solution",
    "make_problem",
    "objective",
]
