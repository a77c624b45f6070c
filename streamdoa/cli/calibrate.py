import math
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import click
import numpy as np

from streamdoa.calibration.correction import Correction
from streamdoa.calibration.file import write_calibration
from streamdoa.calibration.fit import Calibrator
from streamdoa.calibration.sweep import Sweep, known_frequency
from streamdoa.calibration.validation import Learnt, learn_response
from streamdoa.cli import help, measuring, options
from streamdoa.errors import InputError
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.defaults import MODEL_ERROR
from streamdoa.inputs.turntable import read_turntable
from streamdoa.logs import log
from streamdoa.offline.chosen import ChosenSettings
from streamdoa.offline.heard import Heard
from streamdoa.offline.sweeps import add_to, turntable_sweep
from streamdoa.pipeline.tuning import in_hertz
from streamdoa.settings import units, values
from streamdoa.settings.estimation import ArraySettings, EstimatorSettings

LIVE_SNAPSHOTS = 2000
ONE_BEARING = (
    "One bearing cannot tell the cables from coupling, a mast or a reflection, which differ from "
    "bearing to bearing. So these gains are untried elsewhere, and may be worse than none. To "
    "know, record several bearings: streamdoa calibrate A B C … --doa-deg 0,30,60,…"
)
SPLITTER = "A splitter shows the receiver and the cables after it, and nothing of the sensors."
NO_FREQUENCY = "It holds at this frequency only. With --frequency, use at another is warned of."
# `model_error` should allow for this many times the RMS error, and for at least this.
MODEL_ERROR_MARGIN, LEAST_MODEL_ERROR = 2.0, 0.05

# A recording, with its source's azimuth and elevation. The azimuth is None for a splitter.
Labelled = Iterator[tuple[Heard, float | None, float]]


@help.command(
    "calibrate",
    {
        "From a file with one source, at 10°": "reference.npy --doa-deg 10",
        "From the live input": "--sensors 8 --doa-deg 10 --snapshots 200 -o live.json",
    },
)
@click.argument("files", metavar="[FILE]...", type=options.FILE, nargs=-1)
@click.option(
    "--doa-deg",
    "--angle",
    type=options.read_by(values.bearings),
    metavar="DEG,…",
    help="The source's true bearing in each file: a list, or START:STOP:STEP.",
)
@click.option(
    "--elevation-deg",
    "heights_deg",
    type=options.read_by(values.listed(values.degrees(90))),
    default="0",
    metavar="DEG,…",
    help="Its true elevation, in all files or in each.",
)
@click.option("--bearings", type=options.FILE, help="A table of time_s and doa_deg, for one FILE.")
@click.option("--splitter", is_flag=True, help="The same signal was fed to every channel.")
@click.option(
    "--frequencies",
    type=options.read_by(values.listed(values.positive(units.HERTZ))),
    metavar="HZ,…",
    help="Each file's --frequency, where they differ and do not state it.",
)
@measuring.flags("calibration.json", LIVE_SNAPSHOTS)
def command(
    chosen: ChosenSettings,
    files: tuple[Path, ...],
    doa_deg: tuple[float, ...] | None,
    heights_deg: tuple[float, ...],
    bearings: Path | None,
    splitter: bool,
    frequencies: tuple[float, ...] | None,
    output: Path,
    force: bool,
    snapshots: int | None,
    seconds: float,
) -> None:
    """Learn the array's response from a source at known bearings, in FILEs or the live input."""
    if [doa_deg is not None, bearings is not None, splitter].count(True) != 1:
        raise InputError(
            "say where the source was with one of --doa-deg, --bearings and --splitter"
        )
    if bearings and len(files) != 1:
        raise InputError("--bearings goes with one file, the recording of the whole sweep")
    unread = chosen[ArraySettings].calibration
    measuring.check_renewable(output, (*files, bearings, *chosen.paths), unread, force)
    setup = replace(chosen.uncorrected_setup(), estimator=EstimatorSettings())
    azimuths: Any = _for_each("--doa-deg", doa_deg or (None,), files)
    heights = _for_each("--elevation-deg", heights_deg, files)
    tunings = _for_each("--frequencies", frequencies or (setup.array.frequency,), files)

    def labelled() -> Labelled:
        first = None
        for file, azimuth, height, hertz in zip(
            files or [None], azimuths, heights, tunings, strict=True
        ):
            tuned = replace(setup, array=replace(setup.array, frequency=hertz))
            for heard in measuring.heard(chosen, tuned, file, seconds, snapshots, LIVE_SNAPSHOTS):
                _require_alike(first := first or heard, heard, file)
                yield heard, azimuth, height

    about: dict[str, Any] = {"splitter": True} if splitter else {}
    if bearings:
        parts = (heard for heard, *_ in labelled())
        sweep = turntable_sweep(
            parts, read_turntable(bearings), heights[0], setup.array.heading_deg
        )
        array, correction, lines = _of_a_sweep(sweep, about)
    elif len(set(zip(azimuths, heights, strict=True))) > 1:
        array, correction, lines = _of_a_sweep(_swept(labelled()), about)
    else:
        about |= {} if splitter else {"doa_deg": azimuths[0], "elevation_deg": heights[0]}
        array, correction, lines = _of_one_bearing(labelled(), about)
        lines.append(SPLITTER if splitter else ONE_BEARING)
    if np.isnan(correction.frequencies[0]):
        lines.append(NO_FREQUENCY)
    write_calibration(output, correction, array, about | {"created_ns": time.time_ns()}, force)
    print("\n".join(lines))
    log.info("wrote %s; use it with --calibration", output)


