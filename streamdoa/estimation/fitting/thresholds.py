"""The share of the residual that a source must explain, for a given chance of a false alarm.

On white noise, the share t that the best direction explains exceeds a level about as often as the
set of directions above it has pieces, less holes: its Euler characteristic (Rice's formula;
Hotelling's tube). For N snapshots that leave M complex degrees of freedom, its mean is

    P(t) = χ·I_{1−t}(M, N) + L/√π · b(N − ½) + A/2π · (2·b(N) − (2N − 1)·b(N − 1))
    b(a) = Γ(N + M) / (Γ(N)·Γ(N + M − a)) · t^a · (1 − t)^(N + M − a − 1)

I is the regularised incomplete beta function. The geometry and the sector enter only through χ, L
and A, the `Extent`.
"""

import math

import numpy as np
from scipy.special import betainc, gammaln

from streamdoa.estimation.checks import Floats
from streamdoa.estimation.directions.sector import Extent
from streamdoa.estimation.fitting.domain import Domain, Mesh
from streamdoa.estimation.fitting.stepwise import Penalties

OVERLAP_TRIALS = 256
# Up to this size, false alarms of several sources at once add much to those of one.
EXCESS_MAX_SENSORS = 24
# Once a model's last source is significant, the others need only beat typical noise to outscore
# a smaller model. Charging each in full would let a scene of many sources lose to the empty model.
LENIENT_CHANCE = 0.3


class Thresholds:
    """The thresholds of one domain."""

    def __init__(self, domain: Domain, false_alarm: float) -> None:
        self._sensors, self._axes = len(domain.columns), domain.space.axes
        pieces, length, area = self._extent = domain.extent
        distinct = _distinct_share(domain.mesh, float(self._shares(false_alarm, 1, 1)[0]))
        self._extent = Extent(pieces, length * distinct, area * distinct)

    def penalties(
        self, chance: float, N: float, most: int, excess: float = 1.0, margin: float = 1.0
    ) -> Penalties:
        """For N snapshots and up to `most` sources, or as many as leave any freedom.

        The k-th source of n sensors leaves M = N·(n − k) − (k − 1)·axes/2. With P(tₖ) = chance:

            least_ratio[k] = 1 + margin·tₖ / (1 − tₖ)
            weights[k] = least_ratio[k] times those before it, as they are at LENIENT_CHANCE

        With a `margin`, noise may be that many times as strong in a source's beam as elsewhere.
        P(t) counts false alarms of one source. Where those of several at once make the total
        `excess` times as large, every model is held that much further from the empty one.
        """
        freedom = self._freedom(N, np.arange(float(most)))
        most = max(1, int(np.sum(freedom >= (self._axes + 1) / 2)))
        levels = np.array([chance, max(chance, LENIENT_CHANCE), chance / excess])[:, None]
        shares = np.pad(self._shares(levels, N, most), ((0, 0), (1, 0)))
        strict, lenient, first = 1 + margin * shares / (1 - shares)
        weights = strict * np.cumprod(lenient) / lenient
        weights[1:] *= first[1] / strict[1]
        return Penalties(np.array(strict), weights)

    def chance_with_margin(self, chance: float, N: int, margin: float) -> float:
        """P(t) for a first source whose score must be below `margin`, and not just below 1."""
        share = 1 - (1 - self._shares(chance, N, 1)) * margin
        return float(_exceedance(share, self._extent, N, self._freedom(N, np.zeros(1)))[0])

    def _freedom(self, N: float, present: Floats) -> Floats:
        return np.asarray(N * (self._sensors - present - 1) - present * self._axes / 2)

    def _shares(self, chance: float | Floats, N: float, most: int) -> Floats:
        """For a source added to each number of others below `most`."""
        freedom = self._freedom(N, np.arange(most, dtype=np.float64))
        low = N / (N + freedom) + 0 * np.asarray(chance)
        high = np.full_like(low, 1 - 1e-15)
        low /= 2 if self._axes == 1 else 1  # Further down, the area's term is no probability.
        for _ in range(52):
            middle = (low + high) / 2
            too_often = _exceedance(middle, self._extent, N, freedom) > chance
            low, high = np.where(too_often, middle, low), np.where(too_often, high, middle)
        return np.asarray(high)


def _exceedance(t: Floats, extent: Extent, N: float, freedom: Floats) -> Floats:
    """P(t), as this module gives it, for M = `freedom`."""

    def term(power: float) -> Floats:
        rest = N + freedom - power
        scale = gammaln(N + freedom) - gammaln(N) - gammaln(rest)
        return np.asarray(np.exp(scale + power * np.log(t) + (rest - 1) * np.log1p(-t)))

    anywhere = betainc(freedom, N, 1 - t)
    total = extent.pieces * anywhere + extent.length / math.sqrt(math.pi) * term(N - 0.5)
    if extent.area:
        total += extent.area / (2 * math.pi) * (2 * term(N) - (2 * N - 1) * term(N - 1))
    return np.asarray(np.maximum(total, anywhere))


def _distinct_share(mesh: Mesh, share: float) -> float:
    """Correct for grating lobes, where one false alarm crosses the threshold several times.

    Draws noise that just passes the threshold in some direction, and averages 1 / (peaks that do).
    """
    X, rng = mesh.columns.astype(np.complex64), np.random.default_rng(0)
    chances = mesh.cell_sizes / mesh.cell_sizes.sum()
    planted = X[:, rng.choice(X.shape[1], OVERLAP_TRIALS, p=chances)]
    noise = rng.standard_normal((*planted.shape, 2), np.float32).view(np.complex64)[..., 0]
    noise -= planted * np.sum(planted.conj() * noise, axis=0)
    noise /= np.linalg.norm(noise, axis=0)
    level = 1 - (1 - share) * rng.random(OVERLAP_TRIALS) ** (1 / (len(X) - 1))
    trials = planted * np.sqrt(level) + noise * np.sqrt(1 - level)
    beam = np.abs(trials.astype(np.complex64).conj().T @ X) ** 2
    return float(np.mean(1 / np.maximum(_peaks_above(beam, share * 0.999, mesh), 1)))


def _peaks_above(beam: Floats, level: float, mesh: Mesh) -> Floats:
    rows, columns = np.nonzero(beam > level / 2)
    top, beside = beam[rows, columns], beam[rows[:, None], mesh.neighbours[columns]]
    # The top of a parabola through the peak, its highest neighbour and its lowest.
    high, low = beside.max(axis=1), beside.min(axis=1)
    highest = top + (high - low) ** 2 / np.maximum(8 * (2 * top - high - low), 1e-12)
    return np.bincount(rows, (top >= high) & (highest >= level), len(beam)).astype(np.float64)
