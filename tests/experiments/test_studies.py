"""Every study at a tiny size, and the pieces on which their fairness rests."""

import numpy as np
import polars as pl
import pytest
from sklearn.metrics import f1_score, roc_auc_score

from experiments import __main__ as command
from experiments import _pairs, _paper, _real_scores, simulations
from tests.small import GROUPS, layers, simulate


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


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    out = tmp_path_factory.mktemp("results")
    names = [name for name, study in command.STUDIES.items() if not study.needs]
    text = ["--clinical-text", str(text_folder(out / "text"))]
    command.main(["--quick", "--out", str(out), *text, "--only", "clinical_text", *names])
    return out


def test_the_papers_estimator_is_in_every_simulation_figure(results):
    for name in *simulations.FIGURES, "choosing_groups", "rates", "exact_recovery":
        assert {"msLBM", "Algorithm 3"} <= set(pl.read_csv(results / f"{name}.csv")["method"]), name
        assert (results / f"{name}.png").stat().st_size > 10_000


def test_robust_methods_beat_spectral_ones_under_outliers(results):
    table = pl.read_csv(results / "setting1_clustering.csv").filter(treatment="weighted")
    errors = dict(table.select("method", "mean").iter_rows())
    assert max(errors["msLBM"], errors["Algorithm 3"]) < 0.15 < errors["MASE"]
    assert errors["ASALM, best view"] <= errors["ASALM"]


def test_the_real_data_study_finds_planted_groups_and_filters_all_alike(results):
    table = pl.read_csv(results / "clinical_text_scores.csv")
    assert table.filter(method="msLBM")["value"].min() > 0.7
    stages = table.pivot("stage", index="method", values="value").drop_nulls(["plain", "filtered"])
    assert len(stages) == 7 and (stages["filtered"] >= stages["plain"]).all()


def test_a_study_of_outside_data_asks_for_its_folder(capsys):
    with pytest.raises(SystemExit):
        command.main(["--quick", "--only", "clinical_text"])
    assert "needs --clinical-text" in capsys.readouterr().err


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
    np.testing.assert_array_equal(simulations.oracle_labels(truth, 2), expected)


def test_the_plain_estimate_of_omega_is_the_papers_formula():
    points = _pairs.unit_rows(simulate().embedding + np.random.default_rng(0).normal(0, 0.2, (120, 4)))
    groups = _paper.plain_groups(points.astype("f"), GROUPS)
    means = np.linalg.pinv(np.eye(GROUPS)[groups.labels])
    np.testing.assert_allclose(groups.correlation, means @ points @ points.T @ means.T, atol=1e-5)


def test_the_same_cut_undoes_each_methods_own_threshold():
    rng, own = np.random.default_rng(0), np.array([0.1, 0.4])
    truth = 2.0 * (rng.random((2, 9, 9)) < 0.3)
    residuals = truth + rng.normal(0, 0.6, truth.shape)
    shrunk = np.sign(residuals) * np.maximum(np.abs(residuals) - own[:, None, None], 0)
    found = simulations.support_scores(shrunk, own, 1.0, truth)["F1", "same cut"]
    assert found == pytest.approx(f1_score(truth.ravel() != 0, np.abs(residuals).ravel() > 1))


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
