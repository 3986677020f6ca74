"""Where data come from: a file's bytes, the user's flags, and the errors and notes that name the file."""

import gzip
import hashlib
import io
import os
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, NamedTuple

from mslbm_jax.app.inputs.raw.limits import MAX_BYTES, max_unpacked_bytes

StrPath = str | os.PathLike[str]

GZIP_SIGNATURE = b"\x1f\x8b"
ZIP_SIGNATURE = b"PK\x03\x04"
FEATURES_ADVICE = "for a table with a row for each sample, pass --features"

_MAX_WRAPPINGS = 3
_CHUNK_BYTES = 1 << 22
# Folders, and what file managers leave in them.
_CLUTTER = re.compile(r"(?i)[/\\]$|(^|/)(__MACOSX/|\._|\.DS_Store$|Thumbs\.db$|desktop\.ini$)")


class InputError(ValueError):
    """Input that cannot be used. The message is one line that names the file and the cause."""


class Reading(NamedTuple):
    """What the user has said about the data. The first five fields are the flags of the same names.

    Attributes:
        loose: There are no layers, and a lone column of numbers is the weight, whatever its heading.
        linked: Links may tie the views together, so they need share no name.
    """

    counts: bool = False
    directed: bool = False
    layer: str | None = None
    weight: str | None = None
    distances: bool = False
    loose: bool = False
    linked: bool = False

    @classmethod
    def of(cls, counts: bool, directed: bool, layer: object, weight: object) -> "Reading":
        """From a caller's arguments, in which a column may be a number."""
        return cls(
            counts=counts,
            directed=directed,
            layer=None if layer is None else str(layer),
            weight=None if weight is None else str(weight),
        )


