"""Names for runs: a hash of all that a run depends on, which is the same in every process."""

import hashlib
import inspect
import pickle
import re
import sys
import sysconfig
import uuid
from collections.abc import Mapping
from functools import partial
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import jax
import numpy as np

from mslbm_jax.numerics.closures import array_bytes


def settings() -> list[Any]:
    """What changes JAX's numbers without showing in a traced program."""
    options = [
        each for each in jax.config.values.items() if re.search("rand|prng|threefry|x64|precision", each[0])
    ]
    return [jax.__version__, jax.default_backend(), sorted(map(str, options))]


def _library(value: Any) -> Any:
    """The name and version of the installed package that defines a value, or None if the user does."""
    package = getattr(inspect.getmodule(value), "__name__", "__main__").partition(".")[0]
    home = sys.modules.get(package)
    file = getattr(home, "__file__", None) or ""
    installed = file.startswith(sysconfig.get_path("stdlib")) or re.search("(site|dist)-packages", file)
    if package != "__main__" and (installed or package in {"mslbm_jax", *sys.stdlib_module_names}):
        return package, str(getattr(home, "__version__", ""))
    return None


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(each) for each in code.co_consts if isinstance(each, CodeType)))


def _parts(value: Any, named: bool) -> Any:
    """What a value consists of. With ``named``, a user's function includes the globals that it names."""
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple):
        return [*value, *getattr(value, "_fields", ())]
    if isinstance(value, set | frozenset):
        return sorted(map(digest, value))
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_exceptiontable
    if isinstance(value, ModuleType) or isinstance(value, type) and _library(value):
        return value.__name__, _library(value)
    if isinstance(value, FunctionType):
        closure, names = (
            [cell.cell_contents for cell in value.__closure__ or ()],
            sorted(_names(value.__code__)),
        )
        if _library(value):
            return value.__qualname__, _library(value), value.__code__, closure, value.__defaults__
        modules = [each for each in closure + [*map(value.__globals__.get, names)] if inspect.ismodule(each)]
        spaces = [value.__globals__, *(vars(each) for each in modules if not _library(each))] * named
        found = [space[name] for space in spaces for name in names if name in space]
        return value.__code__, value.__defaults__, value.__kwdefaults__, closure, found
    if isinstance(value, type):
        own = vars(value).items()
        return value.__bases__, {k: v for k, v in own if k[0] != "_" or isinstance(v, FunctionType)}
    if isinstance(value, property):
        return [value.fget]
    if hasattr(type(value), "__wrapped__") or "__wrapped__" in getattr(value, "__dict__", ()):
        return [value.__wrapped__]
    return None if _library(type(value)) else value.__reduce_ex__(2)[:3]


def digest(value: Any, named: bool = True, within: tuple[int, ...] = ()) -> str:
    """A hash of a value's content. One that cannot be read gets a new hash each time."""
    if id(value) in within:  # a function that calls itself
        return ""
    try:
        if isinstance(value, jax.Array | jax.Ref) or type(value) is np.ndarray and value.dtype != object:
            content = array_bytes(value)
        elif isinstance(value, str | bytes | int | float | PurePath):
            content = repr(value).encode()
        elif (parts := _parts(value, named)) is not None:
            content = "".join(digest(part, named, (*within, id(value))) for part in parts).encode()
        else:
            content = pickle.dumps(value)
    except (pickle.PicklingError, TypeError, AttributeError, ValueError):
        content = uuid.uuid4().bytes
    return hashlib.sha256(type(value).__name__.encode() + content).hexdigest()[:32]
