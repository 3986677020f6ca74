import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from jax.experimental.sparse import BCOO, BCSR
from scipy import sparse

import mslbm_jax as ms
from mslbm_jax.objective.entrywise import loss_comparison
from mslbm_jax.views import dense
from mslbm_jax.views.convert import as_views
from tests.small import RANK, N, distance, layers

SIZE = 43


def sample():
    """Views with zeros, a long row, missing entries, an absent node and one unobserved diagonal."""
    rng = np.random.default_rng(0)
    views = np.triu(rng.standard_normal((2, SIZE, SIZE)) * (rng.random((2, SIZE, SIZE)) < 0.5))
    views[:, 0] = 1
    views[0, 2, 5:9] = np.nan
    views = views + np.triu(views, 1).transpose(0, 2, 1)
    views[1, 7] = views[1, :, 7] = 0
    np.fill_diagonal(views[1], 0)
    return np.float32(views)


FORMS = {
    "dense": lambda views: views,
    "scipy": lambda views: [sparse.coo_matrix(view) for view in views],
    "bcoo": lambda views: BCOO.fromdense(jnp.asarray(views), n_batch=1),
    "bcsr": lambda views: [BCSR.fromdense(jnp.asarray(view)) for view in views],
}


@pytest.mark.parametrize(
    ("form", "tile"), [("dense", 640), ("dense", 20), ("dense", 10), ("scipy", 0), ("bcoo", 0), ("bcsr", 0)]
)
def test_a_pass_matches_plain_numpy(form, tile, monkeypatch):
    monkeypatch.setattr(dense, "_TILE_ENTRIES", 2 * tile**2)
    views, rng = sample(), np.random.default_rng(1)
    factors, weights = (
        np.float32(0.4 * rng.standard_normal((2, SIZE, 3))),
        np.float32(rng.uniform(0.5, 2, (2, SIZE))),
    )
    thresholds = np.float32([0.3, 0.6])
    operator = as_views(FORMS[form](views))
    huber = loss_comparison(ms.solvers.make_problem(operator, 1.0, thresholds))
    products, (loss, _) = jax.jit(lambda: operator.compare(huber, weights, jnp.asarray(factors)))()

    seen = ~np.isnan(views)
    seen[1, 7] = seen[1, :, 7] = False
    np.fill_diagonal(seen[1], False)
    residuals = np.where(seen, views - factors @ factors.transpose(0, 2, 1), 0)
    limit = thresholds[:, None, None] * np.ones_like(views)
    if form != "dense":  # Θ is confined to stored entries
        limit[(views == 0) & ~np.eye(SIZE, dtype=bool)] = np.inf
    clipped, pair_weights = np.clip(residuals, -limit, limit), weights[:, :, None] * weights[:, None]
    np.testing.assert_allclose(products, (pair_weights * clipped) @ factors, atol=1e-4)
    np.testing.assert_allclose(loss, np.sum(pair_weights * clipped * (residuals - clipped / 2), 2), rtol=1e-4)
    np.testing.assert_array_equal(operator.to_dense(), np.where(seen, views, np.nan))
    np.testing.assert_array_equal(operator.observed, (seen & ~np.eye(SIZE, dtype=bool)).sum(2))


def test_the_sparse_fit_equals_the_dense_one_when_no_zero_is_clipped():
    views = layers()[0]
    assert distance(ms.fit([sparse.csr_array(view) for view in views], RANK), ms.fit(views, RANK)) < 1e-3


@pytest.mark.slow
def test_sparse_memory_does_not_grow_with_n_squared():
    n = 50_000  # n² is past the largest int32
    ring = sparse.eye_array(n, k=1, dtype=np.float32) + sparse.eye_array(n, k=-1, dtype=np.float32)
    program = jax.jit(lambda view: ms.fit([view], 2)).lower(BCOO.from_scipy_sparse(ring)).compile()
    assert program.memory_analysis().temp_size_in_bytes < n * n / 4


@pytest.mark.parametrize("kind", [bool, np.uint8, np.int64, np.float16, np.float64])
def test_any_real_type_is_taken(kind):
    views = layers()[0]
    np.testing.assert_array_equal(as_views(views.astype(kind)).to_dense(), as_views(views).to_dense())


def test_a_list_of_frames_is_taken():
    views = layers()[0]
    np.testing.assert_array_equal(
        as_views([pd.DataFrame(view) for view in views]).to_dense(), as_views(views).to_dense()
    )


def test_a_masked_entry_is_missing():
    views = sample()
    masked = np.ma.masked_array(np.nan_to_num(views, nan=9), np.isnan(views))
    np.testing.assert_array_equal(as_views(masked).to_dense(), as_views(views).to_dense())


def changed(index, value):
    views = layers()[0]
    views[index] = value
    return views


@pytest.mark.parametrize(
    ("views", "cause"),
    [
        (np.ones(4), r"shape \(m, n, n\)"),
        (np.ones((2, 4, 5)), "square"),
        ([np.ones((4, 4)), np.ones((5, 5))], "view 1 has shape"),
        ([], "no views"),
        ([pd.DataFrame(np.ones((4, 4)), list("abcd"), list("abdc"))], "use ms.align"),
        ("views.csv", "not str; ms.analyse"),
        ({"work": nx.path_graph(4)}, "not dict; ms.analyse"),
        ([nx.path_graph(4)], "ms.analyse"),
        (nx.MultiGraph([(0, 1)]), "ms.analyse"),
        (ms.align([nx.path_graph(4)]), "ms.analyse"),
        (np.ones((4, 4, 3)), "ms.analyse"),
        (pd.DataFrame({"from": ["a"], "to": ["b"], "layer": ["work"]}), "ms.analyse"),
        ([pd.DataFrame(np.eye(4)).astype("Float64")], "ms.analyse"),
        (np.ones((1, 4, 4), complex), "real numbers"),
        (np.zeros((3, N, N), np.float32), "empty"),
        (changed((1, 3, 3), np.inf), "view 1 holds an infinite"),
        (changed((2, 3, 4), 5), "view 2 is not symmetric"),
        (1e30 * layers()[0], "too large or too small"),
        (np.broadcast_to(np.float32(1), (3, 10**6, 10**6)), r"would need about [\d,.]+ GiB.*sparse"),
    ],
)
def test_bad_views_name_their_cause(views, cause):
    with pytest.raises(ValueError, match=cause):
        ms.fit(views, 2)
