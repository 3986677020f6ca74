"""The studies at a tiny size."""

import jax
import numpy as np
import polars as pl
import pytest

import mslbm_jax as ms
from experiments import __main__ as command
from experiments.datasets.damage import DAMAGES
from experiments.output import drawing
from experiments.paper import algorithm3, figure1, methods, pilots
from experiments.paper.replicate import Line, Replicate
from experiments.peers import spectral
from experiments.running.study import QUICK_SIZE
from experiments.studies import error_bars, inference, pair_tasks, sites
from mslbm_jax import baselines
from tests.experiments.data_folders import networks_folder, text_folder

pytestmark = pytest.mark.slow
# These are tested in pieces, or on their own.
COSTLY = {"error_bars": error_bars, "inference": inference, "pair_tasks": pair_tasks, "sites": sites}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    out = tmp_path_factory.mktemp("results")
    text = text_folder(out / "text")
    networks = networks_folder(out / "networks")
    data = ["--clinical-text", str(text), "--networks", str(networks), "--prediction", str(networks)]
    studies = [name for name in command.NAMES if name not in COSTLY]
    with pytest.MonkeyPatch.context() as patch:  # the PDFs would double the time of drawing
        patch.setattr(drawing, "write_figure", lambda figure, out, name: figure.savefig(out / f"{name}.png"))
        command.main(["--quick", "--out", str(out), *data, "--only", *studies])
    return out


def test_networks_are_scored_under_every_damage(results):
    table = pl.read_csv(results / "networks.csv")
    scores = table.filter(measure="NMI").pivot("method", index="damage", values="value")
    assert scores["damage"].to_list() == list(DAMAGES) and scores.columns[2:] == list(spectral.NAMES)
    assert scores.filter(damage="clean").drop("damage").min_horizontal().item() > 0.8
    assert scores.filter(damage="outliers")["plain sum"].item() < 0.5 < scores["msLBM"].min()
    assert table.filter(pl.col("measure").is_in(["AMI without K", "accuracy, placed"]))["value"].min() > 0.8
    assert table.filter(measure="chosen K")["value"].to_list() == [4]


def test_baselines_lose_little_by_taking_our_last_step(results):
    table = pl.read_csv(results / "other_data.csv").pivot("variant", index="method", values="mean")
    both = table.drop_nulls("own last step")
    assert len(both) == 8 and (both["ms.cluster"] > both["own last step"] - 0.1).all()
    assert table["default"].drop_nulls().min() > both["own last step"].median()


def test_the_defaults_are_not_behind_the_textbook_methods_on_random_problems(results):
    table = pl.read_csv(results / "random_problems.csv")
    assert len(table) == 10 and not table["lost_c"].any() and table["log_ratio"].mean() < 0
    assert table["lost_ari_alone"].count() >= 5 and table["lost_ari_alone"].sum() <= 1


def test_confidence_rises_with_accuracy_and_new_nodes_find_their_groups(results):
    assert pl.read_csv(results / "confidence.csv").select(pl.corr("accuracy", "confidence")).item() > 0.5
    assert pl.read_csv(results / "new_nodes.csv")["mean"].min() > 0.8


def test_the_papers_estimator_is_in_every_simulation_figure(results):
    for name in *command.FIGURE_NAMES, "choosing_groups", "rates", "exact_recovery":
        assert {"msLBM", "Algorithm 3"} <= set(pl.read_csv(results / f"{name}.csv")["method"]), name
        assert (results / f"{name}.png").stat().st_size > 10_000


def test_robust_methods_beat_spectral_ones_under_outliers(results):
    table = pl.read_csv(results / "more_baselines.csv").filter(setting=1, measure="MCE", treatment="weighted")
    errors = dict(table.group_by("method").agg(pl.mean("mean")).iter_rows())
    assert max(errors["msLBM"], errors["Algorithm 3"]) < 0.15 < errors["MASE"]


