import jax
import numpy as np

from mslbm_jax.numerics import compilation
from mslbm_jax.numerics.compilation import jitted, tracing


def test_every_transformation_counts_as_tracing():
    assert not tracing()
    assert jax.vmap(lambda x: x * tracing())(np.ones(1))[0] == jax.grad(lambda x: x * tracing())(1.0) == 1


def test_only_options_that_the_compiler_knows_are_given():
    assert compilation._accepted("xla_backend_optimization_level", 1)
    assert not compilation._accepted("xla_no_such_option", 1)


def test_a_stage_multiplies_at_full_precision():
    assert "HIGHEST" in jax.jit(jitted()(lambda x: x @ x)).lower(np.eye(2)).as_text()
