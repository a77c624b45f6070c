"""The fields of a block's result."""

import math

import numpy as np

from streamdoa.estimation.array.angles import angles_deg, wrap_degrees
from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.wideband.cell_model import CellModel, abs2, energies
from streamdoa.estimation.wideband.mixture import OVERLAP, Component
from streamdoa.estimation.wideband.onsets import Onsets
from streamdoa.estimation.wideband.places import Places

# Wavefronts are averaged within this many parts of the band, which leaves what is steadily bent.
BAND_PARTS = 4
# Reverberation ties a source's cells together, and they count this many times too much.
DEPENDENCE = 4.0
SCATTER = 1.0
# A distance is told if the nearness is this many deviations above 0.
TOLD = 3.0


def powers(
    model: CellModel, cells: AnyArray, whitened: AnyArray, places: Floats
) -> tuple[Floats, float]:
    """Each cell's power is shared as its direction suggests. The rest is the noise's."""
    sizes = energies(cells).ravel().astype(np.float64) / (cells.shape[1] * cells.shape[2])
    if len(places) == 0:
        return np.empty(0), float(sizes.sum())
    shares = abs2(whitened @ model.beams(places))
    shares /= energies(whitened)[..., None] + np.float32(1e-36)
    no_background = np.zeros(len(sizes), np.float32)
    ratios = model.ratios(shares.reshape(len(sizes), -1), no_background, model.sensors)
    sizes /= 1 + ratios @ np.ones(len(places), np.float32)
    return np.asarray(sizes @ ratios), float(sizes.sum())


def fit_of(onsets: Onsets, place: Floats, membership: Floats) -> float:
    """The share of its cells' mean wavefront that the steering vector a explains.

    Each cell y becomes ā∘y, which is the same at every sensor for a perfect wave. These are
    averaged in each part of the band, to w, and the share is |Σwₘ|² / (n·‖w‖²).
    """
    model, bins = onsets.model, onsets.bins
    cells = model.coloured(onsets.cells).reshape(-1, model.sensors)[onsets.kept]
    waves = model.waves(place[None])[bins, 0]
    cells *= waves.conj()
    along = cells @ np.ones(model.sensors, np.complex64)
    cells += (1 - abs2(waves)) * (along / model.sensors)[:, None]  # Evens out a pattern's moduli.
    weights = along.conj() * (membership / (energies(cells) + 1e-36)).astype(np.float32)
    parts = (bins * BAND_PARTS // len(onsets.cells) == np.arange(BAND_PARTS)[:, None]) * weights
    means, counts = parts @ cells, np.abs(parts).sum(axis=1)
    plane = abs2(means.sum(axis=1)) / (model.sensors * energies(means) + 1e-36)
    return float(min(counts @ plane / (counts.sum() + 1e-36), 1.0))


def significance(source: Component, places: Places) -> float:
    """-log10 of a bound on the chance that background gains as much."""
    return max((source.gain / OVERLAP - places.log_count) / math.log(10), 0.0)


def errors(places: Places, source: Component) -> Floats:
    """Moves of the place, shape (axes, 4), each by one deviation of an independent error."""
    tangents, sensors = places.tangents(source.place[None])[0], len(places.response.positions)
    steps_a_radian = places.grid.steps_a_radian
    if places.nearest:
        steps_a_radian = np.append(steps_a_radian, _near_steps_a_radian(places, source.place))
    bent = (1 - source.fit) / (2 * max(sensors - 2, 1)) * np.diag(steps_a_radian**2)
    variances, axes = np.linalg.eigh(
        DEPENDENCE * source.covariance + SCATTER * source.scatter + bent
    )
    return np.asarray((axes * np.sqrt(variances)).T @ tangents)


def _near_steps_a_radian(places: Places, place: Floats) -> float:
    """As `DirectionGrid.steps_a_radian`, of the bend that no change of direction can mimic."""
    moved = places.probed(place + 0.01 * places.tangents(place[None])[0])
    rates = 100 * np.pi * (places.leads(moved) - places.leads(place))
    others = np.vstack([rates[:-1], np.ones(rates.shape[1])]).T
    own = rates[-1] - others @ np.linalg.lstsq(others, rates[-1], rcond=None)[0]
    return float(1 / (own.std() + 1e-3))


def deviations_deg(places: Places, place: Floats, moves: Floats) -> Floats:
    """Of azimuth and elevation, by `errors`' moves, which stay finite at the edges."""
    ends = places.grid.completed((place + np.stack([moves, -moves]))[..., :3])
    swings = np.array(angles_deg(ends)) - np.array(angles_deg(place[:3]))[:, None, None]
    widest = np.abs(wrap_degrees(swings)).max(axis=1)
    return np.asarray(np.minimum(np.linalg.norm(widest, axis=1), 180))


def distance(place: Floats, moves: Floats, low: float, high: float) -> tuple[float, float]:
    """With its deviation, in wavelengths. NaN if it may be infinite, or is plainly out of range."""
    nearness, spread = float(place[3]), float(np.linalg.norm(moves[:, 3]))
    if nearness <= TOLD * spread or not low * (nearness - 2 * spread) <= 1 <= high * (
        nearness + 2 * spread
    ):
        return math.nan, math.nan
    # Two deviations then reach the far end of two deviations of the nearness.
    return min(max(1 / nearness, low), high), spread / (nearness * (nearness - 2 * spread))
