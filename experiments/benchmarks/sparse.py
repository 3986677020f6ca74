"""From sparse views of up to a million nodes to labels, compilation included, against the diffusion peer."""

from functools import partial
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

import mslbm_jax as ms
from experiments import internals
from experiments.benchmarks.processes import in_new_process
from experiments.benchmarks.stages import passes_by_stage
from experiments.benchmarks.timing import Measures, Setup, median_seconds, peak_gib, side_by_side, time_once
from experiments.peers import spectral
from experiments.running.study import QUICK_SIZE

GROUPS = 16
QUICK_GROUPS = 4
EDGES_PER_NODE = 10  # which gives 20 entries a row
SHARE_WITHIN = 0.25  # of the edges are drawn within a group, and the rest anywhere


class Layers(NamedTuple):
    """Three views, and where their nodes lie: node i, of group i mod K, is in row ``positions[i]``."""

    views: list[sparse.csr_array]
    positions: np.ndarray


def simulate(n: int, num_groups: int) -> Layers:
    rng = np.random.default_rng(0)
    positions = rng.permutation(n).astype(np.int32)
    num_edges = EDGES_PER_NODE * n
    views = []
    for _ in range(3):
        first, second = rng.integers(n, size=(2, num_edges), dtype=np.int32)
        in_same_group = second // num_groups * num_groups + first % num_groups
        second = np.where(rng.random(num_edges) < SHARE_WITHIN, in_same_group, second)
        weights = (first != second).astype(np.float32)  # no loops
        half = sparse.csr_array((weights, (positions[first], positions[second])), shape=(n, n))
        views.append((half + half.T).sign())
    return Layers(views, positions)


def _measures(seconds: float, labels: ArrayLike, layers: Layers, num_groups: int) -> Measures:
    peak = peak_gib()
    truth = np.arange(len(layers.positions)) % num_groups
    nmi = ms.metrics.nmi(np.asarray(labels)[layers.positions], truth)
    return {"s": seconds, "peak memory, GiB": peak, "NMI": float(nmi)}


def _run_ours(n: int, num_groups: int, by_stage: bool) -> Measures:
    layers = simulate(n, num_groups)
    seconds, result = time_once(lambda: ms.analyse(layers.views, groups=num_groups))
    rows = _measures(seconds, result.groups.labels, layers, num_groups)

    embedding = cast(ms.Fit, result.fit).embedding  # symmetric views never give a directed fit
    rank = embedding.shape[1]
    stored = internals.stored_bytes(ms.solvers.make_problem(layers.views, 1, 1).views)
    rows["rank"] = rank
    rows["bytes for each entry"] = stored / sum(view.nnz for view in layers.views)
    if by_stage:
        pass_seconds = median_seconds(lambda: [view @ embedding for view in layers.views], repeats=1)
        rows |= passes_by_stage(layers.views, rank, num_groups, pass_seconds, repeats=1)
    return rows


def _run_diffusion(n: int, num_groups: int) -> Measures:
    layers = simulate(n, num_groups)

    def group() -> np.ndarray:
        """With the quickest settings that are known to keep its accuracy."""
        points = spectral.diffusion(layers.views, num_groups, tol=1e-2)
        return spectral.kmeans(points, num_groups, starts=3)

    seconds, labels = time_once(group)
    return _measures(seconds, labels, layers, num_groups)


def _against_diffusion(setup: Setup, n: int, by_stage: bool) -> Measures:
    n = QUICK_SIZE.n if setup.quick else n
    num_groups = QUICK_GROUPS if setup.quick else GROUPS
    ours = in_new_process(partial(_run_ours, n, num_groups, by_stage), setup.quick)
    peer = in_new_process(partial(_run_diffusion, n, num_groups), setup.quick)
    rows = side_by_side({"msLBM": ours, "diffusion": peer})
    rows["time over diffusion's"] = ours["s"] / peer["s"]
    return rows


def sparse_views(setup: Setup) -> Measures:
    """200,000 nodes, with the time of each stage."""
    return _against_diffusion(setup, 200_000, by_stage=True)


def million(setup: Setup) -> Measures:
    """A million nodes."""
    return _against_diffusion(setup, 1_000_000, by_stage=False)
