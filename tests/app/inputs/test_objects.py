"""Data in memory."""

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from jax.experimental.sparse import BCOO
from scipy import sparse

from mslbm_jax.app.inputs.named.align import align
from mslbm_jax.app.inputs.named.gather import gather
from mslbm_jax.app.inputs.raw.source import InputError
from tests.app.inputs.reading import edges_of
from tests.app.inputs.samples import GRAPH, LIST, MATRIX, NODES, SQUARE

NAMED = {
    "graph": GRAPH,
    "square": SQUARE.iloc[[2, 0, 3, 1], ::-1],
    "nullable square": SQUARE.convert_dtypes(),
    "arrow square": SQUARE.convert_dtypes(dtype_backend="pyarrow"),
    "polars square": pl.DataFrame(SQUARE.to_dict("list")),
    "list": LIST.iloc[::-1],
    "nullable list": LIST.convert_dtypes(),
    "arrow list": LIST.convert_dtypes(dtype_backend="pyarrow"),
    "categories": LIST.astype({"node1": "category"}),
    "indexed list": LIST.set_index(["node1", "node2"]),
    "list without headings": pd.DataFrame(LIST.to_numpy().tolist()),
    "polars list": pl.DataFrame(LIST.to_dict("list")),
    "arrow table": pa.table(LIST.to_dict("list")),
    "aligned": align([GRAPH]),
}
UNNAMED = {
    "array": MATRIX,
    "lists": MATRIX.tolist(),
    "stack": MATRIX[None],
    "stack by the last axis": MATRIX[:, :, None],
    "sparse": sparse.coo_matrix(MATRIX),
    "frame": pd.DataFrame(MATRIX),
}


@pytest.mark.parametrize("kind", NAMED | UNNAMED)
def test_every_kind_gives_the_same_view(kind):
    views = gather({"mine": (NAMED | UNNAMED)[kind]})
    assert views.names == ("mine",) and views.nodes == (NODES if kind in NAMED else tuple("0123"))
    np.testing.assert_array_equal(sparse.csr_array(views.matrices[0]).toarray(), MATRIX)


def test_jax_and_masked_arrays():
    padded, masked = gather([BCOO.fromdense(MATRIX, nse=12), np.ma.masked_less(MATRIX, 0)]).matrices
    np.testing.assert_array_equal(padded.toarray(), MATRIX)
    np.testing.assert_array_equal(masked, np.where(MATRIX < 0, np.nan, MATRIX))


def test_arrays_are_not_copied():
    stack, matrix = np.stack([MATRIX, MATRIX]), sparse.csr_array(MATRIX)
    views = gather([stack, matrix])
    assert views.names == ("view 0", "view 1", "view 2") and gather(views) is views
    assert np.shares_memory(views.matrices[1], stack) and np.shares_memory(
        views.matrices[2].data, matrix.data
    )


def test_parallel_edges_add_up_within_their_layer():
    graph = nx.MultiGraph()
    graph.add_weighted_edges_from([("a", "b", 2), ("b", "a", 2), ("b", "c", 1), ("b", "c", 0.5)], layer="p")
    np.testing.assert_array_equal(gather(graph).matrices[0].toarray(), nx.to_numpy_array(graph))
    graph.add_edge("a", "b", weight=7, layer="q")
    assert edges_of(gather(graph)) == {"p": {"ab": 4, "bc": 1.5}, "q": {"ab": 7}}


def test_a_frame_with_layers_and_missing_weights():
    frame = pd.DataFrame(
        {"layer": [*"ppq"], "from": [1, 2, 1], "to": [2.0, 3.0, 3.0], "weight": [5, None, 6]}
    )
    for typed in frame, frame.convert_dtypes(), frame.convert_dtypes(dtype_backend="pyarrow"):
        np.testing.assert_equal(edges_of(gather(typed)), {"p": {"12": 5, "23": np.nan}, "q": {"13": 6}})


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (None, "not NoneType"),
        (np.ones((5, 2)), r"shape \(5, 2\).*use ms.from_features"),
        (SQUARE.iloc[:, :2], "use ms.from_features"),
        (MATRIX.astype(complex), "real numbers"),
        ([MATRIX, MATRIX[:3, :3]], "all the same size"),
        ({"up": nx.DiGraph([(0, 1, {"weight": 1}), (1, 0, {"weight": 2})])}, "view 'up'.*directed=True"),
        (LIST.rename(columns={"weight": "pvalue"}), 'weight="none"'),
    ],
)
def test_errors_speak_python(data, message):
    with pytest.raises(InputError, match=message):
        gather(data)
