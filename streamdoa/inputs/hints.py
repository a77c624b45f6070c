"""The settings that say how to read a file, where the file itself does not."""

from dataclasses import dataclass
from pathlib import Path

from streamdoa.inputs.raw_types import type_name
from streamdoa.inputs.registry import FORMATS
from streamdoa.settings import values
from streamdoa.settings.declare import setting
from streamdoa.settings.values import choice, listed, whole


@dataclass(frozen=True)
class PipeSettings:
    TITLE = "How to read samples"
    dtype: str | None = setting(
        None, type_name, "TYPE", "Raw samples' type, such as cf32, ci16, S16_LE or f32le."
    )
    frame_size: int | None = setting(
        None, whole(1, 10**7), "N", "Snapshots a frame. By default 1, or 20 ms at a known rate."
    )


@dataclass(frozen=True)
class FileSettings(PipeSettings):
    file_format: str | None = setting(
        None,
        choice(*FORMATS),
        "NAME",
        f"If the name does not tell: {', '.join(FORMATS)}.",
    )
    variable: str | None = setting(None, values.text, "NAME", "The array in a .mat or .npz file.")
    component: str | None = setting(
        None, values.text, "NAME", "The seismic component or channel to use, such as Z or BHN."
    )
    each_file: str | None = setting(
        None,
        choice("channel", "array"),
        "WHAT",
        "Each of several files holds one channel, or the whole array.",
    )
    sensors_in: str | None = setting(
        None, choice("rows", "columns"), "AXIS", "rows or columns, where --sensors cannot tell."
    )
    sensor_axis: tuple[int, ...] | None = setting(
        None,
        listed(whole(-32, 31)),
        "N",
        "The sensors' axis, from 0, where --sensors cannot tell. Several form one array: 1,2.",
    )
    polar: tuple[str, ...] | None = setting(
        None,
        listed(choice("linear", "db", "power", "deg", "rad")),
        "UNITS",
        "Real columns are magnitude (linear, db or power) and phase (deg or rad): db,deg.",
    )
    iq: str | None = setting(
        None,
        choice("pairs", "blocks", "none"),
        "NAME",
        "Real columns are I,Q,I,Q… (pairs), I…,Q… (blocks) or real samples (none).",
    )
    columns: tuple[int, int] | None = setting(
        None, listed(whole(1, 10**9), 2), "FIRST,LAST", "The CSV columns that hold samples, from 1."
    )


@dataclass(frozen=True)
class Hints:
    """What the user said. `real` is set when a band is selected, so real samples make sense.

    `sensors` counts all the file's channels, of which `channels` are wanted. `companions` are files
    that hold the array's other channels. `names` are the sensors', where the file of positions has
    them. `is_line` is false if the array is known to have another shape. `order` and `dead` are
    --channel-order and --dead-channels, which are applied later and count the input's channels.
    """

    file: FileSettings = FileSettings()
    sensors: int | None = None
    real: bool = False
    channels: tuple[int, ...] | None = None
    companions: tuple[Path, ...] = ()
    names: tuple[str, ...] | None = None
    is_line: bool = True
    order: tuple[int, ...] | None = None
    dead: tuple[int, ...] = ()
