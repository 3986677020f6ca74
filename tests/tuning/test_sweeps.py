import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import mslbm_jax as ms

GRID = {"scale": [1.0, 2.0, 3.0], "n": [3, 5], "shift": [0.0, 0.5], "how": ["sum", "max"]}


def draw(key, scale, n, shift, how):
    values = scale * jax.random.normal(key, (n,)) + shift
    return {"result": getattr(jnp, how)(values), "first": values[:2]}


@pytest.mark.parametrize("batch_size", [1, 5, 100])
def test_matches_a_plain_loop_whatever_the_batch_size(batch_size):
    table = pd.DataFrame(ms.sweep(draw, GRID, 2, batch_size=batch_size, progress=False).table())
    assert len(table) == 48
    for row in table.to_dict("records"):
        expected = draw(
            jax.random.fold_in(jax.random.key(0), row["replicate"]), *(row[name] for name in GRID)
        )
        np.testing.assert_allclose(
            [row["result"], *row["first"]], [expected["result"], *expected["first"]], atol=1e-5
        )


def test_traces_once_for_each_shape_and_shows_progress(capsys):
    traced = []
    result = ms.sweep(
        lambda key, x, n: traced.append(n) or x * n, {"x": np.linspace(0, 1, 7), "n": [1, 2]}, 3
    )
    assert traced == [1, 2]
    assert result.values["value"].shape == (7, 2, 3)
    assert "42/42" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("function", "grid", "cause"),
    [
        (lambda key, n: jnp.zeros(n), {"n": [1, 2]}, "varies over the grid"),
        (lambda key, n: n, {"n": []}, "one or more values"),
        (lambda key, x: {"x": x}, {"x": [1.0]}, "already names an axis"),
    ],
)
def test_bad_sweeps_name_their_cause(function, grid, cause):
    with pytest.raises(ValueError, match=cause):
        ms.sweep(function, grid, progress=False)
