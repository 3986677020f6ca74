"""Views whose rows are spread over devices. Each device reads its own, and the results are added."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import AbstractMesh, AxisType, Mesh, NamedSharding, PartitionSpec, auto_axes

from mslbm_jax.numerics.checks import is_traced
from mslbm_jax.numerics.types import PyTree
from mslbm_jax.views.dense import DenseEntries
from mslbm_jax.views.entries import Comparison, Entrywise, InnerProducts, PassSums, Side, StoredEntries
from mslbm_jax.views.sparse import SparseEntries
from mslbm_jax.views.zeros import compare_with_zeros

Arguments = ParamSpec("Arguments")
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
    """`StoredEntries` of which each device holds some rows.

    Attributes:
        parts: The devices' entries, joined end to end.
        mesh: The devices.
        axes: The axes of the mesh along which the rows are split.
        splits_nodes: Whether the products of a pass are split by nodes too, as within `with_nodes_split`.
    """

    parts: StoredEntries
    mesh: Mesh | AbstractMesh = field(metadata={"static": True})
    axes: MeshAxes = field(metadata={"static": True})
    splits_nodes: bool = field(default=False, metadata={"static": True})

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

    def _by_nodes(self, array: Array, axis: int) -> Array:
        """Split an array along its nodes. The compiler then splits all that is computed together with it."""
        if not self.splits_nodes:
            return array
        partition = PartitionSpec(*[None] * axis, self.axes)
        return lax.with_sharding_constraint(array, NamedSharding(self.mesh, partition))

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
        return self._by_nodes(self._summed(type(self.parts).multiply, block), axis=0)

    def compare(self, comparison: Comparison, left: Side, right: Side | None = None) -> PassSums:
        def by_nodes(sums: PassSums) -> PassSums:
            return jax.tree.map(lambda array: self._by_nodes(array, axis=1), sums)

        if not isinstance(self.parts, SparseEntries):
            return by_nodes(self._summed(type(self.parts).compare, comparison, left, right))
        sides = left, left if right is None else right
        if self.splits_nodes:
            of_zeros = compare_with_zeros(comparison, *sides)
        else:
            of_zeros = self._on_each_device(
                lambda _part, *given: compare_with_zeros(*given), (comparison, *sides), PartitionSpec()
            )
        of_stored = self._summed(SparseEntries.exchange_zeros, comparison, *sides)
        return jax.tree.map(jnp.add, by_nodes(of_zeros), by_nodes(of_stored))

    def at(self, rows: Array, columns: Array) -> Array:
        return self._summed(type(self.parts).at, rows, columns)

    def to_dense(self) -> Array:
        raise ValueError("this needs whole matrices, so it cannot take sharded views")

    def joined(self) -> StoredEntries:
        """The parts, in a form that can be indexed from outside `jax.shard_map`."""
        if self.mesh.explicit_axes:
            return jax.reshard(self.parts, NamedSharding(self.mesh, PartitionSpec()))
        return self.parts


def _is_sharded(node: PyTree) -> bool:
    return isinstance(node, ShardedEntries)


def with_nodes_split(stage: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Let a stage that is given sharded views split its arrays of the nodes over the same devices.

    Its results are whole on every device, so any process can read them. Apply `jitted` on top of this.
    """

    @wraps(stage)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        nodes, structure = jax.tree.flatten((arguments, keywords), is_leaf=_is_sharded)
        sharded = next(filter(_is_sharded, nodes), None)
        if sharded is None or sharded.splits_nodes:
            return stage(*arguments, **keywords)
        mesh = sharded.mesh.abstract_mesh
        automatic = mesh.update_axis_types(dict.fromkeys(mesh.explicit_axes, AxisType.Auto))

        def run(traced: dict[int, PyTree]) -> Result:
            given = [traced.get(place, node) for place, node in enumerate(nodes)]
            split = [
                replace(node, mesh=automatic, splits_nodes=True) if _is_sharded(node) else node
                for node in given
            ]
            own_arguments, own_keywords = jax.tree.unflatten(structure, split)
            result = stage(*own_arguments, **own_keywords)
            return lax.with_sharding_constraint(result, NamedSharding(automatic, PartitionSpec()))

        traced = {place: node for place, node in enumerate(nodes) if is_traced(node)}
        if not mesh.explicit_axes:
            return run(traced)
        return auto_axes(run, axes=mesh.explicit_axes, out_sharding=NamedSharding(mesh, PartitionSpec()))(
            traced
        )

    return call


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
