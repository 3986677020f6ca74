import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist, squareform
from scipy.stats import rankdata, zscore

from mslbm_jax.app.inputs.named import nearest, neighbours
from mslbm_jax.app.inputs.named.align import align
from mslbm_jax.app.inputs.named.gather import gather
from mslbm_jax.app.inputs.named.neighbours import from_distances, from_features
from mslbm_jax.app.inputs.raw.source import InputError
from tests.app.inputs.reading import noted

RNG = np.random.default_rng(0)
GROUPS = np.repeat([0, 1, 2], 12)
NAMES = [f"s{k:02}" for k in range(36)]
POINTS = 4 * RNG.normal(size=(3, 10))[GROUPS] + RNG.normal(size=(36, 10))
FRAME = pd.DataFrame(POINTS, NAMES).add_prefix("f")
DISTANCES = squareform(pdist(zscore(POINTS)))


def by_definition(distances):
    count = round(len(distances) ** 0.6)
    distances = distances.round(9) + np.diag(np.full(len(distances), np.inf))
    places = np.maximum(count + 1 - rankdata(distances, "ordinal", axis=1), 0) / count
    tied = distances[:, :, None] == distances[:, None]
    weights = (tied * places[:, None]).sum(axis=2) / tied.sum(axis=2)
    return (weights + weights.T) / 2


def assert_graph(graph, distances):
    np.testing.assert_allclose(graph.matrix.toarray(), by_definition(distances), atol=1e-6)


def within_groups(graph):
    return graph.matrix.toarray()[GROUPS[:, None] == GROUPS].sum() / graph.matrix.sum()


@pytest.mark.parametrize("width", [2, 10])
def test_features_in_any_units_and_blocks(monkeypatch, width):
    monkeypatch.setattr(nearest, "_BLOCK_ENTRIES", 200)
    table = np.c_[POINTS[:, :width] * np.logspace(-4, 5, width) + 1000, np.ones(36)]
    assert_graph(from_features(table), squareform(pdist(zscore(POINTS[:, :width]))))


@pytest.mark.parametrize(
    "table",
    [
        FRAME,
        FRAME.convert_dtypes().assign(species="x"),
        FRAME.reset_index(names="who"),
        pl.DataFrame(FRAME.reset_index(names="who").to_dict("list")),
        FRAME.to_csv(),
        FRAME.to_csv(header=False),
        pd.concat([FRAME, FRAME.sum().to_frame("Total").T]).to_csv(),
        FRAME.to_csv(sep=" ", index_label=False),
        FRAME.to_csv(sep=";", decimal=",", index_label="sample"),
        FRAME.assign(label=GROUPS, who=NAMES).reset_index(drop=True).to_csv(),
    ],
    ids=lambda table: type(table).__name__,
)
def test_features_keep_their_names(write, table):
    graph = from_features(write(table) if isinstance(table, str) else table)
    assert graph.nodes == tuple(NAMES)
    assert_graph(graph, DISTANCES)


def test_numbers_can_name_samples(write):
    graph = from_features(write(FRAME.set_axis(range(100, 136)).to_csv(index_label="patient_id")))
    assert graph.nodes[0] == "100"
    assert_graph(graph, DISTANCES)


def test_missing_cells_and_samples():
    table = FRAME.mask(np.random.default_rng(1).random(FRAME.shape) < 0.3)
    table.iloc[0] = np.nan
    graph = from_features(table)
    assert within_groups(graph) > 0.95 and (np.diff(graph.matrix.indptr) == 0).nonzero()[0].tolist() == [0]
    views = gather({"holes": graph, "fewer": from_features(FRAME.iloc[:5:-1])}, counts=True)
    assert views.nodes == tuple(NAMES) and noted(views, "view 'holes': 1 sample(s) have nothing")
    np.testing.assert_array_equal(
        views.matrices[1][6:, 6:].toarray(), from_features(FRAME[6:]).matrix.toarray()
    )
    assert align([from_features(FRAME)]).nodes == tuple(NAMES)


def test_sparse_counts_are_compared_whatever_their_totals():
    rng = np.random.default_rng(0)
    rates = 0.01 + 0.2 * (np.arange(300) % 3 == GROUPS[:, None])
    counts = rng.poisson(rates * rng.choice([0.5, 4], (36, 1)))
    graph = from_features(sparse.csr_matrix(counts))
    assert (
        within_groups(graph) > 0.95 > within_groups(from_distances(pdist(zscore(counts + rng.random(300)))))
    )
    np.testing.assert_array_equal(graph.matrix.toarray(), from_features(counts).matrix.toarray())


def test_copies_of_a_sample_are_neighbours():
    graph = from_features(GROUPS[:, None])
    assert within_groups(graph) == pytest.approx(1) and not graph.matrix.diagonal().any()


