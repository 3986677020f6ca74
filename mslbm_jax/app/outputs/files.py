"""Writing files whole or not at all, one run at a time, without losing what is there.

Files are first written to a stage, a hidden folder inside their directory, and then renamed into place.
"""

import os
import secrets
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from filelock import FileLock

from mslbm_jax.app.inputs.raw.source import Source


@contextmanager
def staging(directory: Path) -> Iterator[Path]:
    """Make a stage in the directory, and remove it afterwards, with any new folders that stayed empty."""
    stage = _stage_path(directory)
    new_folders = []
    try:
        with _as_input_error(directory):
            _refuse_file(directory)
            new_folders = [folder for folder in (directory, *directory.parents) if not folder.exists()]
            stage.mkdir(parents=True)
            yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        for folder in new_folders:
            with suppress(OSError):
                folder.rmdir()


@contextmanager
def staged(stage: Path, name: str) -> Iterator[BinaryIO]:
    """Open a file in the stage, with the group and the permissions of the one that it will replace."""
    destination = stage.parent / name
    with _as_input_error(destination), open(stage / name, "wb") as file:
        if hasattr(os, "chown"):  # not on Windows
            with suppress(OSError):
                os.chown(stage / name, uid=-1, gid=destination.stat().st_gid)
        with suppress(OSError):
            shutil.copystat(destination, stage / name)  # before the content, so that the file's time is new
        yield file
        _flush_to_disk(file)


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    """Wait until no other run is changing the directory. The system frees the lock of a killed run."""
    path = directory / ".mslbm.lock"
    with FileLock(path):
        try:
            yield
        finally:
            # Leave nothing among the user's files. A run that waited on this file then locks a new one.
            with suppress(OSError):
                path.unlink()


def move_into_place(stage: Path, names: Sequence[str], kept: Mapping[str, Path]) -> None:
    """Rename staged files into the directory. If that fails part of the way, undo it all.

    Args:
        stage: Where the new files are.
        names: The files, in the order in which they move.
        kept: For each earlier file that must not be replaced, where it goes.
    """
    directory = stage.parent
    replaced = [name for name in names if name not in kept and os.path.lexists(directory / name)]
    backups = {name: stage / f"earlier-{name}" for name in replaced}
    for name, backup in backups.items():
        _back_up(directory / name, backup)
    try:
        for name in names:
            with _as_input_error(directory / name):
                if name in kept:
                    os.replace(directory / name, kept[name])
                os.replace(stage / name, directory / name)
    except BaseException:
        _roll_back(stage, names, earlier={**backups, **kept})
        raise


def free_name(path: Path) -> Path:
    """``groups.kept.csv`` for ``groups.csv``, or ``groups.kept-2.csv`` if that is taken, and so on."""
    candidate = path.with_stem(f"{path.stem}.kept")
    number = 1
    while os.path.lexists(candidate):
        number += 1
        candidate = path.with_stem(f"{path.stem}.kept-{number}")
    return candidate


def probe(directory: Path) -> None:
    """Raise an `InputError` unless files can be written here.

    Missing folders are tried out inside a stage, so that none is made and removed that another run may use.
    """
    with _as_input_error(directory):
        _refuse_file(directory)
        absolute = Path(os.path.abspath(directory))
        existing = next(folder for folder in (absolute, *absolute.parents) if os.path.lexists(folder))
        stage = _stage_path(existing)
        trial_folder = stage / absolute.relative_to(existing)
        try:
            stage.mkdir()
            trial_folder.mkdir(parents=True, exist_ok=True)
            with open(trial_folder / "probe", "wb") as file:
                file.write(b"probe")
                _flush_to_disk(file)
        finally:
            shutil.rmtree(stage, ignore_errors=True)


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
            move_into_place(stage, [path.name], kept={})


@contextmanager
def _as_input_error(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise Source(str(path)).error(f"cannot be written: {error.strerror or error}") from error


def _refuse_file(directory: Path) -> None:
    if directory.exists() and not directory.is_dir():
        raise Source(str(directory)).error("is a file, not a directory")


def _stage_path(directory: Path) -> Path:
    # Only its owner may read a folder from `tempfile`, and on Windows the files would take that along.
    return directory / f".mslbm-{secrets.token_hex(6)}"


def _flush_to_disk(file: BinaryIO) -> None:
    """A full disk may give no error until the content has reached it."""
    file.flush()
    os.fsync(file.fileno())


def _back_up(path: Path, backup: Path) -> None:
    with _as_input_error(path):
        try:
            os.link(path, backup)
        except OSError:  # Not every file system has hard links.
            shutil.copy2(path, backup)


def _roll_back(stage: Path, names: Sequence[str], earlier: Mapping[str, Path]) -> None:
    """Put the earlier files back from where they are, and remove the new ones that replaced nothing."""
    for name in names:
        destination = stage.parent / name
        was_installed = not (stage / name).exists()
        was_moved_aside = not os.path.lexists(destination)
        if name in earlier and (was_installed or was_moved_aside):
            os.replace(earlier[name], destination)
        elif was_installed:
            destination.unlink()
