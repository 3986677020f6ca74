import ast
import subprocess
import sys
from pathlib import Path

import pytest

import mslbm_jax as ms

PACKAGE = Path(ms.__file__).parent
CORE = {"jax", "chex", "optax", "numpy"}
# From the bottom up: each layer's modules, and the libraries that it may use, where they are limited.
LAYERS = [
    ({"numerics"}, CORE),
    ({"views"}, CORE),
    ({"model"}, CORE),
    ({"steps", "starts", "solvers"}, CORE),
    ({"fitting"}, CORE),
    ({"baselines", "metrics", "tuning"}, CORE | {"scipy"}),
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("level", range(len(LAYERS)))
def test_imports_run_one_way(level):
    modules, libraries = LAYERS[level]
    below = {f"mslbm_jax.{name}" for names, _ in LAYERS[: level + 1] for name in names}
    for module in modules:
        paths = [*PACKAGE.glob(f"{module}.py"), *PACKAGE.glob(f"{module}/*.py")]
        assert paths, module
        for path in paths:
            for name in imports(path):
                parts = name.split(".")
                assert parts[0] in libraries | sys.stdlib_module_names or ".".join(parts[:2]) in below, (
                    path,
                    name,
                )


def loaded_after(code):
    script = f"import sys\n{code}\nprint(*sys.modules)"
    return set(
        subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, check=True
        ).stdout.split()
    )


def test_the_library_loads_no_plotting_table_or_command_line_library():
    loaded = loaded_after("import mslbm_jax as ms; ms.fit, ms.cluster, ms.sweep, ms.tuning, ms.baselines")
    assert "jax" in loaded
    assert not loaded & {"matplotlib", "pandas", "polars", "typer", "networkx"}


def test_the_command_starts_without_jax():
    assert not loaded_after("import mslbm_jax.command") & {"jax", "numpy", "polars"}


def test_every_public_name_resolves():
    for name in ms.__all__:
        assert getattr(ms, name).__doc__, name
