import math
import shlex
from collections.abc import Iterator
from dataclasses import fields
from itertools import islice
from pathlib import Path

import click

from streamdoa.cli import help, options, scenes, stopping
from streamdoa.cli.scenes import Stage
from streamdoa.cli.targets import check_output
from streamdoa.errors import InputError
from streamdoa.logs import log
from streamdoa.offline.chosen import ChosenSettings
from streamdoa.pipeline.array import is_in_metres, resolved
from streamdoa.recorder import examples
from streamdoa.settings import peers
from streamdoa.settings.declare import flag_of
from streamdoa.settings.estimation import ShapeSettings, StoredPositions
from streamdoa.settings.scene import HuntSettings, SceneSettings
from streamdoa.settings.service import CurveSettings, MessageSettings, SceneOutputSettings
from streamdoa.simulation.scenes import PRESETS, Source
from streamdoa.transport.outlet import Outlet
from streamdoa.transport.pacing import await_subscribers, send_paced

# A file's length, unless one is given.
FILE_FRAMES, FILE_SOUND_S = 1000, 12


@help.command(
    "generate",
    {
        "Write example data": "-o snapshots.npy --sensors 8 --source=-20 --source 35",
        "Send the same to a node": "--sensors 8 --source=-20 --source 35",
    },
)
@options.settings(
    SceneOutputSettings,
    SceneSettings,
    ShapeSettings,
    HuntSettings,
    CurveSettings,
    view=peers.for_sender,
)
@click.option("--topic", type=options.utf8_text, metavar="NAME", help="Names the stream. [array]")
@click.option("--count", "--frames", type=click.IntRange(1), help="Stop after this many frames.")
@click.option("--seconds", type=options.SECONDS, help="Stop after this much of the scene.")
@click.option("--flat-out", is_flag=True, help="Send as fast as the subscriber takes them.")
@click.option("--no-wait", is_flag=True, help="Start without waiting for a subscriber.")
@click.option("--force", is_flag=True, help="Let --output replace a file.")
def command(
    chosen: ChosenSettings,
    topic: str | None,
    count: int | None,
    seconds: float | None,
    flat_out: bool,
    no_wait: bool,
    force: bool,
) -> None:
    """Send synthetic frames, or write them as a file: plane waves, or for sound, talkers."""
    target = chosen[SceneOutputSettings]
    is_sound = target.output.lower().endswith(".wav") or chosen.uncorrected_setup().is_wideband
    stage = scenes.talkers(chosen) if is_sound else scenes.plane_waves(chosen, PRESETS["off-grid"])
    rate = stage.sample_rate / stage.frame_size
    if seconds is not None:
        count = min(count or 2**62, math.ceil(round(seconds * rate, 6)))
    name = chosen[MessageSettings].sent_topic(topic)
    stream = ("array" if name is None else name).encode()
    if "://" not in target.output:
        frames = count or (round(FILE_SOUND_S * rate) if is_sound else FILE_FRAMES)
        return _write(stage, Path(target.output), frames, stream, force, chosen)

    def messages() -> Iterator[tuple[float, list[bytes]]]:
        for second, payload, _ in islice(stage.frames, count):
            yield 0 if flat_out else second, [stream, payload]

    bind, stop = not target.output_connect, stopping.stop_event()
    outlet = Outlet(
        target.output, bind=bind, lossless=flat_out, curve=chosen[CurveSettings].curve(bind)
    )
    log.info("%d sensors, %g frames a second on %s", stage.shape.sensors, rate, outlet.endpoint)
    await_subscribers(outlet, 0 if no_wait else 1, stop)
    sent = send_paced(outlet, messages(), stop)
    stopping.close_when_sent(outlet, stop, patient=flat_out)
    return log.info("sent %d frames", sent)


def _write(
    stage: Stage, path: Path, frames: int, stream: bytes, force: bool, chosen: ChosenSettings
) -> None:
    path, *others = examples.paths_for(path)
    for each in (path, *others):
        check_output(each, chosen.paths, force, writes_sigmf=True)
    shape, route, snapshots = stage.shape, stage.route, frames * stage.frame_size
    is_recording = path.suffix.lower() == ".sdoa"
    if route and route.is_drive and not is_recording:
        raise InputError(f"{path} cannot hold a drive: write a .sdoa file, or send the frames")
    flags = ["--config", str(chosen.config)] if chosen.config else _shape_flags(stage)
    if is_recording:
        sent = islice(stage.frames, frames)
        examples.write_recording(path, ((second, [stream, payload]) for second, payload, _ in sent))
    elif others:
        is_placed = is_in_metres(shape) and shape.channels is None and not chosen.config
        positions_m = resolved(shape).positions_m if is_placed else None
        examples.write_sigmf(
            path,
            stage.blocks,
            snapshots,
            stage.sample_rate,
            shape.frequency,
            positions_m,
            shape.location,
        )
        if is_placed:
            flags = [f"--speed={shape.speed:g}"] if shape.speed else []
    elif path.suffix.lower() == ".wav":
        examples.write_wav(path, stage.blocks, snapshots, stage.sample_rate)
    else:
        examples.write_npy(path, stage.blocks, snapshots)
        if shape.frequency is None and shape.speed:
            flags += ["--sample-rate", f"{stage.sample_rate:g}"]
    if route and not is_recording:
        place = ",".join(f"{each:.12g}" for each in route.points[0])
        flags += [f"{flag_of(route.key)}={place}", f"--heading-deg={route.heading_deg:g}"]
    nearest = min((source.range_m for source in stage.scene.sources), default=math.inf)
    if nearest < math.inf and shape.frequency is None:
        flags.append(f"--range-m={nearest / 2:g},inf")
    print(
        f"{path}: {snapshots:,} snapshots of {shape.sensors} sensors, at {stage.scene.snr_db:g} dB"
    )
    for line in [_truth(source) for source in stage.scene.sources] or ["no source"]:
        print(f"truth: {line}")
    print(f"next: {shlex.join(['streamdoa', 'process', str(path), *flags])}")


def _shape_flags(stage: Stage) -> list[str]:
    def text(value: object) -> str:
        if isinstance(value, StoredPositions):
            return value.origin
        if not isinstance(value, tuple):
            return f"{value:.12g}"
        return (";" if isinstance(value[0], tuple) else ",").join(map(text, value))

    given = {each.name: getattr(stage.shape, each.name) for each in fields(ShapeSettings)}
    return [
        flag_of(name) if value is True else f"{flag_of(name)}={text(value)}"
        for name, value in given.items()
        if value
    ]


def _truth(source: Source) -> str:
    parts = [f"{source.doa_deg:g}°", f"magnitude {source.magnitude:g}"]
    parts += [f"elevation {source.elevation_deg:g}°"] * bool(source.elevation_deg)
    parts += [f"{source.range_m:g} m away"] * (source.range_m < math.inf)
    parts += [f"moving at {source.rate_deg_s:g}°/s"] * bool(source.rate_deg_s)
    parts += ["at the drive's start"] * bool(source.course)
    parts += [f"swinging by {source.swing_deg:g}°"] * bool(source.swing_deg)
    parts += [f"from {source.on_s:g} s"] * (source.on_s > 0 or source.off_s < math.inf)
    parts += [f"until {source.off_s:g} s"] * (source.off_s < math.inf)
    parts += [f"every {source.period_s:g} s"] * bool(source.period_s)
    return ", ".join(parts)
