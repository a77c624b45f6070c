"""The fields of a block's result."""

import math

import numpy as np

from streamdoa.estimation.array.angles import angles_deg, wrap_degrees
from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.wideband.cell_model import CellModel, abs2, energies
from streamdoa.estimation.wideband.direction_grid import DirectionGrid
from streamdoa.estimation.wideband.mixture import OVERLAP, Component
from streamdoa.estimation.wideband.onsets import Onsets

# Wavefronts are averaged within this many parts of the band, which leaves what is steadily bent.
BAND_PARTS = 4
# Reverberation ties a source's cells together, and they count this many times too much.
DEPENDENCE = 4.0


def powers(
    model: CellModel, cells: AnyArray, whitened: AnyArray, directions: Floats
) -> tuple[Floats, float]:
    """Each cell's power is shared as its direction suggests. The rest is the noise's."""
    sizes = energies(cells).ravel().astype(np.float64) / (cells.shape[1] * cells.shape[2])
    if len(directions) == 0:
        return np.empty(0), float(sizes.sum())
    shares = abs2(whitened @ model.beams(directions))
    shares /= energies(whitened)[..., None] + np.float32(1e-36)
    no_background = np.zeros(len(sizes), np.float32)
    ratios = model.ratios(shares.reshape(len(sizes), -1), no_background, model.sensors)
    sizes /= 1 + ratios @ np.ones(len(directions), np.float32)
    return np.asarray(sizes @ ratios), float(sizes.sum())


def fit_of(onsets: Onsets, direction: Floats, membership: Floats) -> float:
    """The share of its cells' mean wavefront that the steering vector a explains.

    Each cell y becomes ā∘y, which is the same at every sensor for a perfect wave. These are
    averaged in each part of the band, to w, and the share is |Σwₘ|² / (n·‖w‖²).
    """
    model, bins = onsets.model, onsets.kept // onsets.cells.shape[1]
    cells = model.coloured(onsets.cells).reshape(-1, model.sensors)[onsets.kept]
    waves = model.waves(direction[None])[bins, 0]
    cells *= waves.conj()
    along = cells @ np.ones(model.sensors, np.complex64)
    cells += (1 - abs2(waves)) * (along / model.sensors)[:, None]  # Evens out a pattern's moduli.
    weights = along.conj() * (membership / (energies(cells) + 1e-36)).astype(np.float32)
    parts = (bins * BAND_PARTS // len(onsets.cells) == np.arange(BAND_PARTS)[:, None]) * weights
    means, counts = parts @ cells, np.abs(parts).sum(axis=1)
    plane = abs2(means.sum(axis=1)) / (model.sensors * energies(means) + 1e-36)
    return float(min(counts @ plane / (counts.sum() + 1e-36), 1.0))


def significance(source: Component, grid: DirectionGrid) -> float:
    """-log10 of a bound on the chance that background gains as much."""
    return max((source.gain / OVERLAP - math.log(len(grid.directions))) / math.log(10), 0.0)


def deviations_deg(grid: DirectionGrid, source: Component, sensors: int) -> Floats:
    """Of azimuth and elevation, by steps of one deviation, which stay finite at the edges."""
    tangents = grid.tangents(source.direction[None])[0]
    bent = (1 - source.fit) / (2 * max(sensors - 2, 1)) * np.diag(grid.steps_a_radian**2)
    variances, axes = np.linalg.eigh(DEPENDENCE * source.covariance + bent)
    steps = (axes * np.sqrt(variances)).T @ tangents
    ends = grid.completed(source.direction + np.stack([steps, -steps]))
    swings = np.array(angles_deg(ends)) - np.array(angles_deg(source.direction))[:, None, None]
    widest = np.abs(wrap_degrees(swings)).max(axis=1)
    return np.asarray(np.minimum(np.linalg.norm(widest, axis=1), 180))
