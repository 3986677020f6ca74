import subprocess
import sys
from functools import partial
from pathlib import Path

import polars as pl
import pytest

import mslbm_jax as ms
from experiments.output import folders, tables
from experiments.paper import figure1, methods
from experiments.running import flags, runner, saved_parts, versions
from experiments.running.study import Study
from experiments.scoring import cases
from tests.experiments.data_folders import text_folder

CALLS, BROKEN = [], set()


def square(number):
    CALLS.append(number)
    if number in BROKEN:
        raise ValueError(f"cannot square {number}")
    return pl.DataFrame({"square": [number**2]})


def study(name, numbers):
    return Study(
        lambda setup: [partial(square, number) for number in numbers],
        lambda runs, out: tables.write_table(runs, out, name),
        lambda out: None,
    )


def test_a_failed_run_writes_the_other_studies_and_resumes(tmp_path, capsys):
    options = flags.parse(flags.study_parser(""), ["--out", str(tmp_path), "--jobs", "1"])
    studies = {"first": study("first", [1, 2, 3]), "second": study("second", [4])}
    BROKEN.add(2)
    with pytest.raises(SystemExit, match="first failed"):
        runner.run(studies, options)
    assert "cannot square 2" in capsys.readouterr().err
    assert [path.name for path in tmp_path.glob("*.csv")] == ["second.csv"]
    BROKEN.clear()
    times = runner.run(studies, options)
    assert CALLS == [1, 2, 3, 4, 2]
    assert pl.read_csv(tmp_path / "first.csv")["square"].to_list() == [1, 4, 9]
    assert times.select("parts", "resumed_parts").sum().row(0) == (4, 3)


def test_a_part_is_done_again_when_its_code_or_data_change(tmp_path, monkeypatch):
    package, data = tmp_path / "package", tmp_path / "data"
    for folder in package / "app" / "command", data:
        folder.mkdir(parents=True)
    monkeypatch.setattr(ms, "__file__", str(package / "__init__.py"))
    part, seen = partial(square, data), []
    for path in (
        package / "fit.py",
        package / "app" / "command" / "flags.py",
        package / "fit.py",
        data / "view.csv",
    ):
        path.write_text(f"# {len(seen)}")
        seen.append(versions.version(part, tmp_path))
    assert seen[0] == seen[1] and len(set(seen)) == 3


def test_a_part_depends_on_the_code_that_it_imports_and_no_other():
    assert {Path(methods.__file__), Path(ms.__file__)} <= versions.source_files(figure1)
    of_the_peers = {path.name for path in versions.source_files(cases)} - {"__init__.py"}
    assert of_the_peers == {"cases.py", "labelled.py", "damage.py", "spectral.py", "cosines.py"}


def test_a_damaged_part_is_done_again(tmp_path):
    part = partial(pl.DataFrame, {"square": [25]})
    file = tmp_path / "part.parquet"
    saved_parts.read_or_compute(part, file)
    assert saved_parts.read_or_compute(part, file).resumed
    file.write_bytes(file.read_bytes()[:20])
    outcome = saved_parts.read_or_compute(part, file)
    assert not outcome.resumed and outcome.table.item() == 25


@pytest.mark.thorough
def test_a_new_command_resumes_what_two_workers_did(tmp_path):
    folder = text_folder(tmp_path / "text")
    script = f"""
from functools import partial
from pathlib import Path
from experiments.running import flags, runner
from experiments.running.study import Study
from experiments.studies.pair_tasks import score_peers

parts = [partial(score_peers, Path({str(folder)!r}), absent, True) for absent in (False, True)]
study = Study(lambda setup: parts, lambda runs, out: None, lambda out: None)
print(runner.run(dict(peers=study), flags.parse(flags.study_parser(""), None))["resumed_parts"].item())
"""
    command = [sys.executable, "-c", script, "--out", str(tmp_path / "out"), "--jobs"]
    resumed = [int(subprocess.check_output([*command, jobs], cwd=folders.ROOT)) for jobs in ("2", "1")]
    assert resumed == [0, 2]


def test_a_quick_run_keeps_away_from_the_committed_results(capsys):
    parser = flags.output_parser("")
    assert flags.parse(parser, []).out == folders.COMMITTED != flags.parse(parser, ["--quick"]).out
    with pytest.raises(SystemExit):
        flags.parse(parser, ["--quick", "--out", str(folders.ROOT / "docs" / ".." / "paper_figures")])
    assert "committed results" in capsys.readouterr().err
