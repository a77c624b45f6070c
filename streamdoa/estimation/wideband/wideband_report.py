"""The fields of a block's result."""

import math

import numpy as np

from streamdoa.estimation.array.angles import angles_deg, wrap_degrees
from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.estimates import GOOD_FIT
from streamdoa.estimation.wideband.cell_model import CellModel, abs2, energies
from streamdoa.estimation.wideband.direction_grid import SPACING
from streamdoa.estimation.wideband.mixture import OVERLAP, Source
from streamdoa.estimation.wideband.onsets import Onsets
from streamdoa.estimation.wideband.places import Places

# Wavefronts are averaged within this many parts of the band, which leaves what is steadily bent.
BAND_PARTS = 4
# A source's share of a cell below this is not worth averaging.
NO_SHARE = 0.01
# A source nearer than the array's radius over this has levels of its own, which do not count.
NEAR = 0.15
# Floor and ceiling pull a source towards a line's broadside, alike in all parts of the band. That
# is about this many times the parts' scatter, times the sine of its angle.
PULL = 12.0
# The speed of the waves, and the source's own size, leave a range this unsure.
RANGE_ERROR = 0.02
# A distance is told if the nearness is this many deviations above 0.
TOLD = 3.0


def powers(
    model: CellModel, cells: AnyArray, whitened: AnyArray, sources: list[Source]
) -> tuple[Floats, float]:
    """Each cell's power is shared as its direction suggests. The rest is the noise's."""
    sizes = energies(cells).ravel().astype(np.float64) / (cells.shape[1] * cells.shape[2])
    found = np.array([each.power for each in sources], float)
    stated, is_shared = np.nansum(found), np.isnan(found)
    if is_shared.any():
        places = np.array([each.place for each in sources])[is_shared]
        shares = abs2(whitened @ model.beams(places))
        shares /= energies(whitened)[..., None] + np.float32(1e-36)
        no_background = np.zeros(len(sizes), np.float32)
        ratios = model.ratios(shares.reshape(len(sizes), -1), no_background, model.sensors)
        sizes /= 1 + ratios @ np.ones(len(places), np.float32)
        found[is_shared] = sizes @ ratios
    return found, float(max(sizes.sum() - stated, sizes.sum() / 2))


def fit_of(onsets: Onsets, place: Floats, membership: Floats) -> float:
    """The share of its cells' mean wavefront that the steering vector a explains.

    Each cell y becomes ā∘y, which is the same at every sensor for a perfect wave. These are
    averaged in each part of the band, to w, and the share is |Σwₘ|² / (n·‖w‖²).
    """
    model, own = onsets.model, np.flatnonzero(membership > NO_SHARE)
    bins, membership = onsets.bins[own], membership[own]
    cells = onsets.coloured.reshape(-1, model.sensors)[onsets.kept[own]]
    waves = model.waves(place[None])[bins, 0]
    cells *= waves.conj()
    along = cells @ np.ones(model.sensors, np.complex64)
    cells += (1 - abs2(waves)) * (along / model.sensors)[:, None]  # Evens out a pattern's moduli.
    weights = along.conj() * (membership / (energies(cells) + 1e-36)).astype(np.float32)
    parts = (bins * BAND_PARTS // len(onsets.cells) == np.arange(BAND_PARTS)[:, None]) * weights
    means, counts = parts @ cells, np.abs(parts).sum(axis=1)
    if place[3] * np.abs(model.positions).max() > NEAR:
        means /= np.abs(means) + np.float32(1e-30)
    plane = abs2(means.sum(axis=1)) / (model.sensors * energies(means) + 1e-36)
    return float(min(counts @ plane / (counts.sum() + 1e-36), 1.0))


def allowing_for_nearness(fit: float, places: Places, place: Floats) -> float:
    """Unless a range was asked for, a near source may be a fault that few sensors cannot show."""
    if not places.prefers_far or place[3] * places.radius < NEAR:
        return fit
    if places.spares == 0:
        return min(fit, GOOD_FIT - 0.01)
    return max(1 - (1 - fit) * (1 + 2 / places.spares**2), 0.0)


def significance(source: Source, places: Places) -> float:
    """-log10 of a bound on the chance that background gains as much."""
    return max((source.gain / OVERLAP - places.log_count) / math.log(10), 0.0)


def errors(places: Places, source: Source) -> Floats:
    """Moves of the place, shape (axes, 4), each by one deviation of an independent error."""
    tangents, sensors = places.tangents(source.place[None])[0], len(places.response.positions)
    radians = np.diag(places.grid.steps_a_radian)
    if places.nearest:  # At the middle of the band, a step turns the phases by SPACING / 2.
        radians = 2 / SPACING * places.even_axes(source.place, places.axes, 1e3)
    bent = (1 - source.fit) / (2 * max(sensors - 2, 1)) * radians.T @ radians
    covariance = source.peak.covariance + source.peak.scatter + bent
    if len(places.grid.seen) == 1:
        covariance[0, 0] += (
            PULL * places.grid.seen[0] @ source.place[:3]
        ) ** 2 * source.peak.scatter[0, 0]
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray((axes * np.sqrt(np.maximum(variances, 0))).T @ tangents)


def deviations_deg(places: Places, source: Source, moves: Floats) -> Floats:
    """Of azimuth and elevation, by `errors`' moves, which stay finite at the edges."""
    ends = np.vstack(
        [
            source.place + moves,
            source.place - moves,
            *(place for place, _ in source.lobes),
            source.place,
        ]
    )
    angles = np.array(angles_deg(places.grid.completed(ends[:, :3])))
    squares, axes = wrap_degrees(angles[:, :-1] - angles[:, -1:]) ** 2, len(moves)
    variances = np.maximum(squares[:, :axes], squares[:, axes : 2 * axes]).sum(axis=1)
    variances += squares[:, 2 * axes :] @ [chance for _, chance in source.lobes]
    return np.asarray(np.minimum(np.sqrt(variances), 180))


def distance(place: Floats, moves: Floats, low: float, high: float) -> tuple[float, float]:
    """With its deviation, in wavelengths. NaN if it may be infinite, or is plainly out of range."""
    nearness, spread = float(place[3]), math.hypot(*moves[:, 3], RANGE_ERROR * place[3])
    if nearness <= TOLD * spread or not low * (nearness - 2 * spread) <= 1 <= high * (
        nearness + 2 * spread
    ):
        return math.nan, math.nan
    # Two deviations then reach the far end of two deviations of the nearness.
    return min(max(1 / nearness, low), high), spread / (nearness * (nearness - 2 * spread))
