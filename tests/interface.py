"""Describe the public interface as JSON. ``released.json`` is this script's output under the last release."""

import dataclasses
import enum
import inspect
import json
import typing

import typer

import mslbm_jax as ms


def _parameters(function):
    """As in a signature: ``/`` and ``*`` mark the kinds, and ``=`` an argument that may be left out."""
    marks = {"POSITIONAL_ONLY": "/", "KEYWORD_ONLY": "*", "VAR_POSITIONAL": "*...", "VAR_KEYWORD": "**..."}
    return [
        marks.get(each.kind.name, "") + each.name + "=" * (each.default is not each.empty)
        for each in inspect.signature(function).parameters.values()
    ]


def _returned(kind):
    """The package's own classes in a return type, since their fields are public too."""
    if inspect.isclass(kind) and kind.__module__.startswith("mslbm_jax"):
        yield kind
    for inner in typing.get_args(kind):
        yield from _returned(inner)


def _signatures(name, item):
    if inspect.ismodule(item):
        for member in item.__all__:
            yield from _signatures(f"{name}.{member}", getattr(item, member))
    elif inspect.isclass(item):
        yield name, _parameters(item)
        for method, function in vars(item).items():
            if inspect.isfunction(function) and not method.startswith("_"):
                yield f"{name}.{method}", _parameters(function)
        if dataclasses.is_dataclass(item):
            for kind in (kind for field in dataclasses.fields(item) for kind in _returned(field.type)):
                yield from _signatures(kind.__name__, kind)
    elif not callable(item):
        yield name, []
    else:
        yield name, _parameters(item)
        for kind in _returned(inspect.signature(item).return_annotation):
            yield from _signatures(kind.__name__, kind)


def describe(app):
    """The parameters of each function and class, and the arguments, flags and choices of each command."""
    described = dict(_signatures("ms", ms))
    group = typer.main.get_command(app)
    for name, command in {"": group, **group.commands}.items():
        title = f"mslbm {name}".strip()
        described[title] = [
            ("*" + each.opts[0] if each.param_type_name == "option" else each.name)
            + "=" * (not each.required)
            for each in command.params
        ]
        for each in command.params:
            if isinstance(each.default, enum.Enum):
                described[f"{title} {each.opts[0]}"] = [f"*{choice.value}=" for choice in type(each.default)]
    return {name: " ".join(parameters) for name, parameters in sorted(described.items())}


if __name__ == "__main__":
    from importlib.metadata import entry_points

    command = inspect.getmodule(entry_points(group="console_scripts")["mslbm"].load())
    print(json.dumps(describe(command.app), indent=1))
