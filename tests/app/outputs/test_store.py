import csv
import errno
import json
import os
import threading
import zipfile
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from mslbm_jax.app.analysis.result import Deviations, Result
from mslbm_jax.app.command.terminal import Stages
from mslbm_jax.app.inputs.raw.source import InputError
from mslbm_jax.app.inputs.tables.known import read_labels
from mslbm_jax.app.outputs import files
from mslbm_jax.app.outputs.archive import load
from mslbm_jax.app.outputs.group_graph import to_networkx
from mslbm_jax.app.outputs.page import render
from mslbm_jax.app.outputs.store import check_writable, save, save_page, write_files
from mslbm_jax.fitting.records import DirectedFit, Fit, Groups
from tests.app.outputs.planted import planted

NAMES = (
    "001",
    "NA",
    "=1+1",
    "'=1+1",
    "-x",
    "a;=2",
    'say "hi", ok',
    "<script>",
    "# one",
    "é\x1b",
    "node",
    "a\nb",
)
OMEGA = np.float32([[1, 0.5, -0.4], [0.5, 1, 0.05], [-0.4, 0.05, 1]])


def make_result(seed=0, kind=Fit, nodes=NAMES, omega=OMEGA):
    rng = np.random.default_rng(seed)
    fields = {name: rng.random((len(nodes), 2), dtype=np.float32) for name in kind._fields}
    fit = kind(
        **fields | {"steps": np.int32(7), "converged": np.True_, "thresholds": np.float32([np.inf, 1])}
    )
    groups = Groups(np.arange(len(nodes)) % len(omega), rng.random((len(omega), 2)), omega)
    deviations = Deviations(np.array([0, 1]), np.array([2, 0]), np.array([1, 3]), np.float32([2.5, -1]))
    return Result(
        nodes, ("@notes", "faq"), fit, groups, deviations, {"seed": seed, "thresholds": [np.inf, 1.0]}
    )


def content(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir()}


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("kind", [Fit, DirectedFit])
def test_a_result_loads_back_whole_from_the_archive_alone(tmp_path, kind):
    result = make_result(kind=kind)
    write_files(result, tmp_path / "out", "page")
    (tmp_path / "alone.npz").write_bytes((tmp_path / "out/fit.npz").read_bytes())
    for loaded in load(tmp_path / "out"), load(tmp_path / "alone.npz"):
        assert (loaded.nodes, loaded.views, loaded.summary) == (result.nodes, result.views, result.summary)
        assert type(loaded.fit) is kind
        for part in ("fit", "groups", "deviations"):
            for got, wanted in zip(getattr(loaded, part), getattr(result, part), strict=True):
                np.testing.assert_array_equal(got, wanted, strict=True)
    embedding = np.float32([row[1:] for row in rows(tmp_path / "out/embedding.csv")[1:]])
    np.testing.assert_array_equal(embedding, np.hstack(result.fit[: 1 if kind is Fit else 2]))


def test_the_optional_arrays_are_stored_if_they_are_there(tmp_path):
    by_node = {
        "confidence": np.linspace(0.5, 1, 12),
        "runner_up": np.arange(1, 13) % 3,
        "disagreement": np.zeros(12),
    }
    optional = by_node | {"view_labels": np.full((2, 12), -1), "margins": np.ones((2, 12))}
    optional |= {"errors": OMEGA / 10, "q_values": OMEGA**2}
    write_files(replace(make_result(), **optional), tmp_path, "")
    for name, array in optional.items():
        np.testing.assert_array_equal(getattr(load(tmp_path), name), array, strict=True)
    head, first, _, formula = rows(tmp_path / "confidence.csv")[:4]
    assert head == ["node", "group", "confidence", "runner_up", "disagreement"]
    assert first == ["001", "0", "0.5", "1", "0.0"] and formula[0] == "'=1+1"
    write_files(make_result(), tmp_path, "")
    assert all(getattr(load(tmp_path), name) is None for name in optional)
    assert rows(tmp_path / "confidence.csv")[1] == ["001", "0", "", "", ""]


