"""Tables with a row for each sample and a column for each feature."""

import math
import re
from typing import NamedTuple

import numpy as np
import polars as pl

from mslbm_jax.app.inputs.graphs.files import read_arrays
from mslbm_jax.app.inputs.graphs.objects import (
    as_matrix,
    frame_table,
    is_frame,
    is_numeric_pandas,
    is_pandas,
    is_path,
)
from mslbm_jax.app.inputs.graphs.view import View, stored
from mslbm_jax.app.inputs.graphs.word2vec import is_word2vec, read_word2vec
from mslbm_jax.app.inputs.raw.source import Source, read_bytes
from mslbm_jax.app.inputs.tables.cells import MISSING_NAME, is_number
from mslbm_jax.app.inputs.tables.headings import TOTAL, heading_key
from mslbm_jax.app.inputs.tables.profile import SAMPLED_COLUMNS, Profile
from mslbm_jax.app.inputs.tables.table import Table, read_table
from mslbm_jax.app.inputs.tables.values import as_names, read_numbers
from mslbm_jax.app.inputs.types import Matrix, UserData

# Headings, as `heading_key` gives them.
_SAMPLE_NAMES = re.compile(
    r"(sample|subject|patient|participant|node|item|cell|case|row)?(id|name|index|no)?"
)
_ROW_NUMBERS = re.compile(r"unnamed\d+|level0|(row)?(index|no|number|nr)?")
_NO_MEASUREMENT = re.compile(r"label|class|group|cluster|target|unnamed\d+")
_FEATURE_NAMES = re.compile(
    r"(gene|protein|peptide|probe|transcript|metabolite|otu|asv|taxon|feature|variable)s?(id|name|symbol)?"
)
_MOST_WORDS = 30  # in a category
_PIVOT_ADVICE = "if it is in long form, pivot it to a row for each sample"


class _Roles(NamedTuple):
    """The positions of the column of names, if there is one, and of the other columns."""

    names: int | None
    features: list[int]
    categories: list[int]
    ignored: list[int]


def read_features(data: UserData) -> list[View]:
    """Return each table in a file, a frame or an array as numbers, with its samples' names if it has any."""
    if is_path(data):
        source, content = read_bytes(data)
        views = _with_samples_in_rows(_from_file(source, content))
    else:
        source = Source("features", layout="table")
        views = [_from_frame(source, data) if is_frame(data) else View(source, None, as_matrix(source, data))]
    for view in views:
        _check(view)
    widths = " and ".join(f"{view.matrix.shape[1] + len(view.categories):,}" for view in views)
    source.layout += f", {widths} feature(s)"
    return views


def _from_file(source: Source, content: bytes) -> list[View]:
    if arrays := read_arrays(source, content):
        return arrays
    if is_word2vec(content):
        return read_word2vec(source, content)
    return [_from_table(read_table(source, content))]


def _with_samples_in_rows(views: list[View]) -> list[View]:
    """Transpose a file's tables if they agree in their number of columns, and not in their number of rows."""
    heights = {view.matrix.shape[0] for view in views}
    widths = {view.matrix.shape[1] for view in views}
    if len(heights) > 1 and len(widths) == 1:
        return [view._replace(matrix=view.matrix.T) for view in views]
    return views


def _check(view: View) -> None:
    source = view.source
    shape = view.matrix.shape
    if len(shape) != 2 or shape[0] < 3 or not (shape[1] or view.categories):
        raise source.error(f"has shape {shape}, not (samples, features) with at least 3 samples")
    if np.isinf(stored(view.matrix)).any():
        raise source.error("holds an infinite value; mark a missing one with NaN")
    if view.nodes and 2 * len(set(view.nodes)) <= len(view.nodes):
        raise source.error(
            f"its {shape[0]:,} rows name only {len(set(view.nodes)):,} samples; {_PIVOT_ADVICE}"
        )
    names_heading = heading_key(source.columns.get("names", ""))
    if _rows_have_own_levels(view.matrix) or _FEATURE_NAMES.fullmatch(names_heading):
        readings = {"a sample": "", "a feature, with the samples in the columns": "transpose the table"}
        source.report_ambiguity("each row", readings, keep_first=True)


