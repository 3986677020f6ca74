import pytest

from mslbm_jax.app.inputs.raw.source import InputError
from mslbm_jax.app.inputs.tables.known import read_labels, read_pairs
from mslbm_jax.app.inputs.tables.names import find_node

NODES = ("aspirin", "node", "CAT", "cat", "001", "1")


def test_scored_pairs(write):
    pairs = read_pairs(
        write("term1;term2;score\nASPIRIN;cat;1,5\nCat;1;2\n001;CAT;3\nx;1;4\n1;cat;NA\n"), NODES
    )
    assert (pairs.first.tolist(), pairs.second.tolist(), pairs.scores.tolist()) == ([0, 4], [3, 2], [1.5, 3])
    assert pairs.total == 5 and "matched 3 of 5 pairs, and left out 1" in pairs.note


@pytest.mark.parametrize("header", ["", "term1,term2\n", "child,parent\n"])
def test_related_pairs(write, header):
    pairs = read_pairs(write(header + "aspirin,cat\nnode,CAT\n"), NODES)
    assert sorted([*pairs.first, *pairs.second]) == [0, 1, 2, 3] and pairs.scores is None and pairs.total == 2


@pytest.mark.parametrize(
    "text",
    [
        "Aspirin,x\ncat,y\n001,x\ndog,y\n",
        "node,group\nAspirin,x\ncat,y\n001,x\ndog,y\ncat,y\n",
        "node,family\nAspirin,x\ncat,y\n001,x\n1,NA\n",
        "year\tclass\tterm\n1\tx\tAspirin\n1\ty\tcat\n1\tx\t001\n1\ty\tdog\n",
    ],
)
def test_labels(write, text):
    labels = read_labels(write(text), NODES)
    assert (labels.nodes.tolist(), labels.groups.tolist(), labels.names) == ([0, 3, 4], [0, 1, 0], ("x", "y"))
    assert labels.total == 4 and "matched 3 of 4" in labels.note


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_pairs, "dog,cat,1\n", "no pair .*'dog'"),
        (read_labels, "node,group\ndog,1\n", "no name .*'dog'"),
        (read_labels, "cat,x\n1,x\ncat,y\n", "line 3: 'cat' is in 'y', but in 'x' on line 1"),
        (read_labels, "cat,x,p\n1,x,q\n", "which column holds the groups"),
    ],
)
def test_unusable_files(write, read, text, message):
    with pytest.raises(InputError, match=message):
        read(write(text), NODES)


def test_find_node():
    assert [find_node(name, NODES) for name in (" ASPIRIN", "CAT", "cat", "1")] == [0, 2, 3, 5]
    with pytest.raises(InputError, match="could be 'CAT' or 'cat'"):
        find_node("Cat", NODES)
    with pytest.raises(InputError, match="did you mean 'aspirin'"):
        find_node("asprin", NODES)
