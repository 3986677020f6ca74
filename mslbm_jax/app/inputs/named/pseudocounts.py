"""A constant that was added to every pair, so that none is zero."""

import numpy as np

from mslbm_jax.app.inputs.graphs.view import View, as_dense

_LEAST_TIES = 0.05  # of the entries
_FEWEST_TIES = 50


def _is_exact_blocks(matrix: np.ndarray, least: float) -> bool:
    """Whether most rows repeat, as in a block matrix without noise, whose least entry is part of Ω."""
    rows = matrix.copy()
    np.fill_diagonal(rows, least)
    np.fill_diagonal(rows, np.fmax.reduce(rows, axis=1))
    varied = rows[rows.diagonal() > least]
    return 2 * len({row.tobytes() for row in varied}) <= len(varied)


def without_pseudocount(view: View) -> View:
    """Take the least entry off all entries, if it is above zero and many entries equal it."""
    is_dense = isinstance(view.matrix, np.ndarray)
    in_rows = np.count_nonzero(view.matrix, axis=1) if is_dense else (view.matrix != 0).sum(axis=1)
    off_diagonal = in_rows - (view.matrix.diagonal() != 0)
    held = np.count_nonzero(off_diagonal)
    if not held or off_diagonal.sum() < held * (held - 1):
        return view
    has_entries = np.flatnonzero(off_diagonal)
    matrix = as_dense(view.matrix if held == view.size else view.matrix[np.ix_(has_entries, has_entries)])
    observed = off_diagonal.sum() - np.count_nonzero(np.isnan(matrix))
    least = np.fmin.reduce(matrix, axis=None, where=matrix != 0, initial=np.fmax.reduce(matrix, axis=None))
    is_common = np.count_nonzero(matrix == least) > max(_LEAST_TIES * observed, _FEWEST_TIES)
    if not (least > 0 and is_common) or _is_exact_blocks(matrix, least):
        return view
    view.source.note(f"took {least:g} off every entry, as a pseudocount: it is the least, and many equal it")
    lowered = view.matrix - least * (view.matrix != 0)
    return view._replace(matrix=lowered, pseudocount=float(least))
