import polars as pl
import pytest

from experiments.benchmarks import benchmark


@pytest.mark.thorough
def test_the_benchmark_runs_the_release_it_is_given_and_renews_single_parts(tmp_path, monkeypatch):
    monkeypatch.delenv("GRASPOLOGIC_PYTHON", raising=False)
    package = tmp_path / "release" / "mslbm_jax"
    package.mkdir(parents=True)
    (package / "__main__.py").touch()
    (package / "__init__.py").write_text(
        "from unittest.mock import Mock\nfit = lambda views, rank, **_: Mock(embedding=0 * views[0])"
    )
    words = ["--quick", "--out", str(tmp_path)]
    parts = [part for part in benchmark.PARTS if part != "sweep"]  # which would need a real release
    benchmark.main([*words, "--release", str(package.parent), "--only", *parts])
    whole = pl.read_csv(tmp_path / "benchmark.csv")
    found = {(part, measure): value for part, measure, value, _ in whole.iter_rows()}
    assert set(whole["part"]) == set(parts) and whole["value"].is_finite().all()
    assert found["first_fit", "msLBM, error of C"] < 0.2 and found["first_fit", "release, error of C"] == 1
    assert found["command", "msLBM, 100 nodes, programs compiled"] > 0
    assert found["command", "release, 100 nodes, programs compiled"] == 0
    assert min(found["sparse_views", f"{method}, NMI"] for method in ("msLBM", "diffusion")) > 0.8
    benchmark.main([*words, "--only", "million"])
    renewed, others = pl.read_csv(tmp_path / "benchmark.csv"), pl.col("part") != "million"
    assert renewed.filter(others).equals(whole.filter(others)) and len(renewed) == len(whole)
