"""Writing files whole or not at all, one run at a time, without losing what is there."""

import itertools
import os
import secrets
import shutil
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mslbm_jax.app.inputs.raw.source import Source

_LONGEST_TURN = 60.0  # seconds; a run that holds the lock for longer is taken to have been killed


class MovedAside(UserWarning):
    """A file that may hold the user's work was renamed, to make room."""


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise Source(str(path)).error(f"cannot be written: {error.strerror or error}") from error


@contextmanager
def staging(directory: Path) -> Iterator[Path]:
    """Give a scratch folder inside the directory, from which files move by renaming."""
    # Not `tempfile`'s, which only its owner may read: on Windows, files would take that along.
    stage, made = directory / f".mslbm-{secrets.token_hex(6)}", []
    try:
        with _naming(directory):
            if directory.exists() and not directory.is_dir():
                raise Source(str(directory)).error("is a file, not a directory")
            made = [folder for folder in (directory, *directory.parents) if not folder.exists()]
            stage.mkdir(parents=True)
            yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        for folder in made:
            with suppress(OSError):  # It goes only if it stayed empty.
                folder.rmdir()


def probe(directory: Path) -> None:
    """Raise an `InputError` unless files can be written here. It makes no folder that another run may use."""
    with _naming(directory):
        place = Path(os.path.abspath(directory))
        base = next(folder for folder in (place, *place.parents) if os.path.lexists(folder))
        if base == place and base.is_file():
            raise Source(str(directory)).error("is a file, not a directory")
        stage = base / f".mslbm-{secrets.token_hex(6)}"
        try:
            stage.mkdir()
            (inside := stage / place.relative_to(base)).mkdir(parents=True, exist_ok=True)
            with open(inside / "probe", "wb") as file:
                file.write(b"probe")
                _sync(file)
        finally:
            shutil.rmtree(stage, ignore_errors=True)


def _sync(file: BinaryIO) -> None:
    """A full disk may not show before the content is on it."""
    file.flush()
    os.fsync(file.fileno())


@contextmanager
def staged(stage: Path, name: str) -> Iterator[BinaryIO]:
    """Open a file in the stage, with the permissions of the one that it will replace."""
    earlier = stage.parent / name
    with _naming(earlier), open(stage / name, "wb") as file:
        if hasattr(os, "chown"):
            with suppress(OSError):
                os.chown(stage / name, -1, earlier.stat().st_gid)
        with suppress(OSError):
            shutil.copystat(earlier, stage / name)  # before the content, so that the file's time is new
        yield file
        _sync(file)


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    """Wait for this run's turn. Making a folder is atomic everywhere, on network drives too."""
    lock, holder, since = directory / ".mslbm-lock", None, time.monotonic()
    while True:
        with suppress(FileExistsError):
            lock.mkdir()
            break
        with suppress(FileNotFoundError):
            if (taken := lock.stat().st_mtime_ns) != holder:
                holder, since = taken, time.monotonic()
        if time.monotonic() - since > _LONGEST_TURN:
            with suppress(FileNotFoundError):
                lock.rmdir()
        time.sleep(0.05)
    try:
        yield
    finally:
        with suppress(OSError):
            lock.rmdir()


def free_name(path: Path) -> Path:
    """``groups.kept.csv`` for ``groups.csv``, or ``groups.kept-2.csv`` if that is taken, and so on."""
    marks = itertools.chain(["kept"], (f"kept-{number}" for number in itertools.count(2)))
    names = (path.with_name(f"{path.stem}.{mark}{path.suffix}") for mark in marks)
    return next(name for name in names if not os.path.lexists(name))


def swap(stage: Path, names: Sequence[str], aside: Mapping[str, Path]) -> None:
    """Move the staged files into place and those of `aside` out of their way, or else undo it all."""
    directory = stage.parent
    earlier = {name: stage / f"earlier-{name}" for name in names if os.path.lexists(directory / name)}
    earlier |= aside
    for name in earlier.keys() - aside.keys():
        with _naming(directory / name):
            try:
                os.link(directory / name, earlier[name])
            except OSError:  # Not every file system has hard links.
                shutil.copy2(directory / name, earlier[name])
    try:
        for name in names:
            with _naming(directory / name):
                if name in aside:
                    os.replace(directory / name, aside[name])
                os.replace(stage / name, directory / name)
    except BaseException:
        for name in names:
            arrived = not (stage / name).exists()
            if name in earlier and (arrived or not os.path.lexists(directory / name)):
                os.replace(earlier[name], directory / name)
            elif arrived:
                (directory / name).unlink()
        raise


def check_new(path: Path) -> None:
    """Raise an `InputError` if `write_new` could not write this file."""
    if os.path.lexists(path):
        raise Source(str(path)).error("exists already; remove it, or choose another name")
    probe(path.parent)


def write_new(path: Path, text: str) -> None:
    """Write a file that does not exist yet."""
    with staging(path.parent) as stage:
        with staged(stage, path.name) as file:
            file.write(text.encode(errors="replace"))
        with locked(path.parent):
            check_new(path)
            swap(stage, [path.name], {})