def test_equal_results_give_equal_bytes(tmp_path):
    for name in "ab":
        write_files(make_result(), tmp_path / name, "page")
    assert content(tmp_path / "a") == content(tmp_path / "b")
    with zipfile.ZipFile(tmp_path / "a/fit.npz") as archive:
        assert {member.date_time[0] for member in archive.infolist()} == {1980}


def test_exports(tmp_path):
    write_files(make_result(), tmp_path, "<p>é</p>")
    names = [row[0] for row in rows(tmp_path / "groups.csv")]
    assert names[:6] == ["node", "001", "NA", "'=1+1", "''=1+1", "'-x"]
    assert rows(tmp_path / "deviations.csv")[1] == ["'@notes", "'=1+1", "NA", "2.5"]
    assert rows(tmp_path / "group_edges.csv")[1:] == [
        ["0", "1", "0.5"],
        ["0", "2", "-0.4"],
        ["1", "2", "0.05"],
    ]
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary == {"format_version": 1, "seed": 0, "thresholds": [None, 1.0]}
    graph = nx.read_graphml(tmp_path / "groups.graphml")
    assert list(graph.edges(data="weight")) == [("0", "1", 0.5)]
    assert graph.nodes["1"]["size"] == 4 and "<script>" in graph.nodes["1"]["members"]
    assert (tmp_path / "report.html").read_bytes() == "<p>é</p>".encode()


@pytest.mark.parametrize("nodes", [NAMES, NAMES[:-1]])
@pytest.mark.parametrize("omega", [OMEGA, np.eye(1), np.eye(12)])
def test_groups_read_back_as_labels(tmp_path, nodes, omega):
    result = make_result(nodes=nodes, omega=omega)
    write_files(result, tmp_path, "")
    labels = read_labels(tmp_path / "groups.csv", nodes)
    assert labels.nodes.tolist() == list(range(len(nodes))) and labels.total == len(nodes)
    assert [int(labels.names[k]) for k in labels.groups] == result.groups.labels.tolist()


def test_many_groups_keep_their_strongest_edges(tmp_path):
    half = np.random.default_rng(0).normal(size=(200, 200))
    omega = half + half.T
    write_files(make_result(nodes=tuple(map(str, range(200))), omega=omega), tmp_path, "")
    wanted = {
        (min(k, other), max(k, other))
        for k in range(200)
        for other in sorted(set(range(200)) - {k}, key=lambda other: -abs(omega[k, other]))[:50]
    }
    assert {(int(a), int(b)) for a, b, _ in rows(tmp_path / "group_edges.csv")[1:]} == wanted


@pytest.mark.parametrize("call", ["fsync", "replace"])
@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
@pytest.mark.parametrize("turn", [0, 3, 4, 7])
def test_a_failure_leaves_the_earlier_result(tmp_path, monkeypatch, call, fault, turn):
    write_files(make_result(0), tmp_path / "old", "old")
    (tmp_path / "old/groups.csv").write_text("edited")
    (tmp_path / "old/notes.txt").write_text("mine")
    before, real = content(tmp_path / "old"), getattr(os, call)
    for directory in ("old", "new/deep"):
        turns = iter(range(99))

        def failing(*args, turns=turns):
            if next(turns) == turn:
                raise fault
            return real(*args)

        monkeypatch.setattr(os, call, failing)
        with pytest.raises(InputError if isinstance(fault, OSError) else KeyboardInterrupt) as raised:
            write_files(make_result(1), tmp_path / directory, "new")
        assert isinstance(fault, KeyboardInterrupt) or raised.match(r"\.\w+: cannot be written: No space")
    assert content(tmp_path / "old") == before and os.listdir(tmp_path) == ["old"]


