"""Dense views of the size of the paper's real data, and sparse views of up to a million nodes."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

import mslbm_jax as ms
from experiments import _peers, _shared
from experiments.benchmarks.timing import Rows, Setup, apart, error, median, once, passes_by_stage, peak_gib


def _save_large(setup: Setup) -> None:
    n, rank, count = (_shared.QUICK_NODES, 4, 6) if setup.quick else (7217, 250, 1000)
    truth = ms.simulate(jax.random.key(0), 1, 1.5, count, n=n, rank=rank)
    np.savez(setup.folder / "large.npz", views=truth.views, embedding=truth.embedding)


def large(setup: Setup) -> Rows:
    """The size of the paper's real data, in units of one product with every view."""
    apart(_save_large, setup)
    with np.load(setup.folder / "large.npz") as stored:
        views, embedding = jnp.asarray(stored["views"]), jnp.asarray(stored["embedding"])
    fit = partial(ms.fit, views, embedding.shape[1])
    first, result = once(fit)
    yield from {"peak memory, GiB": peak_gib(), "input, GiB": views.nbytes / 2**30}.items()
    one_pass = partial(jax.jit(lambda each, x: [view @ x for view in each]), list(views), embedding)
    before, seconds, after = median(one_pass, 3), once(fit)[0], median(one_pass, 3)
    yield from {"first, s": first, "compiled, s": seconds, "passes": 2 * seconds / (before + after)}.items()
    yield "error of C", error(result.embedding, embedding)
    yield from passes_by_stage(views, embedding.shape[1], 6 if setup.quick else 1000, (before + after) / 2, 1)


def _sparse_run(setup: Setup, n: int, method: str, staged: bool) -> dict[str, float]:
    """Three layers with 20 entries a row. A quarter are drawn within the row's group, the rest anywhere."""
    n, count = (_shared.QUICK_NODES, 4) if setup.quick else (n, 16)
    rng, views = np.random.default_rng(0), []
    names = rng.permutation(n).astype(np.int32)  # so that a node's position says nothing of its group
    for _ in range(3):
        first, second = rng.integers(n, size=(2, 10 * n), dtype=np.int32)
        second = np.where(rng.random(10 * n) < 0.25, second // count * count + first % count, second)
        half = sparse.csr_array((np.float32(first != second), (names[first], names[second])), shape=(n, n))
        views.append((half + half.T).sign())
    if method == "msLBM":
        seconds, result = once(lambda: ms.analyse(views, groups=count))
        labels, rank = result.groups.labels, result.fit.embedding.shape[1]
    else:  # the quickest settings that are known to keep its accuracy
        seconds, labels = once(lambda: _peers.groups(_peers.diffusion(views, count, 1e-2), count, starts=3))
    found = {
        "s": seconds,
        "peak memory, GiB": peak_gib(),
        "NMI": ms.metrics.nmi(labels[names], np.arange(n) % count),
    }
    if method == "msLBM":
        stored = sum(
            leaf.nbytes for leaf in jax.tree.leaves(ms.solvers.make_problem(views, 1, 1).views.entries)
        )
        found |= {"rank": rank, "bytes for each entry": stored / sum(view.nnz for view in views)}
    if method == "msLBM" and staged:
        one_pass = median(lambda: [view @ result.fit.embedding for view in views], 1)
        found |= passes_by_stage(views, rank, count, one_pass, 1)
    return found


def _against_diffusion(setup: Setup, n: int, staged: bool) -> Rows:
    runs = {method: apart(_sparse_run, setup, n, method, staged) for method in ("msLBM", "diffusion")}
    yield from ((f"{method}, {name}", value) for method, run in runs.items() for name, value in run.items())
    yield "time over diffusion's", runs["msLBM"]["s"] / runs["diffusion"]["s"]


def sparse_views(setup: Setup) -> Rows:
    """From sparse views of 200,000 nodes to labels, compilation included, against the diffusion peer."""
    return _against_diffusion(setup, 200_000, staged=True)


def million(setup: Setup) -> Rows:
    """The same at a million nodes."""
    return _against_diffusion(setup, 1_000_000, staged=False)
