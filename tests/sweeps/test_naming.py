"""A stored run is reused when nothing that it depends on has changed, and never otherwise."""

import os
import subprocess
import sys
import threading
import warnings
from pathlib import Path
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mslbm_jax as ms

pytestmark = pytest.mark.filterwarnings("ignore:Runs came from the store")


def stored_value(trial, store, **options):
    return ms.sweep(trial, {"x": [1.0]}, store=store, progress=False, **options).values["value"].item()


def runs_in(store):
    return len(list(store.glob("*.npz")))


TRIAL = """
import jax, jax.numpy as jnp
size, table, inner, cell = 1.0, jnp.full(5000, 2.0), jnp.full(4000, 3.0), jax.new_ref(jnp.float32(4))
nested = jax.jit(lambda v: v * inner[2000])

class Helper:
    _y = 8
    def __init__(self, by): self.by = by
    def __call__(self, v): return v + 5 * self.by + self._y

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
    ("_y = 8", "_y = 9"),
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


def test_exported_functions_that_print_alike_are_two_programs(tmp_path):
    def trial_for(factor):
        exported = jax.export.export(jax.jit(lambda x: factor * x))(jax.ShapeDtypeStruct((), jnp.float32))
        return lambda key, x: exported.call(x)

    assert [stored_value(trial_for(factor), tmp_path) for factor in (1.0, 100.0, 1.0)] == [1, 100, 1]
    assert runs_in(tmp_path) == 2


def test_a_callback_counts_by_its_code_and_its_globals(tmp_path):
    def value(body, factor):
        callback = eval(f"lambda x: {body}", {"factor": np.float32(factor)})
        return stored_value(lambda key, x: jax.pure_callback(callback, x, x), tmp_path)

    assert [value("x * factor", 2), value("x * factor", 3), value("x + factor", 3)] == [2, 3, 4]
    with pytest.warns(UserWarning, match="Not checked.*callbacks"):
        assert value("x * factor", 2) == 2
    assert runs_in(tmp_path) == 3


# Each computes the number NUMBER in `helper()`.
HELPERS = {
    "function": "def helper(): return NUMBER",
    "global": "number = NUMBER\ndef helper(): return number",
    "default": "def helper(*, number=NUMBER): return number",
    "recursive": "def helper(depth=2): return helper(depth - 1) if depth else NUMBER",
    "cached": "@functools.cache\ndef helper(): return NUMBER",
    "jitted": "@jax.jit\ndef helper(): return NUMBER",
    "vmapped": "each = jax.vmap(lambda: NUMBER, axis_size=1)\ndef helper(): return each()[0]",
    "wrapping partial": "helper = functools.update_wrapper(functools.partial(abs, NUMBER), abs)",
    "private attribute": "class A:\n _y = NUMBER\ndef helper(): return A._y",
    "inherited": "class A:\n y = property(lambda _: NUMBER)\nclass B(A): pass\ndef helper(): return B().y",
    "decorated method": "class A(int):\n @functools.cache\n def y(self): return +self\nhelper = A(NUMBER).y",
    "enum": "class A(enum.Enum):\n Y = NUMBER\ndef helper(): return A.Y.value",
    "set": "numbers = {frozenset({NUMBER})}\ndef helper(): return max(max(numbers))",
    "derivative rule": (
        "same = jax.custom_jvp(lambda x: x)\nsame.defjvps(lambda t, *_: NUMBER * t)\n"
        "def helper(): return jax.grad(same)(1.0)"
    ),
}


@pytest.mark.parametrize("kind", HELPERS)
@pytest.mark.parametrize("use", ["from own import helper", "import own"])
def test_a_helper_in_the_users_own_module_counts_by_its_code(kind, use, tmp_path, monkeypatch):
    def install(name, source):
        module = ModuleType(name)
        module.__file__ = str(tmp_path / f"{name}.py")
        monkeypatch.setitem(sys.modules, name, module)
        exec(source, vars(module))
        return module

    def value(number, comment=""):
        install(
            "own", f"{comment}import enum, functools, jax\n" + HELPERS[kind].replace("NUMBER", str(number))
        )
        call = "own.helper()" if use == "import own" else "helper()"
        study = install("study", f"{comment}{use}\ndef trial(key, x): return x * {call}")
        return stored_value(study.trial, tmp_path, jit=False)

    assert [value(2), value(3), value(2, comment="# which moves every line\n")] == [2, 3, 2]
    assert runs_in(tmp_path) == 2


def test_a_library_counts_by_its_version(tmp_path, monkeypatch):
    for version in "1", "2", "1":
        monkeypatch.setattr(np, "__version__", version)
        stored_value(lambda key, x: np.sqrt(x), tmp_path, jit=False)
    assert runs_in(tmp_path) == 2


def test_what_cannot_be_pickled_is_never_reused(tmp_path):
    lock = threading.Lock()

    def trial(key, x):
        return x * lock.locked()

    with pytest.warns(UserWarning, match="cannot be pickled"):
        before = stored_value(trial, tmp_path, jit=False)
        with lock:
            after = stored_value(trial, tmp_path, jit=False)
    assert (before, after) == (0, 1)


OWN_MODULE = """
KINDS = {"dense", "sparse", "binary", "counts"}
def weight(kind): return len(kind) * (kind in KINDS) * (kind not in {"a", "b", "c"})
"""
STUDY = """
import abc, dataclasses, enum, sys, typing, jax, jax.numpy as jnp, mslbm_jax as ms, own
from own import weight
T = typing.TypeVar("T")
EDGES = {frozenset("ab"), frozenset("bc"), frozenset("cd")}
data = jnp.full(5000, float(sys.argv[2]))
total = jax.jit(lambda x: jnp.sum(x * data))

