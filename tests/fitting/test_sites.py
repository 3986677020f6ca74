"""Views that overlap little, and pairs that are known to be alike."""

import jax
import numpy as np
import pandas as pd
import pytest

import mslbm_jax as ms
from mslbm_jax.solvers import Params
from tests.small import RANK, N, distance, layers

LABELS = np.arange(N) % 8


def sites(spans, seed=0):
    """A view for each span of nodes, and the true parameters."""
    rng = np.random.default_rng(seed)
    centres = rng.normal(size=(8, RANK))
    embedding, degrees = (centres / np.linalg.norm(centres, axis=1, keepdims=True))[LABELS], np.zeros((3, N))
    for own, span in zip(degrees, spans, strict=True):
        own[span] = rng.uniform(0.5, 1.5, N)[span]
    noise, factors = np.triu(rng.normal(0, 0.1, (3, N, N)), 1), degrees[..., None] * embedding
    seen = (degrees > 0)[:, :, None] & (degrees > 0)[:, None]
    return np.float32(seen * (factors @ factors.mT + noise + noise.mT)), Params(embedding, degrees)


@pytest.mark.parametrize("seed", range(3))
def test_a_chain_of_sites_is_fitted_as_well_as_from_the_truth(seed):
    views, truth = sites([slice(50), slice(35, 85), slice(70, N)], seed)
    found, consensus = ms.fit(views, RANK), truth.embedding @ truth.embedding.T
    assert found.filtering == 0
    assert distance(found, consensus) < 1.2 * distance(ms.fit(views, RANK, init=truth), consensus) < 0.1


def test_a_chain_that_is_fitted_as_misspecified_comes_to_rest_whether_traced_or_not():
    views = sites([slice(50), slice(35, 85), slice(70, N)])[0]
    problem, start = ms.prepare(views, RANK, pooling=1.0, filtering=1.0, balance=1.0)
    direct, traced = ms.minimise(problem, start), jax.jit(ms.minimise)(problem, start)
    assert direct.converged and traced.converged
    assert ms.solvers.objective(problem, traced.params) < ms.solvers.objective(problem, start)
    assert distance(traced.params, direct.params.embedding @ direct.params.embedding.T) < 0.01


def test_links_tie_sites_that_share_no_node_and_a_note_says_where_nothing_does():
    views, truth = sites([slice(60), slice(60), slice(60, N)])
    apart = ms.analyse(dict(zip("abc", views, strict=True)), RANK, 8)
    assert "tie c to a, b" in " ".join(apart.summary["notes"])
    assert apart.confidence[60:].max() < 0.3 < apart.confidence[:60].mean()

    names = np.array([f"code {node:03}" for node in range(N)])
    frames = [pd.DataFrame(view, names, names).loc[view.any(0), view.any(0)] for view in views]
    tied = ms.analyse(frames, RANK, 8, links=np.c_[names[:16], names[64:80]])
    assert distance(tied.fit, truth.embedding @ truth.embedding.T) < 0.1
    assert "tie" not in " ".join(tied.summary["notes"]) and tied.confidence.mean() > 0.9


@pytest.mark.thorough
def test_links_mend_weak_groups_even_if_some_are_wrong():
    errors = []
    for seed in range(4):
        (views, labels), rng = layers(seed, inside=0.09), np.random.default_rng(seed)
        first = rng.permutation(N)[:100]
        links = np.c_[first, (first + RANK * rng.integers(1, N // RANK, 100)) % N]
        faulty = np.c_[first, (links[:, 1] + (np.arange(100) < 10)) % N]
        fits = (ms.fit(views, RANK, links=each) for each in (None, links, faulty))
        errors.append([ms.metrics.mce(ms.cluster(fit, RANK).labels, labels) for fit in fits])
    without, right, partly = np.mean(errors, 0)
    assert right < 0.7 * without and partly < 0.9 * without


@pytest.mark.parametrize(
    ("links", "cause"), [([[0, N]], "from 0 to"), ([0, 1], r"\(k, 2\)"), ([["a", "b"]], "names")]
)
def test_bad_links_name_their_cause(links, cause):
    with pytest.raises(ValueError, match=cause):
        ms.fit(layers()[0], RANK, links=links)


def test_a_chain_of_clean_blocks_survives_a_rank_above_the_true_one():
    labels, spans = np.arange(N) % 6, [range(50), range(35, 85), range(70, N)]
    held = np.array([np.isin(np.arange(N), span) for span in spans])
    counts = np.triu(np.random.default_rng(0).poisson(1 + 30 * (labels[:, None] == labels), (3, N, N)), 1)
    result = ms.analyse((counts + counts.mT) * held[:, :, None] * held[:, None], groups=6, counts=True)
    assert result.fit.converged and ms.metrics.nmi(result.groups.labels, labels) > 0.95
