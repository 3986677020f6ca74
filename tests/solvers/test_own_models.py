"""Models that the library does not ship, against objectives that are written out by hand."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.flatten_util import ravel_pytree
from scipy import optimize, sparse, special

import mslbm_jax as ms
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.solvers import Fitted, from_optax, make_problem, objective
from mslbm_jax.views import dense

N, RNG = 16, np.random.default_rng(0)
X = RNG.normal(size=(N, 2)) * 0.7
DISTANCE = np.abs(np.subtract.outer(*[RNG.random(N)] * 2))
START = {"x": X + 0.3, "intercepts": np.zeros(3), "effect": 0.0}


def mirrored(views):
    return np.triu(views, 1) + np.triu(views, 1).mT


def three_kinds():
    rng, means = np.random.default_rng(1), X * [1, -1] @ X.T - DISTANCE
    views = mirrored(
        [rng.random((N, N)) < special.expit(means), rng.poisson(np.exp(means)), rng.normal(means)]
    )
    views[0, 3] = views[0, :, 3] = 0
    views[2, 1, 2] = views[2, 2, 1] = np.nan
    return views


def model(params, args):
    offset = params["intercepts"][:, None, None] + params["effect"] * DISTANCE
    return Fitted(params["x"], params["x"] * np.array([1, -1]), offset)


def ridge(params, strength):
    return strength * jnp.sum(params["x"] ** 2)


@jax.custom_vjp
def squared(fitted, observed, threshold):
    return (fitted - observed) ** 2 / 2


squared.defvjp(lambda f, w, _: ((f - w) ** 2 / 2, f - w), lambda gap, up: (up * gap, -up * gap, None))


def posed(views, strength=0.5):
    loss = [ms.losses.logistic, ms.losses.poisson, squared]
    return make_problem(
        views, 1.0, np.inf, model=model, loss=loss, penalty=ridge, args=strength, present=True
    )


@pytest.mark.thorough
def test_three_kinds_of_view_end_at_scipys_minimum_and_have_its_derivative():
    views = three_kinds()

    def by_hand(flat, strength, shift):
        params = unravel(flat)
        x = params["x"]
        f = x * np.array([1, -1]) @ x.T + params["intercepts"][:, None, None] + params["effect"] * DISTANCE
        y, seen = np.nan_to_num(views), ~np.isnan(views) & ~np.eye(N, dtype=bool)
        terms = (
            jnp.logaddexp(0, f[0]) - y[0] * f[0],
            jnp.exp(f[1]) - y[1] * f[1],
            (f[2] - y[2] - shift * bump[2]) ** 2 / 2,
        )
        return jnp.sum(seen * jnp.stack(terms)) + strength * jnp.sum(x**2)

    def scipys(*point):
        return optimize.minimize(slope, flat, tuple(point), jac=True, options={"gtol": 1e-9})

    def summary(params):
        return params["effect"] + jnp.sum(params["x"] ** 2)

    def ours(point):
        end = ms.minimise(posed(views + point[1] * bump, point[0]), START)
        return summary(end.params)

    bump = mirrored(RNG.normal(size=(3, N, N))) * (np.arange(3) == 2)[:, None, None]
    with jax.enable_x64():
        (flat, unravel), slope = ravel_pytree(START), jax.jit(jax.value_and_grad(by_hand))
        end, point = ms.minimise(posed(views), START, tol=1e-8), np.array([0.5, 0])
        assert end.converged and end.history[-1] == pytest.approx(scipys(*point).fun, rel=1e-10)
        ends = [
            [summary(unravel(scipys(*point + sign * step).x)) for sign in (1, -1)]
            for step in 1e-3 * np.eye(2)
        ]
        np.testing.assert_allclose(
            jitted()(jax.grad(ours))(point), np.subtract(*np.transpose(ends)) / 2e-3, rtol=1e-3
        )
        expected = np.asarray(ms.predict(posed(views), end))
    left, right, offset = jax.tree.map(np.asarray, model(jax.device_get(end.params), None))
    fitted = left @ right.T + offset
    np.testing.assert_allclose(expected, [special.expit(fitted[0]), np.exp(fitted[1]), fitted[2]], atol=1e-9)


def identity_poisson(fitted, observed, _):
    return 2 + fitted - observed * jnp.log(fitted)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("form", ["tiles", "sparse"])
def test_each_storage_gives_the_objective_and_its_gradient(form, directed, monkeypatch):
    monkeypatch.setattr(dense, "_TILE_ENTRIES", 2 * 7**2)
    rng = np.random.default_rng(2)
    views = np.float32(rng.poisson(0.5, (2, N, N)))
    views[0, 1, 2], present = np.nan, rng.random((2, N)) > 0.2
    views = views if directed else mirrored(views) + np.eye(N)
    params = [rng.random(shape, "f") for shape in ((2, N, 3), (N, 3), (2, 1 if form == "sparse" else N, N))]

    def by_hand(params):
        f, y = params[0] @ params[1].T + params[2], np.nan_to_num(views)
        terms = jnp.stack([identity_poisson(f[0], y[0], 0), 3 * (f[1] - y[1]) ** 2 / 2])
        return jnp.sum(terms * (present[:, None] & present[..., None] & ~np.isnan(views)))

    given = list(map(sparse.csr_array, views)) if form == "sparse" else views
    options = {"loss": [identity_poisson, ms.losses.squared], "present": present, "directed": directed}
    problem = make_problem(given, [1, 3], np.inf, model=lambda params, _: Fitted(*params), **options)
    found, wanted = jax.value_and_grad(objective, 1)(problem, params), jax.value_and_grad(by_hand)(params)
    np.testing.assert_allclose(ravel_pytree(found)[0], ravel_pytree(wanted)[0], rtol=1e-4, atol=1e-3)


def line(params, _):
    return Fitted(params["x"], params["x"], params["level"])


LINE = {"x": np.float32(X + 0.3), "level": 0.0}
VIEWS = np.float32(mirrored(X @ X.T + 1 + 0.1 * RNG.normal(size=(1, N, N))))


@pytest.mark.parametrize(
    "optimiser",
    [
        optax.adam(optax.warmup_cosine_decay_schedule(0, 0.1, 20, 500)),
        optax.MultiSteps(optax.sgd(0.003, 0.8), 3).gradient_transformation(),
        optax.chain(optax.sgd(0.1), optax.scale_by_backtracking_linesearch(20)),
        optax.chain(optax.lbfgs(), optax.scale(0.5)),
        optax.lookahead(optax.sgd(0.003, 0.8), 5, 0.5),
        optax.contrib.sam(optax.sgd(0.003, 0.8), optax.sgd(1e-4)),
        optax.chain(
            optax.clip(1e3), optax.contrib.sam(optax.sgd(0.003, 0.8), optax.sgd(1e-4), opaque_mode=True)
        ),
        optax.contrib.sophia(optax.exponential_decay(0.01, 200, 0.5), weight_decay=0),
    ],
    ids=[
        "warm-up",
        "accumulation",
        "backtracking",
        "after a line search",
        "lookahead",
        "sam",
        "opaque sam",
        "sophia",
    ],
)
def test_any_optax_transformation_converges_to_the_minimum(optimiser):
    problem = make_problem(VIEWS, 1.0, np.inf, model=line)
    end = ms.minimise(problem, LINE, from_optax(optimiser))
    assert end.converged and end.history[-1] < 1.005 * ms.minimise(problem, LINE).history[-1]


def test_a_frozen_leaf_stays_and_the_rest_reach_their_minimum():
    problem, labels = make_problem(VIEWS, 1.0, np.inf, model=line), {"x": "moved", "level": "kept"}
    optimiser = optax.partition({"moved": optax.adam(0.02), "kept": optax.set_to_zero()}, labels)
    end = ms.minimise(problem, LINE | {"level": 0.5}, from_optax(optimiser))
    slope = jax.grad(objective, 1)(problem, end.params)
    assert (
        end.converged and end.params["level"] == 0.5 and np.abs(slope["x"]).max() < 0.01 < abs(slope["level"])
    )


@pytest.mark.parametrize(
    ("rate", "penalty", "cause"),
    [
        (0.0, None, "hardly move"),
        (1.0, None, "not finite|blew up"),
        (1e-3, lambda params, _: jnp.linalg.norm(0 * params["x"]), "not finite"),
    ],
)
def test_a_failed_run_says_why_and_returns_its_best_parameters(rate, penalty, cause):
    problem = make_problem(VIEWS, 1.0, np.inf, model=line, penalty=penalty)
    with pytest.warns(UserWarning, match=cause):
        end = ms.minimise(problem, LINE, from_optax(optax.sgd(rate)), max_steps=50)
    assert not end.converged
    np.testing.assert_array_equal(end.params["x"], LINE["x"])


@pytest.mark.thorough
def test_a_slope_that_is_nan_where_a_row_meets_itself_is_not_hidden_by_rounding(optimised):
    def distances(params, _):
        return jnp.linalg.norm(params.embedding[:, None] - params.embedding, axis=-1).mean()

    views = ms.simulate(jax.random.key(1), 2, num_groups=4, n=40, rank=3).views
    problem = make_problem(views, 1.0, 0.3, penalty=distances)
    start = ms.starts.spectral(problem, 3)
    assert np.isnan(jax.grad(objective, 1)(problem, start).embedding).all()
    with pytest.warns(UserWarning, match="not finite"):
        end = ms.minimise(problem, start)
    assert not end.converged and end.params.degrees.max() > 0


@pytest.mark.slow
def test_a_batch_of_problems_is_each_problem():
    def level(shift):
        return ms.minimise(
            make_problem(VIEWS + shift * (1 - np.eye(N)), 1.0, np.inf, model=line), LINE
        ).params

    np.testing.assert_allclose(jitted()(jax.vmap(level))(np.float32([0, 2]))["level"], [1, 3], atol=0.05)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"model": lambda params, _: (params["x"], params["x"])}, "must return ms.solvers.Fitted"),
        ({"model": lambda params, _: Fitted(params["x"], params["x"].T)}, "factors of shape"),
        ({"model": line, "loss": [ms.losses.huber] * 2}, "one for each of the 1 views"),
        ({"model": line, "present": np.ones(N, bool)}, "present must be"),
        ({"model": line, "pooling": 0.5}, "write it as a penalty"),
        ({"model": lambda params, _: Fitted(params["x"], params["x"], DISTANCE)}, "summed at once"),
        ({"model": line, "loss": ms.losses.logistic}, "summed at once"),
        ({"model": line, "loss": lambda f, w, _: abs(f - w)}, "summed at once"),
    ],
)
def test_bad_models_name_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        ms.minimise(make_problem([sparse.csr_array(VIEWS[0])], 1.0, np.inf, **options), LINE)
