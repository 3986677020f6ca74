"""The last step that all methods share in the simulations: k-means on an embedding, and the groups' errors.

There are two treatments. In ``"equal"``, the paper's, all nodes count equally and Ω is the block means of C.
In ``"weighted"``, nodes count by their precision and Ω is the cosines of the centres.
"""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

import mslbm_jax as ms
from experiments.internals import AnyArray, Truth
from mslbm_jax import baselines, metrics


class GroupErrors(NamedTuple):
    """The mis-clustering error, and the L2 loss of Ω."""

    mce: AnyArray
    omega_loss: AnyArray


class Request(NamedTuple):
    """A method's embedding, which may be a stack with one for each view, and how to group it."""

    embedding: baselines.Embedding
    treatment: str
    medians: bool


class _Job(NamedTuple):
    """One run of k-means."""

    points: Array
    precisions: Array
    weighted: Array


def group_errors(groups: ms.Groups, truth: Truth) -> GroupErrors:
    """Score groups against the true ones."""
    return GroupErrors(
        mce=metrics.mce(groups.labels, truth.labels),
        omega_loss=metrics.correlation_loss(
            groups.correlation, truth.correlation, groups.labels, truth.labels
        ),
    )


def _cluster_and_score(job: _Job, truth: Truth, medians: bool) -> GroupErrors:
    embedding = baselines.Embedding(job.points, weights=jnp.where(job.weighted, job.precisions, 1))
    groups = baselines.cluster(embedding, num_groups=len(truth.correlation), medians=medians)
    block_means = groups.centres @ groups.centres.T
    omega = jnp.where(job.weighted, groups.correlation, block_means)
    return group_errors(groups._replace(correlation=omega), truth)


def _jobs(request: Request) -> _Job:
    """A request's runs of k-means, as a stack: one, or one for each view."""
    n, rank = request.embedding.points.shape[-2:]
    points = request.embedding.points.reshape(-1, n, rank)
    return _Job(
        points=points,
        precisions=request.embedding.weights.reshape(-1, n),
        weighted=jnp.full(len(points), request.treatment == "weighted"),
    )


def cluster_and_score(
    requests: Mapping[tuple[str, str], Request], truth: Truth
) -> dict[tuple[str, str], GroupErrors]:
    """The errors for each request, as a mean over its stack.

    Requests of one rank and one kind of centre share a loop, so that k-means is compiled once for them.
    """
    batches: dict[tuple[int, bool], dict[tuple[str, str], _Job]] = defaultdict(dict)
    for name, request in requests.items():
        rank = request.embedding.points.shape[-1]
        batches[rank, request.medians][name] = _jobs(request)

    found = {}
    for (_, medians), batch in batches.items():
        all_jobs = jax.tree.map(lambda *stacks: jnp.concatenate(stacks), *batch.values())
        errors = lax.map(partial(_cluster_and_score, truth=truth, medians=medians), all_jobs)
        start = 0
        for name, jobs in batch.items():
            own = slice(start, start + len(jobs.points))
            found[name] = GroupErrors(mce=errors.mce[own].mean(), omega_loss=errors.omega_loss[own].mean())
            start = own.stop
    return found
