"""From a path to bytes and from bytes to UTF-8, within the limits on size."""

import codecs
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
from typing import IO, Any, NamedTuple

StrPath = str | os.PathLike[str]

MAX_BYTES = 4 << 30
# A packed file may always unpack to the first size, and beyond it to this multiple of its own size.
FREE_UNPACKED_BYTES, MAX_PACKING_RATIO = 512 << 20, 100
MAX_CELLS = 250_000_000
MAX_LINE_BYTES = 16 << 20
MAX_COLUMNS = 20_000
MAX_NODES = 5_000_000
MAX_VIEWS = 10_000

_MOST_WRAPPINGS = 3
# Folders, and what file managers leave in them.
_CLUTTER = re.compile(r"(?i)[/\\]$|(^|/)(__MACOSX/|\._|\.DS_Store$|Thumbs\.db$|desktop\.ini$)")

FEATURES = "for a table with a row for each sample, pass --features"


class InputError(ValueError):
    """Input that cannot be used. The message is one line that names the file and the cause."""


class Reading(NamedTuple):
    """What the user has said about the data: the flags of the same names.

    With `loose`, there are no layers and a lone column of numbers is the weight, whatever its heading. With
    `linked`, links may tie the views, so they need share no name.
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
        columns: Any = (None if each is None else str(each) for each in (layer, weight))
        return cls(counts, directed, *columns)


@dataclass
class Source:
    """Where data comes from, and what the user should be told about reading it.

    Only a file has a checksum. `flags` holds "layer" and "weight" once the columns that they name are found,
    "no rows" for edges, whose nodes have no order of the user's, and "from one" for a format that counts so.
    The last three fields are for `inspect`: the data's form, each role's columns, and the rows left out.
    """

    name: str
    checksum: str = ""
    notes: list[str] = field(default_factory=list)
    flags: set[str] = field(default_factory=set)
    layout: str = ""
    columns: dict[str, str] = field(default_factory=dict)
    dropped: Counter[str] = field(default_factory=Counter)

    @property
    def stem(self) -> str:
        """A file's name without its endings, by which its view is known. Data in memory have none."""
        name = re.sub(r"(?i)(?<=[^/\\])\.(gz|zip)$", "", self.name.encode(errors="replace").decode())
        return self.checksum and Path(name).stem

    def error(self, cause: str, line: int | None = None) -> InputError:
        cause = self._worded(cause)
        message = f"{self.name}, line {line}: {cause}" if line else f"{self.name}: {cause}"
        return InputError(" ".join(message.splitlines()))

    def note(self, text: str) -> None:
        self.notes.append(f"{self.name}: {self._worded(text)}")

    def doubt(self, subject: str, readings: dict[str, str], kept: bool = False, line: Any = None) -> None:
        """The one rule for data that can be read in several ways: refuse, naming each and how to pick it.

        A reader calls this only on evidence for a second reading, and never weighs the two itself.

        Args:
            subject: What is in doubt, and the evidence.
            readings: What the subject could be, each with the flag or the edit that picks it.
            kept: The first reading is one that the manual promises. It stands, and the others go in a note.
            line: Where the doubt arose.
        """
        first, *others = [f"{reading} ({how})" if how else reading for reading, how in readings.items()]
        if not kept:
            raise self.error(f"{subject} could be {', '.join([first, *others[:-1]])} or {others[-1]}", line)
        self.note(f"took {subject} as {next(iter(readings))}; it could also be {' or '.join(others)}")

    def drop(self, count: int, what: str) -> None:
        """Record rows that are left out."""
        self.dropped[what] += int(count)
        self.note(f"skipped {count:,} {what}")

    def _worded(self, text: str) -> str:
        """Data in memory come from Python, where the command's flags are arguments and functions."""
        if self.checksum:
            return text
        text = re.sub(r"--(counts|directed)\b", r"\1=True", text)
        text = re.sub(r"(pass )?--(features|distances)\b", r"use ms.from_\2", text)
        return re.sub(r"--(layer|weight) (?!and )([^\s,;)]+)", r'\1="\2"', text).replace(
            "--layer and --weight", "layer and weight"
        )

    def limit(self, amount: int, most: int, unit: str) -> None:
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
            detail = (str(error).strip() or type(error).__name__).splitlines()[0][:150]
            raise self.error(f"damaged, or not {kind} ({detail})") from error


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
    most = most_unpacked(len(data))
    for _ in range(_MOST_WRAPPINGS):
        if (inner := _unpacked(source, data, most)) is None:
            return source, data
        data = inner
    raise source.error("is packed several times over; unpack it")


