import numpy as np
import polars as pl
import pytest

from experiments import simulations
from tests.small import simulate

TINY = simulations.Design(
    n=80, rank=4, groups=(8,), signals=((1.5, 2.0), (0.5, 1.0)), replicates=2, slow_replicates=2
)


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


def test_an_interrupted_study_resumes_with_the_same_result_and_redraws(tmp_path, monkeypatch):
    calls, interrupt_at = [], 3

    def cheap_part(method, design, setting, num_groups):
        calls.append((method, setting))
        if len(calls) == interrupt_at:
            raise KeyboardInterrupt
        name = {"default_fit": "msLBM", "paper_fit": "Algorithm 3"}.get(method.__name__, "MASE")
        measures = {measure for own, measures in simulations.FIGURES.values() for measure in measures}
        rng = np.random.default_rng([len(method.__name__), setting])
        rows = [
            (signal, measure, rng.random())
            for signal in design.signals[setting - 1] * 2
            for measure in sorted(measures)
        ]
        table = pl.DataFrame(rows, ["signal", "measure", "value"], orient="row")
        return table.with_columns(method=pl.lit(name), setting=setting, groups=num_groups)

    monkeypatch.setattr(simulations, "_run_part", cheap_part)
    monkeypatch.setattr(simulations.jax, "clear_caches", lambda: None)
    with pytest.raises(KeyboardInterrupt):
        simulations.run(TINY, tmp_path / "resumed")
    simulations.run(TINY, tmp_path / "resumed")
    assert len(calls) == len(set(calls)) + 1
    simulations.run(TINY, tmp_path / "whole")
    simulations.draw(tmp_path / "resumed")
    for name in simulations.FIGURES:
        assert (tmp_path / "resumed" / f"{name}.csv").read_bytes() == (
            tmp_path / "whole" / f"{name}.csv"
        ).read_bytes()
        assert (tmp_path / "resumed" / f"{name}.pdf").stat().st_size > 1000


def test_a_part_of_the_study_scores_the_default_fit():
    runs = simulations._run_part(simulations.default_fit, TINY, 1, 8)
    assert runs.filter(method="msLBM", measure="MCE")["value"].len() == 4
    assert runs.filter(method="msLBM", measure="MCE")["value"].max() < 0.1
    assert runs.filter(measure="F1 of Θ's support")["value"].min() > 0.8
