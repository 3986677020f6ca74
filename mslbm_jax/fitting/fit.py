"""`fit`: views → a problem and a start → its minimum → the filter."""

from typing import Any

from jax import Array
from jax.typing import ArrayLike

from mslbm_jax.defaults.prepare import prepare
from mslbm_jax.defaults.settings import Settings
from mslbm_jax.fitting.finish import finish
from mslbm_jax.fitting.records import Fit
from mslbm_jax.numerics.checks import as_array, known
from mslbm_jax.solvers.alternating import PaperSolver
from mslbm_jax.solvers.loop import Solver
from mslbm_jax.solvers.minimise import MAX_STEPS, checked_solver, descend


def suited(settings: Settings, solver: Solver | None) -> Settings:
    """The settings, with the extensions off for the paper's solvers."""
    if not isinstance(checked_solver(solver), PaperSolver):
        return settings
    if any(known(as_array(each).any()) for each in settings[2:]):
        raise ValueError("the paper's solvers have no pooling, balance or filtering; use the fast solver")
    return Settings(*settings[:2], pooling=0.0)


def fit(
    views: Any,
    rank: int,
    *,
    solver: Solver | None = None,
    weights: ArrayLike | None = None,
    thresholds: ArrayLike | None = None,
    pooling: ArrayLike | None = None,
    balance: ArrayLike | None = None,
    filtering: ArrayLike | None = None,
    links: ArrayLike | None = None,
    init: Any = None,
    key: Array | None = None,
    max_steps: int = MAX_STEPS,
    tol: ArrayLike | None = None,
) -> Fit:
    """Fit ``W_s ≈ H_s U Uᵀ H_s + Θ_s`` to several views of the same nodes.

    This is `prepare`, `minimise` and `finish` in turn. Every setting left at None is chosen from the views,
    and stays constant in a derivative. With ``pooling=0`` the objective is the paper's. `jax.jit`, `jax.vmap`
    and `jax.grad` go through this function.

    Args:
        views: An array (m, n, n), a sequence of m symmetric matrices, or one matrix. Matrices may be
            NumPy or JAX arrays, SciPy sparse matrices, BCOO or BCSR; or from `shard`. NaN is a missing
            entry; a node with no entries is absent from its view; an all-zero diagonal is not observed.
        rank: r, below n.
        solver: From `solvers`, or your own. The default is `solvers.fast`.
        weights: α, shape (m,). They are rescaled to sum to one.
        thresholds: λ/α, shape (m,), in each view's units. Infinity means no Θ.
        pooling: From 0, free degrees, to 1, one degree profile up to a factor per view. Giving it turns the
            next two off, unless they are given as well.
        balance: From 0 to 1, or shape (m,): how far rows are weighted to count equally, so that hubs do not
            take over the fit. By default 1 where the model is misspecified, and otherwise 0.
        filtering: From 0 to 1: how firmly to keep to what the views share. It holds their sizes in
            proportion, shrinks weak directions, and damps those on which they disagree. The default is as
            for ``balance``.
        links: Pairs of nodes that are known to be alike, as positions of shape (k, 2).
        init: Where the solver starts: an earlier `Fit`, a warm start, `solvers.Params`, or a function
            ``init(problem, rank)`` that returns one of those, such as `starts.spectral`.
        key: Draws the start. The default is fixed.
        max_steps: The most steps that the solver may take.
        tol: Stop once a step changes C and each view's degrees by less than this, relative to their size.
            The default is about an eighth of the fit's statistical error.

    Raises:
        ValueError: For wrong shapes, ``rank ≥ n``, infinite values, an asymmetric view, or work that cannot
            fit in memory. Faulty values that are traced give ``steps == 0`` and ``converged == False``.

    >>> import jax, mslbm_jax as ms
    >>> truth = ms.simulate(jax.random.key(0), num_groups=6, n=120, rank=4)
    >>> bool(ms.fit(truth.views, rank=4).converged)
    True
    """
    settings = suited(Settings(weights, thresholds, pooling, balance, filtering), solver)
    problem, start = prepare(views, rank, **settings._asdict(), links=links, init=init, key=key)
    return finish(problem, descend(problem, start, solver, max_steps, tol))
