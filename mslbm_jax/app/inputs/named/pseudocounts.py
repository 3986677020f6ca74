"""A constant that was added to every pair, so that none is zero."""

import numpy as np

from mslbm_jax.app.inputs.graphs.view import View, as_dense, stored

_LEAST_TIES = 0.05  # of the entries
_FEWEST_TIES = 50


def _is_exact_blocks(matrix: np.ndarray, least: float) -> bool:
    """Whether most rows repeat, as in a block matrix without noise, whose least entry is part of Ω."""
    rows = matrix.copy()
    np.fill_diagonal(rows, np.fmax.reduce(rows, axis=1))
    varied = rows[rows.diagonal() > least]
    return 2 * len({row.tobytes() for row in varied}) <= len(varied)


def without_pseudocount(view: View) -> View:
    """Take the least entry off all entries, if it is above zero and many entries equal it."""
    n = view.size
    if stored(view.matrix).size < n * (n - 1):
        return view
    matrix = as_dense(view.matrix)
    off_diagonal = np.count_nonzero(matrix) - np.count_nonzero(matrix.diagonal())
    held = np.count_nonzero(matrix.any(axis=1))
    if not off_diagonal or off_diagonal < held * (held - 1):
        return view
    least = np.fmin.reduce(matrix, axis=None, where=matrix != 0, initial=np.fmax.reduce(matrix, axis=None))
    is_common = np.count_nonzero(matrix == least) > max(_LEAST_TIES * off_diagonal, _FEWEST_TIES)
    if not (least > 0 and is_common) or _is_exact_blocks(matrix, least):
        return view
    view.source.note(f"took {least:g} off every entry, as a pseudocount: it is the least, and many equal it")
    return view._replace(matrix=matrix - least * (matrix != 0), pseudocount=float(least))
