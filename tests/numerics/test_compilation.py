import gc

import jax
import jax.extend.backend
import numpy as np
import pytest

from mslbm_jax.numerics.compilation import jitted, tracing


def test_every_transformation_counts_as_tracing():
    assert not tracing()
    assert jax.vmap(lambda x: x * tracing())(np.ones(1))[0] == jax.grad(lambda x: x * tracing())(1.0) == 1


def test_a_jitted_function_multiplies_at_full_precision():
    assert "HIGHEST" in jax.jit(jitted()(lambda x: x @ x)).lower(np.eye(2)).as_text()


@pytest.mark.thorough
def test_a_process_can_take_ever_more_shapes_without_keeping_their_programs():
    double = jitted()(lambda values: 2 * values)
    backend = jax.extend.backend.get_backend()
    live = []
    for lengths in range(80), range(80, 110):
        assert all(np.asarray(double(np.ones(length))).sum() == 2 * length for length in lengths)
        gc.collect()
        live.append(len(backend.live_executables()))
    assert live[1] < live[0] + 10
