import errno
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from mslbm_jax import load, save
from mslbm_jax.app.command.fitting import store
from mslbm_jax.app.inputs.raw.source import InputError
from mslbm_jax.app.outputs import files
from mslbm_jax.app.outputs.page import render
from mslbm_jax.app.outputs.store import MovedAside, check_writable, save_page
from tests.app.outputs.planted import planted
from tests.app.outputs.saved import content, make_result


@pytest.mark.parametrize("call", ["fsync", "replace"])
@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
@pytest.mark.parametrize("turn", [0, 3, 4, 7])
def test_a_failure_leaves_the_earlier_result(tmp_path, monkeypatch, call, fault, turn):
    save(make_result(0), tmp_path / "old")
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
            save(make_result(1), tmp_path / directory)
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
    page = render(result, focus=3)
    save_page(tmp_path, page)
    assert content(tmp_path) == before | {"report.html": page.encode()}
    save(make_result(1), tmp_path)
    assert load(tmp_path).summary["seed"] == 1 and content(tmp_path)["notes.txt"] == b"mine"
    assert {path: path.stat().st_mode for path in tmp_path.iterdir()} == modes


def test_edited_files_are_moved_aside_and_the_command_says_where(tmp_path, capsys):
    save(planted(), tmp_path)
    names = set(content(tmp_path))
    for turn, mark in enumerate(["kept", "kept-2"]):
        edited = {}
        for stem, suffix in ("groups", "csv"), ("report", "html"):
            path = tmp_path / f"{stem}.{suffix}"
            text = path.read_bytes().replace(b"item 7", b"mine %d" % turn)
            edited[f"{stem}.{mark}.{suffix}"] = text
            path.write_bytes(text)
        store(planted(), tmp_path)
        names |= edited.keys()
        assert edited.items() <= content(tmp_path).items() and content(tmp_path).keys() == names
        assert f"so it was moved to {tmp_path / f'groups.{mark}.csv'}\n" in capsys.readouterr().err


def test_beside_a_damaged_archive_every_table_is_kept(tmp_path):
    save(make_result(0), tmp_path)
    (tmp_path / "fit.npz").write_bytes((tmp_path / "fit.npz").read_bytes()[:200])
    before = content(tmp_path)
    del before["report.html"]  # It holds its own hash.
    with pytest.warns(MovedAside):
        save(make_result(1), tmp_path)
    assert load(tmp_path).summary["seed"] == 1
    assert all(content(tmp_path)[name.replace(".", ".kept.")] == text for name, text in before.items())


def test_two_runs_into_one_directory_do_not_mix(tmp_path, monkeypatch):
    save(make_result(1), tmp_path / "alone")
    second = threading.Thread(target=save, args=(make_result(1), tmp_path / "both"))
    rename = os.replace

    def interrupted(source, target):
        rename(source, target)
        if second.ident is None:
            second.start()
            second.join(0.5)

    monkeypatch.setattr(os, "replace", interrupted)
    save(make_result(0), tmp_path / "both")
    second.join()
    assert content(tmp_path / "both") == content(tmp_path / "alone")


def test_the_lock_of_a_killed_run_is_taken_over(tmp_path):
    script = f"""
import os, pathlib
from mslbm_jax.app.outputs.files import locked
with locked(pathlib.Path({str(tmp_path)!r})):
    os._exit(0)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    assert os.listdir(tmp_path)
    files.write_new(tmp_path / "placed.csv", "node")
    assert content(tmp_path) == {"placed.csv": b"node"}


def test_many_runs_hold_the_lock_one_at_a_time(tmp_path):
    def enter_often():
        for _ in range(20):
            with files.locked(tmp_path):
                (tmp_path / "inside").mkdir()  # which fails if another run is inside
                time.sleep(0.001)
                (tmp_path / "inside").rmdir()

    with ThreadPoolExecutor(4) as pool:
        for finished in [pool.submit(enter_often) for _ in range(4)]:
            finished.result()
    assert not os.listdir(tmp_path)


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
    for write in check_writable, lambda directory: save(make_result(), directory):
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
