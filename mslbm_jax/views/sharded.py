"""Views whose rows are spread over devices. Each device reads its own, and the results are added."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import AbstractMesh, Mesh, NamedSharding, PartitionSpec

from mslbm_jax.numerics.checks import is_traced
from mslbm_jax.numerics.types import PyTree
from mslbm_jax.views.dense import DenseEntries
from mslbm_jax.views.entries import Comparison, Entrywise, InnerProducts, PassSums, Side, StoredEntries

Result = TypeVar("Result")
MeshAxes = str | tuple[str, ...]


def row_axis(leaf: Array) -> int:
    """The axis along which an array of the entries is split: the second if dense, and else the first."""
    return 1 if leaf.ndim == 3 else 0


def split_by_rows(leaf: Array, axes: MeshAxes) -> PartitionSpec:
    """The partition of an array of the entries along its `row_axis`."""
    return PartitionSpec(None, axes) if row_axis(leaf) == 1 else PartitionSpec(axes)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ShardedEntries:
    """`StoredEntries` of which each device holds some rows. All that is n × r or smaller is replicated.

    Attributes:
        parts: The devices' entries, joined end to end.
        mesh: The devices.
        axes: The axes of the mesh along which the rows are split.
    """

    parts: StoredEntries
    mesh: Mesh | AbstractMesh = field(metadata={"static": True})
    axes: MeshAxes = field(metadata={"static": True})

    @property
    def shape(self) -> tuple[int, int]:
        return self.parts.shape

    @property
    def dtype(self) -> np.dtype:
        return self.values.dtype

    @property
    def values(self) -> Array:
        return self.parts.values

    @property
    def _partitions(self) -> PyTree:
        return jax.tree.map(lambda leaf: split_by_rows(leaf, self.axes), self.parts)

    def _on_each_device(self, work: Callable[..., Result], arguments: PyTree, partitions: PyTree) -> Result:
        """Run ``work(part, *arguments)`` on each device, with the arguments replicated."""
        run = jax.shard_map(
            lambda part, replicated: work(part, *replicated),
            mesh=self.mesh,
            in_specs=(self._partitions, PartitionSpec()),
            out_specs=partitions,
            check_vma=False,
        )
        return run(self.parts, arguments)

    def _summed(self, method: Callable[..., Result], *arguments: PyTree) -> Result:
        """The sum over the devices of a method of their parts."""
        return self._on_each_device(
            lambda *given: lax.psum(method(*given), self.axes), arguments, PartitionSpec()
        )

    def diagonal(self) -> Array:
        return self._summed(type(self.parts).diagonal)

    def row_sums(self, entrywise: Entrywise) -> Array:
        return self._summed(type(self.parts).row_sums, entrywise)

    def inner_products(self, limits: Array) -> InnerProducts:
        return self._summed(type(self.parts).inner_products, limits)

    def merge(self, left: Array, right: Array, limits: Array) -> "ShardedEntries":
        merged: PyTree = self._on_each_device(type(self.parts).merge, (left, right, limits), self._partitions)
        return replace(self, parts=merged)

    def multiply(self, block: Array) -> Array:
        return self._summed(type(self.parts).multiply, block)

    def compare(self, comparison: Comparison, left: Side, right: Side | None = None) -> PassSums:
        return self._summed(type(self.parts).compare, comparison, left, right)

    def at(self, rows: Array, columns: Array) -> Array:
        return self._summed(type(self.parts).at, rows, columns)

    def to_dense(self) -> Array:
        raise ValueError("this needs whole matrices, so it cannot take sharded views")

    def joined(self) -> StoredEntries:
        """The parts, in a form that can be indexed from outside `jax.shard_map`."""
        if self.mesh.explicit_axes:
            return jax.reshard(self.parts, NamedSharding(self.mesh, PartitionSpec()))
        return self.parts


def dense_in_place(values: Array) -> StoredEntries:
    """A stack, (m, n, n), as entries that stay on the devices where they lie."""
    sharding = jax.typeof(values).sharding if is_traced(values) else values.sharding
    if not isinstance(sharding, NamedSharding) or sharding.mesh.size <= 1 or sharding.mesh.manual_axes:
        return DenseEntries(values)
    mesh = sharding.mesh
    # A traced array may show only its mesh. Its rows are then spread over all axes of that mesh.
    named_axes = sharding.spec[1] if len(sharding.spec) > 1 else None
    axes = named_axes or mesh.axis_names
    devices = math.prod(mesh.shape[axis] for axis in np.atleast_1d(axes))
    n = values.shape[1]
    if n % devices:
        return DenseEntries(values)

    parts = DenseEntries(values=values, rows=jnp.arange(n, dtype=jnp.int32))
    if mesh.explicit_axes:
        parts = jax.tree.map(
            lambda leaf: jax.reshard(leaf, NamedSharding(mesh, split_by_rows(leaf, axes))), parts
        )
    return ShardedEntries(parts=parts, mesh=mesh, axes=axes)