class Kind(enum.Enum):
    DENSE = "dense"

class Law(typing.NamedTuple):
    mean: float = 0.5

class Base(abc.ABC, typing.Generic[T]):
    @abc.abstractmethod
    def size(self) -> T | None: ...

@dataclasses.dataclass(frozen=True)
class Setting(Base[float]):
    kind: Kind = Kind.DENSE
    law: Law | None = Law()
    def size(self): return super().size() or self.law.mean

def trial(key, x, setting):
    ms.metrics.mce  # loads a module of the package, in the first run
    count = weight(setting.kind.value) + own.weight("sparse") + len(EDGES)
    return total(x) * count * Setting().size() + jax.random.normal(key)

for jit in False, True, False:
    result = ms.sweep(trial, {"x": [1.0], "setting": [Setting()]}, jit=jit, store=sys.argv[1], progress=False)
    print(result.values["value"].item())
"""


@pytest.mark.parametrize("hoisted_constants", ["False", pytest.param("True", marks=pytest.mark.slow)])
def test_names_are_the_same_in_every_process_and_differ_with_the_data(hoisted_constants, tmp_path):
    (tmp_path / "own.py").write_text(OWN_MODULE)
    (tmp_path / "study.py").write_text(STUDY)

    def study(hash_seed, factor):
        environment = os.environ | {
            "PYTHONHASHSEED": str(hash_seed),
            "PYTHONPATH": str(Path(ms.__file__).parents[1]),
            "JAX_USE_SIMPLIFIED_JAXPR_CONSTANTS": hoisted_constants,
        }
        command = [sys.executable, tmp_path / "study.py", tmp_path / "runs", str(factor)]
        printed = subprocess.check_output(command, env=environment, text=True, timeout=120)
        return np.array(printed.split(), float)

    first = study(hash_seed=1, factor=1)
    assert study(hash_seed=2, factor=1).tolist() == first.tolist()
    assert runs_in(tmp_path / "runs") == 2  # one with `jit` and one without
    assert study(hash_seed=1, factor=2) == pytest.approx(2 * first, rel=1e-3)
