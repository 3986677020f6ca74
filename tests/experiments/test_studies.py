"""The studies at a tiny size, and the pieces on which their fairness rests."""

from types import SimpleNamespace

import jax
import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure
from scipy import sparse
from sklearn.metrics import roc_auc_score

import mslbm_jax as ms
from experiments import __main__ as command
from experiments import _filters, _pairs, _peers, _shared
from experiments.paper import _real_scores, _tuned, figures, grid, methods, trial
from experiments.studies import _after_fit, _cases, error_bars, pair_tasks, sites
from mslbm_jax import baselines
from tests.small import GROUPS, layers, simulate

COSTLY = {"error_bars": error_bars, "pair_tasks": pair_tasks, "sites": sites}  # tested in pieces


def text_folder(folder):
    """Counts in three views of planted groups, and pairs rated by whether they share one."""
    folder.mkdir()
    views, labels = layers(inside=0.6, outside=0.1)
    for number, view in enumerate(views):
        rows = [f"w{i},w{j},{2 + (i + j) % 3}" for i, j in np.argwhere(np.triu(view))]
        (folder / f"view{number}.csv").write_text("\n".join(["word1,word2,count", *rows]))
    rated = [f"W{i},w{j},{int(labels[i] == labels[j])}" for i in range(4) for j in range(4, 12)]
    (folder / "rated.csv").write_text("\n".join(["term1,term2,score", *rated, "w1,unknown,1"]))
    return folder


def networks_folder(folder):
    """One set of two graphs and a table of features, in which one node has no label."""
    folder.mkdir()
    views, labels = layers()
    arrays = {"features2": np.eye(4)[labels] + np.random.default_rng(0).normal(0, 0.3, (len(labels), 4))}
    for number, view in enumerate(views[:2]):
        edges = sparse.coo_array(np.triu(view))
        arrays |= {
            f"graph{number}_row": edges.row,
            f"graph{number}_col": edges.col,
            f"graph{number}_val": edges.data,
        }
    np.savez(folder / "tiny.npz", labels=[-1, *labels[1:]], view_names=["a", "b", "c"], **arrays)
    return folder


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    out = tmp_path_factory.mktemp("results")
    text, networks = text_folder(out / "text"), networks_folder(out / "networks")
    folders = ["--clinical-text", str(text), "--networks", str(networks), "--prediction", str(networks)]
    command.main(
        ["--quick", "--out", str(out), *folders, "--only", *(s for s in command.STUDIES if s not in COSTLY)]
    )
    return out


def test_networks_are_scored_under_every_damage(results):
    table = pl.read_csv(results / "networks.csv")
    scores = table.filter(measure="NMI").pivot("method", index="damage", values="value")
    assert scores["damage"].to_list() == list(_cases.DAMAGES) and scores.columns[2:] == list(_peers.NAMES)
    assert scores.filter(damage="clean").drop("damage").min_horizontal().item() > 0.8
    assert scores.filter(damage="outliers")["plain sum"].item() < 0.5 < scores["msLBM"].min()
    assert table.filter(pl.col("measure").is_in(["AMI without K", "accuracy, placed"]))["value"].min() > 0.8
    assert table.filter(measure="chosen K")["value"].to_list() == [4]


def test_baselines_lose_little_by_taking_our_last_step(results):
    table = pl.read_csv(results / "other_data.csv").pivot("variant", index="method", values="mean")
    both = table.drop_nulls("own last step")
    assert len(both) == 8 and (both["ms.cluster"] > both["own last step"] - 0.1).all()
    assert table["default"].drop_nulls().min() > both["own last step"].median()


def test_confidence_rises_with_accuracy_and_new_nodes_find_their_groups(results):
    assert pl.read_csv(results / "confidence.csv").select(pl.corr("accuracy", "confidence")).item() > 0.5
    assert pl.read_csv(results / "new_nodes.csv")["mean"].min() > 0.8


def test_tables_alone_give_a_second_case_and_damage_keeps_views_symmetric(tmp_path):
    table = np.random.default_rng(0).normal(size=(40, 5))
    np.savez(
        tmp_path / "a.npz", labels=np.arange(40), view_names=["x", "y"], features0=table, features1=table
    )
    cases, order = _cases.load(tmp_path / "a.npz")
    rows = _pairs.unit_rows((table - table.mean(0)) / table.std(0))[order]
    np.testing.assert_allclose(cases["a, cosines"][0], rows @ rows.T, atol=1e-5)
    damaged = {name: apply(cases["a"], np.random.default_rng(0)) for name, apply in _cases.DAMAGES.items()}
    assert all(np.array_equal(views, views.mT) for views in damaged.values())
    assert damaged["outliers"].max() == 20 and len(damaged["strays"]) == 3
    assert 0 < np.mean(~damaged["absent"].any(axis=2)) < 0.3


def test_the_diffusion_peer_is_the_same_on_sparse_views():
    views = layers()[0]
    dense, thin = _peers.diffusion(views, 4), _peers.diffusion([sparse.csr_array(view) for view in views], 4)
    np.testing.assert_allclose(thin @ thin.T, dense @ dense.T, atol=1e-4)


