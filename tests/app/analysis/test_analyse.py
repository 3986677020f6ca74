import jax
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import mslbm_jax as ms
from mslbm_jax.app.analysis import deviations, fitted_view
from tests.small import GROUPS, RANK, N, distance, layers, simulate

NAMES = np.array([f"node {index}" for index in range(N)])


@pytest.fixture(scope="module")
def plain():
    return ms.analyse(simulate().views, RANK, GROUPS)


def test_nodes_without_names_keep_their_order(plain):
    assert plain.nodes == tuple(map(str, range(N)))
    assert ms.metrics.mce(plain.groups.labels, simulate().labels) <= 0.02


def test_frames_graphs_and_files_meet_by_name_and_nothing_is_printed_or_set(tmp_path, capfd):
    first, second, third = (pd.DataFrame(view, NAMES, NAMES) for view in np.asarray(simulate().views))
    third.to_csv(tmp_path / "third.csv")
    data = {"frame": first[::-1], "graph": nx.from_pandas_adjacency(second), "file": tmp_path / "third.csv"}
    settings, stages = dict(jax.config.values), []
    result = ms.analyse(data, RANK, GROUPS, progress=lambda title, step=None: stages.append(title))
    assert result.views == ("frame", "graph", "file")
    assert [each["file"] for each in result.summary["inputs"]] == ["third.csv"]
    order = [result.nodes.index(name) for name in NAMES]
    assert ms.metrics.mce(result.groups.labels[order], simulate().labels) <= 0.02
    assert f"Fitting at rank {RANK}" in stages
    assert capfd.readouterr() == ("", "") and jax.config.values == settings


def test_a_saved_result_loads_as_it_was(plain, tmp_path):
    ms.save(plain, tmp_path)
    loaded = ms.load(tmp_path)
    assert (loaded.nodes, loaded.summary, repr(loaded)) == (plain.nodes, plain.summary, repr(plain))
    np.testing.assert_array_equal(loaded.fit.embedding, plain.fit.embedding)
    with pytest.raises(ValueError, match="result of ms.analyse"):
        ms.save(plain.fit, tmp_path)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rank": 2.5}, "whole number"),
        ({"rank": N}, "below"),
        ({"groups": 0}, "at least"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_options_name_the_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        ms.analyse(simulate().views, **options)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_listed_deviations_are_the_largest_of_the_librarys(plain, monkeypatch, form):
    monkeypatch.setattr(deviations, "MOST_PER_VIEW", 50)
    monkeypatch.setattr(fitted_view, "_DENSE_CHUNK", 1000)
    monkeypatch.setattr(fitted_view, "_GATHERED_CHUNK", 1000)
    views = np.asarray(simulate().views)
    expected = np.triu(ms.deviations(views, plain.fit), 1)
    listed = deviations.list_deviations(list(map(form, views)), plain.fit)
    found = listed.deviations
    assert listed.totals == np.count_nonzero(expected, axis=(1, 2)).tolist()
    np.testing.assert_allclose(found.value, expected[found.view, found.node1, found.node2], atol=1e-4)
    largest = -np.sort(-np.abs(expected).reshape(3, -1))[:, :50]
    np.testing.assert_allclose(np.abs(found.value), largest.ravel(), atol=1e-4)


@pytest.mark.thorough
def test_the_whole_fit_with_the_optimisations_that_users_have(optimised):
    # Under a new `jit`, no program that was compiled without them can stand in.
    @jax.jit
    def whole(views):
        fit = ms.fit(views, RANK)
        return fit, ms.cluster(fit, GROUPS)

    fit, groups = whole(simulate().views)
    assert fit.converged and distance(fit, simulate().consensus) < 0.1
    assert ms.metrics.mce(groups.labels, simulate().labels) <= 0.02


@pytest.mark.slow
def test_it_takes_the_settings_of_the_fit(plain):
    views, settings = simulate().views, {"weights": [1, 2, 5], "thresholds": 0.2, "pooling": 0.0, "tol": 1e-4}
    result = ms.analyse(views, groups=GROUPS, init=plain, **settings)
    assert distance(result.fit, ms.fit(views, RANK, **settings)) < 2e-3
    np.testing.assert_allclose(result.fit.weights, [0.125, 0.25, 0.625])


@pytest.mark.slow
def test_a_link_is_never_scored_and_tuning_keeps_what_was_given():
    truth, order = simulate(), np.argsort(simulate().labels, kind="stable")
    pairs = order.reshape(-1, 2)
    labels = np.asarray(truth.labels)
    result = ms.analyse(
        truth.views, RANK, GROUPS, links=pairs[:20, ::-1], pairs=pairs, labels=labels, pooling=0
    )
    assert "AUC on 20 held-out pairs" in result.summary["scores"]
    assert not {*map(tuple, result.summary["tuning_pairs"])} & {*map(tuple, pairs[:20].tolist())}
    assert result.summary["scores"]["NMI on 60 held-out nodes"] > 0.95 and result.fit.pooling == 0


def test_what_a_later_stage_would_refuse_is_refused_before_the_fit(monkeypatch):
    monkeypatch.setattr("mslbm_jax.numerics.memory._host_memory", lambda: 10_000)
    stages = []
    with pytest.raises(ValueError, match="Ask for fewer groups"):
        ms.analyse(layers()[0], groups=60, progress=stages.append)
    assert not any("Fitting" in stage for stage in stages)


def test_a_node_that_one_view_puts_in_another_group_has_the_most_disagreement():
    views, labels = layers(inside=0.6)
    node, other = 7, 8
    assert labels[node] != labels[other]
    views[2, node] = views[2, :, node] = views[2, other].copy()
    views[2, node, node] = 0
    result = ms.analyse(views, RANK, RANK)
    assert result.disagreement.argmax() == node
    assert result.view_labels[:, node].tolist() == result.groups.labels[[node, node, other]].tolist()
