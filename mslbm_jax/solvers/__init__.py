"""The solvers that `fit` takes, and what you need to write your own."""

from mslbm_jax._model import Params, Problem, make_problem, objective
from mslbm_jax.solvers._fast import fast
from mslbm_jax.solvers._loop import Solver
from mslbm_jax.solvers._paper import exact, inexact

__all__ = ["fast", "exact", "inexact", "Solver", "Params", "Problem", "make_problem", "objective"]