def _rows_have_own_levels(matrix: Matrix) -> bool:
    """Features differ in level far more than samples do, which shows in the two mean squares."""
    if not isinstance(matrix, np.ndarray) or min(matrix.shape) < 10:
        return False
    corner = matrix[:1000, :1000]
    centred = np.nan_to_num(corner - np.nanmean(corner))
    height, width = centred.shape
    between_columns = centred.sum(axis=0).var() / height
    between_rows = centred.sum(axis=1).var() / width
    return bool(between_rows > 10 * between_columns > centred.var())


def _from_frame(source: Source, frame: UserData) -> View:
    if not is_pandas(frame):
        return _from_table(frame_table(source, frame))
    index = frame.index
    has_default_index = index.name is None and index.tolist() == list(range(len(frame)))
    names = None if has_default_index else [str(label) for label in index]
    headings = [str(label) for label in frame.columns]
    has_other_roles = any(
        _is_identifier(text) or _NO_MEASUREMENT.fullmatch(heading_key(text)) for text in headings
    )
    if is_numeric_pandas(frame) and not has_other_roles:  # The way through text gives the same, more slowly.
        source.columns["names"] = repr(index.name or "index")
        return View(source, names, frame.to_numpy(float, na_value=np.nan))
    if names:
        are_row_numbers = index.name is None and index.dtype.kind in "iu"
        frame = frame.set_axis(names).rename_axis("row" if are_row_numbers else "sample")
    return _from_table(frame_table(source, frame))


def _is_identifier(heading: str) -> bool:
    ends_in_id = re.search(r"[\W_](?i:id)$|[a-z]I[Dd]$|^Unnamed: ?0", heading)
    return bool(ends_in_id or _SAMPLE_NAMES.fullmatch(heading_key(heading)))


def _from_table(table: Table) -> View:
    source = table.source
    profile = Profile(table)
    has_header = _has_header(profile)
    if has_header:
        table = table.with_corner_cell()
    body = table.without_first_row() if has_header else table
    headings = table.first_row if has_header else None
    roles = _assign_roles(profile, headings, body)
    if not (roles.features or roles.categories):
        raise source.error("has no column of numbers, or of a few repeated words, to use as a feature")
    named = [] if roles.names is None else [roles.names]
    table.record_roles(
        {"names": named, "features": roles.features, "words": roles.categories, "ignored": roles.ignored},
        has_header,
        remark=", as only measurements and categories are features",
    )
    if roles.names is None:
        _refuse_long_form(profile, table, body, has_header, roles.features)
        if source.is_file:
            _report_unnamed_samples(table, body, has_header, roles.features)
        return _view_of(body, None, roles)

    names = as_names(body, body.column(roles.names))
    if TOTAL.fullmatch(names[-1]):
        total = names.pop()
        source.drop(1, f"row with a total, {total!r}")
        body = body.without_last_row()
    if "" in names:
        raise body.error("a sample's name is empty", names.index(""))
    return _view_of(body, names, roles)


def _view_of(body: Table, names: list[str] | None, roles: _Roles) -> View:
    numbers = read_numbers(body, roles.features) if roles.features else np.zeros((body.height, 0))
    codes = [_words(body.column(j)).rank("dense").cast(float).to_numpy() - 1 for j in roles.categories]
    return View(body.source, names, numbers, categories=tuple(codes))


def _words(cells: pl.Series) -> pl.Series:
    """The cells in one spelling, without case or a full stop, and with null for a missing one."""
    words = cells.str.normalize("NFKC").str.to_lowercase().str.strip_suffix(".")
    return words.set(words.is_in(MISSING_NAME), None)


def _is_category(cells: pl.Series) -> bool:
    """Whether a column holds a few words, which come three times each on average."""
    words = _words(cells).drop_nulls()
    return 1 < words.n_unique() <= min(_MOST_WORDS, len(words) / 3)


def _has_header(profile: Profile) -> bool:
    table = profile.table
    corner, *others = table.first_row
    numberings = [[str(start + k) for k in range(len(others))] for start in (0, 1)]
    numbers_the_columns = table.width > 3 and others in numberings
    word_above_numbers = any(column.is_numeric and column.starts_with_text for column in profile.columns)
    if table.headed or numbers_the_columns or _is_identifier(corner) or word_above_numbers:
        return True
    categories = [
        column for column in profile.columns if not column.is_numeric and _is_category(column.below)
    ]
    number_in_first_row = any(is_number(cell) for cell in others)
    return (
        bool(categories) and not number_in_first_row and not any(column.first_recurs for column in categories)
    )


