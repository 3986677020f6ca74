"""The solvers that `fit` takes, and what you need to write your own."""

from mslbm_jax.model.objective import Params, Problem, make_problem, objective
from mslbm_jax.solvers.alternating import exact, inexact
from mslbm_jax.solvers.gauss_newton import fast
from mslbm_jax.solvers.loop import Solver

__all__ = ["fast", "exact", "inexact", "Solver", "Params", "Problem", "make_problem", "objective"]
