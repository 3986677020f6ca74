import jax
import numpy as np

from mslbm_jax.numerics import staging
from mslbm_jax.numerics.staging import stage, tracing


def test_every_transformation_counts_as_tracing():
    assert not tracing()
    assert jax.vmap(lambda x: x * tracing())(np.ones(1))[0] == jax.grad(lambda x: x * tracing())(1.0) == 1


def test_a_stage_runs_where_jax_does_not_tell_whether_it_is_traced(monkeypatch):
    monkeypatch.setattr(staging, "_UNTRACED", None)
    double = stage()(lambda x: 2 * x)
    assert double(1.0) == jax.jit(double)(1.0) == jax.grad(double)(1.0) == 2


def test_an_option_that_is_gone_does_not_take_the_other_with_it(monkeypatch):
    monkeypatch.setattr(staging, "_EMITTERS", "xla_no_such_option")
    assert list(staging.compiler_options()) == ["xla_backend_optimization_level"]


def test_a_stage_multiplies_at_full_precision():
    assert "HIGHEST" in jax.jit(stage()(lambda x: x @ x)).lower(np.eye(2)).as_text()
