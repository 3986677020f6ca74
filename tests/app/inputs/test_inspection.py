import numpy as np
from scipy import sparse

import mslbm_jax as ms
from mslbm_jax.app.inputs import inspection
from mslbm_jax.app.inputs.named.gather import gather
from tests.app.inputs.samples import MATRIX, NAMED


def test_each_view_is_described_as_it_was_given(write):
    text = "Calls\nfrom,to,year,count\na,b,2020,4\nb,z,2021,9\nb,a,2020,4\nTotal,,,17\n"
    found = ms.inspect([write(text, "calls.csv"), write("a,b,c\n0,1,NA\n1,5,2\nNA,2,0\n")], counts=True)
    calls, table = found.views
    assert (calls.name, calls.layout) == ("calls", "text split by commas, edge list")
    assert calls.columns == {"nodes": "'from', 'to'", "weight": "'count'", "ignored": "'year'"}
    assert (calls.nodes, calls.entries, calls.weights, sum(calls.dropped.values())) == (3, 2, (4, 9), 2)
    assert calls.edges == (("a", "b", 4), ("b", "z", 9))
    assert (table.entries, table.missing, table.weights) == (3, 1, (1, 5))
    assert found.overlap.tolist() == [[3, 2], [2, 3]] and found.common == 2
    assert "2 entries from 4 to 9" in str(found) and "note: " in str(found)


def test_blocks_and_directions(monkeypatch):
    whole = ms.inspect(MATRIX).views
    monkeypatch.setattr(inspection, "_BLOCK_ENTRIES", 4)
    assert ms.inspect(MATRIX).views == whole
    assert (whole[0].entries, ms.inspect(MATRIX, directed=True).views[0].entries) == (4, 8)


def test_a_small_table_beside_a_long_list_is_sparse(write):
    chain = "a,0\n" + "".join(f"{k},{k + 1}\n" for k in range(2000))
    table = gather([write(NAMED["square"]), write(chain, "chain.csv")]).matrices[0]
    assert sparse.issparse(table) and table.nnz == 8
    np.testing.assert_array_equal(table[-4:, -4:].toarray(), MATRIX)
