"""Node names: one spelling for each, safe in a spreadsheet, and found again from what people type."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from mslbm_jax.app.inputs.raw.source import InputError

# Apostrophes are counted too, so that a name which starts with one survives the round trip.
_FORMULA = re.compile(r"'*[=+\-@]")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec)"
_DATE = re.compile(
    rf"(?i)\d\d?[-./ ]+{_MONTH}([-./ ]\d+)?|{_MONTH}-\d\d|\d\d?/\d\d?/\d\d+|\d{{4}}-\d\d-\d\d( [\d:]+)?"
)
_DAY_NUMBER = re.compile(r"(3[6-9]|4[0-7])\d{3}")  # How Excel stores the days of 1998 to 2031.


def clean(name: object) -> str:
    """Return the name that a cell stands for: trimmed, with composed accents, and `escape` undone."""
    text = unicodedata.normalize("NFC", str(name).replace("\0", "").strip())
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def escape(name: str) -> str:
    """Return a CSV cell that spreadsheets take as text, whichever separator they expect."""
    if _FORMULA.match(name.lstrip()):
        name = "'" + name
    if re.search(r'[,;|"#`\t\r\n]', name):
        return '"' + name.replace('"', '""') + '"'
    return name


def in_order(names: Iterable[str]) -> tuple[str, ...]:
    """Sort names, with whole numbers first and by size."""
    alphabetical = sorted(names)
    numbers = sorted((name for name in alphabetical if name.isdigit()), key=len)
    return (*numbers, *(name for name in alphabetical if not name.isdigit()))


def look_alikes(names: Iterable[str]) -> str | None:
    """Describe two names that may be one: in two cases or forms, or a code with and without its zeros."""
    seen: dict[str, str] = {}
    for name in names:
        plain = _plain_form(name)
        twin = seen.setdefault(plain, name)
        if twin != name:
            kind = "code" if plain[:1].isdigit() else "name"
            twins = f"names such as {twin!r} and {name!r}"
            return f"{twins} look like one {kind} spelled in two ways, and are kept apart"
    return None


def _plain_form(name: str) -> str:
    """A name in lower case, and a code without its leading and trailing zeros."""
    plain = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
    may_have_zeros = plain.startswith("0") or "." in plain
    if not may_have_zeros or not re.fullmatch(r"\d+(\.\d+)?", plain):
        return plain
    whole, _, decimals = plain.partition(".")
    return f"{whole.lstrip('0') or 0}.{decimals.rstrip('0')}".rstrip(".")


def like_dates(names: Sequence[str]) -> str | None:
    """Describe a name that a spreadsheet seems to have rewritten, as it does the gene SEPT2."""
    dates = [name for name in names if _DATE.fullmatch(name)]
    if not dates:
        numbers = [name for name in names if name.isdigit()]
        if 2 * len(numbers) < len(names) and all(map(_DAY_NUMBER.fullmatch, numbers)):
            dates = numbers
    if 0 < len(dates) < len(names):
        return f"a spreadsheet seems to have turned {len(dates):,} name(s) into dates, such as {dates[0]!r}"
    return None


def match(names: Iterable[str], nodes: Sequence[str]) -> np.ndarray:
    """Return each name's position in `nodes`, or -1. Case is ignored where only one node fits."""
    exact = {node: position for position, node in enumerate(nodes)}
    folded: dict[str, int] = {}
    for node, position in exact.items():
        folded[node.casefold()] = -1 if node.casefold() in folded else position
    return np.array([exact.get(name, folded.get(name.casefold(), -1)) for name in names], dtype=np.int64)


def find_node(name: str, nodes: Sequence[str]) -> int:
    """Return the position of a typed name, or raise an `InputError` that suggests near names."""
    for position in match([name, clean(name)], nodes):
        if position >= 0:
            return int(position)
    wanted = clean(name).casefold()
    same = [node for node in nodes if node.casefold() == wanted]
    if same:
        raise InputError(f"{name!r} could be {' or '.join(map(repr, same))}; type it in the same case")
    spelling = {node.casefold(): node for node in nodes}
    near = difflib.get_close_matches(wanted, spelling) or [key for key in spelling if wanted in key][:3]
    hint = f"; did you mean {' or '.join(repr(spelling[key]) for key in near)}?" if near else ""
    raise InputError(f"no node is named {name!r}{hint}")
