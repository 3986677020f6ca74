"""Rows and nodes keep their identity, whatever their order and whatever a file numbers them by."""

import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import mmwrite

import mslbm_jax as ms
from mslbm_jax.app.inputs.named.gather import gather
from mslbm_jax.app.inputs.named.knowledge import with_knowledge
from mslbm_jax.app.inputs.raw.source import InputError
from tests.app.inputs.reading import edges_of, noted

NAMES = list("dbeafc")
TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(6, 3)), NAMES, ["x", "y", "z"])


def known(data, pairs=None, labels=None, links=None):
    return with_knowledge(gather(data), pairs, labels, links)


def graph_of(table):
    view = ms.from_features(table)
    return pd.DataFrame(view.matrix.toarray(), view.nodes, view.nodes).sort_index().sort_index(axis=1)


@pytest.mark.parametrize("data", [ms.from_features(TABLE), TABLE.T.corr()], ids=["features", "square"])
def test_a_position_is_the_users_own_row(data):
    views, (pairs, labels, links) = known(data, [[0, 1]], list("uvwxyz"), [[2, 3]])
    ends = [views.nodes[each[0]] for own in (pairs, links) for each in (own.first, own.second)]
    assert ends == NAMES[:4] and [views.nodes[node] for node in labels[0]] == NAMES
    assert noted(views, "positions count the rows as you gave them")


def test_an_edge_list_has_no_rows_so_a_position_is_among_the_sorted_names():
    views, (pairs, *_) = known(nx.path_graph(NAMES), [[0, 1]])
    assert (views.nodes[pairs.first[0]], views.nodes[pairs.second[0]]) == ("a", "b")


def test_positions_are_refused_where_the_views_orders_differ():
    data = [ms.from_features(TABLE), ms.from_features(TABLE[::-1])]
    with pytest.raises(InputError, match=r"\['d', 'b', 'e'\] in one view.*\['c', 'f', 'a'\] in another"):
        known(data, links=[[0, 1]])
    assert len(known(data, links=[["a", "b"]])[1].links.first) == 1


def test_row_numbers_give_way_to_names_in_a_file_and_in_a_frame(write):
    text = TABLE.rename_axis("sample").reset_index().assign(label=[0, 0, 0, 9, 9, 9]).to_csv()
    resaved = pd.read_csv(io.StringIO(text))
    for table in resaved, write(resaved.to_csv(index=False)), write(resaved.to_csv(), "twice.csv"):
        pd.testing.assert_frame_equal(graph_of(table), graph_of(TABLE))


@pytest.mark.parametrize("attribute", ["Name", "Label", "nodeLabel", "id"])
def test_graphml_ids_give_way_to_names(write, attribute):
    graph = nx.Graph([("n0", "n1"), ("n1", "n2")])
    nx.set_node_attributes(graph, dict(zip(graph, "cab", strict=True)), attribute)
    path = write("\n".join(nx.generate_graphml(graph)), "view.graphml")
    assert edges_of(gather(path)) == {"view": {"ab": 1, "ac": 1}}


def test_labels_that_count_from_one_are_refused_for_matrix_market(tmp_path, write):
    mmwrite(tmp_path / "view.mtx", sparse.coo_array(1 - np.eye(4, dtype=np.uint32)))
    with pytest.raises(InputError, match="count from 1.*count from 0"):
        known(tmp_path / "view.mtx", labels=write("node,group\n1,a\n2,a\n3,b\n4,b\n"))
    views, _ = known(tmp_path / "view.mtx", labels=write("node,group\n1,a\n2,a\n3,b\n"))
    assert noted(views, "its numbers count from 0")


def test_a_pajek_edge_keeps_its_layer_and_a_matrix_must_be_whole(write):
    vertices = '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n'
    found = edges_of(gather(write(vertices + "*Edges\n1 2 5 layer work\n2 3 1 layer home\n", "v.net")))
    assert found == {"work": {"ab": 5}, "home": {"bc": 1}}
    with pytest.raises(InputError, match="2 rows, not 3; is the file cut off"):
        gather(write(vertices + "*Matrix\n0 1 0\n1 0 0\n", "v.net"))


def test_a_gml_label_loses_only_whole_entities(write):
    nodes = 'node [ id 0 label "x=1&region=2" ] node [ id 1 label "R&amp;D &#233;" ]'
    path = write(f"graph [ {nodes} edge [ source 0 target 1 ] ]", "v.gml")
    assert gather(path).nodes == ("R&D é", "x=1&region=2")


def test_word2vec_names_keep_their_spaces(write):
    names = ["new york", "a\u00a0b", "a b", "c"]
    text = "4 2\n" + "".join(f"{name} {k}.5 {k * k}\n" for k, name in enumerate(names))
    assert list(ms.from_features(write(text, "v.vec")).nodes) == names


def test_a_lone_quotation_mark_does_not_join_rows(write):
    with pytest.raises(InputError, match="quotation mark joins lines"):
        gather(write('a\tb\t1\n"\tb\t2\n"\tc\t3\nb\tc\t1\n', "v.tsv"), counts=True)


def test_a_square_table_may_lack_the_names_under_its_corner(write):
    rows = ["name,a,b,c,d", ",0,1,2,0", ",1,0,0,0", ",2,0,0,3", ",0,0,3,0"]
    assert edges_of(gather(write("\n".join(rows)))) == {"view": {"ab": 1, "ac": 2, "cd": 3}}


def test_layers_may_outnumber_the_nodes(write):
    rows = [
        f"{s} {i} {(i + s) % 6 + 1} 1.5" for s in range(1, 21) for i in range(1, 7) if i < (i + s) % 6 + 1
    ]
    views = gather(write("\n".join(rows), "v.txt"))
    assert len(views.nodes) == 6 and len(views.names) == len({row.split()[0] for row in rows})


def test_weights_do_not_stand_in_for_a_missing_column_of_nodes(write):
    with pytest.raises(InputError, match="needs two columns of nodes"):
        gather(write("target,weight,layer\na,1.5,x\nb,2.5,x\na,3.5,y\n"))
