import networkx as nx
import numpy as np
import pandas as pd
import pytest

from mslbm_jax.app.inputs.named.align import align
from tests.app.inputs.samples import GRAPH, MATRIX, NODES, SQUARE


def test_frames_and_graphs_are_aligned_by_name():
    arrows = nx.DiGraph([("b", "a", {"weight": 2}), ("d", "z", {"weight": 1})])
    views, nodes = align({"frame": SQUARE.iloc[[2, 0, 3, 1], ::-1], "graph": GRAPH, "arrows": arrows})
    assert nodes == (*NODES, "z")
    np.testing.assert_array_equal(views[0], np.pad(MATRIX, (0, 1)))
    np.testing.assert_array_equal(views[1].toarray(), views[0])
    assert dict(views[2].todok().items()) == {(1, 0): 2, (3, 4): 1}


def test_missing_values_and_isolated_nodes_stay():
    frame = pd.DataFrame([[1, None], [None, 2]], [10, 9], [10, 9], dtype="Int64")
    views, nodes = align([frame, nx.empty_graph([9, 10, 11])])
    assert nodes == ("9", "10", "11") and views[1].nnz == 0
    np.testing.assert_array_equal(views[0], [[2, np.nan, 0], [np.nan, 1, 0], [0, 0, 0]])


@pytest.mark.parametrize(
    ("views", "message"),
    [
        ([], "at least one"),
        ([MATRIX], "view 0: expected a pandas frame"),
        ([SQUARE.iloc[:3]], "a column named 'd' has no row"),
        ([SQUARE.iloc[[0, 0], [0, 0]]], "2 nodes are named 'a'"),
        ([SQUARE, nx.path_graph(3)], "shares 0"),
    ],
)
def test_bad_views(views, message):
    with pytest.raises(ValueError, match=message):
        align(views)


def test_little_overlap_warns():
    with pytest.warns(UserWarning, match="shares 1 of its 4"):
        align([GRAPH, nx.path_graph("axyz")])


def test_paths_and_counts(write):
    views, nodes = align([write("a,b,3\nb,c,1\n"), nx.Graph(["ac"])], counts=True)
    assert nodes == ("a", "b", "c")
    np.testing.assert_allclose(views[0].toarray(), np.log(2) * np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]))


def test_a_graphs_only_numeric_attribute_is_its_weight():
    with pytest.warns(UserWarning, match="'year'"):
        views, _ = align([nx.Graph([("a", "b", {"year": 1999, "layer": "p"}), ("b", "c", {"year": 5})])])
    assert views[0].toarray()[1].tolist() == [1999, 0, 5]


def test_a_weight_of_none_is_missing():
    views, _ = align([nx.Graph([("a", "b", {"weight": None}), ("b", "c", {"weight": 2})])])
    np.testing.assert_equal(views[0].toarray()[1], [np.nan, 0, 2])