@dataclass
class Source:
    """One file or one object in memory, and what the readers have to report about it.

    Attributes:
        name: The path, or what messages call data in memory.
        checksum: The SHA-256 of a file. Data in memory have none.
        notes: What the user should be told.
        flags_found: "layer" and "weight", once the columns that those flags name are found.
        has_rows: Whether the user listed the nodes in some order. A list of edges has no such order.
        counts_from_one: Whether the format numbers the nodes from 1.
        layout: The format, and what it was found to hold.
        columns: The columns of its table, by role.
        dropped: How many rows were left out, by cause.
    """

    name: str
    checksum: str = ""
    notes: list[str] = field(default_factory=list)
    flags_found: set[str] = field(default_factory=set)
    has_rows: bool = True
    counts_from_one: bool = False
    layout: str = ""
    columns: dict[str, str] = field(default_factory=dict)
    dropped: Counter[str] = field(default_factory=Counter)

    @property
    def is_file(self) -> bool:
        return bool(self.checksum)

    @property
    def stem(self) -> str:
        """A file's name without its endings, by which its view is known. Data in memory have none."""
        if not self.is_file:
            return ""
        printable = self.name.encode(errors="replace").decode()
        return Path(re.sub(r"(?i)(?<=[^/\\])\.(gz|zip)$", "", printable)).stem

    def has_suffix(self, suffix: str) -> bool:
        """Tell whether the name ends in a suffix such as "mat", with or without that of a packed file."""
        return re.search(rf"(?i)\.{suffix}(\.gz|\.zip)?$", self.name) is not None

    def error(self, cause: str, line: int | None = None) -> InputError:
        place = f"{self.name}, line {line}" if line else self.name
        message = f"{place}: {self._in_callers_terms(cause)}"
        return InputError(" ".join(message.splitlines()))

    def note(self, text: str) -> None:
        self.notes.append(f"{self.name}: {self._in_callers_terms(text)}")

    def report_ambiguity(
        self, subject: str, readings: dict[str, str], *, keep_first: bool = False, line: int | None = None
    ) -> None:
        """Refuse data that can be read in several ways, naming each reading and how to pick it.

        Args:
            subject: What is ambiguous.
            readings: What the subject could be, each with the flag or the edit that picks it.
            keep_first: The manual promises the first reading. It stands, and a note names the others.
            line: Where the ambiguity arose.
        """
        options = [f"{reading} ({how})" if how else reading for reading, how in readings.items()]
        if not keep_first:
            raise self.error(f"{subject} could be {', '.join(options[:-1])} or {options[-1]}", line)
        self.note(f"took {subject} as {next(iter(readings))}; it could also be {' or '.join(options[1:])}")

    def drop(self, count: int, what: str) -> None:
        """Record rows that are left out."""
        self.dropped[what] += int(count)
        self.note(f"skipped {count:,} {what}")

    def limit(self, amount: int, most: int, unit: str) -> None:
        """Refuse an amount above its limit."""
        if amount > most:
            raise self.error(f"too large: more than the limit of {most:,} {unit}")

    @contextmanager
    def parsing(self, kind: str) -> Iterator[None]:
        """Report a library's failure, of whatever type, as a fault of this file."""
        try:
            yield
        except (InputError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # A panic in Polars is not an Exception.
            message = str(error).strip() or type(error).__name__
            raise self.error(f"damaged, or not {kind} ({message.splitlines()[0][:150]})") from error

    def _in_callers_terms(self, text: str) -> str:
        """Data in memory come from Python, where the command's flags are arguments and functions."""
        if self.is_file:
            return text
        text = re.sub(r"--(counts|directed)\b", r"\1=True", text)
        text = re.sub(r"(pass )?--(features|distances)\b", r"use ms.from_\2", text)
        text = re.sub(r"--(layer|weight) (?!and )([^\s,;)]+)", r'\1="\2"', text)
        return text.replace("--layer and --weight", "layer and weight")


def read_bytes(path: StrPath) -> tuple[Source, bytes]:
    """Return a file's content, unpacked if it is gzip or a zip of one file."""
    source = Source(os.fspath(path))
    try:
        source.limit(os.stat(path).st_size, MAX_BYTES, "bytes")
        with open(path, "rb") as file:
            data = _read_within(source, file, MAX_BYTES, "bytes")
    except OSError as error:
        raise source.error(f"cannot be read: {error.strerror}") from error
    source.checksum = hashlib.sha256(data).hexdigest()
    max_bytes = max_unpacked_bytes(len(data))
    for _ in range(_MAX_WRAPPINGS):
        inner = _unpack(source, data, max_bytes)
        if inner is None:
            return source, data
        data = inner
    raise source.error("is packed several times over; unpack it")


def opening(data: bytes) -> bytes:
    """The start of a file, by which its format is told: without zero bytes, marks or leading space."""
    return data[:8192].replace(b"\0", b"").replace(b"\r", b"\n").lstrip(b"\xef\xbb\xbf\xff\xfe \t\n")


def _unpack(source: Source, data: bytes, max_bytes: int) -> bytes | None:
    """Take off one wrapping, if there is one. The zips that are xlsx and npz files are only measured."""
    if data.startswith(GZIP_SIGNATURE):
        with source.parsing("a gzip file"):
            return _read_within(source, gzip.GzipFile(fileobj=io.BytesIO(data)), max_bytes, "bytes unpacked")
    if not data.startswith(ZIP_SIGNATURE):
        return None
    with source.parsing("a zip, xlsx or npz file"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        source.limit(sum(member.file_size for member in archive.infolist()), max_bytes, "bytes unpacked")
        names = [name for name in archive.namelist() if not _CLUTTER.search(name)]
        is_xlsx = "[Content_Types].xml" in names
        is_npz = bool(names) and all(re.fullmatch(r"[^/]*\.npy", name) for name in names)
        if is_xlsx or is_npz:
            return None
        if len(names) != 1:
            raise source.error(f"is a zip of {len(names):,} files; unpack it, and name those to read")
        with archive.open(names[0]) as member:
            return _read_within(source, member, max_bytes, "bytes unpacked")


def _read_within(source: Source, file: IO[bytes] | gzip.GzipFile, max_bytes: int, unit: str) -> bytes:
    content = io.BytesIO()
    while chunk := file.read(_CHUNK_BYTES):
        source.limit(content.tell() + len(chunk), max_bytes, unit)
        content.write(chunk)
    return content.getvalue()
