"""``mslbm regroup``: a stored result → another, with other groups."""

from pathlib import Path

from mslbm_jax.app.analysis.regroup import regroup
from mslbm_jax.app.command.compilation import compiling_for
from mslbm_jax.app.command.fitting import store
from mslbm_jax.app.command.progress import showing_progress
from mslbm_jax.app.command.terminal import interruptible, show_notes
from mslbm_jax.app.outputs.archive import load
from mslbm_jax.app.outputs.store import check_writable


def regroup_stored(directory: Path, groups: int | None, out: Path) -> None:
    """Group a stored fit again, and write every file of the new result."""
    stored = load(directory)
    check_writable(out)
    with compiling_for(len(stored.nodes)), interruptible(), showing_progress() as progress:
        progress("Grouping")
        result = regroup(stored, groups)
    show_notes(result.summary["notes"])
    decision = result.summary["groups"]
    print(f"Groups: {decision['value']:,}. {decision['reason']}")
    store(result, out)
