"""Tell when saved work is out of date: a hash of the code that it runs, the files that it reads, and JAX."""

import ast
import hashlib
import inspect
import re
import sys
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import TypeVar

import jax

import mslbm_jax as ms

_Returned = TypeVar("_Returned")
_WITHOUT_EFFECT = "app/command", "app/outputs", "plots.py"  # no result depends on these parts of the package
_NUMERICAL_OPTIONS = re.compile("rand|prng|threefry|x64|precision")


@cache
def _imported_names(module: ModuleType) -> list[str]:
    """The full names of all that a module imports."""
    names = []
    for node in ast.walk(ast.parse(inspect.getsource(module))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names.append(str(node.module))
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return names


def _package_files() -> set[Path]:
    package = Path(ms.__file__).parent
    return {
        path
        for path in package.rglob("*.py")
        if not path.relative_to(package).as_posix().startswith(_WITHOUT_EFFECT)
    }


def source_files(*modules: ModuleType) -> set[Path]:
    """The files of these modules, of the experiments that they import, and of the package if they use it."""
    reached = set(modules)
    unread = list(modules)
    uses_package = False
    while unread:
        for name in _imported_names(unread.pop()):
            if name.startswith("mslbm_jax"):
                uses_package = True
            elif name.startswith("experiments.") and name in sys.modules and sys.modules[name] not in reached:
                reached.add(sys.modules[name])
                unread.append(sys.modules[name])
    files = {Path(inspect.getfile(module)) for module in reached}
    return files | _package_files() if uses_package else files


def _file_stamps(path: Path) -> list[tuple[Path, int, float]]:
    """The name, size and time of a file, or of each file in a folder."""
    files = [each for each in [path, *sorted(path.rglob("*"))] if each.is_file()]
    return [(file, file.stat().st_size, file.stat().st_mtime) for file in files]


def _jax_settings() -> list[str]:
    options = [
        f"{name}={value}" for name, value in jax.config.values.items() if _NUMERICAL_OPTIONS.search(name)
    ]
    return [jax.__version__, jax.default_backend(), *sorted(options)]


def version(work: partial[_Returned], store: Path) -> str:
    """A name that changes with the work's source files, with the files that it is given, and with JAX.

    The ``store`` is where the work keeps its own runs, so the files there do not count.
    """
    arguments = jax.tree.leaves((work.args, work.keywords))
    functions = [work.func, *filter(inspect.isfunction, arguments)]
    modules = [sys.modules[function.__module__] for function in functions]

    digest = hashlib.sha256(repr(_jax_settings()).encode())
    for path in sorted(source_files(*modules)):
        digest.update(path.read_bytes())
    for argument in arguments:
        if isinstance(argument, Path) and argument != store:
            digest.update(repr(_file_stamps(argument)).encode())
    return digest.hexdigest()[:16]
