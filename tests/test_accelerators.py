"""The programs that a GPU would get, which JAX can lower on any machine."""

import inspect
import re
from functools import cache
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import mslbm_jax as ms
from mslbm_jax import baselines, inference, losses, metrics, models, solvers, starts, steps, tuning

M, N, RANK, K = 2, 24, 2, 3
KEY = jax.random.key(0)
LABELS = np.arange(N) % K
PAIRS = np.array([[0, 3], [1, 4], [2, 6]])
SCORES = np.float32([1, 2, 0])


def for_cuda(function, *arguments):
    with jax.default_matmul_precision(None):  # as users have it
        return jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()


def imprecise_products(program):
    return [
        line
        for line in program.splitlines()
        if "dot_general" in line and "stablehlo" in line and "HIGHEST" not in line
    ]


@cache
def shapes():
    """The forms of all that the functions take."""

    def make():
        views = ms.simulate(KEY, num_groups=K, n=N, rank=RANK).views[:M]
        problem, start = ms.prepare(views, RANK)
        solution = ms.minimise(problem, start)
        fit = ms.finish(problem, solution)
        products = steps.residual_products(problem, start)
        own, own_start = models.signed(views, RANK)
        return {
            "views": views,
            "view": views[0],
            "problem": problem,
            "params": start,
            "u": start.embedding,
            "h": start.degrees,
            "solution": solution,
            "fit": fit,
            "groups": ms.cluster(fit, K),
            "products": products,
            "model": steps.quadratic_model(problem, start, products),
            "target": steps.weighted_target(views, start.degrees, problem.weights),
            "warm": starts.warm_start(views, RANK),
            "own": own,
            "signed": own_start,
        }

    return jax.eval_shape(make)


def with_closures(a):
    """A model, a loss and a penalty that multiply by traced values."""
    square = a.view[:RANK, :RANK]
    problem = solvers.make_problem(
        a.views,
        1.0,
        1.0,
        model=lambda x, _: solvers.Fitted(x @ square, x),
        loss=lambda fitted, observed, _: (square[0] @ square[1]) * (fitted - observed) ** 2,
        penalty=lambda x, _: jnp.sum((a.view @ x) ** 2),
    )
    return ms.minimise(problem, a.u)


def gradient(function):
    return lambda a: jax.grad(lambda view: function(SimpleNamespace(**vars(a) | {"view": view})))(a.view)


