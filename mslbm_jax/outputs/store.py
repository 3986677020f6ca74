"""Writing a result into a directory without losing what is there."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mslbm_jax.analysis.result import Result
from mslbm_jax.inputs.raw.source import Source, StrPath
from mslbm_jax.outputs.archive import FORMAT_VERSION, MARK, write_archive
from mslbm_jax.outputs.exports import exports
from mslbm_jax.outputs.page import render

# Our files, each with something that its first bytes hold. The page has no fixed opening.
_OPENINGS = {
    "fit.npz": f"{MARK}.npy".encode(),
    "embedding.csv": b"node,",
    "groups.csv": b"node,group",
    "confidence.csv": b"node,group,confidence,runner_up,",
    "group_edges.csv": b"group1,group2,",
    "groups.graphml": b"<graphml",
    "deviations.csv": b"view,node1,",
    "summary.json": b'"format_version"',
    "report.html": b"",
}


def check_writable(directory: StrPath) -> None:
    """Raise an `InputError` if `save` could not write here. Nothing is left behind."""
    with _staging(Path(directory)) as stage, _synced(stage / "probe") as file:
        file.write(b"probe")


def save(result: Result, directory: StrPath) -> None:
    """Write what ``mslbm fit`` writes: the tables, ``report.html``, and the ``fit.npz`` that `load` reads.

    An earlier result in the directory is replaced, and stays whole if writing fails or is interrupted.

    Raises:
        ValueError: If the directory cannot be written, or another program's file has one of these names.
    """
    if not isinstance(result, Result):
        raise ValueError(f"save takes a result of ms.analyse or ms.load, not {type(result).__name__}")
    write_files(result, directory, render(result))


def write_files(result: Result, directory: StrPath, page: str) -> None:
    """Write all of a result's files with this page, or none."""
    with _staging(Path(directory)) as stage:
        with _synced(stage / "fit.npz") as file:
            write_archive(result, file)
        for name, text in (*exports(result, FORMAT_VERSION), ("report.html", page)):
            with _synced(stage / name) as file:
                file.write(text.encode(errors="replace"))
        _swap(stage, list(_OPENINGS))


def save_page(directory: StrPath, page: str) -> None:
    """Replace ``report.html`` alone, in one step."""
    with _staging(Path(directory), ("report.html",)) as stage:
        with _synced(stage / "report.html") as file:
            file.write(page.encode(errors="replace"))
        os.replace(stage / "report.html", stage.parent / "report.html")


@contextmanager
def _staging(directory: Path, names: tuple[str, ...] = tuple(_OPENINGS)) -> Iterator[Path]:
    """Give a scratch folder inside the directory, from which files move by renaming."""
    source, made = Source(str(directory)), []
    try:
        if directory.exists() and not directory.is_dir():
            raise source.error("is a file, not a directory")
        for name in names:
            if os.path.lexists(directory / name) and not (
                _ours(directory, name) and _ours(directory, "fit.npz")
            ):
                raise source.error(
                    f"holds a {name} that is not from mslbm; move it, or choose another directory"
                )
        made = [folder for folder in (directory, *directory.parents) if not folder.exists()]
        directory.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(
            prefix=".mslbm-", dir=directory, ignore_cleanup_errors=True
        ) as stage:
            yield Path(stage)
    except OSError as error:
        raise source.error(f"cannot be written: {error.strerror or error}") from error
    finally:
        for folder in made:
            with suppress(OSError):  # It goes only if it stayed empty.
                folder.rmdir()


def _ours(directory: Path, name: str) -> bool:
    if not (directory / name).is_file():
        return False
    with open(directory / name, "rb") as file:
        return _OPENINGS[name] in file.read(64)


@contextmanager
def _synced(path: Path) -> Iterator[BinaryIO]:
    """Open a file whose content is on the disk once it closes: a full disk may not show before."""
    with open(path, "wb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


def _swap(stage: Path, names: list[str]) -> None:
    """Move the staged files into place, and put the earlier ones back unless all arrive."""
    directory = stage.parent
    earlier = {name: stage / f"earlier-{name}" for name in names if (directory / name).exists()}
    for name, copy in earlier.items():
        try:
            os.link(directory / name, copy)
        except OSError:  # Not every file system has hard links.
            shutil.copy2(directory / name, copy)
    try:
        for name in names:
            os.replace(stage / name, directory / name)
    except BaseException:
        for name in (name for name in names if not (stage / name).exists()):
            if name in earlier:
                os.replace(earlier[name], directory / name)
            else:
                (directory / name).unlink()
        raise
