"""Flags from the settings' declarations, and what else the commands share."""

import copy
import functools
import math
import os
import signal
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from streamdoa.errors import InputError
from streamdoa.inputs.hints import FileSettings
from streamdoa.offline.noise import with_noise_read
from streamdoa.offline.readers import ReadSettings
from streamdoa.pipeline.setup import Setup
from streamdoa.settings import declare, values
from streamdoa.settings.estimation import SHAPES, ArraySettings, EstimatorSettings, FrontEndSettings
from streamdoa.settings.service import (
    CurveSettings,
    FrameInputSettings,
    MessageSettings,
    NodeSettings,
)
from streamdoa.transport.outlet import Outlet

Command = TypeVar("Command", bound=Callable[..., Any])

PIPELINE = (ArraySettings, EstimatorSettings, FrontEndSettings)
# One file describes an array to `run`, `record`, `process`, `plot` and `calibrate`.
ARRAY_CONFIG = (FrameInputSettings, NodeSettings, *PIPELINE, FileSettings, CurveSettings)
FILE = click.Path(dir_okay=False, path_type=Path)


class Number(click.FloatRange):
    """A range that refuses NaN, which passes every comparison of click's."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


def utf8_text(value: str) -> str:
    try:
        return values.text(value)
    except ValueError as expected:
        raise click.BadParameter(f"it must be {expected}.") from None


SECONDS = Number(0, threading.TIMEOUT_MAX, min_open=True)
POSITIVE = Number(0, min_open=True)


class ChosenSettings:
    """The settings of one invocation. Flags win over the file."""

    def __init__(
        self, groups: tuple[type, ...], in_file: tuple[type, ...], flags: dict[str, Any]
    ) -> None:
        self._config, self._in_file, self._names = flags.pop("config", None), in_file, _flag_names()
        self._from_flags = declare.read_flags(groups, flags)
        for name in declare.fields_of(groups):
            del flags[name]
        self._read()

    def reread(self) -> "ChosenSettings":
        """With the file as it is now."""
        again = copy.copy(self)
        again._read()
        return again

    def _read(self) -> None:
        config, from_flags = self._config, self._from_flags
        self.values = declare.read_config(self._in_file, config, self._names) if config else {}
        if from_flags.keys() & set(SHAPES):  # A shape on the command line replaces the file's.
            self.values = {k: v for k, v in self.values.items() if k not in (*SHAPES, "clockwise")}
        self.values |= from_flags
        # The files that the settings come from, or name.
        self.paths = [v for v in (config, *self.values.values()) if isinstance(v, Path)]

    def __getitem__(self, group: type[declare.Group]) -> declare.Group:
        return declare.build(group, self.values)

    def setup(self) -> Setup:
        return with_noise_read(self.for_files(self.unread_setup()))

    def unread_setup(self) -> Setup:
        """With the noise as a file's name."""
        return Setup(self[ArraySettings], self[EstimatorSettings], self[FrontEndSettings])

    def for_files(self, setup: Setup | None = None) -> ReadSettings:
        return ReadSettings(setup or self.setup(), self[FileSettings], self[MessageSettings])


def require_narrowband(setup: Setup) -> None:
    if setup.is_wideband or setup.front_end.has_many_channels:
        raise InputError(
            "this command works at one frequency: give --frequency, or --center-offset and "
            "--bandwidth. For wideband, --noise takes the quiet recording itself"
        )


def _flag_names() -> set[str]:
    parameters = click.get_current_context().command.params
    return {
        flag[2:].replace("-", "_") for each in parameters for flag in each.opts if flag[:2] == "--"
    }


def settings(*groups: type, in_file: tuple[type, ...] = ()) -> Callable[[Command], Any]:
    """Add the groups' flags, and `--config` for the keys `in_file`. The command gets them first."""

    def decorate(function: Command) -> Any:
        @functools.wraps(function)
        def command(**flags: Any) -> Any:
            return function(ChosenSettings(groups, in_file, flags), **flags)

        decorated: Any = command
        for name, field in reversed(declare.fields_of(groups).items()):
            decorated = _option(name, field)(decorated)
        if in_file:
            text = "A TOML file of these settings; flags win."
            decorated = click.option("--config", type=FILE, help=text)(decorated)
        return decorated

    return decorate


def _option(name: str, field: Any) -> Any:
    flag, text, alias = declare.flag_of(name), field.metadata["help"], field.metadata["alias"]
    if field.metadata["read"] is values.switch:
        return click.option(f"{flag}/--no-{flag[2:]}", name, default=None, help=text)
    if field.default not in (None, ()):
        text += f" [{field.default}]"
    flags = [flag, declare.flag_of(alias)] if alias else [flag]
    if repeatable := field.metadata["repeatable"]:
        text += " Repeatable."
    return click.option(
        *flags, name, metavar=field.metadata["metavar"], help=text, multiple=repeatable
    )


def on_stop_signal(action: Callable[[], None]) -> None:
    """SIGTERM and Ctrl-C ask for an orderly end. A second Ctrl-C does not wait for it."""

    def handle(number: int, _: object) -> None:
        if number == signal.SIGINT:
            signal.signal(signal.SIGINT, signal.SIG_DFL)
        # On a thread of its own, since the interrupted code may hold a lock that it needs.
        threading.Thread(target=action, daemon=True).start()

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, handle)


def interrupt_once() -> None:
    """Ctrl-C raises as usual. A second one ends the process, since it could wedge the clean-up."""

    def handle(*_: object) -> None:
        signal.signal(signal.SIGINT, lambda *_: os._exit(130))
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, handle)


def stop_event(seconds: float | None = None) -> threading.Event:
    """Set by a signal, or after `seconds`."""
    stop = threading.Event()
    on_stop_signal(stop.set)
    if seconds is not None:
        timer = threading.Timer(seconds, stop.set)
        timer.daemon = True
        timer.start()
    return stop


def exit_on_signal() -> None:
    """For a start-up with nothing to finish. The compiler could swallow an exception."""
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: os._exit(0))


def close_when_sent(outlet: Outlet, stop: threading.Event, patient: bool) -> None:
    """Let queued messages leave. If `patient` that has no limit, but a signal ends it."""
    exit_on_signal()
    outlet.close(-1 if patient and not stop.is_set() else 1000)
