"""Less waiting for XLA. The command may set JAX's global options; the library never does."""

import glob
import os
import re
import stat
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax

from mslbm_jax.app.command.terminal import say

MOST_BYTES = 256 << 20
_SMALL = 400  # with fewer nodes, optimising the compiled code takes longer than running it
_UNREADABLE = "Error reading persistent compilation cache entry for '(.*?)'"
_OTHERS_WRITE, _OTHERS_ENTER = stat.S_IWGRP | stat.S_IWOTH, stat.S_IXGRP | stat.S_IXOTH


def speed_up(nodes: int) -> None:
    """Optimise only where it pays, and keep compiled code between runs."""
    jax.config.update("jax_disable_most_optimizations", nodes < _SMALL)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := cache_folder()):
        _heal_when_read(folder)
        jax.config.update("jax_compilation_cache_dir", str(folder))


def cache_folder() -> Path | None:
    """The user's cache, cut down to its bound; None if it cannot be written or trusted."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").resolve() / "mslbm-jax"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder = folder.resolve()
        if not _private(folder):
            say(f"note: others can write to {folder}, so compiled code is not kept or read there")
            return None
    except (OSError, RuntimeError):  # without a writable home there is just no cache
        return None
    with suppress(OSError):  # another run may be pruning too
        _prune(folder)
    return folder if os.access(folder, os.W_OK) else None


def _private(folder: Path) -> bool:
    """Whether no other user can change an entry, or swap the folder: its entries are code that will run."""
    if not hasattr(os, "getuid"):  # Windows guards a home folder by other means
        return True
    within = [folder, *folder.iterdir()] if folder.stat().st_mode & _OTHERS_ENTER else [folder]
    owned = all(s.st_uid == os.getuid() and not s.st_mode & _OTHERS_WRITE for s in map(os.stat, within))
    above = (parent.stat().st_mode for parent in folder.parents)
    return owned and all(mode & stat.S_ISVTX or not mode & stat.S_IWOTH for mode in above)


def _prune(folder: Path) -> None:
    """Keep the entries that were used last, up to the bound."""
    entries, total = {path: path.stat() for path in folder.glob("*-cache")}, 0
    for path in sorted(entries, key=lambda path: -max(entries[path].st_atime, entries[path].st_mtime)):
        total += entries[path].st_size
        if total > MOST_BYTES:
            path.unlink()


def _heal_when_read(folder: Path) -> None:
    """JAX warns of a damaged entry and compiles again, but never overwrites it. So delete it then."""
    show = warnings.showwarning

    def delete_or_show(message: Warning | str, *details: Any, **more: Any) -> None:
        if not (damaged := re.match(_UNREADABLE, str(message))):
            return show(message, *details, **more)
        for path in folder.glob(f"{glob.escape(damaged[1])}-*-cache"):
            with suppress(OSError):
                path.unlink()
        return None

    warnings.filterwarnings("always", _UNREADABLE)
    warnings.showwarning = delete_or_show
