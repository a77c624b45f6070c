"""Read a table of responses: .npz, .mat or SOFA."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation import checks
from streamdoa.estimation.array.angles import unit_vectors
from streamdoa.estimation.array.geometry import MAX_SENSORS, MIN_SENSORS, SensorArray
from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.defaults import SPEED_OF_SOUND
from streamdoa.inputs.files import reading
from streamdoa.inputs.formats.matlab.reader import HDF5_MAGIC, mat_variables
from streamdoa.inputs.formats.numpy_files import npz_variables
from streamdoa.inputs.formats.sofa import read_sofa
from streamdoa.inputs.listing import listing
from streamdoa.inputs.stored import Stored, native
from streamdoa.responses.table import ResponseTable

LEAST_AZIMUTHS = 4
# Microphones show their places here: lower, they hear alike, and higher, their body scatters.
TELLING_HZ = 1000.0
# Below this smoothness, a table cannot be interpolated well.
ROUGH = 0.7


def read_response(path: Path) -> tuple[ResponseTable, list[str]]:
    """The table, and what to warn of."""
    with reading(path):
        with path.open("rb") as file:
            start = file.read(8)
        try:
            if path.suffix.lower() == ".mat" or start.startswith(b"MATLAB"):
                table = _from_variables(str(path), mat_variables(path))
            elif start.startswith(b"PK"):
                table = _from_variables(str(path), npz_variables(path))
            elif start == HDF5_MAGIC:
                table = _from_sofa(path)
            else:
                raise InputError("a table of responses must be .npz, .mat or SOFA")
        except ValueError as error:
            raise InputError(str(error)) from None
        return table, _doubts(table)


def _from_sofa(path: Path) -> ResponseTable:
    responses, azimuths, elevations, frequencies, positions_m = read_sofa(path)
    table = _table(str(path), responses, azimuths, elevations, frequencies)
    telling = int(np.abs(table.frequencies - TELLING_HZ).argmin())
    positions = positions_m * table.frequencies[telling] / SPEED_OF_SOUND
    is_stated = len(positions) == responses.shape[2] and np.ptp(positions[:, :2], axis=0).any()
    return replace(
        table, telling=telling, positions=positions if is_stated else None, speed=SPEED_OF_SOUND
    )


def _from_variables(origin: str, variables: Mapping[str, Stored]) -> ResponseTable:
    variables = {name.rpartition(".")[2]: each for name, each in variables.items()}

    def reals(name: str, absent: float) -> Floats:
        if name not in variables:
            return np.array([absent])
        return checks.finite_reals(name, variables[name].whole()).ravel()

    if lacking := [name for name in ("response", "azimuth_deg") if name not in variables]:
        raise InputError(
            f"it lacks {' and '.join(lacking)}; it has {listing(variables) or 'nothing'}"
        )
    azimuths, elevations = reals("azimuth_deg", 0), reals("elevation_deg", 0)
    frequencies, stored = reals("frequency", np.nan), variables["response"]
    responses = native(stored.whole()) if stored.is_complex else stored.whole() + 0j
    if len(elevations) not in (1, len(azimuths)):
        raise InputError(
            f"it has {len(azimuths)} azimuths and {len(elevations)} elevations: give one of each "
            "for every direction"
        )
    responses = _shaped(responses, len(frequencies), len(azimuths))
    table = _table(origin, responses, azimuths, elevations, frequencies)
    if "positions" not in variables:
        return table
    return replace(table, positions=_stated_positions(table, variables["positions"].whole()))


def _shaped(responses: AnyArray, frequencies: int, directions: int) -> AnyArray:
    """As (frequencies, directions, sensors). A matrix may have a column for each direction."""
    shape = responses.shape
    if responses.ndim == 2:
        responses = (responses if shape[0] == directions else responses.T)[None]
    if responses.ndim != 3 or responses.shape[:2] != (frequencies, directions):
        wanted = f"{frequencies}, " * (frequencies > 1) + f"{directions}, sensors"
        lacks = ": it needs a frequency for each table" * (len(shape) == 3 and frequencies == 1)
        raise InputError(f"response must have the shape ({wanted}), not {shape}{lacks}")
    return responses


def _table(
    origin: str, responses: AnyArray, azimuths: Floats, elevations: Floats, frequencies: Floats
) -> ResponseTable:
    """A direction that is NaN or all zeros was not measured. One elevation alone counts as 0°."""
    checks.whole_number("the number of sensors", responses.shape[2], MIN_SENSORS, MAX_SENSORS)
    if np.abs(elevations).max() > 90:
        raise InputError("its elevations must lie from -90° to 90°, up from the x–y plane")
    if (frequencies < 0).any() or len(np.unique(frequencies)) < len(frequencies):
        raise InputError("its frequencies must be in Hz, and each given once")
    used = np.argsort(frequencies)[int(0 in frequencies and len(frequencies) > 1) :]
    responses, frequencies = responses[used], np.where(frequencies, frequencies, np.nan)[used]
    directions = unit_vectors(azimuths, elevations * (np.ptp(elevations) > 0.01))
    rows = np.flatnonzero(np.isfinite(responses).all(axis=(0, 2)) & responses.any(axis=(0, 2)))
    rows = rows[np.unique(np.round(directions[rows], 6) + 0.0, True, axis=0)[1]]
    if len(np.unique(azimuths[rows] % 360)) < LEAST_AZIMUTHS:
        raise InputError(f"it needs a response at {LEAST_AZIMUTHS} azimuths or more")
    return ResponseTable(
        origin, responses[:, rows], directions[rows], frequencies, len(frequencies) // 2, None
    )


def _stated_positions(table: ResponseTable, stated: AnyArray) -> Floats:
    """With several frequencies, they are in wavelengths at the one that suits the table best."""
    sensors = table.responses.shape[2]
    if stated.ndim == 3 and len(stated) == len(table.frequencies):
        stated = stated[table.telling]
    stated = stated.ravel() if stated.size == sensors else stated
    positions = SensorArray.from_positions(stated if len(stated) == sensors else stated.T).xyz
    if len(positions) != sensors:
        raise InputError(f"it has {len(positions)} positions, and responses for {sensors} sensors")
    scales = np.nan_to_num(table.frequencies[table.telling] / table.frequencies, nan=1)
    centred, fitted = positions - positions.mean(axis=0), table.phase_centres
    likeliest = abs(np.sum(centred * fitted)) / np.sum(centred**2)
    return np.asarray(positions * scales[np.abs(scales - likeliest).argmin()])


def _doubts(table: ResponseTable) -> list[str]:
    doubts, (low, high) = [], table.arcs_deg[0]
    if high == low:
        raise InputError("its azimuths are too uneven to interpolate between")
    if len(table.arcs_deg) > 1 or 270 < high - low < 360:  # It was meant to go all round.
        doubts.append(f"its azimuths have holes, so only those from {low:g}° to {high:g}° are used")
    if max(abs(low), abs(high)) <= 2 * np.pi:
        doubts.append(f"its azimuths run only from {low:g}° to {high:g}°: are they in radians?")
    if table.smoothness(table.centres) < ROUGH:
        doubts.append("its directions are too far apart to interpolate, so bearings may be wrong")
    if silent := ",".join(map(str, np.flatnonzero(~table.responses.any(axis=(0, 1))))):
        doubts.append(f"it has only zeros for the sensors {silent}: list them in --dead-channels")
    if not table.responses.imag.any():
        doubts.append(
            "its responses are real: bearings will be wrong if they have lost their phases"
        )
    if table.positions is not None and np.sum(table.positions * table.phase_centres) < 0:
        doubts.append(
            "its phases run against its positions, where the sensor nearer the source leads. "
            "Unless the receiver's do too, bearings will be wrong: conjugate the table"
        )
    return doubts
