"""What a solver is, and how it tells the loop what it needs, when it is done, and why.

A solver says those things by two records that it keeps anywhere in its state: `Needs` and `Verdict`. So they
survive any wrapper that passes the state along, such as one that logs the steps.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, TypeVar

import jax
from jax import Array

from mslbm_jax.numerics.types import PyTree
from mslbm_jax.objective.problem import Problem

Record = TypeVar("Record")

FIRST_ORDER_TOL = 3e-3
"""The loosest default tolerance for a solver whose steps may be much shorter than the way that is left."""


class Solver(NamedTuple):
    """A pair of pure functions, like an optax transformation.

    Attributes:
        init: ``init(problem, params)`` returns the solver's state, any pytree of arrays. It may hold `Needs`
            and a `Verdict`.
        step: ``step(problem, params, state)`` returns new params, the new state, and the objective at
            the params that it was given. ``problem.tol`` is the tolerance of the run.
    """

    init: Callable[[Problem, PyTree], PyTree]
    step: Callable[[Problem, PyTree, PyTree], tuple[PyTree, PyTree, Array]]


class Status(IntEnum):
    """Why a run ended. A traced run holds it as a whole number, which compares equal to these.

    Attributes:
        RUNNING: It has not ended.
        CONVERGED: It met the tolerance.
        OUT_OF_STEPS: It took ``max_steps`` steps.
        STALLED: The parameters hardly move, but the gradient is not small.
        DIVERGED: The objective ended at over twice its first size.
        NOT_FINITE: The objective or a step was not finite.
        FAULTY: The views or the settings were faulty, and could not raise an error as they were traced.
    """

    RUNNING = 0
    CONVERGED = 1
    OUT_OF_STEPS = 2
    STALLED = 3
    DIVERGED = 4
    NOT_FINITE = 5
    FAULTY = 6


@jax.tree_util.register_static
@dataclass(frozen=True)
class Needs:
    """What a solver asks of the loop. A solver whose state holds none gets these defaults.

    Attributes:
        loosest_tol: Unless the caller gives a tolerance, it is the problem's, but at most this.
        patience: For how many steps the solver may rest where the gradient is not small. None is no limit,
            since a schedule may rest on purpose. It does not apply to a solver that gives a `Verdict`.
        paper_model_only: Whether it fits the paper's model alone. `fit` then turns every extension off.
    """

    loosest_tol: float = FIRST_ORDER_TOL
    patience: int | None = None
    paper_model_only: bool = False


class Verdict(NamedTuple):
    """A solver's own word on whether it is done, which each step renews in its state.

    The loop trusts it. A solver without one is supervised: it has converged only if its step and the gradient
    are both small, and if it fails, the run goes back to its best parameters.

    Attributes:
        status: A `Status`. The run goes on while it is ``RUNNING``.
        change: The relative size of the last step.
    """

    status: Array
    change: Array


def find_in_state(kind: type[Record], state: PyTree) -> Record | None:
    """The first record of a kind that a solver's state holds, at any depth."""
    nodes = jax.tree.leaves(state, is_leaf=lambda node: isinstance(node, kind))
    return next((node for node in nodes if isinstance(node, kind)), None)


def needs_of(state: PyTree) -> Needs:
    """What the solver that has this state asks for."""
    return find_in_state(Needs, state) or Needs()


def checked_solver(solver: object) -> Solver:
    """Any pair of functions as a `Solver`."""
    if isinstance(solver, tuple) and hasattr(solver, "update"):
        raise ValueError("an optax optimiser is no solver yet; pass ms.solvers.from_optax(optimiser)")
    if not (isinstance(solver, tuple) and len(solver) == 2 and all(map(callable, solver))):
        raise ValueError(f"solver must be a pair (init, step), such as ms.solvers.fast(), not {solver!r}")
    init, step = solver
    return Solver(init=init, step=step)
