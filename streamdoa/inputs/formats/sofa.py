"""SOFA (AES69): the impulse responses, or the transfer functions, of a head or an array."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from streamdoa.errors import InputError, require
from streamdoa.estimation.array.angles import angles_deg, unit_vectors
from streamdoa.estimation.checks import AnyArray, Floats, finite_reals

# So many frequencies are kept, up to half the sample rate.
BINS = 256
# Sources nearer than this share of the farthest are another set, whose waves are more curved.
FAR = 0.9


def read_sofa(path: Path) -> tuple[AnyArray, Floats, Floats, Floats, Floats]:
    """Responses shaped (frequencies, directions, sensors), azimuths, elevations, Hz and metres."""
    with require("h5py", "hdf5", "a SOFA file").File(path, "r") as file:
        name = "Data.IR" if "Data.IR" in file else "Data.Real"
        if name not in file or file[name].ndim != 3 or "SourcePosition" not in file:
            raise InputError(
                "a SOFA file needs SourcePosition, and Data.IR or Data.Real with the shape "
                "(directions, receivers, samples)"
            )
        sources = _points(file["SourcePosition"], "spherical")
        if len(sources) != len(file[name]):
            raise InputError("it must have a SourcePosition for each measurement")
        distances = np.linalg.norm(sources, axis=1)
        rows = np.flatnonzero(distances >= FAR * distances.max())
        frequencies, spectra = (_transforms if name == "Data.IR" else _as_stored)(file, rows)
        stated = file.get("ReceiverPosition")
        receivers = np.zeros((0, 3)) if stated is None else _points(stated, "cartesian")
    return spectra.transpose(2, 0, 1), *angles_deg(sources[rows]), frequencies, receivers


def _points(stored: Any, usual_kind: str) -> Floats:
    """As x, y and z. Receivers have a further axis, for each measurement."""
    values = finite_reals(stored.name.lstrip("/"), stored[()])
    values, kind = values.reshape(len(values), 3, -1)[..., 0], stored.attrs.get("Type", usual_kind)
    if "spherical" not in str(kind).lower():
        return values
    radii = values[:, 2:] if values[:, 2].any() or usual_kind == "cartesian" else 1
    return np.asarray(unit_vectors(values[:, 0], values[:, 1]) * radii)


def _transforms(file: Any, rows: AnyArray) -> tuple[Floats, AnyArray]:
    rate = float(np.ravel(file["Data.SamplingRate"])[0])
    if not 0 < rate < math.inf:
        raise InputError(f"its Data.SamplingRate must be above zero, not {rate:g}")
    responses, cycles = file["Data.IR"], np.arange(1, BINS + 1) / (2 * BINS)
    delays = np.broadcast_to(file.get("Data.Delay", 0), responses.shape[:2])
    every = math.ceil(responses.shape[2] / (2 * BINS))
    spectra = np.empty((len(rows), responses.shape[1], BINS), np.complex64)
    for place, row in enumerate(rows):
        spectrum = np.fft.rfft(responses[row], 2 * BINS * every)[:, every::every]
        spectra[place] = spectrum * np.exp(-2j * np.pi * np.outer(delays[row], cycles))
    return cycles * rate, spectra


def _as_stored(file: Any, rows: AnyArray) -> tuple[Floats, AnyArray]:
    spectra = file["Data.Real"][()] + 1j * file["Data.Imag"][()]
    return finite_reals("N", np.ravel(file["N"])), spectra[rows]
