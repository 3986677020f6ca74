"""Tables with a row for each sample and a column for each feature."""

import re
from typing import Any

import numpy as np
from scipy import sparse

from mslbm_jax.app.inputs.graphs.files import read_arrays
from mslbm_jax.app.inputs.graphs.matrices import View, stored
from mslbm_jax.app.inputs.graphs.objects import as_matrix, frame_table, is_frame, is_numeric, is_path
from mslbm_jax.app.inputs.graphs.vectors import is_word2vec, read_word2vec
from mslbm_jax.app.inputs.raw.source import Source, read_bytes
from mslbm_jax.app.inputs.tables.evidence import is_name
from mslbm_jax.app.inputs.tables.headings import TOTAL, squeeze
from mslbm_jax.app.inputs.tables.names import clean
from mslbm_jax.app.inputs.tables.table import Table, is_text, read_table

_NAMES = re.compile(r"(sample|subject|patient|participant|node|item|cell|case|row)?(id|name|index|no)?")
_ROW_NUMBERS = re.compile(r"unnamed\d+|level0|(row)?(index|no|number|nr)?")
_GROUPS = re.compile(r"label|class|group|cluster|target|unnamed\d+")
_FEATURES = re.compile(
    r"(gene|protein|peptide|probe|transcript|metabolite|otu|asv|taxon|feature|variable)s?(id|name|symbol)?"
)
_PIVOT = "if it is in long form, pivot it to a row for each sample"


def read_features(data: Any) -> list[View]:
    """Return each table in a file, a frame or an array as numbers, with its samples' names if it has any."""
    if is_path(data):
        source, content = read_bytes(data)
        views = read_arrays(source, content) or is_word2vec(content) and read_word2vec(source, content)
        views = _upright(views or [_from_table(read_table(source, content))])
    else:
        source = Source("features", layout="table")
        views = [_from_frame(source, data) if is_frame(data) else View(source, None, as_matrix(source, data))]
    for view in views:
        shape = view.matrix.shape
        if len(shape) != 2 or shape[0] < 3 or not shape[1]:
            raise source.error(f"has shape {shape}, not (samples, features) with at least 3 samples")
        if np.isinf(stored(view.matrix)).any():
            raise source.error("holds an infinite value; mark a missing one with NaN")
        if view.nodes and 2 * len({*view.nodes}) <= len(view.nodes):
            cause = f"its {shape[0]:,} rows name only {len({*view.nodes}):,} samples"
            raise source.error(f"{cause}; {_PIVOT}")
        _doubt_rows(view)
    source.layout += f", {' and '.join(f'{view.matrix.shape[1]:,}' for view in views)} feature(s)"
    return views


def _upright(views: list[View]) -> list[View]:
    """Turn a file's tables if their columns are the samples: they agree in number there, and not in rows."""
    heights, widths = ({view.matrix.shape[axis] for view in views} for axis in (0, 1))
    if len(heights) > len(widths) == 1:
        return [view._replace(matrix=view.matrix.T) for view in views]
    return views


def _from_frame(source: Source, frame: Any) -> View:
    if not hasattr(frame, "iloc"):
        return _from_table(frame_table(source, frame))
    numbered = frame.index.name is None and frame.index.tolist() == list(range(len(frame)))
    names = None if numbered else [*map(str, frame.index)]
    roles = (_is_identifier(own) or _GROUPS.fullmatch(squeeze(own)) for own in map(str, frame.columns))
    if is_numeric(frame) and not any(roles):  # the same as below, but quicker
        source.columns["names"] = repr(frame.index.name or "index")
        return View(source, names, frame.to_numpy(float, na_value=np.nan))
    unnamed = frame.index.name is None and frame.index.dtype.kind in "iu"
    frame = frame.set_axis(names).rename_axis("row" if unnamed else "sample") if names else frame
    return _from_table(frame_table(source, frame))


def _is_identifier(heading: str) -> bool:
    return bool(
        _NAMES.fullmatch(squeeze(heading)) or re.search(r"[\W_](?i:id)$|[a-z]I[Dd]$|^Unnamed: ?0", heading)
    )