@pytest.mark.filterwarnings("error")
def test_saving_again_replaces_our_files_and_keeps_their_permissions(tmp_path):
    result = planted()
    save(result, tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "groups.csv").chmod(0o600)
    before, modes = content(tmp_path), {path: path.stat().st_mode for path in tmp_path.iterdir()}
    assert modes[tmp_path / "fit.npz"] == modes[tmp_path / "notes.txt"]
    save_page(tmp_path, page := render(result, focus=3))
    assert content(tmp_path) == before | {"report.html": page.encode()}
    write_files(make_result(1), tmp_path, "new")
    assert load(tmp_path).summary["seed"] == 1 and content(tmp_path)["notes.txt"] == b"mine"
    assert {path: path.stat().st_mode for path in tmp_path.iterdir()} == modes


@pytest.mark.parametrize("hashes", [True, False], ids=["recorded", "an earlier release"])
def test_edited_files_are_moved_aside_and_the_command_says_where(tmp_path, capsys, hashes):
    save(planted(), tmp_path)
    names = set(content(tmp_path))
    for turn, mark in enumerate(["kept", "kept-2"]):
        if not hashes:
            arrays = dict(np.load(tmp_path / "fit.npz"))
            about = json.loads(arrays["mslbm"].item())
            del about["files"]
            np.savez(tmp_path / "fit.npz", **arrays | {"mslbm": np.bytes_(json.dumps(about).encode())})
        edited = {}
        for stem, suffix in ("groups", "csv"), ("report", "html"):
            path = tmp_path / f"{stem}.{suffix}"
            edited[f"{stem}.{mark}.{suffix}"] = text = path.read_bytes().replace(b"item 7", b"mine %d" % turn)
            path.write_bytes(text)
        with Stages():
            save(planted(), tmp_path)
        names |= edited.keys()
        assert edited.items() <= content(tmp_path).items() and content(tmp_path).keys() == names
        assert f"so it was moved to {tmp_path / f'groups.{mark}.csv'}\n" in capsys.readouterr().err


def test_beside_a_damaged_archive_nothing_is_taken_to_be_ours(tmp_path):
    write_files(make_result(0), tmp_path, "old")
    (tmp_path / "fit.npz").write_bytes((tmp_path / "fit.npz").read_bytes()[:200])
    before = content(tmp_path)
    with pytest.warns(files.MovedAside):
        write_files(make_result(1), tmp_path, "new")
    assert load(tmp_path).summary["seed"] == 1
    assert all(content(tmp_path)[name.replace(".", ".kept.")] == text for name, text in before.items())


def test_two_runs_into_one_directory_do_not_mix(tmp_path, monkeypatch):
    write_files(make_result(1), tmp_path / "alone", "second")
    second = threading.Thread(target=write_files, args=(make_result(1), tmp_path / "both", "second"))
    rename = os.replace

    def interrupted(source, target):
        rename(source, target)
        if second.ident is None:
            second.start()
            second.join(0.5)

    monkeypatch.setattr(os, "replace", interrupted)
    write_files(make_result(0), tmp_path / "both", "first")
    second.join()
    assert content(tmp_path / "both") == content(tmp_path / "alone")


