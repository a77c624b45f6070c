"""What a program can depend on, as plain data. `surface.json` is this, taken from release 8591376.

Run as a script against a release, it prints that release's surface.
"""

import dataclasses
import inspect
import json

import click

import streamdoa
from streamdoa.cli.main import streamdoa as command_line


def parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(thing):
    """The parameters of each public method, and None for each field or property."""
    if not inspect.isclass(thing):
        return {"": parameters(thing)}
    if issubclass(thing, Warning):
        return {}
    found = {"": parameters(thing)}
    if dataclasses.is_dataclass(thing):
        found |= dict.fromkeys(field.name for field in dataclasses.fields(thing))
    for name, member in inspect.getmembers(thing):
        if not name.startswith("_") or name in ("__iter__", "__len__", "__getitem__", "__enter__"):
            found[name] = parameters(member) if callable(member) else None
    return found


def flags(command):
    """Each flag, with whether it takes no value, one or several."""
    return {
        flag: "none" if each.is_flag else "several" if each.multiple else "one"
        for each in command.params
        if isinstance(each, click.Option)
        for flag in (*each.opts, *each.secondary_opts)
    }


def surface():
    context = click.Context(command_line)
    return {
        "library": {name: members(getattr(streamdoa, name)) for name in streamdoa.__all__},
        "commands": {
            name: flags(command_line.get_command(context, name))
            for name in command_line.list_commands(context)
        },
    }


if __name__ == "__main__":
    print(json.dumps(surface()))
