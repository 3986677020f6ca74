"""The data, peers and scores on which the studies' fairness rests."""

from types import SimpleNamespace

import jax
import numpy as np
import polars as pl
import pytest
from scipy import sparse
from sklearn.metrics import roc_auc_score

from experiments.datasets import labelled, tasks
from experiments.datasets.damage import DAMAGES
from experiments.datasets.vocabularies import Pairs
from experiments.paper import real_data_scores
from experiments.peers import filters, spectral
from experiments.scoring import pairs, results
from experiments.scoring.cosines import unit_rows
from experiments.studies import pair_tasks, sites
from mslbm_jax import baselines
from tests.experiments.data_folders import text_folder
from tests.small import layers


def test_tables_alone_give_a_second_case_and_damage_keeps_views_symmetric(tmp_path):
    table = np.random.default_rng(0).normal(size=(40, 5))
    np.savez(
        tmp_path / "a.npz", labels=np.arange(40), view_names=["x", "y"], features0=table, features1=table
    )
    cases, order = labelled.load(tmp_path / "a.npz")
    rows = unit_rows((table - table.mean(0)) / table.std(0))[order]
    np.testing.assert_allclose(cases["a, cosines"][0], rows @ rows.T, atol=1e-5)
    damaged = {name: apply(cases["a"], np.random.default_rng(0)) for name, apply in DAMAGES.items()}
    assert all(np.array_equal(views, views.mT) for views in damaged.values())
    assert damaged["outliers"].max() == 20 and len(damaged["strays"]) == 3
    assert 0 < np.mean(~damaged["absent"].any(axis=2)) < 0.3


def test_the_diffusion_peer_is_the_same_on_sparse_views():
    views = layers()[0]
    dense, thin = (
        spectral.diffusion(views, 4),
        spectral.diffusion([sparse.csr_array(view) for view in views], 4),
    )
    np.testing.assert_allclose(thin @ thin.T, dense @ dense.T, atol=1e-4)


def test_calibration_matches_groups_and_skips_unknown_labels():
    groups = SimpleNamespace(labels=np.array([1, 1, 0, 0, 0, 1]), correlation=np.eye(2))
    result = SimpleNamespace(groups=groups, confidence=np.array([0.9, 0.8, 0.7, 0.5, 0.6, 0.0]))
    found = results.calibration(result, np.array([0, 0, 1, 1, 0, -1]))
    assert found == pytest.approx({"accuracy": 0.8, "confidence": 0.7, "AUC": 0.75})


def test_the_baselines_filter_damps_a_weak_direction_that_one_view_alone_shows():
    rng = np.random.default_rng(0)
    shared, own = rng.normal(size=(2, 200, 2))
    views = np.array([shared @ shared.T + (view == 0) * own @ own.T for view in range(3)])
    points = np.hstack([shared, own])
    embedding = baselines.Embedding(unit_rows(points), np.sum(points**2, 1))
    none, *_, most = (
        np.sum(each[:, 2:] ** 2) / np.sum(each**2) for each in filters.filtered(embedding, views)
    )
    assert most < 0.6 * none


def test_the_pair_peers_find_planted_pairs_and_thinning_loses_no_node(tmp_path):
    folder = text_folder(tmp_path / "text")
    assert pair_tasks.score_peers(folder, absent=False, quick=True)["value"].min() > 0.7
    held = np.array([view.sum(1) > 0 for view in tasks.load(folder, absent=True, quick=False).views])
    assert held.any(0).all() and 0.6 < held.mean() < 0.85


def test_sites_form_a_chain_and_a_given_share_of_the_links_is_wrong():
    held = np.array(sites.chain(120, 12.0), int)
    shared = held @ held.T
    assert held.any(0).all() and (np.diag(shared, 1) == 12).all() and not np.triu(shared, 2).any()
    labels = np.arange(120) % 4
    links = np.array(sites.random_links(jax.random.key(0), labels, 50, 0.1))
    assert len(set(map(frozenset, links))) == 50 and np.count_nonzero(np.diff(labels[links])) == 5


def test_pairs_are_scored_against_unlisted_pairs_of_the_same_nodes():
    rng = np.random.default_rng(0)
    points, related = unit_rows(rng.normal(size=(30, 3))), rng.integers(20, size=(40, 2))
    others = pairs.unrelated_pairs(related, 30)
    assert others.max() < 20 and not set(map(frozenset, others)) & set(map(frozenset, related))
    cosines = (points @ points.T)[tuple(np.vstack([related, others]).T)]
    scores = pairs.scores(points, {"p": Pairs(related)}, 200)
    found = [value for name, _, value in scores if name == "p: AUC"]
    assert found[0] == pytest.approx(roc_auc_score(np.arange(len(cosines)) < 40, cosines))
    assert np.std(found[1:]) == pytest.approx((12 * 40) ** -0.5, rel=0.3)


def test_leads_are_paired_by_resample():
    rows = [
        ("filtered", method, 4, "AUC", resample, resample + bonus)
        for method, bonus in (("msLBM", 0.5), ("SAM", 0.25))
        for resample in range(5)
    ]
    runs = pl.DataFrame(rows, ["stage", "method", "rank", "measure", "resample", "value"], orient="row")
    assert real_data_scores.comparison(runs).filter(method="SAM").row(0)[-4:] == (0.25,) * 4
