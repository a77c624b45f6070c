"""The `streamdoa` command."""

import difflib
import os
import signal
import sys
from importlib import import_module
from typing import Any

import click

from streamdoa import __version__
from streamdoa.compiler import KernelError
from streamdoa.errors import InputError, ServiceError
from streamdoa.logs import log, log_to_stderr

COMMANDS = (
    "demo",
    "run",
    "generate",
    "watch",
    "listen",
    "monitor",
    "locate",
    "bridge",
    "record",
    "replay",
    "process",
    "plot",
    "check",
    "calibrate",
    "noise",
    "kraken",
    "keygen",
    "warm",
)


class _Commands(click.Group):
    """Imports only the command that runs."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"streamdoa.cli.{cmd_name}").command if cmd_name in COMMANDS else None

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in COMMANDS and (near := difflib.get_close_matches(args[0], COMMANDS, 1)):
            ctx.fail(f"No such command {args[0]!r}. Did you mean '{near[0]}'?")
        return super().resolve_command(ctx, args)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__, prog_name="streamdoa")
def streamdoa() -> None:
    """Count and locate the sources that a sensor array hears, live or from files."""


def main(arguments: list[str] | None = None) -> None:
    # The workers are the parallelism. BLAS threads would spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    log_to_stderr()
    sys.exit(_exit_code(sys.argv[1:] if arguments is None else arguments))


def _exit_code(arguments: list[str]) -> int:
    try:
        with streamdoa.make_context("streamdoa", arguments or ["--help"]) as context:
            streamdoa.invoke(context)
        sys.stdout.flush()
    except click.exceptions.Exit as stop:
        return stop.exit_code
    except (click.ClickException, InputError) as error:
        log.error(
            "%s", error.format_message() if isinstance(error, click.ClickException) else error
        )
        return 2
    except BrokenPipeError:  # The reader, such as `head`, has all that it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ServiceError, KernelError, OSError, MemoryError) as error:
        log.error("%s", str(error) or "out of memory")
        return 1
    except KeyboardInterrupt as interrupt:
        return 128 + next(iter(interrupt.args), signal.SIGINT)
    return 0
