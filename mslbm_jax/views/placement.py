"""Where and in what order a function of the views runs: on which devices, and how under `jax.vmap`."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import NamedSharding, PartitionSpec

from mslbm_jax.numerics.checks import is_traced
from mslbm_jax.numerics.linalg import in_turn
from mslbm_jax.views.dense import DenseEntries


def row_sharding(values: Array) -> NamedSharding | None:
    """How to spread the rows of views, (m, n, n), that lie on several devices.

    A traced array may show only its mesh. Its rows are then spread over all axes of that mesh.
    """
    sharding = jax.typeof(values).sharding if is_traced(values) else values.sharding
    if not isinstance(sharding, NamedSharding) or sharding.mesh.size <= 1 or sharding.mesh.manual_axes:
        return None
    axes = (*sharding.spec, None, None)[1] or sharding.mesh.axis_names
    devices = math.prod(sharding.mesh.shape[axis] for axis in np.atleast_1d(axes))
    return None if values.shape[1] % devices else NamedSharding(sharding.mesh, PartitionSpec(None, axes))


def _is_dense(node: Any) -> bool:
    return isinstance(node, DenseEntries)


def is_sharded(views: Any) -> bool:
    """Whether views lie on several devices, so that a function of them needs `call_placed`."""
    return any(_is_dense(node) and node.sharding is not None for node in jax.tree.leaves(views, _is_dense))


def call_placed(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function whose arguments hold views, and whose results hold no n × n array.

    With sharded views every device runs the function on its own rows, and all else is replicated. On one
    CPU a batch runs in turn: one instance already fills the cache, and none then waits for the slowest.
    """
    dense = [node for node in jax.tree.leaves(arguments, _is_dense) if _is_dense(node)]
    if not dense or (sharding := dense[0].sharding) is None:
        return in_turn(function)(*arguments)

    def spec(node: Any) -> Any:
        return replace(node, values=sharding.spec) if _is_dense(node) else PartitionSpec()

    specs = jax.tree.map(spec, arguments, is_leaf=_is_dense)
    return jax.shard_map(function, mesh=sharding.mesh, in_specs=specs, out_specs=PartitionSpec())(*arguments)
