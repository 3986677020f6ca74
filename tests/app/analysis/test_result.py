import numpy as np
import pytest

from tests.app.outputs.planted import planted


def test_the_repr_is_short_however_large_the_result():
    text = repr(planted(n=5000, views=40, names=[f"name {k}" for k in range(30)]))
    assert text.startswith("Result: 5,000 nodes in 20 groups, from 40 view(s) at rank 8")
    assert "The groups were planted." in text and len(text) < 400


@pytest.mark.parametrize("incoming", [False, True])
def test_neighbours_are_the_largest_of_a_row_or_column(incoming):
    result = planted(directed=True)
    consensus = result.fit.sources @ result.fit.targets.T
    values = dict(zip(result.nodes, consensus[:, 7] if incoming else consensus[7], strict=True))
    expected = sorted(values.keys() - {"item 7"}, key=values.get, reverse=True)[:4]
    found = result.neighbours("ITEM 7", 4, incoming=incoming)
    assert found["node"].to_list() == expected
    assert found["group"].to_list() == [int(name.split()[1]) % 20 for name in expected]
    np.testing.assert_allclose(found["consensus"], [values[name] for name in expected], atol=1e-6)


def test_a_node_without_neighbours_is_explained():
    result = planted(absent=[3])
    for name, cause in ("item 3", "no edges"), ("itme 4", "did you mean 'item 4'"):
        with pytest.raises(ValueError, match=cause):
            result.neighbours(name)


def test_tables_and_members_carry_names():
    result = planted(names=["=1+1"])
    assert result.table("groups").row(0) == ("=1+1", 0)
    assert result.table("embedding").row(5) == ("item 5", *result.fit.embedding[5])
    assert result.table("views").select("view", "trust").row(0) == ("=1+1", 0.5)
    assert result.table("deviations").row(0)[:8] == ("=1+1", "=1+1", "item 18", 9, 1, 36, True, None)
    assert result.members()[1] == [f"item {node}" for node in range(1, 120, 20)]
    with pytest.raises(ValueError, match="the tables are"):
        result.table("labels")
