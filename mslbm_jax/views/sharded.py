"""Views whose rows are spread over devices. Each device reads its own, and the results are added."""

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import NamedSharding, PartitionSpec

from mslbm_jax.numerics.checks import is_traced
from mslbm_jax.views.dense import DenseEntries
from mslbm_jax.views.entries import Comparison, Entries, Entrywise, Side


def row_spec(leaf: Any, axes: Any) -> PartitionSpec:
    """Dense values are split along their second axis, and all else along its first."""
    return PartitionSpec(None, axes) if leaf.ndim == 3 else PartitionSpec(axes)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ShardedEntries:
    """`Entries` of which each device holds some rows. All that is n × r or smaller is replicated.

    Attributes:
        parts: The devices' entries, joined end to end.
        mesh: The devices.
        axes: The axes of the mesh along which the rows are split.
    """

    parts: Entries
    mesh: Any = field(metadata={"static": True})
    axes: Any = field(metadata={"static": True})

    @property
    def shape(self) -> tuple[int, int]:
        return self.parts.shape

    @property
    def dtype(self) -> Any:
        return self.values.dtype

    @property
    def values(self) -> Array:
        return self.parts.values

    def _each(self, method: str, *arguments: Any, added: bool = True) -> Any:
        def work(part: Entries, arguments: Any) -> Any:
            own = getattr(part, method)(*arguments)
            return lax.psum(own, self.axes) if added else own

        specs = jax.tree.map(lambda leaf: row_spec(leaf, self.axes), self.parts)
        placing: Any = {
            "in_specs": (specs, PartitionSpec()),
            "out_specs": PartitionSpec() if added else specs,
        }
        return jax.shard_map(work, mesh=self.mesh, check_vma=False, **placing)(self.parts, arguments)

    def diagonal(self) -> Array:
        return self._each("diagonal")

    def row_sums(self, entrywise: Entrywise) -> Array:
        return self._each("row_sums", entrywise)

    def inner_products(self, limits: Array) -> tuple[Array, Array]:
        return self._each("inner_products", limits)

    def merge(self, left: Array, right: Array, limits: Array) -> "ShardedEntries":
        return ShardedEntries(self._each("merge", left, right, limits, added=False), self.mesh, self.axes)

    def multiply(self, block: Array) -> Array:
        return self._each("multiply", block)

    def sweep(self, left: Side, right: Side, compare: Comparison) -> tuple[Array, list[Array]]:
        return self._each("sweep", left, right, compare)

    def at(self, rows: Array, columns: Array) -> Array:
        return self._each("at", rows, columns)

    def to_dense(self) -> Array:
        raise ValueError("this needs whole matrices, so it cannot take sharded views")


def as_placed(values: Array) -> Entries:
    """A stack, (m, n, n), as entries that stay on the devices where they lie.

    A traced array may show only its mesh. Its rows are then spread over all axes of that mesh.
    """
    sharding = jax.typeof(values).sharding if is_traced(values) else values.sharding
    if not isinstance(sharding, NamedSharding) or sharding.mesh.size <= 1 or sharding.mesh.manual_axes:
        return DenseEntries(values)
    mesh, axes = sharding.mesh, (*sharding.spec, None, None)[1] or sharding.mesh.axis_names
    if values.shape[1] % math.prod(mesh.shape[axis] for axis in np.atleast_1d(axes)):
        return DenseEntries(values)
    parts: Any = values, np.arange(values.shape[1], dtype=np.int32)
    if mesh.explicit_axes:
        parts = (jax.reshard(jnp.asarray(part), NamedSharding(mesh, row_spec(part, axes))) for part in parts)
    return ShardedEntries(DenseEntries(*parts), mesh, axes)
