import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

from mslbm_jax.app.inputs.named.rows import read_rows
from mslbm_jax.app.inputs.raw.source import InputError, Reading

NODES, VIEWS = tuple("abcde"), ("mail", "calls")
ROWS = np.array([[1, 0, 2, 0, 0], [0, 3, 0, 0, 4.0]])
EDGES = [("x", "a", 1), ("c", "x", 2), ("y", "b", 3), ("y", "e", 4), ("x", "y", 9), ("a", "b", 9)]
FRAME = pd.DataFrame(ROWS, ["x", "y"], list(NODES))
GRAPH = nx.Graph([(first, second, {"weight": weight}) for first, second, weight in EDGES])
GRAPH.add_node("d")
TEXTS = {
    "edges": "from,to,weight\n" + "".join(f"{a},{b},{w}\n" for a, b, w in EDGES),
    "rows": FRAME.iloc[:, ::-1].to_csv(),
    "headed rows": FRAME.to_csv(index_label="node"),
    "square": nx.to_pandas_adjacency(GRAPH).to_csv(),
    "graphml": "\n".join(nx.generate_graphml(GRAPH)),
}


def read(data, **reading):
    new = read_rows(data, NODES, VIEWS, Reading(**reading))
    return new.nodes, new.dense(0, (2, len(new.nodes), 5), float)


@pytest.mark.parametrize(
    "item",
    [
        FRAME.iloc[:, ::-1],
        FRAME.reset_index(),
        pl.DataFrame({"node": ["x", "y"]} | dict(zip(NODES, ROWS.T, strict=True))),
        GRAPH,
        nx.to_pandas_adjacency(GRAPH),
        nx.to_pandas_edgelist(GRAPH),
    ],
)
def test_every_form_in_memory_gives_the_same_rows(item):
    nodes, rows = read({"calls": item})
    assert nodes == ("x", "y")
    np.testing.assert_array_equal(rows, [0 * ROWS, ROWS])


@pytest.mark.parametrize("form", TEXTS)
def test_a_file_is_read_as_the_view_of_its_name(tmp_path, form):
    (tmp_path / "calls.txt").write_text(TEXTS[form])
    nodes, rows = read([tmp_path / "calls.txt"])
    assert nodes == ("x", "y")
    np.testing.assert_array_equal(rows, [0 * ROWS, ROWS])


def test_matrices_go_by_position():
    np.testing.assert_array_equal(read([sparse.coo_array(ROWS), None])[1], [ROWS, 0 * ROWS])


def test_layers_name_their_views_and_counts_add_up_but_stay_counts(tmp_path):
    (tmp_path / "new.csv").write_text("from,to,kind,count\nx,a,calls,2\nx,a,calls,3\ny,b,mail,7\n")
    nodes, rows = read(tmp_path / "new.csv", counts=True, layer="kind")
    assert rows[1, nodes.index("x"), 0] == 5 and rows[0, nodes.index("y"), 1] == 7 and rows.sum() == 12


def test_a_column_that_a_table_lacks_is_missing_and_a_node_that_a_view_lacks_is_absent():
    data = {"mail": FRAME.rename(columns={"e": "z"}), "calls": FRAME.loc[["y"]]}
    np.testing.assert_array_equal(read(data)[1], [ROWS * [1, 1, 1, 1, np.nan], [0 * ROWS[0], ROWS[1]]])
    assert "1 unknown column(s), such as 'z'" in read_rows(data, NODES, VIEWS, Reading()).notes[0]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ({"post": FRAME}, "no view 'post'; name one of 'mail', 'calls'"),
        (GRAPH, "do not name their view"),
        ([ROWS], "for each of the 2 views"),
        ({"mail": ROWS[:, :4]}, r"shape \(new nodes, 5\)"),
        ({"mail": nx.Graph([("a", "b")])}, "no new nodes"),
        ({"mail": nx.Graph([("X", "A")])}, "none of the result's nodes"),
        ({"mail": FRAME.rename(index={"y": "x"})}, "two rows"),
        ({"mail": FRAME.rename(columns={"b": "a"})}, "two columns"),
    ],
)
def test_bad_rows_name_the_cause(data, cause):
    with pytest.raises(InputError, match=cause):
        read(data)
