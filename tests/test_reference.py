"""docs/reference.md is what the docstrings say, and they leave nothing out."""

import dataclasses
import inspect
import re
import typing

import pytest

from tools import reference
from tools.reference import PUBLIC, docstring, members, parameters, parsed, shown_members

CLASSES = {name: each for name, each in PUBLIC.items() if inspect.isclass(each)}
CALLS = {name: each for name, each in PUBLIC.items() if name not in CLASSES} | {
    f"{name}.{member}": function
    for name, cls in CLASSES.items()
    for member, function in shown_members(cls).items()
}


def entries(thing, title):
    return {name for names, _ in parsed(thing)[1].get(title, ()) for name in names}


def fields(cls):
    names = [each.name for each in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    return {name for name in getattr(cls, "_fields", names) if not name.startswith("_")}


def our_types(hint):
    if inspect.isclass(hint) and hint.__module__.startswith("streamdoa"):
        yield hint
    for inner in typing.get_args(hint):
        yield from our_types(inner)


def test_the_page_is_up_to_date():
    page = reference.PAGE.read_text(encoding="utf-8")
    assert page == reference.page(), "run tools/reference.py"
    assert "```" not in page


def test_each_public_name_is_under_one_task():
    assert sorted(" ".join(reference.TASKS.values()).split()) == sorted(PUBLIC)


def test_each_type_that_comes_back_is_on_the_page():
    hints = [each.__annotations__.get("return") for each in CALLS.values()]
    for cls in CLASSES.values():
        for names, text in parsed(cls)[1].get("Attributes:", ()):
            if not text.startswith(reference.INTERNAL):
                hints += [cls.__annotations__.get(name) for name in names]
    assert {each for hint in hints for each in our_types(hint)} <= set(CLASSES.values())


def test_everything_has_a_docstring():
    things = PUBLIC | {
        f"{name}.{member}": function
        for name, cls in CLASSES.items()
        for member, function in members(cls).items()
    }
    # A dataclass without one is given its signature.
    missing = [n for n, each in things.items() if re.match(rf"$|{n}\(", docstring(each))]
    assert missing == []


def test_each_argument_is_explained():
    for name, function in CALLS.items():
        taken = {each.name for each in parameters(function)}
        listed, quoted = entries(function, "Args:"), re.findall(r"`(\w+)`", docstring(function))
        assert listed <= taken <= listed | set(quoted), name


@pytest.mark.parametrize("name", sorted(CLASSES.keys() - {"AmbiguityWarning", "Estimates"}))
def test_each_field_or_argument_of_a_class_is_explained(name):
    cls = CLASSES[name]
    if fields(cls):
        assert entries(cls, "Attributes:") | entries(cls, "Args:") == fields(cls)
    else:
        assert entries(cls, "Args:") == {each.name for each in parameters(cls)}
