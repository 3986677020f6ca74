import chex
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

from experiments.benchmarks import plain_numpy as plain
from mslbm_jax import steps
from mslbm_jax.steps import Split, asalm_step

N, RANK = 24, 3
WEIGHTS = np.array([0.5, 0.3, 0.2])


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64():
        yield


def unit(rows):
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def draw(n=N, noise=0.05):
    """Views, their true embedding and degrees, and an embedding near the true one."""
    rng = np.random.default_rng(0)
    embedding, degrees = unit(rng.normal(size=(n, RANK))), rng.uniform(0.3, 2, (3, n))
    errors = rng.normal(0, noise, (3, n, n))
    views = degrees[:, :, None] * degrees[:, None] * (embedding @ embedding.T) + errors + errors.mT
    return views, embedding, degrees, unit(embedding + rng.normal(0, 0.2, embedding.shape))


def product(embedding):
    return np.asarray(embedding @ embedding.T)


def with_holes(view):
    holes = np.triu(np.random.default_rng(1).random(view.shape) < 0.15)
    holes[4] = True
    return np.where(holes | holes.T, np.nan, view)


class TestAgainstNumpy(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True)
    def test_embed_view(self):
        view = draw()[0][0]
        embedding, degrees = self.variant(lambda view: steps.embed_view(view, RANK))(view)
        expected = plain.embed_view(view, RANK)
        assert_allclose(product(embedding), product(expected[0]), atol=1e-12)
        assert_allclose(degrees, expected[1], rtol=1e-12)

    @chex.variants(with_jit=True, without_jit=True)
    def test_refit_deviations(self):
        views, embedding, degrees, _ = draw()
        arguments = views[0], product(embedding), degrees[0], 0.08
        expected = plain.refit_deviations(*arguments)
        assert 0.1 < np.mean(expected != 0) < 0.5
        assert_allclose(self.variant(steps.refit_deviations)(*arguments), expected, atol=1e-14)
        unshrunk = steps.refit_deviations(*arguments, shrink=False)
        assert_allclose(unshrunk, expected + 0.08 * np.sign(expected), atol=1e-14)

    @chex.variants(with_jit=True, without_jit=True)
    def test_asalm_step(self):
        view, state = draw()[0][0], (np.zeros((N, N)),) * 4
        split, step = Split(*state), self.variant(asalm_step)
        for _ in range(4):
            split, state = step(view, split, 0.7, 0.1, 0.4), plain.asalm_step(view, state, 0.7, 0.1, 0.4)
            assert_allclose(split, state, atol=1e-11)
        assert all(part.any() for part in state)


@pytest.mark.parametrize(("condition", "max_steps", "tol"), [(1e12, 3, 0), (4, 3, 0), (1e12, 50, 0.05)])
def test_refit_degrees_follows_algorithm_1(condition, max_steps, tol):
    views, embedding, _, _ = draw()
    arguments = views[0], product(embedding), np.ones(N)
    options = {"condition": condition, "max_steps": max_steps, "tol": tol}
    assert_allclose(steps.refit_degrees(*arguments, **options), plain.refit_degrees(*arguments, **options))


def test_missing_entries_are_skipped_and_absent_nodes_get_zeros():
    views, embedding, degrees, _ = draw(noise=0)
    view = with_holes(views[0])
    found = steps.refit_degrees(view, product(embedding), np.ones(N), max_steps=500, tol=1e-9)
    assert_allclose(found, degrees[0] * (np.arange(N) != 4), atol=1e-6)
    assert not steps.refit_deviations(view, product(embedding), found, 1e-4).any()
    assert (np.flatnonzero(~steps.embed_view(view, RANK)[0].any(axis=1)) == [4]).all()


def test_embed_view_drops_negative_eigenvalues_and_refuses_too_high_a_rank():
    embedding, degrees = steps.embed_view(np.diag([4.0, -9.0, -1.0]), 2)
    assert_allclose(degrees, [2, 0, 0])
    assert_allclose(np.abs(embedding), [[1, 0], [0, 0], [0, 0]])
    with pytest.raises(ValueError, match="at most the number of nodes"):
        steps.embed_view(np.eye(3), 4)