def _unpacked(source: Source, data: bytes, most: int) -> bytes | None:
    """Take off one wrapping, if there is one. The zips that are xlsx and npz files are only measured."""
    if data.startswith(b"\x1f\x8b"):
        with source.parsing("a gzip file"):
            return _read_within(source, gzip.GzipFile(fileobj=io.BytesIO(data)), most, "bytes unpacked")
    if not data.startswith(b"PK\x03\x04"):
        return None
    with source.parsing("a zip, xlsx or npz file"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        source.limit(sum(member.file_size for member in archive.infolist()), most, "bytes unpacked")
        names = [name for name in archive.namelist() if not _CLUTTER.search(name)]
        if "[Content_Types].xml" in names or (names and all(re.fullmatch(r"[^/]*\.npy", n) for n in names)):
            return None
        if len(names) != 1:
            raise source.error(f"is a zip of {len(names):,} files; unpack it, and name those to read")
        with archive.open(names[0]) as member:
            return _read_within(source, member, most, "bytes unpacked")


def opening(data: bytes) -> bytes:
    """The start of a file, by which its format is told."""
    return data[:8192].replace(b"\0", b"").replace(b"\r", b"\n").lstrip(b"\xef\xbb\xbf\xff\xfe \t\n")


def most_unpacked(size: int) -> int:
    return min(MAX_BYTES, max(FREE_UNPACKED_BYTES, MAX_PACKING_RATIO * size))


def _read_within(source: Source, file: IO[bytes] | gzip.GzipFile, most: int, unit: str) -> bytes:
    content = io.BytesIO()
    while chunk := file.read(1 << 22):
        source.limit(content.tell() + len(chunk), most, unit)
        content.write(chunk)
    return content.getvalue()


# By a byte-order mark, or by the zero bytes of plain letters.
_ENCODINGS = {
    "utf-16-le": rb"([^\0]\0){4}",
    "utf-16-be": rb"(\0[^\0]){4}",
    "utf-32": rb"\xff\xfe\0\0|\0\0\xfe\xff",
    "utf-16": rb"\xff\xfe|\xfe\xff",
}


def to_utf8(source: Source, data: bytes) -> bytes:
    """Return text as UTF-8 with plain line ends and no byte-order mark."""
    if encoding := next((name for name, start in _ENCODINGS.items() if re.match(start, data)), None):
        with source.parsing(f"{encoding.upper()} text"):
            data = data.decode(encoding).encode()
    if data.count(b"\0", 0, 4096) > 64 or re.search(rb"[\x01-\x08]", data[:4096]):
        raise source.error("not text, and not in a format that can be read; save it as CSV or xlsx")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not data.isascii():
        data = data.replace(codecs.BOM_UTF8, b"")  # Files joined by `cat` have marks in the middle.
        try:
            data.decode()
        except UnicodeDecodeError as error:
            data = _from_code_page(source, data, data.count(b"\n", 0, error.start) + 1)
    return data


def _from_code_page(source: Source, data: bytes, line: int) -> bytes:
    """Decode Western text, whose accents stand among plain letters. No file says which other page it uses."""
    text = data.decode("cp1252", errors="replace")
    partly_utf8 = not data.decode(errors="ignore").isascii()
    if partly_utf8 or "\ufffd" in text or re.search(rb"[\x80-\xff]{3}", data):
        raise source.error("not UTF-8, and the encoding cannot be told; save the file as UTF-8", line)
    example = text.split("\n", line)[line - 1][:60]
    source.note(f"not UTF-8, so read as Windows-1252; check line {line}: {example!r}")
    return text.encode()
