"""``mslbm compare``: two sets of files → a test, and a table of the nodes."""

from pathlib import Path

import jax
import numpy as np
import polars as pl

from mslbm_jax.app.analysis.dense_or_sparse import dense_or_sparse
from mslbm_jax.app.command.terminal import handling_warnings, interruptible, show_note, show_notes, show_table
from mslbm_jax.app.inputs.graphs.view import View
from mslbm_jax.app.inputs.named.gather import gather_as
from mslbm_jax.app.inputs.raw.source import Reading
from mslbm_jax.app.outputs.exports import to_csv
from mslbm_jax.app.outputs.files import check_new, write_new
from mslbm_jax.defaults.rank import choose_rank
from mslbm_jax.inference import compare

_FDR = 0.05
_NODES_SHOWN = 10


def compare_files(
    first: list[Path], second: list[Path], reading: Reading, rank: int | None, seed: int, out: Path | None
) -> None:
    """Align both sets by name, test them, print the nodes that moved most, and write all."""
    if not second:
        if len(first) != 2:
            raise ValueError(
                "name two files, or name the first set and give each of the second with --against"
            )
        first, second = first[:1], first[1:]
    if out is not None:
        check_new(out)

    read: list[View] = []
    key = jax.random.key(seed)
    with interruptible(), handling_warnings(show_note, category=UserWarning):
        views = gather_as([*first, *second], reading, read.append)
        show_notes(views.notes)
        files = list(dict.fromkeys(id(view.source) for view in read))  # A file may hold several layers.
        count = sum(id(view.source) in files[: len(first)] for view in read)
        matrices = dense_or_sparse(views.matrices)
        sets = matrices[:count], matrices[count:]
        if rank is None:
            rank = max(2, *(int(choose_rank(each, key=key).best) for each in sets))
        found = jax.device_get(compare(*sets, rank, key))

    columns = {
        "node": views.nodes,
        "distance": np.asarray(found.distances),
        "q_value": np.asarray(found.q_values),
    }
    table = pl.DataFrame(columns, nan_to_null=True).sort(
        "q_value", "distance", descending=[False, True], nulls_last=True
    )
    print(f"{count} view(s) against {len(matrices) - count}, on {len(views.nodes):,} nodes, at rank {rank}.")
    if np.isfinite(found.p_value):
        print(f"p = {found.p_value:.3g} for one consensus in both sets.")
        print(f"{np.sum(found.q_values <= _FDR):,} node(s) moved, at a false discovery rate of {_FDR}.")
    shown = table.head(_NODES_SHOWN).fill_null(np.nan).rows()
    print()
    show_table(
        [table.columns, *((node, f"{distance:.3f}", f"{q_value:.3g}") for node, distance, q_value in shown)]
    )
    if out is not None:
        write_new(out, to_csv(table))