@pytest.mark.parametrize("width", [3, 10])
def test_ties_share_their_weight_whatever_the_order_of_the_rows(width):
    rng = np.random.default_rng(0)
    table = (rng.random((30, width)) < 0.5)[rng.integers(30, size=90)] + 1.0
    order, distances = rng.permutation(90), squareform(pdist(zscore(table)))
    assert_graph(from_features(table, scaling="standard"), distances)
    weighted = from_features(table).matrix.toarray()
    np.testing.assert_allclose(
        from_features(table[order]).matrix.toarray(), weighted[order][:, order], atol=1e-6
    )
    steps = squareform(pdist(table, "cityblock"))
    assert_graph(from_distances(steps), steps)


def test_very_many_ties_keep_the_graph_small(monkeypatch):
    monkeypatch.setattr(neighbours, "_MAX_TIED_LINKS", 20_000)
    graph = from_features(np.arange(600)[:, None] % 2).matrix
    assert graph.nnz <= 40_000 and graph.sum() == pytest.approx(600 * 13) and graph[::2, 1::2].nnz == 0


def test_a_few_far_samples_keep_to_themselves():
    rare = np.arange(120) < 4
    points = np.random.default_rng(0).normal(size=(120, 10)) + 4 * rare[:, None]
    for graph in from_features(points), from_distances(pdist(points)):
        assert graph.matrix[:4, 4:].nnz == 0
        assert graph.matrix[:4].sum() / 4 == pytest.approx(graph.matrix[4:].sum() / 116)
    assert from_features(points[3:]).matrix[[0]].nnz > 0  # One alone is an outlier, and stays attached.


def test_features_need_no_square_array(monkeypatch):
    monkeypatch.setattr(nearest, "_BLOCK_ENTRIES", 100_000)
    table = np.random.default_rng(0).normal(size=(5000, 10))
    tracemalloc.start()
    from_features(table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5000**2


SQUARE = pd.DataFrame(DISTANCES, NAMES, NAMES)
UPPER = SQUARE.where(~np.tri(36, dtype=bool))


@pytest.mark.parametrize(
    "distances",
    [
        DISTANCES**2,
        np.tril(DISTANCES),
        squareform(DISTANCES),
        sparse.csr_array(np.triu(DISTANCES)),
        UPPER,
        SQUARE.to_csv(),
        UPPER.stack().dropna().rename_axis(["from", "to"]).rename("distance").to_csv(),
    ],
    ids=lambda distances: type(distances).__name__,
)
def test_distances_in_any_form(write, distances):
    assert_graph(from_distances(write(distances) if isinstance(distances, str) else distances), DISTANCES)


@pytest.mark.parametrize("metric", ["euclidean", "sqeuclidean", "cityblock", "correlation"])
def test_distances_are_no_view_but_their_similarities_are(write, metric):
    distances = squareform(pdist(POINTS, metric))
    with pytest.raises(InputError, match="view.csv: .*looks like distances.*--distances"):
        gather(write(pd.DataFrame(distances, NAMES, NAMES).to_csv()))
    with pytest.raises(InputError, match="use ms.from_distances"):
        gather(distances)
    similarities = (1 - np.eye(36)) * (2 - distances / distances.max())
    assert not gather(similarities).notes


def test_groups_that_avoid_each_other_are_a_view():
    counts = np.triu(np.random.default_rng(0).poisson(np.where(GROUPS[:, None] == GROUPS, 8, 20)), 1)
    views = gather(counts + counts.T)
    np.testing.assert_array_equal(views.matrices[0], counts + counts.T)
    assert noted(views, "looks like distances")


def test_distances_with_gaps_or_few_nodes_are_no_view(write):
    gaps = np.random.default_rng(0).random((36, 36)) < 0.03
    few = SQUARE.iloc[::8, ::8].to_csv()
    for distances in np.where(gaps | gaps.T, np.nan, DISTANCES), write(few, "distances.csv"):
        with pytest.raises(InputError, match="looks like distances"):
            gather(distances)


@pytest.mark.parametrize(
    ("make", "data", "message"),
    [
        (from_features, POINTS[:2], "at least 3 samples"),
        (from_features, POINTS[0], "shape"),
        (from_features, np.ones((5, 2)), "no column tells"),
        (from_features, np.where(POINTS > 5, np.inf, POINTS), "infinite"),
        (from_features, FRAME.iloc[[0, 0, 1, 2]], "2 nodes are named 's00'"),
        (from_features, pd.DataFrame({"name": NAMES, "kind": "x"}), "no column of numbers"),
        (from_distances, DISTANCES - 1, "negative"),
        (from_distances, np.exp(-DISTANCES), "holds similarities"),
    ],
)
def test_bad_input(make, data, message):
    with pytest.raises(ValueError, match=message):
        make(data)


def test_two_small_far_groups_are_not_tied_to_each_other():
    groups = np.repeat([0, 1, 2], [70, 5, 5])
    table = 9 * np.eye(3)[groups].repeat(2, 1) + np.random.default_rng(0).normal(size=(80, 6))
    graph = from_features(table).matrix.tocoo()
    assert (groups[graph.row] == groups[graph.col])[graph.data > 0].all()
