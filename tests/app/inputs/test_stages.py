import ast
from graphlib import TopologicalSorter
from pathlib import Path

from mslbm_jax.app import inputs

FOLDER = Path(inputs.__file__).parent
STAGES = ["types", "raw", "tables", "graphs", "named", "inspection"]


def imported_modules(path):
    prefix = f"{inputs.__name__}."
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith(prefix):
            yield node.module.removeprefix(prefix)


def test_imports_follow_the_stages_and_form_no_cycle():
    imports = {}
    for path in FOLDER.rglob("[a-z]*.py"):
        parts = path.relative_to(FOLDER).with_suffix("").parts
        imports[".".join(parts)] = modules = set(imported_modules(path))
        for module in modules:
            assert STAGES.index(module.split(".")[0]) <= STAGES.index(parts[0]), (path, module)
    TopologicalSorter(imports).prepare()
