"""Files of covariance matrices, each read as the few snapshots that have that covariance."""

import math
from pathlib import Path

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.array.geometry import MAX_SENSORS, MIN_SENSORS
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.hints import Hints
from streamdoa.inputs.source import Run, SampleFile
from streamdoa.inputs.stored import Stored, native

# Text with three digits is this near to Hermitian, as a share of the largest entry.
TOLERANCE = 1e-3
PROBED = 8


def matrices_in(path: Path, stored: Stored, hints: Hints) -> SampleFile | None:
    """One Hermitian matrix, or a stack of them on the leading axes, or on the last of three."""
    shape = stored.shape
    if not stored.is_complex or len(shape) < 2 or hints.file.sensors_in is not None:
        return None
    if (file := _stack(path, stored, is_last=False)) is None and len(shape) == 3:
        return _stack(path, stored, is_last=True)
    return file


def as_matrices(file: SampleFile, hints: Hints) -> SampleFile:
    """For a table whose complex values took decoding: itself, unless it is one such matrix."""
    if file.is_real or file.covariance_rows or file.snapshots != file.sensors:
        return file
    found = matrices_in(file.path, Stored.of(file.read(0, file.snapshots)), hints)
    return found or file


def _stack(path: Path, stored: Stored, is_last: bool) -> SampleFile | None:
    counts, (n, columns) = (
        (stored.shape[2:], stored.shape[:2]) if is_last else (stored.shape[:-2], stored.shape[-2:])
    )
    if n != columns or not MIN_SENSORS <= n <= MAX_SENSORS:
        return None

    def matrices(start: int, stop: int) -> AnyArray:
        whole = (slice(None),) * 2
        if is_last:
            return native(stored.take((*whole, slice(start, stop)))).transpose(2, 0, 1)
        if len(counts) == 1:
            return native(stored.take((slice(start, stop), *whole)))
        places = (np.unravel_index(k, counts) if counts else () for k in range(start, stop))
        return np.stack([native(stored.take((*map(int, place), *whole))) for place in places])

    def read(start: int, stop: int) -> AnyArray:
        rows = _as_snapshots(matrices(start // n, -(-stop // n))).reshape(-1, n)
        return rows[start % n :][: stop - start]

    total = math.prod(counts)
    probes = [matrices(k, k + 1)[0] for k in {k * total // PROBED for k in range(PROBED)}]
    if not any(map(_is_covariance, probes)):
        return None
    note = (
        f"it holds {total:,} Hermitian {n} × {n}, taken as the mean of y·yᴴ; for YᴴY, with a "
        "snapshot in each row of Y, give --conjugate"
    )
    return SampleFile(
        path,
        n,
        [Run(0, total * n)],
        read,
        notes=[note],
        describe=lambda row: "it is not finite, not Hermitian, or has a negative eigenvalue",
        covariance_rows=n,
    )


def _is_covariance(matrix: AnyArray) -> bool:
    """Snapshots are Hermitian only when they are all one real number, as from a still source."""
    finite = np.where(np.isfinite(matrix) & np.isfinite(matrix.T), matrix, 0)[None]
    return bool(_is_hermitian(finite)[0] and (finite != finite[0, 0, 0]).any())


def _is_hermitian(matrices: AnyArray) -> AnyArray:
    errors = np.abs(matrices - matrices.conj().transpose(0, 2, 1)).max(axis=(1, 2))
    return np.asarray(errors <= TOLERANCE * np.abs(matrices).max(axis=(1, 2)))


def _as_snapshots(matrices: AnyArray) -> AnyArray:
    """Rows √(n·λ)·v. A channel that is not finite stays so, since it may be a dead one."""
    n = matrices.shape[1]
    is_lost = ~np.isfinite(matrices.diagonal(axis1=1, axis2=2))
    known = np.where(is_lost[:, None] | is_lost[:, :, None], 0, matrices).astype(np.complex128)
    is_usable = np.isfinite(known).all(axis=(1, 2))
    known[~is_usable] = 0
    levels, vectors = np.linalg.eigh(known)
    is_usable &= _is_hermitian(known) & (levels[:, 0] >= -TOLERANCE * n * levels[:, -1])
    # What rounding has made negative shows how much of each level is rounding.
    levels = np.maximum(levels, -2 * np.minimum(levels[:, :1], 0))
    rows = (vectors * np.sqrt(n * levels)[:, None]).transpose(0, 2, 1)
    is_known = is_usable[:, None, None] & ~is_lost[:, None]
    return np.where(is_known, rows, np.nan).astype(matrices.dtype)


def require_snapshots(file: SampleFile) -> None:
    if file.covariance_rows:
        raise InputError(
            f"{file.path} holds covariances, and this needs snapshots. "
            "If it holds snapshots, give --sensors-in"
        )