def _for_each(flag: str, given: tuple[Any, ...], files: tuple[Path, ...]) -> tuple[Any, ...]:
    if len(given) > 1 and not files:
        raise InputError(f"the live input takes one value of {flag}: record a file for each")
    if len(given) not in (1, len(files)):
        hint = " (START:STOP:STEP leaves STOP out)" * (flag == "--doa-deg")
        raise InputError(
            f"{flag} has {len(given)} values for {len(files)} files: give one for each{hint}"
        )
    return given if len(given) > 1 else given * max(len(files), 1)


def _require_alike(first: Heard, heard: Heard, file: Path | None) -> None:
    if (now := heard.array.sensors) != first.array.sensors:
        raise InputError(f"{file} has {now} channels, and the first file {first.array.sensors}")
    if heard.is_wideband != first.is_wideband:
        raise InputError(f"of {file} and the first file, only one is wideband")


def _swept(labelled: Labelled) -> Sweep:
    sweep = None
    for heard, azimuth, height in labelled:
        add_to(sweep := sweep or Sweep(heard.array), heard, azimuth, height)
    assert sweep is not None
    return sweep


def _of_one_bearing(
    labelled: Labelled, about: dict[str, Any]
) -> tuple[SensorArray, Correction, list[str]]:
    first = next(labelled)
    if first[0].is_wideband:
        return _of_a_sweep(_swept(chain([first], labelled)), about)
    calibrators: dict[float, Calibrator] = {}
    for heard, azimuth, height in chain([first], labelled):
        hertz = known_frequency(calibrators, heard.array.frequency or 0.0)
        if hertz not in calibrators:
            calibrators[hertz] = Calibrator(heard.array, azimuth, height)
        calibrators[hertz].add(heard.cells[0])
    fits, array, lines = {f: calibrators[f].fit() for f in sorted(calibrators)}, first[0].array, []
    _require_frequencies(list(fits))
    for hertz, found in fits.items():
        lines += [f"At {in_hertz(hertz)}:"] * bool(hertz) + _gain_lines(array, found.gains)
        lines.append(f"Fit: {found.quality()}")
    about |= {key: value for key, value in vars(found).items() if key != "gains"}
    gains = np.array([each.gains for each in fits.values()])
    return array, Correction(np.array([f or np.nan for f in fits]), gains), lines


def _of_a_sweep(sweep: Sweep, about: dict[str, Any]) -> tuple[SensorArray, Correction, list[str]]:
    found = learn_response(sweep)
    frequencies = found.correction.frequencies
    _require_frequencies(np.nan_to_num(frequencies).tolist())
    for note in found.notes:
        log.warning("%s", note)
    middle = len(frequencies) // 2
    lines = [f"At {in_hertz(frequencies[middle])}:"] * bool(frequencies[middle] > 0)
    lines += _gain_lines(sweep.array, found.correction.gains[middle])
    if middle:
        lines.append(f"It holds from {in_hertz(frequencies[0], frequencies[-1])}.")
    about |= {"model": found.model, "bearings": found.bearings, "snapshots": sweep.snapshots}
    if found.before and found.after:
        about |= {"uncalibrated": found.before._asdict(), "left_out": found.after._asdict()}
    elif not about.get("splitter") and "doa_deg" not in about:
        lines.append(ONE_BEARING)
    return sweep.array, found.correction, lines + _error_lines(found, sweep.is_wideband)


def _require_frequencies(frequencies: list[float]) -> None:
    if len(frequencies) > 1 and not all(frequencies):
        raise InputError("only some of the files state their frequency: give --frequencies")


def _gain_lines(array: SensorArray, gains: Any) -> list[str]:
    return ["channel  gain (dB)  phase (°)"] + [
        f"{c:7d}  {20 * math.log10(abs(gains[c])):9.2f}  {np.angle(gains[c], deg=True):9.1f}"
        for c in sorted(array.live_channels)
    ]


def _error_lines(found: Learnt, is_wideband: bool) -> list[str]:
    if found.before is None or found.after is None:
        return []
    lines = [
        f"Learnt {found.model} from {found.bearings} bearings. Errors against the bearings given:",
        f"{'':24}{'median':>8}{'90 % within':>13}{'wavefront':>11}",
    ]
    for name, (median, high, wavefront) in (
        ("uncalibrated", found.before),
        ("on bearings left out", found.after),
    ):
        lines.append(f"{name:24}{median:7.2f}°{high:12.2f}°{wavefront:11.3f}")
    suited = max(MODEL_ERROR_MARGIN * found.after.wavefront, LEAST_MODEL_ERROR)
    if suited < MODEL_ERROR and not is_wideband:
        lines.append(f"Where nothing reflects, --model-error {suited:.2f} finds weaker sources.")
    return lines
