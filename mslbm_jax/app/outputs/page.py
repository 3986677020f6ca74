"""Assemble ``report.html`` from a result and the files in ``assets``."""

import base64
import hashlib
import json
from pathlib import Path
from string import Template

from mslbm_jax.app.analysis.result import Result
from mslbm_jax.app.outputs.json_values import json_value
from mslbm_jax.app.outputs.page_data import page_data

PAGE_FILE = "report.html"

# They are joined into one script, in this order, and so share their names.
_SCRIPTS = (
    "data.js",
    "format.js",
    "elements.js",
    "matching.js",
    "search.js",
    "confidence.js",
    "deviations.js",
    "heatmap.js",
    "network.js",
    "groups.js",
    "node.js",
    "chart.js",
    "overview.js",
    "main.js",
)


def render(result: Result, focus: int | None = None) -> str:
    """Return the report as one HTML document that needs no network. Save it as UTF-8.

    Args:
        result: The analysis to show.
        focus: The position of the node to open on. By default, the page opens on an overview.

    Raises:
        ValueError: If `focus` is not the position of a node.
    """
    if focus is not None and not 0 <= focus < len(result.nodes):
        raise ValueError(f"focus must be a node's position, from 0 to {len(result.nodes) - 1}; got {focus}")
    script = "\n".join(_asset(name) for name in _SCRIPTS)
    page = Template(_asset("page.html")).substitute(
        style=_asset("page.css"),
        script=script,
        # The page's Content-Security-Policy lets only the script with this hash run.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        content=_embedded_json(page_data(result, focus)),
    )
    return page + _seal(page.encode()).decode()


def has_valid_seal(page: bytes) -> bool:
    """Whether a page is as `render` made it.

    A page ends with its own hash, because ``mslbm report`` writes it again without touching the archive.
    """
    body, opening, rest = page.rpartition(b"<!-- ")
    return opening + rest == _seal(body)


def _seal(body: bytes) -> bytes:
    return f"<!-- {hashlib.sha256(body).hexdigest()} -->\n".encode()


def _asset(name: str) -> str:
    return (Path(__file__).parent / "assets" / name).read_text(encoding="utf-8")


def _embedded_json(data: object) -> str:
    """JSON that a browser accepts, with no "<" by which a node's name could end the script element."""
    return json.dumps(json_value(data, strict=True), separators=(",", ":")).replace("<", "\\u003c")