def test_the_papers_figures_have_the_papers_methods_and_ours(results):
    spectral_methods = {"SAM-mean", "SAM-median", "MASE", "MASE-scaled"}
    papers = {1: spectral_methods, 2: {"ASALM", "Algorithm 3, c = 1"}, 3: spectral_methods}
    for number, others in papers.items():
        table = pl.read_csv(results / f"figure{number}.csv")
        listed = {name for name, method in methods.METHODS.items() if number in method.figures}
        assert others | {"Algorithm 3", "msLBM"} <= set(table["method"]) <= listed
        assert not table["failed"].sum()


def test_the_real_data_study_finds_planted_groups_and_scores_each_method_both_ways(results):
    table = pl.read_csv(results / "clinical_text_scores.csv")
    assert table.filter(method="msLBM")["value"].min() > 0.7
    stages = table.pivot("stage", index="method", values="value").drop_nulls(["plain", "filtered"])
    assert len(stages) == 8 and "Algorithm 3" in stages["method"]


def test_prediction_beats_chance_beside_each_peer_with_and_without_its_regression(results):
    table = pl.read_csv(results / "prediction.csv")
    assert len(table) == 7 and table["score"].min() > 0.7
    assert table.filter(method="msLBM")["total"].item() == pytest.approx(1, abs=0.15)


def test_the_costly_studies_are_registered():
    assert all(command.STUDIES[name] is module.STUDY for name, module in COSTLY.items())


def test_figure_1_scores_a_new_method_and_runs_only_what_it_shows(monkeypatch):
    def first_views(draw):
        return methods.Estimate(baselines.single_views(draw.views[:2], draw.rank))

    def not_shown(draw):
        raise AssertionError("Figure 1 ran a method that it does not show")

    listed = {"new": methods.Method(first_views), "other": methods.Method(not_shown, figures=(2,))}
    monkeypatch.setattr(methods, "METHODS", listed)
    grid = figure1.GRID.tiny()
    truth = grid.simulate(jax.random.key(0), QUICK_SIZE.groups, 1.5)
    found = figure1.trial(Replicate(truth, grid, pilots.packaged(grid.nodes)))

    stack = baselines.single_views(truth.views[:2], grid.rank).points
    groups = [algorithm3.plain_groups(points, QUICK_SIZE.groups) for points in stack]
    first, second = (float(ms.metrics.mce(each.labels, truth.labels)) for each in groups)
    assert first != second
    assert list(found) == [Line("new", "MCE", "equal")]
    assert found["new", "MCE", "equal"] == pytest.approx((first + second) / 2)


def test_a_variant_reaches_the_draws_and_the_table(monkeypatch, tmp_path):
    monkeypatch.setattr(methods, "METHODS", {"MASE": methods.METHODS["MASE"]})
    monkeypatch.setattr(pilots, "tune", lambda setup, grid: pilots.packaged(grid.nodes))
    flags = (
        "--only figure1 --nodes 40 --views 5 --rank 2 --groups 3 --noise cauchy --signals 9 --replicates 2"
    )
    command.main([*flags.split(), "--jobs", "1", "--out", str(tmp_path)])
    table = pl.read_csv(tmp_path / "figure1.csv")
    assert table.select("nodes", "views", "rank", "groups", "noise", "signal").rows() == [
        (40, 5, 2, 3, "cauchy", 9)
    ]
    assert (tmp_path / "figure1.png").exists() and (tmp_path / "figure1.pdf").exists()

    grid = figure1.GRID._replace(setting=2, nodes=40, views=5, rank=2, noise="cauchy")
    noise = grid.simulate(jax.random.key(0), groups=3, signal=0.0).views
    assert noise.shape == (5, 40, 40) and abs(noise).max() > 100 * np.median(abs(noise))


def test_the_study_of_inference_covers_and_finds_the_moved_nodes(tmp_path):
    command.main(["--quick", "--out", str(tmp_path), "--only", "inference"])
    table = pl.read_csv(tmp_path / "inference.csv")
    assert table.filter(measure="coverage")["mean"].min() > 0.8
    assert table.filter(measure="found", moved=6)["mean"].min() > 0.8
