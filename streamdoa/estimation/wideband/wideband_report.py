"""The fields of a block's result."""

import math

import numpy as np

from streamdoa.estimation.array.angles import wrap_degrees
from streamdoa.estimation.checks import Floats
from streamdoa.estimation.estimates import GOOD_FIT
from streamdoa.estimation.wideband.cell_model import abs2
from streamdoa.estimation.wideband.direction_grid import SPACING
from streamdoa.estimation.wideband.lane_model import LaneModel
from streamdoa.estimation.wideband.lane_vectors import Vectors
from streamdoa.estimation.wideband.likelihood import Evidence
from streamdoa.estimation.wideband.mixture import OVERLAP, Source
from streamdoa.estimation.wideband.onset_cells import Onsets
from streamdoa.estimation.wideband.places import Places, eigen
from streamdoa.estimation.wideband.wavefronts import aligned_sums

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
    model: LaneModel, cells: Vectors, whitened: Vectors, sources: list[Source]
) -> tuple[Floats, float]:
    """Each cell's power is shared as its direction suggests. The rest is the noise's."""
    sizes = cells.energies.ravel() / len(cells.table)
    found = np.array([each.power or 0.0 for each in sources])
    stated = sum(each.power or 0.0 for each in sources)
    if shared := [number for number, each in enumerate(sources) if each.power is None]:
        beams = model.beam_vectors(np.array([sources[number].place for number in shared]))
        ratios = Evidence(whitened, np.ones_like(whitened.energies), model.sensors).ratios(beams)
        sizes /= sum(ratios, np.float32(1))
        found[shared] = (ratios * sizes).sum(axis=1)
    rest = float(sizes.sum())
    return found, max(rest - stated, rest / 2)


def fit_of(onsets: Onsets, place: Floats, membership: Floats) -> float:
    """The share of its cells' mean wavefront that the steering vector a explains.

    Each cell y becomes ā∘y, which is the same at every sensor for a perfect wave. These are
    averaged in each part of the band, to w, and the share is |Σwₘ|² / (n·‖w‖²).
    """
    model, weights = onsets.model, onsets.as_table(membership * (membership > NO_SHARE))
    sums, counts = aligned_sums(onsets.coloured, model.wave_table(place[None]), weights)
    parts = model.parts(BAND_PARTS)
    means, counts = parts.dot(sums.T), parts.dot(counts)
    if place[3] and place[3] * np.abs(model.positions).max() > NEAR:
        means /= np.abs(means) + np.float32(1e-30)
    plane = abs2(means.sum(axis=1)) / (model.sensors * abs2(means).sum(axis=1) + 1e-36)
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
    tangents, sensors = places.tangents_at(source.place), len(places.response.positions)
    radians = np.diag(places.grid.steps_a_radian)
    if places.nearest:  # At the middle of the band, a step turns the phases by SPACING / 2.
        radians = 2 / SPACING * places.even_axes(source.place, places.axes, 1e3)
    bent = (1 - source.fit) / (2 * max(sensors - 2, 1)) * radians.T.dot(radians)
    covariance = source.peak.covariance + source.peak.scatter + bent
    if len(places.grid.seen) == 1:
        covariance[0, 0] += (
            PULL * places.grid.seen[0] @ source.place[:3]
        ) ** 2 * source.peak.scatter[0, 0]
    variances, axes = eigen(covariance)
    return np.asarray((axes * np.sqrt(np.maximum(variances, 0))).T.dot(tangents))


def deviations_deg(places: Places, source: Source, moves: Floats) -> list[float]:
    """Of azimuth and elevation, by `errors`' moves, which stay finite at the edges."""
    place, axes = source.place, len(moves)
    ends = [*(place + moves), *(place - moves), *(lobe for lobe, _ in source.lobes), place]
    rows, deviations = places.bounds.completed(np.array(ends)).tolist(), []
    for *angles, own in zip(*map(angles_of, rows), strict=True):
        squares = [wrap_degrees(angle - own) ** 2 for angle in angles]
        variance = sum(map(max, squares[:axes], squares[axes:]))
        lobes = zip(squares[2 * axes :], source.lobes, strict=True)
        variance += sum(square * chance for square, (_, chance) in lobes)
        deviations.append(min(math.sqrt(variance), 180.0))
    return deviations


def angles_of(place: list[float]) -> tuple[float, float]:
    """As `angles_deg`, which is slow for one direction."""
    x, y, z = place[:3]
    azimuth, elevation = math.atan2(y, x), math.atan2(z, math.hypot(x, y))
    return wrap_degrees(math.degrees(azimuth)), math.degrees(elevation)


def distance(place: Floats, moves: Floats, low: float, high: float) -> tuple[float, float]:
    """With its deviation, in wavelengths. NaN if it may be infinite, or is plainly out of range."""
    nearness, spread = float(place[3]), math.hypot(*moves[:, 3], RANGE_ERROR * place[3])
    if nearness <= TOLD * spread or not low * (nearness - 2 * spread) <= 1 <= high * (
        nearness + 2 * spread
    ):
        return math.nan, math.nan
    # Two deviations then reach the far end of two deviations of the nearness.
    return min(max(1 / nearness, low), high), spread / (nearness * (nearness - 2 * spread))
