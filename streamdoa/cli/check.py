from pathlib import Path

import click

from streamdoa.checking.findings import Verdict, flags
from streamdoa.cli import help, options, stopping
from streamdoa.cli.feeder import live_input
from streamdoa.inputs.hints import FileSettings
from streamdoa.node.listening import listened
from streamdoa.offline.checked import checked_files, checked_frames
from streamdoa.offline.chosen import PIPELINE, ChosenSettings
from streamdoa.settings.declare import flag_of
from streamdoa.settings.service import CurveSettings, FrameInputSettings, MessageSettings


@help.command(
    "check",
    {
        "A recording of a talker": "room.wav --radius-m 45mm --speed 343",
        "The live input": "--sensors 8 --seconds 2",
    },
)
@click.argument("files", metavar="[FILE]...", type=options.FILE, nargs=-1)
@click.option(
    "--seconds", type=options.SECONDS, default=6.0, show_default=True, help="Listen this long."
)
@options.settings(FrameInputSettings, *PIPELINE, FileSettings, MessageSettings, CurveSettings)
def command(chosen: ChosenSettings, files: tuple[Path, ...], seconds: float) -> None:
    """Say whether FILE or the live input agrees with the settings, and if not, what would.

    The exit code is 1 if they disagree. Several files are the channels of one array.
    """
    settings = chosen.for_files()
    if files:
        verdict = checked_files(list(files), settings)
    else:
        frames = listened(*live_input(chosen, settings.setup), seconds, stopping.stop_event())
        verdict = checked_frames(frames, settings)
    print("\n".join(_lines(verdict)))
    if verdict.faults:
        raise click.exceptions.Exit(1)


def _lines(verdict: Verdict) -> list[str]:
    if verdict.faults:
        lines = ["The data do not agree with the settings."]
    elif verdict.doubts:
        lines = ["No fault was found, but the data cannot tell everything."]
    else:
        lines = ["The data agree with the settings."]
    lines += [f"- {text}" for text in (*(fault.text for fault in verdict.faults), *verdict.doubts)]
    lines += [f"Leave out: {flag_of(name)}" for name, to in verdict.mends.items() if not to]
    return lines + [f"Give: {given}" for given in [flags(verdict.mends)] if given]
