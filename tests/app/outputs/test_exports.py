import json
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from mslbm_jax import save, to_networkx
from mslbm_jax.app.inputs.tables.known import read_labels
from mslbm_jax.app.outputs.page import render
from tests.app.outputs.saved import NAMES, OMEGA, make_result, rows


def test_the_files_hold_the_result_with_formulas_escaped(tmp_path):
    save(make_result(), tmp_path)
    names = [row[0] for row in rows(tmp_path / "groups.csv")]
    assert names[:6] == ["node", "001", "NA", "'=1+1", "''=1+1", "'-x"]
    assert rows(tmp_path / "deviations.csv")[1][:6] == ["'@notes", "001", "'=1+1", "9.0", "1.0", "36.0"]
    assert rows(tmp_path / "group_edges.csv")[1:] == [
        ["0", "1", "0.5"],
        ["0", "2", "-0.4"],
        ["1", "2", "0.05"],
    ]
    summary = json.loads((tmp_path / "summary.json").read_text())
    wanted = {"format_version": 1} | make_result().summary
    wanted["views"][0]["threshold"] = None  # for infinity
    assert summary == wanted
    graph = nx.read_graphml(tmp_path / "groups.graphml")
    assert list(graph.edges(data="weight")) == [("0", "1", 0.5)]
    assert graph.nodes["1"]["size"] == 4 and "<script>" in graph.nodes["1"]["members"]
    assert (tmp_path / "report.html").read_bytes() == render(make_result()).encode()


@pytest.mark.parametrize("nodes", [NAMES, NAMES[:-1]])
@pytest.mark.parametrize("omega", [OMEGA, np.eye(1), np.eye(12)])
def test_groups_read_back_as_labels(tmp_path, nodes, omega):
    result = make_result(nodes=nodes, omega=omega)
    save(result, tmp_path)
    labels = read_labels(tmp_path / "groups.csv", nodes)
    assert labels.nodes.tolist() == list(range(len(nodes))) and labels.total == len(nodes)
    assert [int(labels.names[k]) for k in labels.groups] == result.groups.labels.tolist()


def test_many_groups_keep_their_strongest_edges(tmp_path):
    half = np.random.default_rng(0).normal(size=(200, 200))
    omega = half + half.T
    save(make_result(nodes=tuple(map(str, range(200))), omega=omega), tmp_path)
    wanted = {
        (min(k, other), max(k, other))
        for k in range(200)
        for other in sorted(set(range(200)) - {k}, key=lambda other: -abs(omega[k, other]))[:50]
    }
    assert {(int(a), int(b)) for a, b, _ in rows(tmp_path / "group_edges.csv")[1:]} == wanted


def test_word2vec_names_are_distinct_words(tmp_path):
    result = make_result(nodes=("a b", "a_b", "a\nb", "", '"é",'))
    save(result, tmp_path)
    head, *lines = (line.split(" ") for line in (tmp_path / "embedding.vec").read_text("utf-8").splitlines())
    assert head == ["5", "2"] and [line[0] for line in lines] == ["a_b_", "a_b", "a_b__", "_", '"é",']
    np.testing.assert_array_equal(np.float32([line[1:] for line in lines]), result.fit.embedding)


def test_with_error_bars_the_edges_are_those_that_pass_the_rate(tmp_path):
    q_values = np.array([[0, 0.2, 0.001], [0.2, 0, 0.02], [0.001, 0.02, 0]])
    result = replace(make_result(), errors=np.full((3, 3), 0.01), q_values=q_values)
    result.summary["errors"] = {"fdr": 0.02, "least": 0.0}
    save(result, tmp_path)
    head, *listed = rows(tmp_path / "group_edges.csv")
    assert head[2:] == ["correlation", "error", "low", "high", "q_value"] and len(listed) == 3
    wanted = {"weight": 0.05, "error": 0.01, "low": 0.0304, "high": 0.0696, "q_value": 0.02}
    for graph in nx.read_graphml(tmp_path / "groups.graphml", int), to_networkx(result):
        assert list(graph.edges) == [(0, 2), (1, 2)] and graph.edges[1, 2] == pytest.approx(wanted, abs=1e-5)
    assert list(to_networkx(result, fdr=0.01).edges) == [(0, 2)]
    assert list(to_networkx(result, threshold=0.1).edges) == [(0, 1)]
    assert list(to_networkx(result, threshold=0, fdr=0.05).edges) == [(1, 2)]
    with pytest.raises(ValueError, match="needs a result with error bars"):
        to_networkx(make_result(), fdr=0.05)


def test_to_networkx_joins_groups_above_a_threshold():
    result = make_result()
    graph = to_networkx(result)
    assert not graph.is_directed() and list(graph.edges(data="weight")) == [(0, 1, 0.5)]
    assert graph.nodes[0] == {"size": 4, "members": list(NAMES[::3])}
    assert to_networkx(result.groups, threshold=-np.inf).number_of_edges() == 3
    assert to_networkx(result.groups).nodes[1]["members"] == [1, 4, 7, 10]
    one_way = to_networkx(replace(result, groups=result.groups._replace(correlation=np.tril(OMEGA))))
    assert one_way.is_directed() and list(one_way.edges) == [(1, 0)]
    with pytest.raises(ValueError, match="2 names for 12 nodes"):
        to_networkx(result.groups, ["a", "b"])
