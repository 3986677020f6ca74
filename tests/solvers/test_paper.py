import jax
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from experiments.benchmarks import plain_numpy as plain
from mslbm_jax import minimise
from mslbm_jax.solvers import Params, exact, fast, inexact, make_problem, objective
from mslbm_jax.views.convert import as_views

N, RANK = 40, 3
WEIGHTS, THRESHOLDS = np.array([0.5, 0.3, 0.2]), np.array([0.1, 0.15, 0.2])
LBFGS = optax.lbfgs()


def solve(solver, problem, start, max_steps, tol):
    return minimise(problem, start, solver, max_steps=max_steps, tol=tol)


def unit(rows):
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def draw(seed=0, holes=False):
    """Views with unequal degrees and gross outliers, a rough start, and the true C."""
    rng = np.random.default_rng(seed)
    embedding, degrees = unit(rng.normal(size=(N, RANK))), rng.uniform(0.2, 2, (3, N))
    errors = rng.normal(0, 0.04, (3, N, N)) + 5 * (rng.random((3, N, N)) < 0.02)
    if holes:
        errors[rng.random(errors.shape) < 0.05] = np.nan
        errors[0, 3] = errors[:, 5] = np.nan
    views = degrees[:, :, None] * degrees[:, None] * (embedding @ embedding.T) + errors + errors.mT
    start = Params(unit(embedding + rng.normal(0, 0.3, embedding.shape)), np.ones((3, N)))
    return views, start, embedding @ embedding.T


def product(params):
    return np.asarray(params.embedding @ params.embedding.T)


@pytest.mark.parametrize("solver", [exact(), exact(LBFGS)], ids=["em", "lbfgs"])
@pytest.mark.parametrize(("seed", "holes"), [(0, False), (1, True), (2, True)])
def test_exact_descends_to_the_objective_of_fast(solver, seed, holes):
    views, start, _ = draw(seed, holes)
    problem = make_problem(views, WEIGHTS, THRESHOLDS)
    result = solve(solver, problem, start, 300, 1e-5)
    history = np.r_[objective(problem, start), result.history[: result.steps]]
    assert_allclose(history[-1], objective(problem, result.params), rtol=1e-5)
    assert (np.diff(history) <= 1e-6 * history[1:]).all()
    reference = solve(fast(), problem, start, 300, 1e-5).params
    assert_allclose(objective(problem, result.params), objective(problem, reference), rtol=1e-3)


def test_a_tight_bound_holds_and_the_objective_still_never_rises():
    views, start, _ = draw()
    result = solve(exact(condition=1.5), make_problem(views, WEIGHTS, THRESHOLDS), start, 300, 1e-5)
    embedding, degrees = map(np.asarray, result.params)
    assert np.linalg.cond(embedding) <= 1.5**0.25 + 1e-5 < np.linalg.cond(start.embedding)
    assert (degrees.max(1) / degrees.min(1) <= 1.5**0.5 + 1e-5).all()
    history = np.asarray(result.history[: result.steps])
    assert history[-1] < history[0] and (np.diff(history) <= 1e-6 * history[1:]).all()


def test_inexact_step_follows_algorithm_5():
    views, start, _ = draw()
    with jax.enable_x64():
        found = jax.device_get(
            solve(inexact(), make_problem(views, WEIGHTS, THRESHOLDS), start, 1, 0.0).params
        )
    cleaned = [
        view - plain.refit_deviations(view, product(start), np.ones(N), threshold)
        for view, threshold in zip(views, THRESHOLDS, strict=True)
    ]
    merged = plain.merge_embeddings([plain.embed_view(view, RANK)[0] for view in cleaned], WEIGHTS)
    assert_allclose(product(found), merged @ merged.T, atol=1e-10)
    degrees = [plain.refit_degrees(view, merged @ merged.T, np.ones(N), max_steps=2) for view in cleaned]
    assert_allclose(found.degrees, degrees)


@pytest.mark.parametrize("solver", [exact(), inexact()], ids=["exact", "inexact"])
@pytest.mark.slow
def test_solvers_recover_c_under_vmap_in_any_units_with_missing_data(solver):
    views, start, truth = draw(holes=True)

    def fitted(units):
        problem = make_problem(views * units, WEIGHTS, THRESHOLDS * units)
        return solve(solver, problem, start._replace(degrees=start.degrees * units**0.5), 300, 1e-4)

    results = jax.jit(jax.vmap(fitted))(np.array([1, 1e-4]))
    assert (results.steps < 300).all()
    present = np.arange(N) != 5
    for embedding, degrees in zip(*results.params, strict=True):
        error = (embedding @ embedding.T - truth)[np.ix_(present, present)]
        assert np.linalg.norm(error) < 0.06 * np.linalg.norm(truth)
        assert degrees[0, 3] == 0 and not degrees[:, 5].any()


def test_equal_settings_give_one_solver_so_nothing_compiles_twice():
    assert exact() == exact(None, condition=10**12) != exact(condition=100)
    assert exact(LBFGS) == exact(optimiser=LBFGS) != exact()
    assert inexact() == inexact() != inexact(condition=100)


def test_bad_settings_are_named():
    for call, message in (
        (lambda: inexact(condition=1), "above 1"),
        (lambda: exact(inner_steps=0), "at least 1"),
        (lambda: exact(optax.adam), "optax optimiser"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.slow
def test_directed_views_and_views_too_large_to_expand_are_refused():
    views, start, _ = draw()
    with pytest.raises(ValueError, match="symmetric"):
        exact().init(make_problem(as_views(views, directed=True), WEIGHTS, THRESHOLDS), start)
    huge = sparse.coo_array(([1.0, 1.0], ([0, 1], [1, 0])), shape=(500_000, 500_000))
    with pytest.raises(ValueError, match="GiB.*fast solver"):
        inexact().init(make_problem([huge], [1.0], [1.0]), start)
