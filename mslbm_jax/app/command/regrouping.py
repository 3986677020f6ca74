"""``mslbm regroup``: a stored result → another, with other groups."""

from pathlib import Path

from mslbm_jax.app.analysis.regroup import regroup
from mslbm_jax.app.command import compilation
from mslbm_jax.app.command.fitting import store
from mslbm_jax.app.command.terminal import Stages, say, stoppable
from mslbm_jax.app.outputs.archive import load
from mslbm_jax.app.outputs.store import check_writable


def regroup_stored(directory: Path, groups: int | None, out: Path) -> None:
    """Group a stored fit again, and write every file of the new result."""
    stored = load(directory)
    check_writable(out)
    compilation.speed_up(len(stored.nodes))
    with stoppable(), Stages() as progress:
        progress("Grouping")
        result = regroup(stored, groups)
    for note in result.summary["notes"]:
        say(f"note: {note}")
    print(f"Groups: {result.summary['groups']['value']:,}. {result.summary['groups']['reason']}")
    store(result, out)
