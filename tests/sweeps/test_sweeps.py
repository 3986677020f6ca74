import subprocess
import sys
import threading
import warnings
from collections import namedtuple
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import mslbm_jax as ms
from mslbm_jax.sweeps.programs import _waits_for_threads
from mslbm_jax.sweeps.store import Store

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


def test_a_store_reuses_only_the_same_run_of_the_same_code(tmp_path, capsys):
    def reused(function=draw, replicates=2, key=None, batch_size=None, **changes):
        grid = {"scale": [1.0], "n": [3], "shift": [0.0], "how": ["sum"]} | changes
        found = ms.sweep(function, grid, replicates, key=key, batch_size=batch_size, store=tmp_path)
        fresh = ms.sweep(function, grid, replicates, key=key, progress=False)
        np.testing.assert_allclose(found.values["result"], fresh.values["result"], rtol=1e-6)
        _, comma, rest = capsys.readouterr().err.splitlines()[-1].partition(", ")
        return int(rest.split()[0]) if comma else 0

    assert [reused(), reused(replicates=3, batch_size=2), reused(scale=[2.0, 1.0], n=[5, 3])] == [0, 2, 2]
    assert reused(key=jax.random.key(1)) == reused(how=["max"]) == 0
    assert reused(lambda key, shift, **rest: draw(key, shift=shift + 1, **rest)) == 0
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:100])
    assert [reused(), reused()] == [0, 2]


def test_a_store_tells_untraced_functions_and_their_arguments_apart(tmp_path):
    def scaled(by):
        return lambda key, x: by * x[600]

    long = np.ones(2000)
    functions = [scaled(1), scaled(2), lambda key, x: 3 * x[600], lambda key, x: 4 * x[600]]
    functions += [partial(lambda key, x, by: by * x[600], by=by) for by in (5, 6)]
    grid = {"x": [long, np.where(np.arange(2000) == 600, -1, long)]}  # which print alike
    for by, function in enumerate(functions, 1):
        result = ms.sweep(function, grid, jit=False, store=tmp_path, progress=False)
        assert result.values["value"].ravel().tolist() == [by, -by]
    with pytest.raises(ValueError, match="a folder that can be written"):
        ms.sweep(functions[0], grid, store=next(tmp_path.iterdir()))


TRIAL = """
import jax, jax.numpy as jnp
size, table, inner, cell = 1.0, jnp.full(5000, 2.0), jnp.full(4000, 3.0), jax.new_ref(jnp.float32(4))
nested = jax.jit(lambda v: v * inner[2000])

class Helper:
    def __init__(self, by): self.by = by
    def __call__(self, v): return v + 5 * self.by

helper = Helper(6)

def trial(key, x, y):
    value = helper(nested(x - 0.1 * y) * size) + table[2500] + cell[...]
    return {"a": value, "b": jax.random.uniform(key, (3,))[2]}
"""
EDITS = [
    ("", ""),
    ("size, table, inner, cell = 1.0", "size, table, inner, cell = 1.000001"),
    ("5000, 2.0", "5000, 2.5"),
    ("4000, 3.0", "4000, 3.5"),
    ("float32(4)", "float32(5)"),
    ("v + 5", "v - 5"),
    ("Helper(6)", "Helper(7)"),
    ("key, x, y", "key, y, x"),
    ("x - 0.1 * y", "y - 0.1 * x"),
    ("x - 0.1 * y", "x"),
    ("x - 0.1 * y", "y"),
    ('"a"', '"c"'),
    ('"a"', '"A"'),
]


@pytest.mark.parametrize("jit", [True, False])
def test_a_sweep_with_a_store_equals_one_without_whatever_is_edited(jit, tmp_path):
    def check(*edit):
        names = {"__name__": "__main__"}
        exec(TRIAL.replace(*edit), names)
        with warnings.catch_warnings(record=True, action="always") as heard:
            stored, fresh = (
                ms.sweep(names["trial"], {"x": [1.0], "y": [3.0]}, jit=jit, store=each, progress=False).values
                for each in (tmp_path, None)
            )
        np.testing.assert_equal(stored, fresh)
        return len(list(tmp_path.glob("*.npz"))), any("Not checked" in str(each.message) for each in heard)

    for edit in EDITS:
        check(*edit)
    with jax.threefry_partitionable(False):
        count, _ = check("", "")
    assert check("", "") == (count, not jit)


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


def test_named_tuples_keep_their_fields_and_stored_outputs_their_types(tmp_path):
    Law = namedtuple("Law", "mean spread")
    for _ in range(2):
        values = ms.sweep(
            lambda key, law: jnp.bfloat16(law.mean - law.spread),
            {"law": [Law(1.0, 2.0), Law(4.0, 1.0)]},
            store=tmp_path,
        ).values["value"]
        assert values.dtype == jnp.bfloat16 and values.ravel().tolist() == [-1, 3]


def test_a_released_stores_file_is_read_and_left_alone(tmp_path):
    np.savez(tmp_path / "old.npz", np.float32(2), names=["value"])
    ms.sweep(lambda key: 1.0, {}, store=tmp_path, progress=False)
    assert Store(tmp_path).read("old") == {"value": 2}


SCRIPT = """
import os, signal, sys, jax, numpy as np, mslbm_jax as ms
role, calls = sys.argv[1], []

def note(value):
    calls.append(value)
    if role == "killed" and len(calls) == 5:
        os.kill(os.getpid(), signal.SIGKILL)
    print(float(value), flush=True)
    if role == "holding" and len(calls) == 1:
        input()
    return value

trial = lambda key, scale: jax.pure_callback(note, np.float32(0), scale * jax.random.normal(key))
result = ms.sweep(trial, {"scale": [1.0, 3.0]}, 4, store=sys.argv[2], threads=1, progress=False)
np.save(f"{sys.argv[2]}/{role}.npy", result.values["value"])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL and file locks")
def test_a_killed_sweep_is_resumed_by_two_processes_and_no_run_is_done_twice(tmp_path):
    def start(role):
        words, pipe = [sys.executable, "-c", SCRIPT, role, tmp_path], subprocess.PIPE
        return subprocess.Popen(words, stdin=pipe, stdout=pipe, text=True, cwd=Path(ms.__file__).parents[1])

    done = start("killed").communicate(timeout=120)[0].split()
    assert len(done) == 4 and not list(tmp_path.glob("*.npy"))
    holding = start("holding")
    done.append(holding.stdout.readline())
    helping = start("helping")
    done += [helping.stdout.readline() for _ in range(3)]
    assert holding.communicate("\n", timeout=120)[0] == helping.communicate(timeout=120)[0] == ""
    unbroken = ms.sweep(lambda key, scale: scale * jax.random.normal(key), {"scale": [1.0, 3.0]}, 4).values[
        "value"
    ]
    np.testing.assert_allclose(np.array(done, float), unbroken.ravel(), rtol=1e-6)
    for role in "holding", "helping":
        np.testing.assert_allclose(np.load(tmp_path / f"{role}.npy"), unbroken, rtol=1e-6)


@pytest.mark.parametrize("batch, alone", [((), False), ((1,), False), ((8,), True)])
def test_programs_that_could_hang_together_are_recognised(batch, alone):
    program = jax.jit(jnp.linalg.cholesky).lower(np.zeros((*batch, 100, 100), "f")).as_text()
    assert _waits_for_threads(program) == alone
