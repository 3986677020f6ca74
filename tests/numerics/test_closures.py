"""Jitted code sees a function as it is at each call, and compiles only when that has changed."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from mslbm_jax.numerics.closures import as_it_is_now

X = np.array([1.0, 2.0], np.float32)


@jax.jit
def value_and_slope(function, x):
    return jax.value_and_grad(function)(x)


def exported(factor):
    return jax.export.export(jax.jit(lambda x: factor * x.sum()))(X)


def with_slope(rule):
    total = jax.custom_jvp(lambda x: x.sum())
    total.defjvp(rule)
    return total


def true_slope(primals, tangents):
    return primals[0].sum(), tangents[0].sum()


def double_slope(primals, tangents):
    return primals[0].sum(), 2 * tangents[0].sum()


# A function of x and of a setting, and two values of the setting.
CHANGES = {
    "number": (lambda x, by: by * x.sum(), 1.0, 1.000001),
    "large array": (lambda x, data: x.sum() * jnp.sum(data), np.ones(5000), np.eye(5000, 1).ravel()),
    "array in an inner jit": (lambda x, data: jax.jit(lambda x: x @ data)(x), X, 2 * X),
    "number in a loop": (lambda x, by: jax.lax.fori_loop(0, 2, lambda _, y: by * y, x.sum()), 2.0, 3.0),
    "order of operands": (lambda x, order: jnp.subtract(*[x[0], x[1]][::order]), 1, -1),
    "key": (lambda x, key: x.sum() * jax.random.normal(key), jax.random.key(0), jax.random.key(1)),
    "stopped gradient": (lambda x, through: x @ through(x), lambda x: x, jax.lax.stop_gradient),
    "derivative rule": (lambda x, rule: with_slope(rule)(x), true_slope, double_slope),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_setting_changes_the_value_and_the_slope(change):
    compute, first, second = CHANGES[change]

    def function(x):
        return compute(x, setting)

    for setting in first, second:  # noqa: B007
        found = value_and_slope(as_it_is_now(function, X), X)
        expected = jax.value_and_grad(function)(jnp.asarray(X))
        np.testing.assert_allclose(np.hstack(found), np.hstack(expected), rtol=3e-7)


def test_exported_functions_that_print_alike_are_told_apart():
    call = jax.jit(lambda function, x: function(x))

    def function(x):
        return current.call(x)

    for factor in 1.0, 100.0:
        current = exported(factor)
        assert call(as_it_is_now(function, X), X) == 3 * factor


def test_a_function_is_traced_again_only_when_it_computes_something_else():
    class Penalty:
        strength = 1.0

        def __call__(self, x):
            doubled = jax.lax.fori_loop(0, 1, lambda _, y: 2 * y, jax.nn.relu(x))
            return self.strength * jnp.sum(doubled * np.ones(2))

    penalty = Penalty()
    traces = []

    @jax.jit
    def call(function, x):
        traces.append(penalty.strength)
        return function(x)

    for strength in 1.0, 1.0, 2.0, 1.0:
        penalty.strength = strength
        assert call(as_it_is_now(penalty, X), X) == 6 * strength
    assert traces == [1.0, 2.0]


def test_the_traced_values_that_it_closes_over_are_its_leaves():
    def outer(strength):
        function = as_it_is_now(lambda x: {"penalty": strength * x.sum()}, X)
        (leaf,) = jax.tree.leaves(function)
        assert leaf is strength
        return jax.jit(lambda function: function(X))(function)["penalty"]

    assert jax.value_and_grad(outer)(2.0) == (6, 3)
