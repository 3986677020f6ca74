"""``mslbm extend``: a stored result and new nodes' rows → their groups."""

import os
from pathlib import Path

from mslbm_jax.app.analysis.extend import extend
from mslbm_jax.app.command.compilation import compiling_for
from mslbm_jax.app.command.progress import showing_progress
from mslbm_jax.app.command.terminal import interruptible, say, show_notes, show_table
from mslbm_jax.app.outputs.archive import load
from mslbm_jax.app.outputs.exports import to_csv
from mslbm_jax.app.outputs.files import check_new, write_new


def extend_files(
    directory: Path, files: list[str], out: Path | None, layer: str | None, weight: str | None
) -> None:
    """Print each new node's group, or write all that was found if a file is named."""
    if out is not None:
        check_new(out)
    result = load(directory)
    rows = [_parse_file_argument(argument) for argument in files]
    with compiling_for(len(result.nodes)), interruptible(), showing_progress() as progress:
        progress("Placing the new nodes")
        extension = extend(result, rows, layer=layer, weight=weight)
    show_notes(extension.notes)

    table = extension.table()
    if out is None:
        columns = ("node", "group", "confidence")
        lines = [(node, str(group), f"{confidence:.3f}") for node, group, confidence in table[columns].rows()]
        show_table([columns, *lines])
    else:
        write_new(out, to_csv(table))
        say(f"Wrote {len(table):,} new node(s) to {out}.")


def _parse_file_argument(argument: str) -> str | dict[str, str]:
    """``VIEW=FILE`` becomes ``{VIEW: FILE}``, unless a file has just that name."""
    if "=" not in argument or os.path.exists(argument):
        return argument
    view, path = argument.split("=", maxsplit=1)
    return {view: path}