def _assign_roles(profile: Profile, headings: tuple[str, ...] | None, body: Table) -> _Roles:
    """Numbers and repeated words are used, but for the names, known groups and row numbers."""
    names = _names_column(profile, headings, body)
    features = []
    categories = []
    ignored = []
    for j, column in enumerate(profile.columns):
        if j == names:
            continue
        if _is_headed_as_no_feature(headings, j):
            ignored.append(j)
        elif column.is_numeric:
            features.append(j)
        elif _is_category(body.column(j)):
            categories.append(j)
        else:
            ignored.append(j)
    return _Roles(names=names, features=features, categories=categories, ignored=ignored)


def _is_headed_as_no_feature(headings: tuple[str, ...] | None, column: int) -> bool:
    if headings is None:
        return False
    key = heading_key(headings[column])
    return bool(_NO_MEASUREMENT.fullmatch(key) or (column == 0 and _ROW_NUMBERS.fullmatch(key)))


def _names_column(profile: Profile, headings: tuple[str, ...] | None, body: Table) -> int | None:
    """Find the samples' names: under a first heading such as 'id', as distinct text, or under a later id.

    Row numbers are local to their file, so they serve only if there is nothing else.
    """
    first = profile.columns[0]
    corner = None if headings is None else headings[0]
    has_row_numbers = (
        corner is not None and first.is_numeric and bool(_ROW_NUMBERS.fullmatch(heading_key(corner)))
    )
    if not has_row_numbers and (profile.table.indexed or (corner and _is_identifier(corner))):
        return 0

    candidates = [column.index for column in profile.columns if not column.is_numeric]
    for j, heading in enumerate(headings or ()):
        if j > 0 and _names_samples(heading, has_row_numbers) and profile.columns[j].could_be_names:
            candidates.append(j)
    for j in candidates:
        if body.column(j).is_unique().all():
            return j
    is_mostly_distinct_text = not first.is_numeric and 2 * body.column(0).n_unique() > body.height
    return 0 if is_mostly_distinct_text or has_row_numbers or corner == "" else None


def _names_samples(heading: str, beside_row_numbers: bool) -> bool:
    """Tell whether a later column is headed like "patient_id"; or beside row numbers, like "sample"."""
    if not heading or not _is_identifier(heading):
        return False
    return heading_key(heading).endswith("id") or (beside_row_numbers and "nnamed" not in heading)


def _refuse_long_form(
    profile: Profile, table: Table, body: Table, has_header: bool, features: list[int]
) -> None:
    """One column of numbers, whose rows are told apart by several columns of text, is a melted table."""
    texts = [column.index for column in profile.columns if not column.is_numeric]
    if len(features) != 1 or len(texts) < 2:
        return
    combinations = math.prod(body.column(j).n_unique() for j in texts)
    could_be_chance = combinations > max(body.height**2 / 4, 2 * body.height)
    if body.cells[:, texts].is_unique().all() and not could_be_chance:
        cause = f"no column names the samples, but {table.describe(texts, has_header)} together do"
        raise table.source.error(f"{cause}; {_PIVOT_ADVICE}")


def _report_unnamed_samples(table: Table, body: Table, has_header: bool, features: list[int]) -> None:
    """A first column of whole numbers that never repeat may be names, unless most others are like it."""
    columns = [body.column(j) for j in features[:SAMPLED_COLUMNS]]
    like_names = [column.is_unique().all() and column.str.contains(r"^\d+$").all() for column in columns]
    if like_names and like_names[0]:
        subject = f"{table.describe(features[:1], has_header)}, whose whole numbers never repeat,"
        readings = {"a feature": "put a column 'sample' before it", "the samples' names": "head it 'sample'"}
        is_chance = body.height < 10 or 2 * sum(like_names) > len(like_names)
        table.report_ambiguity(subject, readings, keep_first=is_chance)
    table.source.note("no column names the samples, so they are numbered from 0, in the file's order")
