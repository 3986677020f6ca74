import json
from pathlib import Path

import pytest

from mslbm_jax.command import app
from tests.interface import describe

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text(encoding="utf-8"))


def still_works(released, current):
    """Whether every call that the first signature took is taken by the second, with the same meaning."""
    old, new = released.split(), current.split()

    def kept(before, after):
        return after in (before, before + "=")

    by_position = [each for each in old if not each.startswith("*")]
    later = new[len(by_position) :]
    names = {each.strip("*=") for each in old}
    return (
        len(new) >= len(by_position)
        and all(map(kept, by_position, new))
        and all(
            any(kept(each.lstrip("*"), now.lstrip("*")) for now in later) for each in old if each[0] == "*"
        )
        and all(each.endswith("=") or "..." in each or each.strip("*") in names for each in later)
    )


def test_every_released_name_argument_field_and_flag_still_works():
    current = describe(app)
    assert not RELEASED.keys() - current.keys()
    assert not {name: current[name] for name, old in RELEASED.items() if not still_works(old, current[name])}


@pytest.mark.parametrize("current", ["a b= *c=", "a= b= d= *e= *c=", "a b= c="])
def test_additions_are_allowed(current):
    assert still_works("a b= *c=", current)


@pytest.mark.parametrize(
    "current", ["a b=", "a b *c=", "b= a *c=", "a *b= *c=", "a d= b= *c=", "a b= *c= *d"]
)
def test_breaks_are_found(current):
    assert not still_works("a b= *c=", current)
