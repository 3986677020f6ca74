import threading

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import mslbm_jax as ms
from mslbm_jax.sweeps.batching import waits_for_threads

GRID = {"scale": [1.0, 2.0, 3.0], "n": [3, 5], "shift": [0.0, 0.5], "how": ["sum", "max"]}


def draw(key, scale, n, shift, how):
    values = scale * jax.random.normal(key, (n,)) + shift
    return {"result": getattr(jnp, how)(values), "first": values[:2]}


@pytest.mark.parametrize("batch_size", [None, 5, 100])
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


def test_a_batch_is_one_vmap_whose_width_follows_the_runs():
    @jax.custom_batching.custom_vmap
    def width(x):
        return 1 + 0 * x

    width.def_vmap(lambda size, batched, x: (size + 0 * x, True))
    for batch_size, expected in (None, 1), (3, 3):
        result = ms.sweep(
            lambda key, x: width(x), {"x": [1.0, 2.0]}, 2, batch_size=batch_size, progress=False
        )
        assert (result.values["value"] == expected).all()
    for size, expected in (1, 10), (10**6, 1):
        result = ms.sweep(
            lambda key, x, n: width(x) + 0 * jnp.ones(n).sum(), {"x": [1.0], "n": [size]}, 160, progress=False
        )
        assert (result.values["value"] == expected).all()


def test_compiled_runs_overlap_and_keep_the_callers_precision():
    both = threading.Barrier(2, timeout=30)

    def meet(key):
        return jax.pure_callback(lambda: np.int32(both.wait()), np.int32(0)), jnp.ones(()) / 3

    with jax.enable_x64():
        turns, thirds = ms.sweep(meet, {}, 2, threads=2, progress=False).values.values()
    assert set(turns) == {0, 1} and thirds.tolist() == [1 / 3] * 2


def test_an_untraced_function_gets_the_same_keys_and_its_errors_are_counted():
    def plain(key, scale):
        value = float(scale * jax.random.normal(key))
        if scale > 1 and value < 0:
            raise ArithmeticError("below zero")
        return value

    grid = {"scale": [1.0, 2.0]}
    expected = ms.sweep(lambda key, scale: scale * jax.random.normal(key), grid, 8, progress=False).values[
        "value"
    ]
    kept = expected[1][expected[1] >= 0]
    with pytest.warns(UserWarning, match=f"{8 - len(kept)} of 16 runs failed.*below zero"):
        result = ms.sweep(plain, grid, 8, jit=False, progress=False)
    np.testing.assert_allclose(result.values["value"][0], expected[0], rtol=1e-6)
    summary = result.means().drop("output").row(1)
    assert summary == pytest.approx((2, kept.mean(), stats.sem(kept), len(kept), 8 - len(kept)), rel=1e-5)
    first, second = result.plot(ax=Figure().subplots()).lines[0].get_ydata()
    assert (first, second) == pytest.approx((expected[0].mean(), kept.mean()), rel=1e-5)
    with pytest.raises(ZeroDivisionError):
        ms.sweep(lambda key: 1 / 0, {}, 2, jit=False, progress=False)


def test_tables_and_plots_take_any_parameters_and_outputs():
    grid = {"x": [2.0, 1.0], "how": [np.sum, np.max], "cut": [None, 1]}
    result = ms.sweep(
        lambda key, x, how, cut: {"y": np.full(2, how([x, 1]))}, grid, 2, jit=False, progress=False
    )
    assert result.frame().row(-1) == (1, "max", 1, 1, [1, 1])
    assert result.means().filter(x=2, how="sum", cut=1)["output", "mean"].rows() == [("y[0]", 3), ("y[1]", 3)]
    line = result.plot("x", "y[1]", ax=Figure().subplots()).lines[1]
    assert line.get_label() == "how = sum, cut = 1" and line.get_xydata().tolist() == [[1, 2], [2, 3]]
    with pytest.raises(ValueError, match="no output 'z'"):
        result.plot("x", "z")


def test_a_second_sweep_compiles_nothing_even_on_other_data(caplog):
    def sweep(value):
        data = np.full(7, value)
        return ms.sweep(lambda key, x: (x * data).sum() / 13, {"x": [13.0]}, progress=False).values["value"]

    first = sweep(1.0)
    with jax.log_compiles():
        again = sweep(1.0)
    assert first == again == pytest.approx(7) and "Compiling" not in caplog.text and sweep(2.0) == 2 * first


def test_other_keys_draw_the_same_in_any_batch():
    key = jax.random.key(0, impl="rbg")
    found = ms.sweep(jax.random.normal, {}, 4, key=key, batch_size=4, progress=False).values["value"]
    np.testing.assert_allclose(
        found, [jax.random.normal(jax.random.fold_in(key, k)) for k in range(4)], rtol=1e-6
    )


@pytest.mark.parametrize("batch, alone", [((), False), ((1,), False), ((8,), True)])
def test_programs_that_could_hang_together_are_recognised(batch, alone):
    program = jax.jit(jnp.linalg.cholesky).lower(np.zeros((*batch, 100, 100), "f")).as_text()
    assert waits_for_threads(program) == alone


def test_a_second_sweep_uses_the_globals_as_they_are_now():
    names = {"jnp": jnp}
    trial = eval("lambda key, x: jnp.where(x > 0, factor * x, 0)", names)
    for factor in 2.0, 3.0:
        names["factor"] = factor
        assert ms.sweep(trial, {"x": [1.0]}, progress=False).values["value"].item() == factor


def test_a_log_gets_few_lines_of_progress_and_the_trials_output_is_left_alone(capsys):
    ms.sweep(lambda key: print("running") or 1.0, {}, 50, jit=False)
    printed = capsys.readouterr()
    assert printed.out == "running\n" * 50
    first, *between, last = printed.err.splitlines()
    assert first.startswith("sweep: 1/50 runs") and last.startswith("sweep: 50/50 runs")
    assert len(between) < 10 and "\x1b" not in printed.err


def test_a_terminal_gets_one_line_that_renews_itself(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    ms.sweep(lambda key: print("running") or 1.0, {}, 3, jit=False)
    printed = capsys.readouterr()
    assert printed.out == "running\n" * 3
    assert "3/3 runs" in printed.err and printed.err.count("\n") == 1


def test_a_sweep_of_the_default_fit_finds_the_groups_with_the_usual_optimisations(optimised):
    def trial(key, signal):
        truth = ms.simulate(key, 2, signal, num_groups=6, n=120, rank=4)
        fit = ms.fit(truth.views, 4)
        return {"error": ms.metrics.mce(ms.cluster(fit, 6).labels, truth.labels), "converged": fit.converged}

    values = ms.sweep(trial, {"signal": [1.0, 2.0]}, 2, progress=False).values
    assert values["converged"].all()
    assert values["error"].max() < 0.05
