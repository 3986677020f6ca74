import numpy as np
import pandas as pd
import pytest

from mslbm_jax.app.inputs.tables.given import given_labels, given_links, given_pairs

NODES = ("ant", "bee", "cow", "dog")


@pytest.mark.parametrize(
    "pairs",
    [
        [("ant", "Cow"), ("dog", "bee"), ("ant", "yak")],
        np.array([[0, 2], [3, 1]]),
        pd.DataFrame({"a": ["ant", "dog"], "b": ["cow", "bee"], "score": 1.0}),
    ],
)
def test_pairs_go_by_name_or_by_position(pairs):
    found = given_links(pairs, NODES)
    assert (found.first.tolist(), found.second.tolist()) == ([0, 3], [2, 1])


def test_numbers_that_cannot_be_positions_are_names_and_those_that_can_be_either_are_refused():
    assert given_pairs([[10, 30]], ("10", "20", "30")).second.tolist() == [2]
    with pytest.raises(ValueError, match="names or their positions"):
        given_pairs([[1, 2]], ("1", "2", "3"))


@pytest.mark.parametrize(
    ("links", "cause"),
    [
        ([[0, 1, 5], [1, 2, 0]], "have scores"),
        ([[0, 9]], "from 0 to 3"),
        ([["x", "y"]], "no pair has both its names"),
        ([1, 2], "rows"),
    ],
)
def test_bad_links_name_their_cause(links, cause):
    with pytest.raises(ValueError, match=cause):
        given_links(links, NODES)


@pytest.mark.parametrize(
    "labels",
    [["x", None, "y", "x"], {"ant": "x", "cow": "y", "dog": "x", "yak": "y"}, np.array([4, -1, 7, 4])],
)
def test_labels_go_by_name_or_in_order(labels):
    found = given_labels(labels, NODES)
    assert (found.nodes.tolist(), found.groups.tolist()) == ([0, 2, 3], [0, 1, 0])
