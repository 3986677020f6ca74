"""A result's directory: writing its files, without replacing any that hold the user's work."""

import hashlib
import os
import warnings
from collections.abc import Sequence
from pathlib import Path

from mslbm_jax.app.analysis.result import Result
from mslbm_jax.app.inputs.raw.source import Source, StrPath
from mslbm_jax.app.outputs import files
from mslbm_jax.app.outputs.archive import ARCHIVE_FILE, is_archive, stored_hashes, write_archive
from mslbm_jax.app.outputs.exports import EXPORTS
from mslbm_jax.app.outputs.page import PAGE_FILE, has_valid_seal, render

# The archive is installed first, so that another run never finds our other files without it.
_RESULT_FILES = (ARCHIVE_FILE, *EXPORTS, PAGE_FILE)


class MovedAside(UserWarning):
    """A file that may hold the user's work was renamed, to make room."""


def save(result: Result, directory: StrPath) -> None:
    """Write what ``mslbm fit`` writes: the tables, ``report.html``, and the ``fit.npz`` that `load` reads.

    An earlier result in the directory is replaced, and stays whole if writing fails or is interrupted. A file
    of it that was edited is renamed, as ``groups.kept.csv`` for example, with a warning.

    Raises:
        ValueError: If the directory cannot be written, or holds no result but a file with one of these names.
    """
    if not isinstance(result, Result):
        raise ValueError(f"save takes a result of ms.analyse or ms.load, not {type(result).__name__}")
    with files.staging(Path(directory)) as stage:
        hashes = {name: _stage_text(stage, name, export(result)) for name, export in EXPORTS.items()}
        hashes[PAGE_FILE] = _stage_text(stage, PAGE_FILE, render(result))
        with files.staged(stage, ARCHIVE_FILE) as file:
            write_archive(result, file, hashes)
        _install(stage, _RESULT_FILES)


def save_page(directory: StrPath, page: str) -> None:
    """Replace ``report.html`` alone."""
    with files.staging(Path(directory)) as stage:
        _stage_text(stage, PAGE_FILE, page)
        _install(stage, [PAGE_FILE])


def check_writable(directory: StrPath) -> None:
    """Raise an `InputError` if `save` could not write here. Nothing is left behind."""
    files.probe(Path(directory))
    _refuse_foreign_files(Path(directory), _RESULT_FILES)


def _stage_text(stage: Path, name: str, text: str) -> str:
    """Write a file into the stage, and return its SHA-256."""
    content = text.encode(errors="replace")
    with files.staged(stage, name) as file:
        file.write(content)
    return hashlib.sha256(content).hexdigest()


def _install(stage: Path, names: Sequence[str]) -> None:
    """Move the staged files into the directory, and the files there that may be edited out of their way."""
    directory = stage.parent
    with files.locked(directory):
        _refuse_foreign_files(directory, names)
        kept = {name: files.free_name(directory / name) for name in _possibly_edited(directory, names)}
        files.move_into_place(stage, names, kept)
    for name, path in kept.items():
        message = f"{directory / name} may have been edited, so it was moved to {path}"
        warnings.warn(message, MovedAside, stacklevel=3)


def _refuse_foreign_files(directory: Path, names: Sequence[str]) -> None:
    """Files are moved aside only within a result. Any other directory was probably named by mistake."""
    # Look for the archive last: another run may be installing its files, and it begins with the archive.
    existing = [name for name in names if os.path.lexists(directory / name)]
    if is_archive(directory / ARCHIVE_FILE):
        foreign = [name for name in existing if (directory / name).is_dir()]
    else:
        foreign = _possibly_edited(directory, existing)
    if foreign:
        raise Source(str(directory)).error(
            f"holds a {foreign[0]} that is not from mslbm; move it, or choose another directory"
        )


def _possibly_edited(directory: Path, names: Sequence[str]) -> list[str]:
    """The files that exist, and cannot be shown to be as we wrote them."""
    hashes = stored_hashes(directory / ARCHIVE_FILE)

    def is_unedited(name: str) -> bool:
        if name == ARCHIVE_FILE:
            return hashes is not None
        path = directory / name
        if not (path.is_file() and os.access(path, os.R_OK)):
            return False
        if name == PAGE_FILE and has_valid_seal(path.read_bytes()):
            return True
        with open(path, "rb") as file:
            return hashes is not None and hashes.get(name) == hashlib.file_digest(file, "sha256").hexdigest()

    return [name for name in names if os.path.lexists(directory / name) and not is_unedited(name)]
