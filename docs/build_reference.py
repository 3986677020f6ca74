"""Write reference.md from the docstrings: ``python docs/build_reference.py``."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mslbm_jax as ms

TARGET = Path(__file__).with_name("reference.md")


def _signature(name: str, item: Any) -> str:
    if inspect.isclass(item) and hasattr(item, "_fields"):
        return f"{name}({', '.join(item._fields)})"
    signature = inspect.signature(item)
    bare = [parameter.replace(annotation=parameter.empty) for parameter in signature.parameters.values()]
    return f"{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}"


def _markdown(item: Any) -> str:
    """Google-style sections become lists, and doctests become code blocks."""
    blocks = []
    for block in (inspect.getdoc(item) or "").split("\n\n"):
        title, _, body = block.partition("\n")
        if block.lstrip().startswith(">>>"):
            block = f"```pycon\n{inspect.cleandoc(block)}\n```"
        elif title in ("Args:", "Attributes:", "Raises:"):
            items = re.sub(r"(?m)^    (\S+):", r"- `\1`:", re.sub(r"\n {8}", " ", body))
            block = f"{title}\n\n{items}"
        elif title == "Returns:":
            block = f"Returns: {' '.join(body.split())}"
        blocks.append(block)
    return "\n\n".join(blocks)


def _entries(prefix: str, module: Any) -> Iterator[str]:
    items = {name: getattr(module, name) for name in module.__all__}
    for name, item in items.items():
        if not inspect.ismodule(item):
            yield f"### `{prefix}.{name}`\n\n```\n{_signature(name, item)}\n```\n\n{_markdown(item)}"
    for name, item in items.items():
        if inspect.ismodule(item):
            yield f"## `{prefix}.{name}`\n\n{_markdown(item)}"
            yield from _entries(f"{prefix}.{name}", item)


def reference() -> str:
    """The whole page."""
    head = "# API reference\n\nMade from the docstrings by `build_reference.py`. All other names are private."
    return "\n\n".join([head, "## `ms`\n\n`import mslbm_jax as ms`", *_entries("ms", ms)]) + "\n"


if __name__ == "__main__":
    TARGET.write_text(reference(), encoding="utf-8")
