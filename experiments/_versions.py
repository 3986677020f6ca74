"""What `ms.sweep` cannot see of an untraced function: the code that it calls, and the files that it reads."""

import hashlib
import inspect
from functools import partial
from pathlib import Path
from typing import Any

import jax

import mslbm_jax as ms

_NO_NUMBERS = {"command", "outputs", "plots.py"}  # the parts of the package that no result depends on


def sources(module: Any, found: set[Path]) -> set[Path]:
    """The files of a module, of the experiments that it imports, and of the package if they use it."""
    found.add(Path(inspect.getfile(module)))
    for used in filter(None, map(inspect.getmodule, vars(module).values())):
        home, package = used.__name__.partition(".")[0], Path(ms.__file__).parent
        if home == "mslbm_jax" and package / "__init__.py" not in found:
            found |= {
                path
                for path in package.rglob("*.py")
                if path.relative_to(package).parts[0] not in _NO_NUMBERS
            }
        elif home == "experiments" and Path(inspect.getfile(used)) not in found:
            sources(used, found)
    return found


def version(function: Any, store: Path) -> str:
    """A name that changes with those sources, with JAX, and with files that a partial's arguments name."""
    digest, work = hashlib.sha256(jax.__version__.encode()), partial(function)
    for path in sorted(sources(inspect.getmodule(work.func), set())):
        digest.update(path.read_bytes())
    for given in jax.tree.leaves((work.args, work.keywords)):
        if isinstance(given, Path) and given != store:
            files = [path for path in [given, *sorted(given.rglob("*"))] if path.is_file()]
            digest.update(
                repr([(path, path.stat().st_size, path.stat().st_mtime) for path in files]).encode()
            )
    return digest.hexdigest()[:16]
