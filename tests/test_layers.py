import ast
import subprocess
import sys
from pathlib import Path

import mslbm_jax as ms

PACKAGE = Path(ms.__file__).parent
SWEEPS = PACKAGE / "tuning" / "sweeps"
CORE = {"jax", "chex", "optax", "numpy"}
# From the bottom up: each layer's modules, and the libraries that it may use, where they are limited.
LAYERS = [
    ({"numerics"}, CORE),
    ({"views"}, CORE),
    ({"model", "losses"}, CORE),
    ({"steps", "starts", "solvers"}, CORE),
    ({"fitting"}, CORE),
    ({"baselines", "metrics", "tuning"}, CORE | {"scipy"}),
    ({"inputs", "datasets"}, None),
    ({"analysis"}, None),
    ({"outputs", "plots"}, None),
    ({"estimator", "models"}, None),
    ({"command", "__main__"}, None),
]
LEVELS = {module: level for level, (modules, _) in enumerate(LAYERS) for module in modules}
SOURCES = {
    path: path.relative_to(PACKAGE).parts[0].removesuffix(".py")
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def imports(path):
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


def test_imports_run_one_way():
    for path, module in SOURCES.items():
        level = LEVELS[module]
        libraries = None if path == SWEEPS / "results.py" else LAYERS[level][1]  # which loads them on demand
        for parts in imports(path):
            if parts[0] != "mslbm_jax":
                assert libraries is None or parts[0] in libraries | sys.stdlib_module_names, (path, parts)
            elif parts != ["mslbm_jax", "__version__"]:
                # The package's own namespace leads to all of the library, so it counts as its top.
                assert LEVELS.get("".join(parts[1:2]), LEVELS["estimator"]) <= level, (path, parts)
                private = any(part.startswith("_") for part in parts)
                assert not private or LEVELS[parts[1]] == level, (path, parts)


def test_only_the_command_prints_or_sets_options():
    forbidden = {
        "print",
        "jax.config.update",
        "sys.stdout.write",
        "sys.stderr.write",
        "warnings.filterwarnings",
    }
    asked_to = SWEEPS / "progress.py"  # by its `progress` argument
    for path in (path for path, module in SOURCES.items() if module != "command" and path != asked_to):
        assert not forbidden & {
            ast.unparse(node.func) for node in nodes(path) if isinstance(node, ast.Call)
        }, path


def test_examples_use_public_names_only():
    for path in (PACKAGE.parent / "examples").glob("*.py"):
        for parts in (parts for parts in imports(path) if parts[0] == "mslbm_jax"):
            module = ms
            for part in parts[1:]:
                if part == "estimator":  # public, but kept out of the namespace as it needs scikit-learn
                    break
                assert part in module.__all__, (path, parts)
                module = getattr(module, part)


def loaded_after(code):
    script = f"import sys\n{code}\nprint(*sys.modules)"
    return set(
        subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, check=True
        ).stdout.split()
    )


def test_the_library_loads_no_plotting_table_or_command_line_library():
    loaded = loaded_after(
        "import mslbm_jax as ms; ms.fit, ms.cluster, ms.sweep, ms.tuning, ms.baselines, ms.Result"
    )
    assert "jax" in loaded
    assert not loaded & {"matplotlib", "pandas", "polars", "typer", "networkx"}


def test_the_command_starts_without_jax():
    assert not loaded_after("import mslbm_jax.command") & {"jax", "numpy", "polars"}


def test_every_public_name_resolves():
    for name in ms.__all__:
        assert getattr(ms, name).__doc__, name
