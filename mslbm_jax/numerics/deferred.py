"""chex and optax, each imported at its first use. The default fit needs neither, and they take half a second."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["chex", "optax"]


class _Deferred(str):
    def __getattr__(self, name: str) -> Any:
        return getattr(import_module(self), name)


if TYPE_CHECKING:
    import chex
    import optax
else:
    chex, optax = map(_Deferred, __all__)