def test_the_lock_of_a_killed_run_is_taken_over(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_LONGEST_TURN", 0.1)
    (tmp_path / ".mslbm-lock").mkdir()
    files.write_new(tmp_path / "placed.csv", "node")
    assert content(tmp_path) == {"placed.csv": b"node"}


def test_a_new_file_is_whole_or_absent(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="placed.csv: cannot be written: No space"):
        files.write_new(tmp_path / "placed.csv", "node")
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("name", ["groups.csv", "report.html", "fit.npz"])
def test_a_foreign_file_with_one_of_our_names_is_refused(tmp_path, name):
    (tmp_path / name).write_text("node,group\na,1\n")
    for write in check_writable, lambda directory: write_files(make_result(), directory, ""):
        with pytest.raises(InputError, match=f"{name} that is not from mslbm"):
            write(tmp_path)
    assert content(tmp_path) == {name: b"node,group\na,1\n"}


def test_checking_leaves_nothing_and_reports_a_bad_place(tmp_path):
    check_writable(tmp_path / "a/b")
    assert not os.listdir(tmp_path)
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is a file"):
        check_writable(tmp_path / "file")
    with pytest.raises(InputError, match="cannot be written"):
        check_writable(tmp_path / "file/out")


def test_a_bad_archive_gets_a_clear_message(tmp_path):
    with pytest.raises(InputError, match="fit.npz: cannot be read"):
        load(tmp_path)
    write_files(make_result(), tmp_path, "")
    whole, arrays = (tmp_path / "fit.npz").read_bytes(), dict(np.load(tmp_path / "fit.npz"))
    for size in (0, 3, 100, len(whole) - 5):
        (tmp_path / "fit.npz").write_bytes(whole[:size])
        with pytest.raises(InputError, match="damaged"):
            load(tmp_path)
    for change, message in [
        ({"format_version": 2}, "format version 2.*upgrade"),
        ({"fit.noise": np.array([{}])}, "Object arrays"),
        ({"confidence": np.ones(11)}, "do not fit"),
        ({"runner_up": np.full(12, 3)}, "do not fit"),
        ({"groups.labels": np.full(12, 9)}, "do not fit"),
    ]:
        np.savez(tmp_path / "fit.npz", **arrays | change)
        with pytest.raises(InputError, match=message):
            load(tmp_path)


def test_word2vec_names_are_distinct_words(tmp_path):
    result = make_result(nodes=("a b", "a_b", "a\nb", "", '"é",'))
    write_files(result, tmp_path, "")
    head, *lines = (line.split(" ") for line in (tmp_path / "embedding.vec").read_text("utf-8").splitlines())
    assert head == ["5", "2"] and [line[0] for line in lines] == ["a_b_", "a_b", "a_b__", "_", '"é",']
    np.testing.assert_array_equal(np.float32([line[1:] for line in lines]), result.fit.embedding)


def test_with_error_bars_the_edges_are_those_that_pass_the_rate(tmp_path):
    q_values = np.array([[0, 0.2, 0.001], [0.2, 0, 0.02], [0.001, 0.02, 0]])
    result = replace(make_result(), errors=np.full((3, 3), 0.01), q_values=q_values)
    result.summary["errors"] = {"fdr": 0.02}
    write_files(result, tmp_path, "")
    head, *listed = rows(tmp_path / "group_edges.csv")
    assert head[2:] == ["correlation", "error", "low", "high", "q_value"] and len(listed) == 3
    wanted = {"weight": 0.05, "error": 0.01, "low": 0.0304, "high": 0.0696, "q_value": 0.02}
    for graph in nx.read_graphml(tmp_path / "groups.graphml", int), to_networkx(result):
        assert list(graph.edges) == [(0, 2), (1, 2)] and graph.edges[1, 2] == pytest.approx(wanted, abs=1e-5)
    assert list(to_networkx(result, fdr=0.01).edges) == [(0, 2)]
    assert list(to_networkx(result, threshold=0.1).edges) == [(0, 1)]
    assert list(to_networkx(result, threshold=0, fdr=0.05).edges) == [(1, 2)]
    with pytest.raises(ValueError, match="needs a result with error bars"):
        to_networkx(make_result(), fdr=0.05)


def test_to_networkx():
    result = make_result()
    graph = to_networkx(result)
    assert not graph.is_directed() and list(graph.edges(data="weight")) == [(0, 1, 0.5)]
    assert graph.nodes[0] == {"size": 4, "members": list(NAMES[::3])}
    assert to_networkx(result.groups, threshold=-np.inf).number_of_edges() == 3
    assert to_networkx(result.groups).nodes[1]["members"] == [1, 4, 7, 10]
    one_way = to_networkx(replace(result, groups=result.groups._replace(correlation=np.tril(OMEGA))))
    assert one_way.is_directed() and list(one_way.edges) == [(1, 0)]
    with pytest.raises(ValueError, match="2 names for 12 nodes"):
        to_networkx(result.groups, ["a", "b"])
