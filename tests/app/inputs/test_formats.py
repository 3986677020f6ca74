"""Pajek, multinet, GML, GraphML and MATLAB."""

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from mslbm_jax.app.inputs.named.gather import gather
from mslbm_jax.app.inputs.named.neighbours import from_features
from mslbm_jax.app.inputs.raw import limits
from mslbm_jax.app.inputs.raw.source import InputError
from tests.app.inputs.reading import edges_of, noted
from tests.app.inputs.samples import MATRIX, MPX, NAMED, NODES, PAJEK, written

ROAD = {"ab": 2.5, "bc d": 1, "4a": 1, "4b": 1}


@pytest.mark.parametrize("text", [PAJEK, MPX])
def test_layers_keep_their_weights_and_directions(write, text):
    path = write(text.replace("\n", "\r\n").encode("utf-16"))
    assert edges_of(gather(path)) == {"road": ROAD, "rail": {"ac d": 4}}
    directed = edges_of(gather(path, directed=True), directed=True)
    assert directed["rail"] == {"c da": 4} and directed["road"]["ba"] == directed["road"]["ab"] == 2.5


@pytest.mark.parametrize(
    ("name", "text", "edges"),
    [
        (
            "x.net",
            "*vertices 3\n*matrix\n0 .5 0\n.5 0 2\n0 2 0\n*Partition p\n1\n",
            {"x": {"12": 0.5, "23": 2}},
        ),
        ("x.net", "*Vertices 3\n*Arcs\n1: 1 2 5\n2: 2 3 6\n", {"1": {"12": 5}, "2": {"23": 6}}),
        ("x.mpx", "a,b,one\nb,c,two\n", {"one": {"ab": 1}, "two": {"bc": 1}}),
        ("x", "#TYPE\nmultilayer\n#EDGES\na,p,b,p\na,p,a,q\nb,q,c,q\n", {"p": {"ab": 1}, "q": {"bc": 1}}),
        ("x", "#Nodes: 3\n#Edges 2\na b\nb c\n", {"x": {"ab": 1, "bc": 1}}),
        (
            "x.gml",
            'Creator "x"\ngraph\n[ node [ id 0 name "a" ] node [ id 1 name "b" ] node [ id 2 name "c" ]\n'
            'edge [ source 0 target 1 value 5e-1 layer "p" ] edge [ source 0 target 1 value 3 layer "q" ] ]',
            {"p": {"ab": 0.5}, "q": {"ab": 3}},
        ),
    ],
)
def test_other_forms(write, name, text, edges):
    assert edges_of(gather(write(text, name))) == edges


def test_a_pajek_file_mixes_arcs_and_edges(write):
    views = gather(write("*Vertices 3\n*Arcs\n1 2 5\n*Edges\n2 3 6\n"), directed=True)
    assert edges_of(views, directed=True) == {"view": {"12": 5, "23": 6, "32": 6}}


def graphml(keys, data):
    return (
        f'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{keys}<graph edgedefault="undirected">'
        f'<edge source="a" target="b">{data}</edge><edge source="b" target="c"/></graph></graphml>'
    )


@pytest.mark.parametrize("scope", ['for="all"', 'for="edge"', ""])
def test_a_graphml_default(write, scope):
    key = f'<key id="k" {scope} attr.name="weight" attr.type="double"><default>4</default></key>'
    assert edges_of(gather(write(graphml(key, '<data key="k">1.5</data>'))))["view"] == {"ab": 1.5, "bc": 4}
    assert edges_of(gather(write(graphml(key, ""))))["view"] == {"ab": 4, "bc": 4}


@pytest.mark.parametrize(
    ("name", "kind", "value"), [("checked", "boolean", "false"), ("year", "int", "1999")]
)
def test_an_attribute_that_is_no_weight(write, name, kind, value):
    key = f'<key id="k" for="edge" attr.name="{name}" attr.type="{kind}"/>'
    views = gather(write(graphml(key, f'<data key="k">{value}</data>')))
    assert edges_of(views)["view"] == {"ab": 1, "bc": 1} and noted(views, repr(name))


def cells(*items):
    array = np.empty((1, len(items)), object)
    for k, item in enumerate(items):
        array[0, k] = item
    return array


def matlab(variables, **options):
    return written(lambda file: savemat(file, variables, **options))


def test_matlab_matrices_cells_stacks_and_names(write):
    variables = {
        "A": MATRIX,
        "C": cells(sparse.csc_array(2 * MATRIX), 3 * MATRIX),
        "S": np.dstack([k * MATRIX for k in range(4, 8)]),
        "net": {"W": 8 * MATRIX},
        "names": cells(*NODES),
        "truth": np.arange(4),
    }
    views = gather(write(matlab(variables, do_compression=True), "m.mat"))
    assert views.names == tuple(f"m-{part}" for part in ("A", "C1", "C2", "S1", "S2", "S3", "S4", "net.W"))
    assert views.nodes == NODES and noted(views, "'truth'")
    for k, matrix in enumerate(views.matrices, 1):
        np.testing.assert_array_equal(sparse.csr_array(matrix).toarray(), k * MATRIX)


def test_matlab_tables_of_features(write):
    tables = [np.random.default_rng(0).normal(size=(12, width)) for width in (2, 3)]
    path = write(matlab({"X": cells(*(table.T for table in tables)), "Y": np.ones(12)}))
    views = gather(from_features(path))
    assert len(views.inputs) == 1 and views.names == ("view-X1", "view-X2")
    for matrix, table in zip(views.matrices, tables, strict=True):
        np.testing.assert_array_equal(matrix.toarray(), from_features(table).matrix.toarray())


SPARSE = matlab({"A": sparse.csc_array(MATRIX)})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SPARSE[:176] + b"\xff" + SPARSE[177:], "damaged, or not a MATLAB file"),  # This type crashes SciPy.
        (SPARSE[:184] + b"\x7f" + SPARSE[185:], "damaged, or not a MATLAB file"),  # A row out of range.
        (b"MATLAB 7.3 MAT-file".ljust(200), "-v7"),
        (NAMED["parquet"][:40] + bytes(200) + NAMED["parquet"][240:], "damaged, or not a Parquet table"),
        (PAJEK.replace("3 1 4", "3 9 4"), "line 11: '9' is not the number of one of 4"),
        (PAJEK.replace("3 1 4", "3 1 x"), "line 11: 'x' is not a number"),
        ("*Vertices 9000000\n", "5,000,000 nodes"),
        (MPX.replace("a,b,road,2.5", "a,b"), "line 15: an edge must begin actor,actor,layer"),
        (MPX.replace("narrow,", ""), "line 17: an edge has 1 value"),
        (MPX.replace("#EDGES", "#EDGS"), "line 14: '#EDGS' is not a section"),
        (NAMED["gml"][:-9], "not a GML file"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_a_bad_file_gives_one_line(write, capfd, content, message):
    with pytest.raises(InputError, match=f"view.csv.*{message}"):
        gather(write(content))
    assert capfd.readouterr() == ("", "")


def test_a_matlab_file_may_not_unpack_without_limit(write, monkeypatch):
    monkeypatch.setattr(limits, "FREE_UNPACKED_BYTES", 1_000_000)
    with pytest.raises(InputError, match="1,000,000 bytes unpacked"):
        gather(write(matlab({"A": np.zeros((500, 500))}, do_compression=True)))
