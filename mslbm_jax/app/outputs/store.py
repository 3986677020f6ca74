"""A result's directory: which of its files are ours, and replacing only those."""

import hashlib
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from mslbm_jax.app.analysis.result import Result
from mslbm_jax.app.inputs.raw.source import Source, StrPath
from mslbm_jax.app.outputs import files
from mslbm_jax.app.outputs.archive import FORMAT_VERSION, is_archive, load, stored_hashes, write_archive
from mslbm_jax.app.outputs.exports import exports
from mslbm_jax.app.outputs.page import is_untouched, render

_ARCHIVE, _PAGE = "fit.npz", "report.html"
_NAMES = (
    _ARCHIVE,
    "embedding.csv",
    "embedding.vec",
    "groups.csv",
    "confidence.csv",
    "group_edges.csv",
    "groups.graphml",
    "deviations.csv",
    "summary.json",
    _PAGE,
)


def check_writable(directory: StrPath) -> None:
    """Raise an `InputError` if `save` could not write here. Nothing is left behind."""
    files.probe(Path(directory))
    _refuse_strangers(Path(directory), _NAMES)


def save(result: Result, directory: StrPath) -> None:
    """Write what ``mslbm fit`` writes: the tables, ``report.html``, and the ``fit.npz`` that `load` reads.

    An earlier result in the directory is replaced, and stays whole if writing fails or is interrupted. A file
    of it that was edited is renamed, as ``groups.kept.csv`` for example, with a warning.

    Raises:
        ValueError: If the directory cannot be written, or holds no result but a file with one of these names.
    """
    if not isinstance(result, Result):
        raise ValueError(f"save takes a result of ms.analyse or ms.load, not {type(result).__name__}")
    write_files(result, directory, render(result))


def write_files(result: Result, directory: StrPath, page: str) -> None:
    """Write all of a result's files with this page, or none."""
    with files.staging(Path(directory)) as stage:
        hashes = {name: _write(stage, name, text) for name, text in exports(result, FORMAT_VERSION)}
        hashes[_PAGE] = _write(stage, _PAGE, page)
        with files.staged(stage, _ARCHIVE) as file:
            write_archive(result, file, hashes)
        _install(stage, _NAMES)


def save_page(directory: StrPath, page: str) -> None:
    """Replace ``report.html`` alone."""
    with files.staging(Path(directory)) as stage:
        _write(stage, _PAGE, page)
        _install(stage, [_PAGE])


def _write(stage: Path, name: str, text: str) -> str:
    with files.staged(stage, name) as file:
        file.write(content := text.encode(errors="replace"))
    return hashlib.sha256(content).hexdigest()


def _install(stage: Path, names: Sequence[str]) -> None:
    directory = stage.parent
    with files.locked(directory):
        _refuse_strangers(directory, names)
        aside = {name: files.free_name(directory / name) for name in _not_ours(directory, names)}
        files.swap(stage, names, aside)
    for name, kept in aside.items():
        note = f"{directory / name} is not as mslbm wrote it, so it was moved to {kept}"
        warnings.warn(note, files.MovedAside, stacklevel=4)


def _refuse_strangers(directory: Path, names: Sequence[str]) -> None:
    """Files with our names are moved only within a result. Elsewhere the directory is probably a mistake."""
    taken = [name for name in names if os.path.lexists(directory / name)]
    # The archive is looked at last and written first, so that another run's files are never strangers.
    strangers = [] if is_archive(directory / _ARCHIVE) else list(_not_ours(directory, taken))
    for name in strangers + [name for name in taken if (directory / name).is_dir()]:
        raise Source(str(directory)).error(
            f"holds a {name} that is not from mslbm; move it, or choose another directory"
        )


def _not_ours(directory: Path, names: Sequence[str]) -> Iterator[str]:
    """The files that exist, and cannot be shown to be as we wrote them."""
    hashes = None
    with suppress(ValueError):
        hashes = stored_hashes(directory / _ARCHIVE)
        if hashes is None:  # A result of an earlier release: write its tables again, and compare.
            texts = exports(load(directory), FORMAT_VERSION) if list(names) != [_PAGE] else ()
            hashes = {name: hashlib.sha256(text.encode(errors="replace")).hexdigest() for name, text in texts}
    for name in names:
        path, ours = directory / name, name == _ARCHIVE and hashes is not None
        with suppress(OSError):
            if not ours and path.is_file():
                with open(path, "rb") as file:
                    ours = hashlib.file_digest(file, "sha256").hexdigest() == (hashes or {}).get(name)
                ours = ours or (name == _PAGE and is_untouched(path.read_bytes()))
        if not ours and os.path.lexists(path):
            yield name
