import ast
import subprocess
import sys
from pathlib import Path

import mslbm_jax as ms

PACKAGE = Path(ms.__file__).parent
CORE = {"jax", "chex", "optax", "numpy"}
STATISTICS = [f"defaults.{name}" for name in ("statistics", "entry_sizes", "structure", "agreement")]
# From the bottom up: each layer's modules, and the libraries that it may use, where they are limited.
LAYERS = [
    ({"numerics"}, CORE),
    ({"views", *STATISTICS, "simulation", "losses"}, CORE),
    ({"objective"}, CORE),
    ({"steps"}, CORE),
    ({"starts", "solvers"}, CORE),
    ({"defaults", "fitting", "tuning", "metrics", "inference", "baselines", "models"}, CORE | {"scipy"}),
    ({"sweeps", "datasets"}, None),
    ({"app.inputs"}, None),
    ({"app.analysis"}, None),
    ({"app.outputs", "plots"}, None),
    ({"app", "estimator", "__main__"}, None),
]
LEVELS = {module: level for level, (modules, _) in enumerate(LAYERS) for module in modules}
SOURCES = {
    path: path.relative_to(PACKAGE).with_suffix("").parts
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}


def level_of(parts):
    """A public name of the package's own namespace counts as one of the method's top layer."""
    return LEVELS.get(".".join(parts[:2]), LEVELS.get(".".join(parts[:1]), LEVELS["fitting"]))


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
        level = level_of(module)
        libraries = LAYERS[level][1]
        for parts in imports(path):
            if parts[0] != "mslbm_jax":
                assert libraries is None or parts[0] in libraries | sys.stdlib_module_names, (path, parts)
            elif parts != ["mslbm_jax", "__version__"]:
                assert level_of(parts[1:]) <= level, (path, parts)
                assert not any(part.startswith("_") for part in parts), (path, parts)


def test_only_the_command_prints_or_sets_options():
    forbidden = {
        "print",
        "jax.config.update",
        "sys.stdout.write",
        "sys.stderr.write",
        "warnings.filterwarnings",
    }
    for path, module in SOURCES.items():
        if module[:2] != ("app", "command"):
            called = {ast.unparse(node.func) for node in nodes(path) if isinstance(node, ast.Call)}
            assert not forbidden & called, path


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
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    return set(ended.stdout.split())


def test_the_method_loads_no_plotting_table_or_command_line_library():
    loaded = loaded_after("import mslbm_jax as ms; ms.fit, ms.cluster, ms.sweep, ms.tuning, ms.baselines")
    assert "jax" in loaded
    assert not loaded & {"matplotlib", "pandas", "polars", "typer", "networkx", "mslbm_jax.app"}


def test_the_command_starts_without_jax():
    assert not loaded_after("import mslbm_jax.app.command") & {"jax", "numpy", "polars"}


def test_every_public_name_resolves():
    for name in ms.__all__:
        assert getattr(ms, name).__doc__, name
