"""Assemble ``report.html`` from a result and the files in ``assets``."""

import base64
import hashlib
import json
import re
from pathlib import Path
from string import Template

from mslbm_jax.app.analysis.result import Result
from mslbm_jax.app.outputs.content import content

_SCRIPTS = (
    "data.js",
    "elements.js",
    "search.js",
    "doubts.js",
    "deviations.js",
    "heatmap.js",
    "groups.js",
    "node.js",
    "overview.js",
    "main.js",
)
# The pages of releases 0.1 and 0.3 have no seal. These are their hashes, with the result cut out.
_UNSEALED = {
    "07c57e1e8f5b5a43d68ab495c4c0968b5ca3372b4dd97115d9ff0487860a6ee6",
    "dbe473da6ee412c73a7b48fe8ee68fc54c55b0456526dd3c6f3ba01dde058dc8",
}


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
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        content=_embeddable(content(result, focus)),
    )
    return page + _seal(page.encode()).decode()


def _seal(page: bytes) -> bytes:
    return f"<!-- {hashlib.sha256(page).hexdigest()} -->\n".encode()


def is_untouched(page: bytes) -> bool:
    """Whether a page is as `render` made it. It vouches for itself, as it is rewritten without the rest."""
    body, mark, seal = page.rpartition(b"<!-- ")
    if mark + seal == _seal(body):
        return True
    shell = re.sub(rb'(?<=type="application/json">)[^<]*', b"", page)
    return hashlib.sha256(shell).hexdigest() in _UNSEALED


def _asset(name: str) -> str:
    return (Path(__file__).parent / "assets" / name).read_text(encoding="utf-8")


def _embeddable(values: object) -> str:
    """Write JSON that a browser accepts (null for NaN) and that no name can break out of."""
    strict = json.loads(json.dumps(values), parse_constant=lambda _: None)
    return json.dumps(strict, separators=(",", ":")).replace("<", "\\u003c")