CALLS = {
    ms.cluster: lambda a: (ms.cluster(a.fit, K), ms.cluster(a.signed, K)),
    ms.consensus: lambda a: ms.consensus(a.fit),
    ms.deviations: lambda a: ms.deviations(a.views, a.fit),
    ms.finish: lambda a: ms.finish(a.problem, a.solution),
    ms.fit: lambda a: ms.fit(a.views, RANK, pooling=a.h[0, 0], links=PAIRS),
    ms.fit_directed: lambda a: ms.fit_directed(a.views, RANK),
    ms.fit_paper: lambda a: ms.fit_paper(a.views, RANK),
    ms.minimise: lambda a: (with_closures(a), gradient(lambda a: with_closures(a).params.sum())(a)),
    ms.predict: lambda a: (ms.predict(a.views, a.fit), ms.predict(a.own, a.signed, PAIRS)),
    ms.prepare: lambda a: ms.prepare(a.views, RANK),
    ms.simulate: lambda a: ms.simulate(KEY, 1, a.h[0, 0], K, n=N, rank=RANK),
    ms.uncertainty: lambda a: ms.uncertainty(a.views, a.fit, a.groups),
    ms.view_embeddings: lambda a: ms.view_embeddings(a.views, a.fit),
    baselines.cluster: lambda a: baselines.cluster(baselines.Embedding(a.u, a.h[0]), K, medians=True),
    inference.compare: lambda a: inference.compare(a.views, a.views, RANK),
    inference.goodness_of_fit: lambda a: inference.goodness_of_fit(a.views, a.fit),
    inference.standard_errors: lambda a: inference.standard_errors(
        a.problem, a.solution, lambda end: end.degrees[0, :2]
    ),
    metrics.auc: lambda a: metrics.auc(*a.h),
    metrics.correlation_loss: lambda a: metrics.correlation_loss(
        a.view[:K, :K], a.view[:K, :K], a.groups.labels, LABELS
    ),
    metrics.spearman: lambda a: metrics.spearman(*a.h),
    metrics.tpr_at_fpr: lambda a: metrics.tpr_at_fpr(*a.h, 0.1),
    models.mixed: lambda a: solvers.objective(*models.mixed(a.views, RANK, ["binary", "counts"])),
    solvers.exact: lambda a: ms.minimise(
        solvers.make_problem(a.views, 1.0, 1.0), a.params, solvers.exact(optax.sgd(1.0))
    ),
    solvers.inexact: lambda a: ms.minimise(
        solvers.make_problem(a.views, 1.0, 1.0), a.params, solvers.inexact()
    ),
    solvers.from_optax: lambda a: ms.minimise(a.problem, a.params, solvers.from_optax(optax.adam(0.1))),
    solvers.make_problem: lambda a: solvers.make_problem(a.views, 1.0, 1.0, 0.5),
    solvers.objective: lambda a: jax.value_and_grad(solvers.objective, 1)(a.problem, a.params),
    starts.asalm: lambda a: starts.asalm(a.view),
    starts.spectral: lambda a: starts.spectral(a.problem, RANK),
    steps.add_momentum: lambda a: steps.add_momentum(
        a.problem, a.params, a.model, a.params, steps.no_momentum(a.params)
    ),
    steps.asalm_step: lambda a: steps.asalm_step(a.view, steps.Split(*[a.view] * 4), 1.0, 1.0, 1.0),
    steps.backtrack: lambda a: steps.backtrack(a.u, a.u, fitted=lambda u: u @ u.T, target=a.view),
    steps.bound_degrees: lambda a: steps.bound_degrees(a.h[0], 2.0),
    steps.bound_embedding: lambda a: steps.bound_embedding(a.u, 2.0),
    steps.damp_degree_step: lambda a: steps.damp_degree_step(a.problem, a.params, a.model, a.h),
    steps.damp_embedding_step: lambda a: steps.damp_embedding_step(a.problem, a.params, a.model, a.u),
    steps.embed_view: lambda a: steps.embed_view(a.view, RANK),
    steps.hard_threshold: lambda a: steps.hard_threshold(a.view, 1.0),
    steps.merge_embeddings: lambda a: steps.merge_embeddings(a.products, a.problem.weights),
    steps.no_momentum: lambda a: steps.no_momentum(a.params),
    steps.refit_degrees: lambda a: steps.refit_degrees(a.view, a.view, a.h[0]),
    steps.refit_embedding_descent: lambda a: steps.refit_embedding_descent(a.target, a.u, optax.lbfgs()),
    steps.refit_embedding_em: lambda a: steps.refit_embedding_em(a.target, a.u),
    steps.take_step: lambda a: steps.take_step(a.problem, a.params, a.params),
    steps.weighted_target: lambda a: steps.weighted_target(a.views, a.h, a.problem.weights).loss(a.u),
    tuning.asalm_parameters: lambda a: tuning.asalm_parameters(a.view),
    tuning.hold_out: lambda a: tuning.hold_out(KEY, a.views),
    tuning.rank_by_decay: lambda a: tuning.rank_by_decay(a.views),
    tuning.groups_by_labels: lambda a: tuning.groups_by_labels(a.fit, [2, 3], LABELS),
    tuning.groups_by_pairs: lambda a: tuning.groups_by_pairs(a.fit, [2, 3], PAIRS, PAIRS),
    tuning.search_start: lambda a: tuning.search_start(a.views, [RANK], PAIRS, SCORES),
    tuning.search_fit: lambda a: tuning.search_fit(a.views, a.warm, PAIRS, SCORES),
}