def test_calibration_matches_groups_and_skips_unknown_labels():
    groups = SimpleNamespace(labels=np.array([1, 1, 0, 0, 0, 1]), correlation=np.eye(2))
    result = SimpleNamespace(groups=groups, confidence=np.array([0.9, 0.8, 0.7, 0.5, 0.6, 0.0]))
    found = _after_fit.calibration(result, np.array([0, 0, 1, 1, 0, -1]))
    assert found == pytest.approx({"accuracy": 0.8, "confidence": 0.7, "AUC": 0.75})


def test_the_papers_estimator_is_in_every_simulation_figure(results):
    for name in *figures.FIGURES, "choosing_groups", "rates", "exact_recovery":
        assert {"msLBM", "Algorithm 3"} <= set(pl.read_csv(results / f"{name}.csv")["method"]), name
        assert (results / f"{name}.png").stat().st_size > 10_000


def test_robust_methods_beat_spectral_ones_under_outliers(results):
    table = pl.read_csv(results / "more_baselines.csv").filter(setting=1, measure="MCE", treatment="weighted")
    errors = dict(table.group_by("method").agg(pl.mean("mean")).iter_rows())
    assert max(errors["msLBM"], errors["Algorithm 3"]) < 0.15 < errors["MASE"]


def test_the_papers_figures_have_the_papers_methods_and_ours(results):
    spectral = {"SAM-mean", "SAM-median", "MASE", "MASE-scaled"}
    for name, others in (
        ("figure1", spectral),
        ("figure2", {"ASALM", "Algorithm 3, c = 1"}),
        ("figure3", spectral),
    ):
        table = pl.read_csv(results / f"{name}.csv")
        assert set(table["method"]) == others | {"Algorithm 3", "msLBM"} and not table["failed"].sum()


def test_a_new_method_is_scored_and_drawn(monkeypatch):
    def first_views(draw):
        each = baselines.single_views(draw.spectra, draw.rank)
        return methods.Estimate(baselines.Embedding(each.points[:2], each.weights[:2]))

    monkeypatch.setitem(methods.METHODS, "new", methods.Method(first_views))
    key, (n, rank, groups), wanted = jax.random.key(0), _shared.QUICK, [("new", "MCE", "equal")]
    found = trial.trial(key, grid.QUICK, groups, 1, _tuned.packaged(n), wanted, 1.5)
    truth = ms.simulate(key, 1, 1.5, groups, n=n, rank=rank)
    assert set(wanted) <= figures.lines("figure1", 1)
    each = [
        _tuned.plain_groups(points, groups) for points in baselines.single_views(truth.views, rank).points[:2]
    ]
    expected = [ms.metrics.mce(own.labels, truth.labels) for own in each]
    assert expected[0] != expected[1] and found["new | MCE | equal"] == pytest.approx(np.mean(expected))
    ax = Figure().subplots()
    _shared.draw_methods(ax, pl.DataFrame({"method": "new", "x": [1, 2], "mean": 0.5, "se": 0.1}), "x")
    assert [line.get_label() for line in ax.lines] == ["new"]


def test_the_baselines_filter_damps_a_weak_direction_that_one_view_alone_shows():
    rng = np.random.default_rng(0)
    shared, own = rng.normal(size=(2, 200, 2))
    views = np.array([shared @ shared.T + (view == 0) * own @ own.T for view in range(3)])
    points = np.hstack([shared, own])
    embedding = baselines.Embedding(_pairs.unit_rows(points), np.sum(points**2, 1))
    none, *_, most = (
        np.sum(each[:, 2:] ** 2) / np.sum(each**2) for each in _filters.filters(embedding, views)
    )
    assert most < 0.6 * none


def test_the_real_data_study_finds_planted_groups_and_scores_each_method_both_ways(results):
    table = pl.read_csv(results / "clinical_text_scores.csv")
    assert table.filter(method="msLBM")["value"].min() > 0.7
    stages = table.pivot("stage", index="method", values="value").drop_nulls(["plain", "filtered"])
    assert len(stages) == 7


def test_a_study_of_outside_data_asks_for_its_folder(capsys):
    with pytest.raises(SystemExit):
        command.main(["--quick", "--only", "clinical_text"])
    assert "needs --clinical-text" in capsys.readouterr().err


def test_the_costly_studies_are_registered():
    assert all(command.STUDIES[name] is module.STUDY for name, module in COSTLY.items())


def test_the_pair_peers_find_planted_pairs_and_thinning_loses_no_node(tmp_path):
    folder = text_folder(tmp_path / "text")
    assert pair_tasks.peers(folder, False, True)["value"].min() > 0.7
    held = np.array([view.sum(1) > 0 for view in pair_tasks.load(folder, True, False).views])
    assert held.any(0).all() and 0.6 < held.mean() < 0.85


def test_sites_form_a_chain_and_a_given_share_of_the_links_is_wrong():
    held = np.array(sites.chain(120, 12.0), int)
    shared = held @ held.T
    assert held.any(0).all() and (np.diag(shared, 1) == 12).all() and not np.triu(shared, 2).any()
    labels = np.arange(120) % 4
    links = np.array(sites.draw_links(jax.random.key(0), labels, 50, 0.1))
    assert len(set(map(frozenset, links))) == 50 and np.count_nonzero(np.diff(labels[links])) == 5


