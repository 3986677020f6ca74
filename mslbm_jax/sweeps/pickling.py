"""Hash a Python value by its pickle.

cloudpickle finds all that a function or an object depends on. But its pickles are made to be loaded, not
compared, and so differ from what a hash needs in two ways:

- What can be imported is written by name, so an edit to the user's own module would go unnoticed.
- Equal values can give different pickles. These hold line numbers, a random tag for each class, the modules
  that happen to be imported, and sets in an order that varies between processes.
"""

import hashlib
import io
import re
import sys
import sysconfig
import types
from types import CodeType, FunctionType, ModuleType
from typing import TypeVar

import cloudpickle
import jax

from mslbm_jax.numerics.jaxprs import array_hash

_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
_INSTALLED = re.compile("(site|dist)-packages")
_JITTED_FUNCTION = type(jax.jit(abs))

# What Python records on a module or a class for its own use. It varies with the path, the line or the past.
_BOOKKEEPING = {
    "__annotate_func__",
    "__annotations__",
    "__annotations_cache__",
    "__builtins__",
    "__cached__",
    "__file__",
    "__firstlineno__",
    "__loader__",
    "__path__",
    "__slotnames__",
    "__spec__",
    "__warningregistry__",
    "_abc_impl",
}


def pickle_hash(value: object) -> str:
    """A hash in which the user's own code counts by its content, and a library by its name and version."""
    file = io.BytesIO()
    pickler = _ComparablePickler(file)
    pickler.dump(value)
    file.write(repr(sorted(pickler.library_versions.items())).encode())
    return hashlib.sha256(file.getbuffer()).hexdigest()


class _ComparablePickler(cloudpickle.Pickler):
    """Writes the same bytes for the same content. Its pickles cannot be loaded."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.library_versions: dict[str, str] = {}
        self._strings: dict[str, str] = {}

    def persistent_id(self, value: object) -> object:
        """Pickle's hook for every value: what to write in its place, or None to write the value itself."""
        if type(value) is str:  # a pickle shows whether two equal strings are also one object
            return self._strings.setdefault(value, value)
        if type(value) is set or type(value) is frozenset:
            return type(value), sorted(map(pickle_hash, value))
        if isinstance(value, jax.Array | jax.Ref):
            return array_hash(value), jax.typeof(value).weak_type
        return None

    def reducer_override(self, value: object) -> object:
        """Pickle's hook for all but the basic types: how to rebuild a value, or NotImplemented."""
        if isinstance(value, CodeType):
            without_lines = value.replace(co_filename="", co_firstlineno=1, co_linetable=b"")
            return self.dispatch_table[CodeType](without_lines)
        content = self._content(value)
        if content is None:
            return super().reducer_override(value)
        return object, (), content  # as an object's state, the content may refer back to the value

    def _content(self, value: object) -> object:
        """What stands for a piece of code. None leaves the value to cloudpickle."""
        if isinstance(value, ModuleType):
            return value.__name__ if self._is_from_library(value) else _attributes(value)
        if isinstance(value, type | FunctionType) and self._is_from_library(value):
            return None
        if isinstance(value, FunctionType):
            return self._function_content(value)
        if isinstance(value, type):
            return value.__name__, type(value), value.__bases__, _attributes(value)
        if isinstance(value, TypeVar):
            return value.__name__
        if isinstance(value, _JITTED_FUNCTION):
            return type(value), value.__wrapped__  # type: ignore[attr-defined]
        if "__wrapped__" in getattr(value, "__dict__", ()):  # `functools.cache` pickles only a name
            return value.__reduce_ex__(self.proto), vars(value)["__wrapped__"]
        return None

    def _function_content(self, function: FunctionType) -> object:
        # A copy cannot be imported, so cloudpickle takes it apart, and finds the globals that it uses.
        copy = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
        _, _, (_, parts), *_ = super().reducer_override(copy)
        return {
            "code": function.__code__,
            "globals": parts["__globals__"],
            "closure": function.__closure__,
            "defaults": function.__defaults__,
            "keyword defaults": function.__kwdefaults__,
            "attributes": vars(function),
        }

    def _is_from_library(self, value: ModuleType | type | FunctionType) -> bool:
        """Whether a value can be imported from an installed package, whose version is then recorded."""
        module_name = value.__name__ if isinstance(value, ModuleType) else value.__module__
        package = str(module_name).partition(".")[0]
        if not _is_installed(package):
            return False
        self.library_versions[package] = str(getattr(sys.modules.get(package), "__version__", ""))
        is_built_in = value in vars(types).values()  # such as the type of None, which has no name to import
        return is_built_in or super().reducer_override(value) is NotImplemented


def _is_installed(package: str) -> bool:
    """Whether a package is a library, as opposed to the user's own code."""
    if package == "__main__":
        return False
    if package == "mslbm_jax" or package in sys.builtin_module_names:
        return True
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return file.startswith(_STANDARD_LIBRARY) or _INSTALLED.search(file) is not None


def _attributes(value: object) -> dict[str, object]:
    return {name: attribute for name, attribute in vars(value).items() if name not in _BOOKKEEPING}