def add(functions, call):
    CALLS.update({function: lambda a, function=function: call(function, a) for function in functions})


add(
    [getattr(baselines, name) for name in baselines.__all__ if name.islower() and name != "cluster"]
    + [starts.warm_start, steps.estimate_condition],
    lambda f, a: f(a.views, RANK),
)
add([getattr(losses, name) for name in losses.__all__], lambda f, a: f(a.view, a.view, 1.0))
add([metrics.ari, metrics.mce, metrics.nmi], lambda f, a: f(a.groups.labels, LABELS))
add(
    [metrics.l0_loss, metrics.l2_loss, metrics.support_f1, metrics.subspace_distance],
    lambda f, a: f(a.u, a.u),
)
add(
    [models.cosie, models.drifting, models.shared_and_own, models.signed],
    lambda f, a: jax.value_and_grad(solvers.objective, 1)(*f(a.views, RANK)),
)
add([solvers.fast, solvers.gauss_newton, solvers.lbfgs], lambda f, a: ms.minimise(a.problem, a.params, f()))
add([steps.evaluate, steps.residual_products, steps.update_deviations], lambda f, a: f(a.problem, a.params))
add(
    [steps.quadratic_model, steps.update_degrees, steps.update_embedding],
    lambda f, a: f(a.problem, a.params, a.products),
)
add([steps.degree_step, steps.embedding_step], lambda f, a: f(a.problem, a.params, a.model))
add([steps.refit_deviations, steps.subtract_deviations], lambda f, a: f(a.view, a.view, a.h[0], 1.0))
add([tuning.paper_thresholds, tuning.paper_weights], lambda f, a: f(a.warm))
add([tuning.groups_by_elbow, tuning.groups_by_silhouette], lambda f, a: f(a.fit, [2, 3, 4]))

# These read files, or choose shapes from the data. They reach a device through the others.
NOT_TRACEABLE = {
    *(ms.align, ms.analyse, ms.extend, ms.from_distances, ms.from_features, ms.inspect, ms.load, ms.regroup),
    *(ms.save, ms.shard, ms.sppmi, ms.sweep, ms.to_networkx),
    *(tuning.choose_groups, tuning.choose_rank, tuning.rank_by_prediction),
}


def test_every_public_function_is_listed():
    modules = ms, baselines, inference, losses, metrics, models, solvers, starts, steps, tuning
    public = [getattr(module, name) for module in modules for name in module.__all__]
    functions = {
        each
        for each in public
        if callable(each)
        and not inspect.isclass(each)
        and inspect.getmodule(each).__name__.startswith("mslbm")
    }
    assert functions == CALLS.keys() | NOT_TRACEABLE


def test_a_product_at_the_default_precision_would_be_found():
    assert imprecise_products(for_cuda(lambda x: x @ x, np.eye(2)))


@pytest.mark.slow
@pytest.mark.parametrize("function", CALLS, ids=lambda function: f"{function.__module__}.{function.__name__}")
def test_no_product_is_left_to_the_devices_precision(function):
    program = for_cuda(lambda given: CALLS[function](SimpleNamespace(**given)), shapes())
    assert not imprecise_products(program)


@pytest.mark.parametrize(("n", "most_tiles"), [(7217, 1), (40_000, 15)])
def test_a_dense_pass_is_a_few_large_products(n, most_tiles):
    views = jax.ShapeDtypeStruct((3, n, n), np.float32)
    problem = jax.eval_shape(lambda views: solvers.make_problem(views, 1.0, 1.0), views)
    params = solvers.Params(*(jax.ShapeDtypeStruct(shape, np.float32) for shape in [(n, 10), (3, n)]))
    program = for_cuda(steps.residual_products, problem, params)
    (side,) = set(map(int, re.findall(r"dot_general.* -> tensor<3x(\d+)x\1xf32>", program)))
    along_a_side = -(-n // side)
    assert along_a_side * (along_a_side + 1) / 2 <= most_tiles