def _doubt_rows(view: View) -> None:
    """Features have levels of their own, and samples seldom do. A heading such as 'gene' tells too."""
    levels = False
    if not sparse.issparse(view.matrix) and min(view.matrix.shape) >= 10:
        cells = np.nan_to_num(view.matrix[:1000, :1000] - np.nanmean(view.matrix[:1000, :1000]))
        columns, rows = (cells.sum(axis).var() / cells.shape[axis] for axis in (0, 1))
        levels = rows > 10 * columns > cells.var()
    if levels or _FEATURES.fullmatch(squeeze(view.source.columns.get("names", ""))):
        readings = {"a sample": "", "a feature, with the samples in the columns": "transpose the table"}
        view.source.doubt("each row", readings, kept=True)


def _from_table(table: Table) -> View:
    source, head, width = table.source, table.head, table.width
    texts = [j for j in range(width) if not table.numeric(j)]
    counted = width > 3 and any(head[1:] == tuple(map(str, range(k, width - 1 + k))) for k in (0, 1))
    header = table.headed or counted or _is_identifier(head[0])
    header = header or any(is_text(head[j]) for j in range(width) if j not in texts)
    table = table.cornered() if header else table
    head, body = table.head, table.body() if header else table
    named = _names_column(table, body, header, texts)
    spare = [j for j in range(width) if j not in named]
    unused = [
        j
        for j in spare
        if j in texts
        or (
            header
            and (_GROUPS.fullmatch(squeeze(head[j])) or (j == 0 and _ROW_NUMBERS.fullmatch(squeeze(head[j]))))
        )
    ]
    if len(unused) == len(spare):
        raise source.error("has no column of numbers to use as a feature")
    used = [j for j in spare if j not in unused]
    table.assign(header, ", as only measurements are features", names=named, features=used, ignored=unused)
    names = [*map(clean, body[named[0]])] if named else None
    if names and TOTAL.fullmatch(names[-1]):
        source.drop(1, f"row with a total, {names.pop()!r}")
        body = body.without_last()
    if names and "" in names:
        raise body.error("a sample's name is empty", names.index(""))
    if not named and len(used) == 1 < len(texts) and body.cells[:, texts].is_unique().all():
        raise source.error(
            f"no column names the samples, but {table.listed(texts, header)} together do; {_PIVOT}"
        )
    if not named and source.checksum:
        _doubt_numbers(table, body, header, used)
    return View(source, names, body.numbers(*used))


def _names_column(table: Table, body: Table, header: bool, texts: list[int]) -> list[int]:
    """Find the samples' names: under a first heading such as 'id', as distinct text, or under a later id.

    Row numbers are local to their file, so they serve only if there is nothing else.
    """
    head = table.head
    numbers = header and 0 not in texts and bool(_ROW_NUMBERS.fullmatch(squeeze(head[0])))
    if not numbers and (table.indexed or (header and head[0] and _is_identifier(head[0]))):
        return [0]
    later = [
        j for j in range(1, len(head)) if header and head[j] and _is_identifier(head[j]) and is_name(table, j)
    ]
    later = [j for j in later if squeeze(head[j]).endswith("id") or numbers and "nnamed" not in head[j]]
    if named := [j for j in texts + later if body[j].is_unique().all()]:
        return named[:1]
    mostly = 0 in texts and 2 * body[0].n_unique() > body.height
    return [0] if mostly or numbers or (header and not head[0]) else []


def _doubt_numbers(table: Table, body: Table, header: bool, used: list[int]) -> None:
    """Doubt a first column of whole numbers that never repeat, unless most other columns are like it."""
    cells = [body[j] for j in used[:20]]
    like_names = [column.is_unique().all() and column.str.contains(r"^\d+$").all() for column in cells]
    if like_names[0]:
        readings = {"a feature": "put a column 'sample' before it", "the samples' names": "head it 'sample'"}
        kept = body.height < 10 or 2 * sum(like_names) > len(like_names)
        table.doubt(f"{table.listed(used[:1], header)}, whose whole numbers never repeat,", readings, kept)
    table.source.note("no column names the samples, so they are numbered from 0, in the file's order")
