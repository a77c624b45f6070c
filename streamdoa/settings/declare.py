"""Declare settings as dataclass fields, and fill them from flags and a TOML file."""

import dataclasses
import difflib
import inspect
import tomllib
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from streamdoa.errors import InputError
from streamdoa.settings.values import Reader
from streamdoa.text import brief, read_text

Group = TypeVar("Group")


def setting(
    default: Any,
    read: Reader,
    metavar: str,
    help: str,
    alias: str | None = None,
    *,
    repeatable: bool = False,
    short: str | None = None,
) -> Any:
    """A field whose name is its TOML key and, with dashes, its flag."""
    metadata = {
        "read": read,
        "metavar": metavar,
        "help": help,
        "alias": alias,
        "repeatable": repeatable,
        "short": short,
    }
    return dataclasses.field(default=default, metadata=metadata)


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def fields_of(groups: Iterable[type]) -> dict[str, dataclasses.Field[Any]]:
    return {field.name: field for group in groups for field in dataclasses.fields(group)}


def titles_of(groups: Iterable[type]) -> dict[str, str]:
    """For each setting, the heading of the group that first declares it."""
    return {
        name: getattr(owner, "TITLE", "Options")
        for group in groups
        for owner in group.__mro__
        for name in inspect.get_annotations(owner)
    }


def read_arguments(groups: Iterable[type], given: Mapping[str, Any]) -> dict[str, Any]:
    """The checked values of keyword arguments, which may be NumPy's. None is the default."""
    fields = fields_of(groups)
    named = {_name_of(key, fields, "unknown setting"): value for key, value in given.items()}
    return {
        name: _checked(fields[name], _as_in_toml(value), name)
        for name, value in named.items()
        if value is not None
    }


def _as_in_toml(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(map(_as_in_toml, value)) if isinstance(value, list | tuple | range) else value


def _aliases(fields: Mapping[str, dataclasses.Field[Any]]) -> dict[str, str]:
    return {field.metadata["alias"]: name for name, field in fields.items()}


def _name_of(key: str, fields: Mapping[str, dataclasses.Field[Any]], refusal: str) -> str:
    name = key.replace("-", "_")
    name = _aliases(fields).get(name, name)
    if name not in fields:
        nearest = difflib.get_close_matches(name.lower(), fields, 1, 0.0)[0]
        raise InputError(f"{refusal} {brief(key)}; did you mean '{nearest}'?")
    return name


def read_flags(groups: Iterable[type], given: Mapping[str, Any]) -> dict[str, Any]:
    """The checked values of those flags that were given."""
    return {
        name: _checked(field, given[name], flag_of(name))
        for name, field in fields_of(groups).items()
        if given.get(name) not in (None, ())
    }


def read_config(
    groups: Iterable[type], path: Path, only_flags: Collection[str] = ()
) -> dict[str, Any]:
    """The checked values in a TOML file. Paths in it are relative to its folder."""
    try:
        document = tomllib.loads(read_text(path))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    fields, values = fields_of(groups), {}
    for key, value in document.items():
        name = key.replace("-", "_")
        if isinstance(value, dict):
            raise InputError(
                f"{path}: settings go at the top level, not in a table such as [{key}]"
            )
        if name not in fields and name in only_flags and name not in _aliases(fields):
            raise InputError(f"{path}: {key} is not a setting; give the flag {flag_of(name)}")
        name = _name_of(key, fields, f"{path}: unknown key")
        if name in values:
            raise InputError(f"{path} sets {name} twice, in different spellings")
        checked = _checked(fields[name], value, f"{path}: {key}")
        values[name] = _beside(path, checked)
    return values


def _beside(config: Path, value: Any) -> Any:
    if type(value) is tuple and value and isinstance(value[0], Path):
        return tuple(config.parent / each for each in value)
    return config.parent / value if isinstance(value, Path) else value


def build(group: type[Group], values: Mapping[str, Any]) -> Group:
    return group(**{name: values[name] for name in fields_of([group]) if name in values})


def plain_values(*groups: Any) -> dict[str, Any]:
    """The settings in these instances, as msgpack and JSON can hold them."""
    values = {name: value for group in groups for name, value in vars(group).items()}
    return {
        name: v if isinstance(v, str | float | int | tuple | None) else str(v)
        for name, v in values.items()
    }


def _checked(field: dataclasses.Field[Any], value: Any, label: str) -> Any:
    try:
        return field.metadata["read"](value)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    except ValueError as expected:
        raise InputError(f"{label} must be {expected}, not {brief(value)}") from None
