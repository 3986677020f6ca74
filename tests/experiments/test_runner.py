from functools import partial
from pathlib import Path

import polars as pl
import pytest

from experiments import _runner, _shared, _versions
from experiments.paper import figures, methods
from experiments.studies import _case_scores

CALLS, BROKEN = [], set()


def square(number):
    CALLS.append(number)
    if number in BROKEN:
        raise ValueError(f"cannot square {number}")
    return pl.DataFrame({"square": [number**2]})


def study(name, numbers):
    return _shared.Study(
        lambda setup: [partial(square, number) for number in numbers],
        lambda runs, out: _shared.write_table(runs, out, name),
        lambda out: None,
    )


def test_a_failed_run_writes_the_other_studies_and_resumes(tmp_path, capsys):
    options = _runner.parser("").parse_args(["--out", str(tmp_path), "--jobs", "1"])
    studies = {"first": study("first", [1, 2, 3]), "second": study("second", [4])}
    BROKEN.add(2)
    with pytest.raises(SystemExit, match="first failed"):
        _runner.run(studies, {}, options)
    assert "cannot square 2" in capsys.readouterr().err
    assert [path.name for path in tmp_path.glob("*.csv")] == ["second.csv"]
    BROKEN.clear()
    times = _runner.run(studies, {}, options)
    assert CALLS == [1, 2, 3, 4, 2]
    assert pl.read_csv(tmp_path / "first.csv")["square"].to_list() == [1, 4, 9]
    assert times.select("parts", "resumed_parts").sum().row(0) == (4, 3)


def test_a_part_is_done_again_when_its_code_or_data_change(tmp_path, monkeypatch):
    package, data = tmp_path / "package", tmp_path / "data"
    for folder in package / "command", data:
        folder.mkdir(parents=True)
    monkeypatch.setattr(_versions.ms, "__file__", str(package / "__init__.py"))
    part, seen = partial(square, data), []
    for path in package / "fit.py", package / "command" / "flags.py", package / "fit.py", data / "view.csv":
        path.write_text(f"# {len(seen)}")
        seen.append(_versions.version(part, tmp_path))
    assert seen[0] == seen[1] and len(set(seen)) == 3


def test_a_part_depends_on_the_code_that_it_imports_and_no_other():
    assert Path(methods.__file__) in _versions.sources(figures, set())
    assert {path.name for path in _versions.sources(_case_scores, set())} == {
        "_case_scores.py",
        "_cases.py",
        "_peers.py",
    }


def test_a_quick_run_keeps_away_from_the_committed_results(capsys):
    options = _shared.parser("")
    assert options.parse_args([]).out == _shared.FIGURES != options.parse_args(["--quick"]).out
    with pytest.raises(SystemExit):
        options.parse_args(["--quick", "--out", str(_shared.ROOT / "docs" / ".." / "paper_figures")])
    assert "committed results" in capsys.readouterr().err
