"""chex and optax, imported at their first use. They are slow to load, and the default fit needs neither."""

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
