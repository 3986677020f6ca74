"""The pieces of Figures 1 to 3, and the command's refusals."""

import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure

from experiments import __main__ as command
from experiments.output import drawing, folders
from experiments.paper import algorithm3, oracle, panels, pilots
from experiments.paper.replicate import support_at
from experiments.scoring.cosines import unit_rows
from tests.small import GROUPS, simulate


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
    np.testing.assert_array_equal(oracle.labels(truth, 2), expected)


def test_the_plain_estimate_of_omega_is_the_papers_formula():
    points = unit_rows(simulate().embedding + np.random.default_rng(0).normal(0, 0.2, (120, 4)))
    groups = algorithm3.plain_groups(points.astype("f"), GROUPS)
    means = np.linalg.pinv(np.eye(GROUPS)[groups.labels])
    np.testing.assert_allclose(groups.correlation, means @ points @ points.T @ means.T, atol=1e-5)


def test_the_same_cut_undoes_each_methods_own_threshold():
    own = np.array([0.1, 0.4])
    residuals = np.random.default_rng(0).normal(size=(2, 9, 9))
    shrunk = np.sign(residuals) * np.maximum(np.abs(residuals) - own[:, None, None], 0)
    np.testing.assert_array_equal(support_at(1.0, shrunk, own), np.abs(residuals) > 1)


def test_the_packaged_constants_are_those_that_the_pilots_chose():
    for _, nodes, *tuning in pl.read_csv(folders.COMMITTED / "tuning.csv").rows():
        assert tuning == pytest.approx(pilots.packaged(nodes))


def test_a_method_without_a_style_is_drawn():
    ax = Figure().subplots()
    drawing.draw_methods(ax, pl.DataFrame({"method": "new", "x": [1, 2], "mean": 0.5, "se": 0.1}), "x")
    assert [line.get_label() for line in ax.lines] == ["new"]


def test_the_caption_gives_the_grid_and_the_failures():
    grid = {"nodes": 40, "views": 5, "rank": 2, "noise": "cauchy", "quick": True}
    assert panels.caption(pl.DataFrame(grid | {"replicates": [9, 7], "failed": [0, 2]})) == (
        "Quick run: n = 40, m = 5, r = 2, Cauchy noise; "
        "mean ± standard error of 9 replicates, less up to 2 that failed"
    )


@pytest.mark.parametrize(
    ("flags", "cause"), [("--nodes 200", "give --out"), ("--rank 30 --out {}", "--rank ≤ --groups")]
)
def test_a_variant_that_cannot_run_or_would_replace_the_figures_is_refused(capsys, tmp_path, flags, cause):
    with pytest.raises(SystemExit):
        command.main(["--only", "figure1", *flags.format(tmp_path).split()])
    assert cause in capsys.readouterr().err


def test_a_study_of_outside_data_asks_for_its_folder(capsys):
    with pytest.raises(SystemExit):
        command.main(["--quick", "--only", "clinical_text"])
    assert "needs --clinical-text" in capsys.readouterr().err
