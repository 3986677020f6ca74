import jax
import numpy as np
import pytest

from mslbm_jax.numerics.staging import branch, iterate, stage, tracing


@pytest.mark.parametrize("wrap", [lambda function: function, jax.jit])
def test_the_same_code_runs_from_python_and_traced(wrap):
    def collatz(start):
        def step(now):
            return branch(now[0] % 2, lambda: 3 * now[0] + 1, lambda: now[0] // 2), now[1] + 1

        return iterate(lambda now: now[0] > 1, step, (start, 0))[1]

    assert wrap(collatz)(27) == 111


def test_every_transformation_counts_as_tracing():
    assert not tracing()
    assert jax.vmap(lambda x: x * tracing())(np.ones(1))[0] == jax.grad(lambda x: x * tracing())(1.0) == 1


def test_a_stage_multiplies_at_full_precision():
    assert "HIGHEST" in jax.jit(stage()(lambda x: x @ x)).lower(np.eye(2)).as_text()
