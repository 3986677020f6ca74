"""The solvers that `fit` and `minimise` take, and what you need for a problem or a solver of your own."""

from mslbm_jax.objective.evaluation import objective
from mslbm_jax.objective.make_problem import make_problem
from mslbm_jax.objective.params import Params
from mslbm_jax.objective.problem import Fitted, Problem
from mslbm_jax.solvers.default import fast, gauss_newton
from mslbm_jax.solvers.descent import from_optax, lbfgs
from mslbm_jax.solvers.minimise import Solution
from mslbm_jax.solvers.paper import exact, inexact
from mslbm_jax.solvers.solver import Needs, Solver, Status, Verdict
from mslbm_jax.views.matrices import ViewsLike

__all__ = [
    "fast",
    "gauss_newton",
    "lbfgs",
    "exact",
    "inexact",
    "from_optax",
    "Solver",
    "Needs",
    "Verdict",
    "Status",
    "Fitted",
    "Params",
    "Problem",
    "Solution",
    "ViewsLike",
    "make_problem",
    "objective",
]
