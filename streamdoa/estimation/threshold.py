"""The share of the residual that a source must explain, for a given chance of a false alarm.

On white noise, the share t that the best direction explains exceeds a level about as often as the
beam starts above it or crosses it upwards along the manifold (Rice's formula; Hotelling's tube).
For N snapshots that leave M complex degrees of freedom, on a curve of length L, that chance is

    P(t) = I_{1−t}(M, N) + L/√π · Γ(N + M) / (Γ(N)·Γ(M + ½)) · t^(N − ½) · (1 − t)^(M − ½)

where a closed curve has no first term. It depends on the geometry and the sector through L alone.
"""

import math

import numpy as np
from scipy.special import betainc

from streamdoa.estimation.checks import Floats
from streamdoa.estimation.kernels.search import Penalties
from streamdoa.estimation.manifold import Manifold

OVERLAP_TRIALS = 256
# Once a model's last source is significant, the others need only beat typical noise to outscore
# a smaller model. Charging each in full would let a crowded scene lose to the empty model.
LENIENT_CHANCE = 0.3


class Thresholds:
    """The thresholds of one manifold."""

    def __init__(self, manifold: Manifold, false_alarm: float) -> None:
        self._sensors, self._closed = len(manifold.positions), manifold.closed
        self._length = manifold.length()
        self._length *= _distinct_share(manifold, self._share(false_alarm, 1, 0))

    def penalties(self, chance: float, snapshots: int, most: int, excess: float = 1.0) -> Penalties:
        """Penalties for up to `most` sources, or as many as leave any freedom.

        P(t) counts false alarms of one source. Where those of several at once make the total
        `excess` times as large, every model is held that much further from the empty one.
        """
        sizes = [k for k in range(most) if self._freedom(snapshots, k) >= 1]

        def factors(level: float) -> Floats:
            shares = np.array([0, *(self._share(level, snapshots, k) for k in sizes)], np.float64)
            return 1.0 / (1.0 - shares)

        strict, lenient = factors(chance), factors(max(chance, LENIENT_CHANCE))
        weights = strict * np.cumprod(lenient) / lenient
        weights[1:] /= (1 - self._share(chance / excess, snapshots, 0)) * strict[1]
        return Penalties(strict, weights)

    def chance_with_margin(self, chance: float, snapshots: int, margin: float) -> float:
        """P(t) for a first source whose score must be below `margin`, and not just below 1."""
        share = 1 - (1 - self._share(chance, snapshots, 0)) * margin
        freedom = self._freedom(snapshots, 0)
        return _exceedance(share, self._length, self._closed, snapshots, freedom)

    def _freedom(self, snapshots: int, present: int) -> float:
        return snapshots * (self._sensors - present - 1) - present / 2

    def _share(self, chance: float, snapshots: int, present: int) -> float:
        freedom = self._freedom(snapshots, present)
        return _threshold(chance, self._length, self._closed, snapshots, freedom)


def _exceedance(t: float, length: float, closed: bool, snapshots: int, freedom: float) -> float:
    log_crossings = (
        math.lgamma(snapshots + freedom)
        - math.lgamma(snapshots)
        - math.lgamma(freedom + 0.5)
        + (snapshots - 0.5) * math.log(t)
        + (freedom - 0.5) * math.log1p(-t)
    )
    crossings = length / math.sqrt(math.pi) * math.exp(log_crossings)
    start = float(betainc(freedom, snapshots, 1 - t))
    return max(start, crossings) if closed else start + crossings


def _threshold(chance: float, length: float, closed: bool, snapshots: int, freedom: float) -> float:
    low, high = snapshots / (snapshots + freedom) / 2, 1 - 1e-15
    for _ in range(60):
        middle = (low + high) / 2
        if _exceedance(middle, length, closed, snapshots, freedom) > chance:
            low = middle
        else:
            high = middle
    return high


def _distinct_share(manifold: Manifold, share: float) -> float:
    """Correct for grating lobes, where one false alarm crosses the threshold several times.

    Draws noise that just passes the threshold in some direction, and averages 1 / (peaks that do).
    """
    grid = manifold.even_grid(max(512, manifold.points_for(3)))
    X = manifold.steering(grid).astype(np.complex64)
    rng = np.random.default_rng(0)
    speed = manifold.speed(grid)
    planted = X[:, rng.choice(len(grid), OVERLAP_TRIALS, p=speed / speed.sum())]
    shape = (*planted.shape, 2)
    noise = rng.standard_normal(shape, np.float32).view(np.complex64)[..., 0]
    noise -= planted * np.sum(planted.conj() * noise, axis=0)
    noise /= np.linalg.norm(noise, axis=0)
    level = 1 - (1 - share) * rng.random(OVERLAP_TRIALS) ** (1 / (len(X) - 1))
    trials = planted * np.sqrt(level) + noise * np.sqrt(1 - level)
    beam = np.abs(trials.astype(np.complex64).conj().T @ X) ** 2
    return float(np.mean(1 / np.maximum(_peaks_above(beam, share * 0.999, manifold.closed), 1)))


def _peaks_above(beam: Floats, level: float, closed: bool) -> Floats:
    ringed = np.pad(beam, ((0, 0), (1, 1)), "wrap" if closed else "reflect")
    before, after = ringed[:, :-2], ringed[:, 2:]
    summit = beam + (after - before) ** 2 / np.maximum(8 * (2 * beam - before - after), 1e-12)
    peaks: Floats = np.sum((beam > before) & (beam >= after) & (summit >= level), axis=1)
    return peaks
