"""Files with two readings: each is refused or noted, and a like file with one reading is left alone."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist, squareform

from mslbm_jax.app.inputs.named.gather import gather
from mslbm_jax.app.inputs.named.neighbours import from_distances, from_features
from mslbm_jax.app.inputs.raw.source import InputError
from tests.app.inputs.reading import edges_of, noted

RNG = np.random.default_rng(0)
GROUPS = np.arange(24) % 3
POINTS = 3 * RNG.normal(size=(3, 4))[GROUPS] + RNG.normal(size=(24, 4))
FRAME = pd.DataFrame(POINTS, [f"s{k}" for k in range(24)], [*"wxyz"])
RING = [(k, (k + step) % 12) for k in range(12) for step in (1, 2)]


def lines(header, rows, separator=","):
    return "\n".join([header, *(separator.join(map(str, row)) for row in rows)])


@pytest.mark.parametrize(
    "names", [[str(k) for k in range(24, 0, -1)], ['"', "#", "%", "a,b", *FRAME.index[4:]]]
)
def test_word2vec(write, names):
    text = lines("24 4", ((name, *row, "") for name, row in zip(names, POINTS, strict=True)), " ")
    graph = from_features(write(text))
    assert graph.nodes == tuple(names) and (graph.matrix != from_features(POINTS).matrix).nnz == 0
    with pytest.raises(InputError, match="word2vec.*--features"):
        gather(write(text))
    with pytest.raises(InputError, match="declares 24 vectors, but has 23"):
        from_features(write(text.rsplit("\n", 1)[0]))


def test_numbers_that_could_name_samples(write):
    numbered = FRAME.set_axis(RNG.permutation(9000)[:24]).rename_axis("probe")
    for text in numbered.to_csv(), numbered.to_csv(header=False), numbered.abs().astype(int).to_csv():
        with pytest.raises(InputError, match="a feature .* or the samples' names"):
            from_features(write(text))
    last = FRAME.assign(donor_id=numbered.index).to_csv(index=False)
    assert from_features(write(last)).nodes == tuple(map(str, numbered.index))
    assert from_features(write(FRAME.set_axis(GROUPS).rename_axis("age").to_csv())).nodes is None


@pytest.mark.parametrize("header", ["sample,gene,level", "who,variable,value"])
def test_features_in_long_form(write, header):
    rows = [(*pair, value) for pair, value in FRAME.stack().items()][3:]
    for read in gather, from_features:
        with pytest.raises(InputError, match="pivot"):
            read(write(lines(header, rows)))
    assert len(gather(write(lines("source,target,value", rows))).nodes) == 28


@pytest.mark.parametrize("blank", ["", "-", "NA"])
def test_edges_without_a_score(write, blank):
    path = write(lines("a,b,Score", ((f"n{i}", f"n{j}", blank if i % 4 else 0.5) for i, j in RING)))
    with pytest.raises(InputError, match="line 4: .*18 of 24.*--weight 3.*--weight none"):
        gather(path)
    assert gather(path, weight="none").matrices[0].sum() == 48
    assert np.isnan(gather(path, weight=3).matrices[0].data).sum() == 36


def test_a_list_with_one_empty_triangle_has_all_its_scores(write):
    rows = [(a, b, "" if a >= b else 2) for a in "abcd" for b in "abcd"]
    assert np.nansum(gather(write(lines("from,to,weight", rows))).matrices[0].data) == 24


@pytest.mark.parametrize("twins", [("250.1", "250.10"), ("008.45", "8.45"), ("7", "7.0"), ("042", "42")])
def test_a_code_in_two_spellings(write, twins):
    views = gather([write(f"from,to\na,b\nb,{twin}\n", f"{k}.csv") for k, twin in enumerate(twins)])
    assert len(views.nodes) == 4 and noted(views, "{!r} and {!r} look like one code".format(*twins))
    assert not gather(write("from,to\n10,100\n1.01,1.1\n0,1\n")).notes


def test_two_kinds_of_node(write):
    with pytest.raises(InputError, match="one kind of node .* or two kinds of node"):
        gather(write(lines("user_id,film_id", [*RING, (5, 5)])))
    assert noted(gather(write(lines("student,course", RING))), "two kinds of node")
    assert not noted(gather(write(lines("user_a,user_b", [*RING, (5, 5)]))), "two kinds")


def test_a_zero_is_an_unknown_distance_unless_its_nodes_are_copies():
    distances = squareform(pdist(POINTS))
    near = (distances < np.sort(distances)[:, [6]]) * distances
    wanted = from_distances(sparse.csr_array(near)).matrix
    stored = sparse.coo_array((near.ravel(), np.divmod(np.arange(24**2), 24)))
    for given in near, np.maximum(near, near.T), np.triu(np.maximum(near, near.T)), stored:
        assert abs(from_distances(given).matrix - wanted).max() < 1e-6
    assert from_distances(pdist(POINTS[[0, *range(24)]])).matrix[0, 1] == 1


def test_adjacency_lists(write):
    lists = [(k, *((k + step) % 12 for step in range(1, 2 + k % 3))) for k in range(12)]
    named = [[f"n{k}" for k in row] for row in lists]
    typed = lines("", ((first, "pp", *rest) for first, *rest in named), "\t")
    for text in lines("", lists, " "), lines("", named), typed:
        with pytest.raises(InputError, match="adjacency lists"):
            gather(write(text))
    views = gather(write(typed + "\nalone", "view.sif"), directed=True)
    assert edges_of(views, True) == {"view": {first + other: 1 for first, *rest in named for other in rest}}


@pytest.mark.parametrize("weight", [0.5, 3])
def test_a_weight_between_the_nodes(write, weight):
    text = lines("", ((i, weight + i % 2, j) for i, j in RING), " ")
    with pytest.raises(InputError, match="--weight 2"):
        gather(write(text))
    wanted = edges_of(gather(write(lines("", ((i, j, weight + i % 2) for i, j in RING)))))
    assert edges_of(gather(write(text), weight=2)) == edges_of(gather(write(text, "view.sif"))) == wanted


@pytest.mark.parametrize("total", ["Total,,9", ",SUM,9", ",,9", "Total,-,9", "Suma,,9", "Grand total:,,8.99"])
def test_a_total_below_a_list(write, total):
    views = gather(write(f"from,to,count\na,b,2\nb,c,3\nc,all,4\n{total}"))
    assert edges_of(views) == {"view": {"ab": 2, "bc": 3, "allc": 4}} and noted(views, "total, on line 5")


def test_a_precision_matrix_gets_a_note():
    covariance = np.eye(24) + (GROUPS[:, None] == GROUPS)
    assert noted(gather(np.linalg.inv(covariance)), "negate it")
    assert not gather([covariance, np.corrcoef(POINTS - POINTS.mean(axis=0))]).notes


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array])
def test_a_node_counted_with_itself_is_no_cooccurrence(kind):
    has = np.random.default_rng(0).poisson(0.5, (40, 6))
    gram = has.T @ has
    given, wanted = kind(gram), gather(kind(gram * ~np.eye(6, dtype=bool)), counts=True)
    views = gather(given, counts=True)
    assert abs(views.matrices[0] - wanted.matrices[0]).max() == 0 and (views.margins == wanted.margins).all()
    assert (given.diagonal() == gram.diagonal()).all()
