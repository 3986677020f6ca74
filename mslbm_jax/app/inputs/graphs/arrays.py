"""Files of arrays: NumPy's, SciPy's and MATLAB's. The matrices need not be square yet."""

import io
from collections.abc import Iterator, Mapping

import numpy as np
from scipy import sparse

from mslbm_jax.app.inputs.graphs.view import View
from mslbm_jax.app.inputs.raw.child_process import parse_in_child
from mslbm_jax.app.inputs.raw.limits import MAX_NODES, MAX_VIEWS
from mslbm_jax.app.inputs.raw.matlab import check_unpacked_size, load_variables
from mslbm_jax.app.inputs.raw.source import FEATURES_ADVICE, Source
from mslbm_jax.app.inputs.tables.names import clean
from mslbm_jax.app.inputs.types import Matrix

REAL_KINDS = "biuf"  # NumPy's letters for booleans, integers, unsigned integers and floats.


def read_numpy(source: Source, data: bytes) -> list[View]:
    """Read ``.npy`` or ``.npz``. In an archive, one array of text names the nodes."""
    with source.parsing("a NumPy file of numbers"):
        loaded = np.load(io.BytesIO(data), allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return views_of_array(source, loaded)
        if {"format", "shape", "data"} <= set(loaded):
            source.limit(int(loaded["shape"].max()), MAX_NODES, "nodes")
            matrix = sparse.load_npz(io.BytesIO(data))
            if hasattr(matrix, "check_format"):
                matrix.check_format(full_check=True)  # SciPy trusts the indices, and crashes on bad ones.
            return views_of_array(source, matrix)
        arrays = dict(loaded)
        texts = [name for name, array in arrays.items() if array.dtype.kind in "US" and array.ndim == 1]
        nodes = [clean(name) for name in arrays.pop(texts[0]).astype(str)] if len(texts) == 1 else None
    return _views_of_variables(source, arrays, nodes, stacked_last=False)


def read_matlab(source: Source, data: bytes) -> list[View]:
    """Read every matrix, in variables, cell arrays and structs. One list of text names the nodes."""
    check_unpacked_size(source, data)
    with source.parsing("a MATLAB file"):
        variables = dict(_flatten(parse_in_child(source, data, load_variables, "a MATLAB file")))
    sizes = {size for value in variables.values() if _is_matrix(value) for size in value.shape[:2]}
    texts = {name: value for name, value in variables.items() if value.dtype.kind == "U"}
    fitting = [name for name, text in texts.items() if len(set(text)) == len(text) and len(text) in sizes]
    nodes = variables.pop(fitting[0]).tolist() if len(fitting) == 1 else None
    return _views_of_variables(source, variables, nodes, stacked_last=True)


def _flatten(variables: Mapping[str, Matrix]) -> Iterator[tuple[str, Matrix]]:
    """Open MATLAB's cell arrays and structs, down to arrays of numbers and vectors of text."""
    for name, value in variables.items():
        if value.dtype.kind == "U":
            yield name, np.array([clean(text) for text in value.flat], str)
        elif value.dtype.names:
            for number, struct in enumerate(value.ravel("F"), 1):
                prefix = f"{name}{number}" if value.size > 1 else name
                yield from _flatten({f"{prefix}.{field}": struct[field] for field in value.dtype.names})
        elif value.dtype.kind != "O":
            yield name, value
        elif all(cell.dtype.kind == "U" and cell.size == 1 for cell in value.flat):
            yield name, np.array([clean(cell.item()) for cell in value.ravel("F")], str)
        else:
            yield from _flatten({f"{name}{number}": cell for number, cell in enumerate(value.ravel("F"), 1)})


def _views_of_variables(
    source: Source, variables: dict[str, Matrix], nodes: list[str] | None, stacked_last: bool
) -> list[View]:
    # A lone table is taken whatever it holds: it may be a single feature, or a fault with its own message.
    is_lone_table = [value.ndim for value in variables.values()] == [2]
    arrays = {name: value for name, value in variables.items() if is_lone_table or _is_matrix(value)}
    if not arrays:
        raise source.error("holds no matrix of real numbers")
    unused = [name for name in variables if name not in arrays]
    if unused:
        source.note(f"did not use {', '.join(map(repr, unused[:6]))}, which hold no matrix")
    source.limit(len(arrays), MAX_VIEWS, "views")
    views = []
    for name, array in arrays.items():
        views += views_of_array(source, array, nodes, name if len(arrays) > 1 else "", stacked_last)
    return views


def views_of_array(
    source: Source, array: Matrix, nodes: list[str] | None = None, part: str = "", stacked_last: bool = False
) -> list[View]:
    """Return a matrix as one view, or a stack as several."""
    if array.dtype.kind not in REAL_KINDS:
        raise source.error(f"{part or 'the array'} holds {array.dtype}, not real numbers")
    if 0 in array.shape or not (array.ndim == 2 or _is_stack(array.shape)):
        raise source.error(not_square(array.shape, part))
    if array.ndim == 3:
        source.limit(array.size // array.shape[1] ** 2, MAX_VIEWS, "views")
        views = []
        for number, matrix in enumerate(unstack(array, stacked_last), 1):
            views += views_of_array(source, matrix, nodes, f"{part}{number}")
        return views
    source.limit(max(array.shape), MAX_NODES, "nodes")
    is_double = array.dtype.kind == "f" and array.dtype.itemsize > 4
    array = array.astype(np.float64 if is_double else np.float32)
    return [View(source, nodes, sparse.csr_array(array) if sparse.issparse(array) else array, part)]


def unstack(array: Matrix, stacked_last: bool = False) -> list[Matrix]:
    """Split a stack along the axis that leaves square matrices. `stacked_last` decides for a cube."""
    first, middle, last = array.shape
    if first == middle and (stacked_last or middle != last):
        return [array[:, :, k] for k in range(last)]
    return [array[k] for k in range(first)]


def not_square(shape: tuple[int, ...], part: str = "") -> str:
    what = f"the array {part!r}" if part else "the array"
    return f"{what} has shape {shape}, not (n, n) or (views, n, n); {FEATURES_ADVICE}"


def _is_matrix(value: Matrix) -> bool:
    """Tell whether a variable is a real matrix or a stack of square ones, and not a vector."""
    is_vector = sum(size > 1 for size in value.shape) <= 1
    return (value.ndim == 2 or _is_stack(value.shape)) and not is_vector and value.dtype.kind in REAL_KINDS


def _is_stack(shape: tuple[int, ...]) -> bool:
    """Tell whether a shape is (m, n, n) or (n, n, m)."""
    return len(shape) == 3 and shape[1] in (shape[0], shape[2])