def test_merging_averages_each_pair_over_the_views_that_have_it():
    views, embedding, _, _ = draw()
    own = [plain.embed_view(view, RANK)[0] for view in views]
    merged = steps.merge_embeddings(np.array(own), 7 * WEIGHTS)
    assert_allclose(product(merged), product(plain.merge_embeddings(own, WEIGHTS)), atol=1e-12)
    copies = np.array([embedding] * 3)
    copies[:2, :5] = copies[2, -5:] = 0
    assert_allclose(
        product(steps.merge_embeddings(copies, WEIGHTS, embedding)), product(embedding), atol=1e-12
    )


def test_degrees_are_shifted_just_onto_the_bound():
    degrees = np.array([1.0, 4.0, 10.0, 0.0])
    present = degrees > 0
    assert_allclose(steps.bound_degrees(degrees, 16, present), [3, 6, 12, 0])
    assert_allclose(steps.bound_degrees(degrees, 400, present), degrees)


@pytest.mark.parametrize("bound", [1.1, 2.0, 5.0])
def test_embedding_is_brought_just_within_the_bound(bound):
    flat = unit(draw()[1] * [1, 0.3, 0.01])
    flat[4] = 0
    bounded = steps.bound_embedding(flat, bound**4)
    assert 0.9 * bound < np.linalg.cond(bounded) <= bound < np.linalg.cond(flat)
    assert_allclose(np.linalg.norm(bounded, axis=1), np.arange(N) != 4)
    assert (steps.bound_embedding(bounded, bound**4) == bounded).all()


def test_condition_estimate_is_the_largest_of_the_views():
    views = draw()[0]
    spectra = [np.linalg.eigvalsh(product(plain.embed_view(view, RANK)[0])) for view in views]
    assert_allclose(steps.estimate_condition(views, RANK), max(each[-1] / each[-RANK] for each in spectra))


def test_weighted_target_has_the_loss_of_the_views_up_to_a_constant():
    views, embedding, degrees, near = draw()
    views[1] = with_holes(views[1])
    problem = steps.weighted_target(views, degrees, WEIGHTS)

    def direct(rows):
        residuals = views - degrees[:, :, None] * degrees[:, None] * product(rows)
        return WEIGHTS @ np.nansum(residuals**2, axis=(1, 2))

    assert_allclose(problem.loss(near) - problem.loss(embedding), direct(near) - direct(embedding))
    assert (problem.weights <= (1 + 1e-12) * np.outer(problem.scale, problem.scale) ** 2).all()


@pytest.mark.parametrize(("n", "count"), [(2 * RANK, 1), (N, 300)])
def test_em_agrees_with_full_eigendecompositions(n, count):
    # Step for step when the search space is everything, and otherwise in the limit.
    views, _, degrees, near = draw(n)
    found = steps.refit_embedding_em(steps.weighted_target(views, degrees, WEIGHTS), near, count)
    expected = plain.refit_embedding(views, degrees, WEIGHTS, near, count)
    assert_allclose(product(found), product(expected), atol=1e-9)


@pytest.mark.parametrize("optimiser", [optax.lbfgs(), optax.sgd(1.0, momentum=0.9), optax.adam(0.003)])
def test_descent_recovers_a_noiseless_embedding(optimiser):
    views, embedding, degrees, near = draw(noise=0)
    problem = steps.weighted_target(views, degrees, WEIGHTS)
    found = steps.refit_embedding_descent(problem, near, optimiser, 600)
    assert_allclose(product(found), product(embedding), atol=1e-3)


def test_descent_keeps_the_start_when_the_optimiser_goes_uphill():
    views, _, degrees, near = draw()
    problem = steps.weighted_target(views, degrees, WEIGHTS)
    assert_allclose(steps.refit_embedding_descent(problem, near, optax.scale(1.0), 5), near)


def test_shapes_are_checked():
    with pytest.raises(AssertionError, match="assert_shape"):
        steps.refit_deviations(jnp.ones((3, 3)), jnp.ones((3, 3)), jnp.ones(4), 0.1)
