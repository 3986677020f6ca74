"""A Griffe extension that shows the docstrings' examples as code."""

import re

import griffe


class FenceDoctests(griffe.Extension):
    """Fence each paragraph that starts with a prompt."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^>>> .*(\n.+)*", r"```pycon\n\g<0>\n```", obj.docstring.value)
