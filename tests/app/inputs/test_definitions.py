"""What a format's definition allows is read, and what is not used is no fault."""

import datetime
import struct
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from mslbm_jax.app.inputs.named.gather import gather
from mslbm_jax.app.inputs.named.neighbours import from_features
from mslbm_jax.app.inputs.raw.source import InputError
from tests.app.inputs.reading import edges_of, noted
from tests.app.inputs.samples import MATRIX, NAMED, NODES, written

GRAPHML = """<g:graphml xmlns:g="http://graphml.graphdrawing.org/xmlns">
<g:key id="weight" for="edge" attr.type="double"><g:default/></g:key>
<g:key id="r" for="edge" attr.name="room" attr.type="string"/>
<g:key id="p" for="node" attr.name="pos" attr.type="vector_float"/>
<g:graph edgedefault="directed">
  <g:node id="a"><g:data key="p">0x1p+3, nan</g:data></g:node>
  <g:node id="b"><g:graph edgedefault="undirected">
    <g:node id="x"/><g:node id="y"/><g:edge source="x" target="y"><g:data key="r">7</g:data></g:edge>
  </g:graph></g:node>
  <g:edge source="a" target="b"><g:data key="weight">0x1.4p+1</g:data></g:edge>
  <g:edge source="b" target="x" directed="false"><g:data key="weight">3</g:data></g:edge>
</g:graph></g:graphml>"""
GML = (
    'comment "a [graph]" graph[directed 1 node[id 1 label "a&amp;" age NaN] # one\n'
    'node [ id 2 label "b" graphics [ x -Inf ] ] edge [ source 2 target 1 room "7" ] ]'
)
MPX = "#LAYERS\nw,NO LOOPS,directed\n#EDGE ATTRIBUTES\nw,score,STRING\n#EDGES\na,b,w,3\nb,c,w,7\n"


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        (GRAPHML, {"ab": 2.5, "bx": 3, "xb": 3, "xy": 1, "yx": 1}),
        (GML, {"ba&": 1}),
        (MPX, {"ab": 1, "bc": 1}),
        ("*Vertices 3 1\n1 a\n2 x\n3 y\n*Matrix\n0 2\n", {"ay": 2, "ya": 2}),
    ],
    ids=["graphml", "gml", "mpx", "pajek"],
)
def test_graphs(write, text, edges):
    assert edges_of(gather(write(text), directed=True), directed=True) == {"view": edges}


def test_an_attribute_of_text_is_a_weight_if_asked(write):
    assert edges_of(gather(write(MPX), weight="score")) == {"view": {"ab": 3, "bc": 7}}


def test_parquet_is_read_as_its_frame(write):
    unused = {"tags": [[1], [2, 3]], "duration": [datetime.timedelta(1)] * 2, "notes": None}
    frame = pd.DataFrame({"one": [1, 2], "other": [2.0, 3.0], **unused})
    for data in frame, write(written(frame.to_parquet)):
        views = gather(data)
        assert edges_of(views).popitem()[1] == {"12": 1, "23": 1} and noted(views, "'duration'")


@pytest.mark.parametrize("index", [pd.Index([7, 3, 9, 4], name="eid"), pd.RangeIndex(5, 9, name="eid")])
def test_a_stored_index_names_the_samples(write, index):
    graph = from_features(write(written(pd.DataFrame(MATRIX, index, [*"wxyz"]).to_parquet)))
    assert graph.nodes == tuple(map(str, index)) and (graph.matrix != from_features(MATRIX).matrix).nnz == 0


def test_merged_cells(write):
    frame = pd.DataFrame({"layer": [*"pppq"], "from": [*"aabb"], "to": [*"bcca"], "weight": [1, 2, 3, 4]})
    views = gather(write(written(frame.set_index(["layer", "from"]).to_excel)))
    assert edges_of(views) == {"p": {"ab": 1, "ac": 2, "bc": 3}, "q": {"ab": 4}}


def test_variables_that_are_no_matrices(write):
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def variable(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    number = variable(13, element(5, struct.pack("<ii", 1, 1)), element(1, b""), element(6, bytes(4)))
    string = variable(17, *(element(1, text) for text in (b"names", b"MCOS", b"string")), number)
    others = {"z": 1j * MATRIX, "grid": np.ones((2, 2, 2, 2)), "truth": np.arange(4)}
    matlab = written(lambda file: savemat(file, {"A": MATRIX, "empty": {}} | others)) + 2 * string
    for content in matlab, written(lambda file: np.savez(file, A=MATRIX, **others)):
        np.testing.assert_array_equal(gather(write(content)).matrices, [MATRIX])


def test_a_zip_of_one_file(write):
    def zipped(members):
        def fill(file):
            with zipfile.ZipFile(file, "w") as archive:
                for name, content in members.items():
                    archive.writestr(name, content)

        return write(written(fill))

    clutter = {"data/": "", "data/.DS_Store": "x", "__MACOSX/data/._view": "x"}
    for form in "csv", "gzip", "xlsx", "graphml":
        assert gather(zipped(clutter | {"data/view": NAMED[form]})).nodes == NODES
    with pytest.raises(InputError, match="zip of 2 files"):
        gather(zipped({"a.csv": "a,b", "b.csv": "a,b"}))
