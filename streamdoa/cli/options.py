"""Flags from the settings' declarations, and the types of the others."""

import functools
import math
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from streamdoa.cli.help import Option
from streamdoa.errors import InputError
from streamdoa.offline.chosen import ARRAY_CONFIG, ChosenSettings, Values
from streamdoa.pipeline.setup import Setup
from streamdoa.settings import declare, units, values

Command = TypeVar("Command", bound=Callable[..., Any])

FILE = click.Path(dir_okay=False, path_type=Path)


class Number(click.FloatRange):
    """A range that takes units, and refuses NaN, which passes every comparison of click's."""

    def __init__(
        self, low: float, high: float | None = None, unit: units.Unit = units.PLAIN, **more: bool
    ) -> None:
        super().__init__(low, high, **more)
        self._unit = unit

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if math.isnan(number := self._unit.parse(value)):
            self.fail(f"{value} is not a number.", param, ctx)
        return super().convert(number, param, ctx)


def read_by(read: values.Reader) -> Callable[[str], Any]:
    """The type of a flag that takes what a setting would."""

    def value(text: str) -> Any:
        try:
            return read(text)
        except ValueError as expected:
            raise click.BadParameter(f"it must be {expected}.") from None

    return value


utf8_text = read_by(values.text)
SECONDS = Number(0, threading.TIMEOUT_MAX, units.SECONDS, min_open=True)
POSITIVE = Number(0, min_open=True)


def require_narrowband(setup: Setup) -> None:
    if setup.is_wideband or setup.front_end.has_many_channels:
        raise InputError(
            "this command works at one frequency: give --frequency, or --center-offset and "
            "--bandwidth"
        )


def _flag_names() -> set[str]:
    parameters = click.get_current_context().command.params
    return {
        flag[2:].replace("-", "_") for each in parameters for flag in each.opts if flag[:2] == "--"
    }


def settings(
    *groups: type,
    in_file: tuple[type, ...] = ARRAY_CONFIG,
    view: Callable[[Values], Values] = dict,
) -> Callable[[Command], Any]:
    """Add the groups' flags, and `--config` for the keys `in_file`. The command gets them first."""
    fields, titles = declare.fields_of(groups), declare.titles_of(groups)

    def decorate(function: Command) -> Any:
        @functools.wraps(function)
        def command(config: Path | None, **flags: Any) -> Any:
            given = declare.read_flags(groups, flags)
            chosen = ChosenSettings(given, config, in_file, _flag_names(), view)
            return function(chosen, **{k: v for k, v in flags.items() if k not in fields})

        decorated: Any = command
        for name, field in reversed(fields.items()):
            decorated = _option(name, field, titles[name])(decorated)
        text = "A TOML file of the settings below; flags win."
        return click.option("--config", type=FILE, help=text)(decorated)

    return decorate


def _option(name: str, field: Any, title: str) -> Any:
    flag, text, alias = declare.flag_of(name), field.metadata["help"], field.metadata["alias"]
    option = functools.partial(click.option, cls=Option, title=title)
    if field.metadata["read"] is values.switch:
        return option(f"{flag}/--no-{flag[2:]}", name, default=None, help=text)
    if field.default not in (None, ()):
        text += f" [{field.default}]"
    flags = filter(None, [flag, alias and declare.flag_of(alias), field.metadata["short"]])
    if repeatable := field.metadata["repeatable"]:
        text += " Repeatable."
    return option(*flags, name, metavar=field.metadata["metavar"], help=text, multiple=repeatable)
