"""Less waiting for XLA. The command may set JAX's global options; the library never does."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import jax

from mslbm_jax.app.command.terminal import handling_warnings, show_note

MOST_CACHE_BYTES = 256 * 2**20
_FEWEST_NODES_TO_OPTIMISE = 400  # With fewer, optimising the compiled code takes longer than running it.
_CACHE_FAILURE = "Error (reading|writing) persistent compilation cache entry"  # JAX's warning

_OTHERS_WRITE = stat.S_IWGRP | stat.S_IWOTH
_OTHERS_ENTER = stat.S_IXGRP | stat.S_IXOTH


@contextmanager
def compiling_for(nodes: int) -> Iterator[None]:
    """Set JAX up for a problem of this size, and empty our cache if it proves damaged within the block.

    JAX warns of a damaged entry and compiles again, but never replaces the entry. And once an entry lacks
    the file with its time of last use, JAX can add no others.
    """
    folder = speed_up(nodes)
    if folder is None:
        yield
        return
    with handling_warnings(lambda _: _empty(folder), pattern=_CACHE_FAILURE):
        yield


def speed_up(nodes: int) -> Path | None:
    """Optimise only where it pays, and keep compiled code between runs. Return our cache, if it is used."""
    jax.config.update("jax_disable_most_optimizations", nodes < _FEWEST_NODES_TO_OPTIMISE)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return None
    folder = cache_folder()
    if folder is not None:
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_compilation_cache_max_size", MOST_CACHE_BYTES)
    return folder


def cache_folder() -> Path | None:
    """The user's cache of compiled code; None if it cannot be written or trusted."""
    try:
        caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = (caches / "mslbm-jax").resolve()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_private(folder):
            show_note(f"others can write to {folder}, so compiled code is not kept or read there")
            return None
    except (OSError, RuntimeError):  # There is no home folder, or it cannot be written.
        return None
    return folder if os.access(folder, os.W_OK) else None


def _is_private(folder: Path) -> bool:
    """Whether no other user can change an entry, or swap the folder: its entries are code that will run."""
    if not hasattr(os, "getuid"):  # Windows guards a home folder by other means.
        return True
    reachable = [folder]
    if folder.stat().st_mode & _OTHERS_ENTER:
        reachable += folder.iterdir()
    return all(map(_only_we_can_write, reachable)) and not any(map(_anyone_can_rename_in, folder.parents))


def _only_we_can_write(path: Path) -> bool:
    status = path.stat()
    return status.st_uid == os.getuid() and not status.st_mode & _OTHERS_WRITE


def _anyone_can_rename_in(folder: Path) -> bool:
    mode = folder.stat().st_mode
    is_sticky = mode & stat.S_ISVTX  # as /tmp is, where only its owner can rename a file
    return bool(mode & stat.S_IWOTH) and not is_sticky


def _empty(folder: Path) -> None:
    """Delete JAX's entries and their times of last use. Another run may be doing the same."""
    for path in [*folder.glob("*-cache"), *folder.glob("*-atime")]:
        with suppress(OSError):
            path.unlink()
