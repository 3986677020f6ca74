"""`fit`: views → a problem and a start → its minimum → the filter."""

import jax
from jax import Array
from jax.typing import ArrayLike

from mslbm_jax.defaults.prepare import prepare
from mslbm_jax.defaults.settings import Init, Settings
from mslbm_jax.fitting.finish import finish
from mslbm_jax.fitting.records import Fit
from mslbm_jax.numerics.checks import as_array, known, whole_number
from mslbm_jax.numerics.types import Numbers
from mslbm_jax.objective.make_problem import make_problem
from mslbm_jax.objective.params import Params
from mslbm_jax.solvers.minimise import MAX_STEPS, run_solver
from mslbm_jax.solvers.solver import Solver, checked_solver, needs_of
from mslbm_jax.views.convert import ViewsLike, as_views
from mslbm_jax.views.views import Views


def fits_paper_model_only(solver: Solver | None, views: Views, rank: int) -> bool:
    """A solver says so in its state, whose form is found here without computing anything."""
    if solver is None:
        return False
    m, n = views.entries.shape
    params = Params(
        embedding=jax.ShapeDtypeStruct((n, rank), views.dtype),  # type: ignore[arg-type]
        degrees=jax.ShapeDtypeStruct((m, n), views.dtype),  # type: ignore[arg-type]
    )
    state = jax.eval_shape(checked_solver(solver).init, make_problem(views, 1.0, 1.0), params)
    return needs_of(state).paper_model_only


def settings_for_solver(settings: Settings, solver: Solver | None, views: Views, rank: int) -> Settings:
    """The settings, with the extensions off if the solver fits the paper's model alone."""
    if not fits_paper_model_only(solver, views, rank):
        return settings
    for extension in settings.pooling, settings.balance, settings.filtering:
        if extension is not None and known(as_array(extension).any()):
            raise ValueError("the paper's solvers have no pooling, balance or filtering; use the fast solver")
    return Settings(weights=settings.weights, thresholds=settings.thresholds, pooling=0.0)


def fit(
    views: ViewsLike,
    rank: int,
    *,
    solver: Solver | None = None,
    weights: Numbers | None = None,
    thresholds: Numbers | None = None,
    pooling: ArrayLike | None = None,
    balance: Numbers | None = None,
    filtering: ArrayLike | None = None,
    links: Numbers | None = None,
    init: Init | None = None,
    key: Array | None = None,
    max_steps: int = MAX_STEPS,
    tol: ArrayLike | None = None,
    sppmi: bool = False,
) -> Fit:
    """Fit ``W_s ≈ H_s U Uᵀ H_s + Θ_s`` to several views of the same nodes.

    This is `prepare`, `minimise` and `finish` in turn. Every setting left at None is estimated from the
    views, and a derivative includes that estimate. With ``pooling=0`` the objective is the paper's.
    `jax.jit`, `jax.vmap` and `jax.grad` go through this function.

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
            take over the fit. By default 1 for edges, counts and a misspecified model, and otherwise 0.
        filtering: From 0 to 1: how firmly to keep to what the views share. It holds their sizes in
            proportion, shrinks weak directions, and damps those on which they disagree. By default 1 where
            the model is misspecified, and otherwise 0.
        links: Pairs of nodes that are known to be alike, as positions of shape (k, 2).
        init: Where the solver starts: an earlier `Fit`, a warm start, `solvers.Params`, or a function
            ``init(problem, rank)`` that returns one of those, such as `starts.spectral`.
        key: Draws the start. The default is fixed.
        max_steps: The most steps that the solver may take.
        tol: Stop once a step changes C and each view's degrees by less than this, relative to their size.
            The default is about an eighth of the fit's statistical error.
        sppmi: The views are the `sppmi` of counts. They then count as in their plain sum, with no balance and
            no Θ unless those are given, and a mild filter. `analyse` does this for ``counts``.

    Raises:
        ValueError: For wrong shapes, ``rank ≥ n``, infinite values, an asymmetric view, or work that cannot
            fit in memory. Faulty values that are traced give a fit of NaN, with ``steps == 0``.

    >>> import jax, mslbm_jax as ms
    >>> truth = ms.simulate(jax.random.key(0), num_groups=6, n=120, rank=4)
    >>> bool(ms.fit(truth.views, rank=4).converged)
    True
    """
    rank = whole_number(rank, "rank")
    checked = as_views(views, rank=rank)
    given = Settings(
        weights=weights, thresholds=thresholds, pooling=pooling, balance=balance, filtering=filtering
    )
    settings = settings_for_solver(given, solver, checked, rank)

    problem, start = prepare(
        checked, rank, **settings._asdict(), links=links, init=init, key=key, sppmi=sppmi
    )
    solution = run_solver(problem, start, solver, max_steps=max_steps, tol=tol)
    return finish(problem, solution, sppmi=sppmi)