def test_the_oracle_is_least_squares():
    truth = simulate(setting=2, signal=0.12)
    views, degrees, labels, omega = map(
        np.asarray, (truth.views, truth.degrees, truth.labels, truth.correlation)
    )
    expected = []
    for node in range(len(labels)):
        fitted = degrees[:, node, None, None] * degrees[:, None] * omega[:, labels]
        squares = np.delete((views[:, None, node] - fitted) ** 2, node, axis=2).sum(2)
        expected.append(np.argmin(np.array([0.3, 0.2, 0.1]) ** -2 @ squares))
    assert (expected != labels).any()
    np.testing.assert_array_equal(trial.oracle_labels(truth, 2), expected)


def test_the_plain_estimate_of_omega_is_the_papers_formula():
    points = _pairs.unit_rows(simulate().embedding + np.random.default_rng(0).normal(0, 0.2, (120, 4)))
    groups = _tuned.plain_groups(points.astype("f"), GROUPS)
    means = np.linalg.pinv(np.eye(GROUPS)[groups.labels])
    np.testing.assert_allclose(groups.correlation, means @ points @ points.T @ means.T, atol=1e-5)


def test_the_same_cut_undoes_each_methods_own_threshold():
    rng, own = np.random.default_rng(0), np.array([0.1, 0.4])
    truth = 2.0 * (rng.random((2, 9, 9)) < 0.3)
    residuals = truth + rng.normal(0, 0.6, truth.shape)
    shrunk = np.sign(residuals) * np.maximum(np.abs(residuals) - own[:, None, None], 0)
    found = trial.support_scores(shrunk, own, 1.0, truth)["L0", "same cut"]
    assert found == pytest.approx(np.mean((truth != 0) != (np.abs(residuals) > 1)))


def test_pairs_are_scored_against_unlisted_pairs_of_the_same_nodes():
    rng = np.random.default_rng(0)
    points, related = _pairs.unit_rows(rng.normal(size=(30, 3))), rng.integers(20, size=(40, 2))
    others = _pairs._unrelated(related, 30)
    assert others.max() < 20 and not set(map(frozenset, others)) & set(map(frozenset, related))
    cosines = (points @ points.T)[tuple(np.vstack([related, others]).T)]
    scores = _pairs.scores(points, {"p": _pairs.Pairs(related)}, 200)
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
    assert _real_scores.comparison(runs).filter(method="SAM").row(0)[-4:] == (0.25,) * 4


def test_the_packaged_constants_are_those_that_the_pilots_chose():
    for _, nodes, *tuning in pl.read_csv(_shared.FIGURES / "tuning.csv").rows():
        assert tuning == pytest.approx(_tuned.packaged(nodes))


def test_figure_1_runs_only_what_it_shows():
    assert {(measure, how) for _, measure, how in figures.lines("figure1", 1)} == {("MCE", "equal")}
    assert not figures.lines("figure1", 2) and "ASALM" not in dict(
        line[:2] for line in figures.lines("figure1", 1)
    )


def test_a_variant_reaches_the_draws_and_the_caption(monkeypatch, tmp_path):
    monkeypatch.setattr(methods, "METHODS", {"MASE": methods.METHODS["MASE"]})
    monkeypatch.setattr(_tuned, "pilot", lambda setup, cells, setting: _tuned.packaged(cells.nodes))
    flags = (
        "--only figure1 --nodes 40 --views 5 --rank 2 --groups 3 --noise cauchy --signals 9 --replicates 2"
    )
    command.main([*flags.split(), "--jobs", "1", "--out", str(tmp_path)])
    about = pl.read_csv(tmp_path / "figure1.csv").select(
        "nodes", "views", "rank", "groups", "noise", "signal"
    )
    assert about.rows() == [(40, 5, 2, 3, "cauchy", 9)]
    assert grid.caption(40, 5, 2, "cauchy", True) == "Quick run: n = 40, m = 5, r = 2, Cauchy noise"
    noise = grid.Grid(40, 5, 2, noise="cauchy").draw(jax.random.key(0), 2, 0.0, 3).views
    assert noise.shape == (5, 40, 40) and abs(noise).max() > 100 * np.median(abs(noise))


@pytest.mark.parametrize(
    ("flags", "cause"), [("--nodes 200", "give --out"), ("--rank 30 --out {}", "--rank ≤ --groups")]
)
def test_a_variant_that_cannot_run_or_would_replace_the_figures_is_refused(capsys, tmp_path, flags, cause):
    with pytest.raises(SystemExit):
        command.main(["--only", "figure1", *flags.format(tmp_path).split()])
    assert cause in capsys.readouterr().err


def test_prediction_beats_chance_beside_each_peer_with_and_without_its_regression(results):
    table = pl.read_csv(results / "prediction.csv")
    assert len(table) == 7 and table["score"].min() > 0.7
    assert table.filter(method="msLBM")["total"].item() == pytest.approx(1, abs=0.15)
