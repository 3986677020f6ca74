"""``mslbm extend``: a stored result and new nodes' rows → their groups."""

import os
from pathlib import Path

from mslbm_jax.app.analysis.extend import extend
from mslbm_jax.app.command import compilation
from mslbm_jax.app.command.terminal import Stages, say, show_table, stoppable
from mslbm_jax.app.outputs.archive import load
from mslbm_jax.app.outputs.exports import to_csv
from mslbm_jax.app.outputs.files import check_new, write_new


def extend_files(
    directory: Path, files: list[str], out: Path | None, layer: str | None, weight: str | None
) -> None:
    """Show each new node's group, and write all that was found if a file is named."""
    if out is not None:
        check_new(out)
    result = load(directory)
    compilation.speed_up(len(result.nodes))
    with stoppable(), Stages() as progress:
        progress("Placing the new nodes")
        found = extend(result, [_named(text) for text in files], layer=layer, weight=weight)
    for note in found.notes:
        say(f"note: {note}")
    table = found.table()
    if out is None:
        rows = [(node, str(group), f"{confidence:.3f}") for node, group, confidence, *_ in table.iter_rows()]
        show_table([("node", "group", "confidence"), *rows])
    else:
        write_new(out, to_csv(table))
        say(f"Wrote {len(table):,} new node(s) to {out}.")


def _named(text: str) -> str | dict[str, str]:
    """``VIEW=FILE``, unless a file has just that name."""
    view, equals, path = text.partition("=")
    return {view: path} if equals and not os.path.exists(text) else text
