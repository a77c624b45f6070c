"""Some samples beside the array that is said to have heard them, and each way to mend it."""

from functools import cached_property

import numpy as np

from streamdoa.checking.delays import free_waves
from streamdoa.checking.evidence import Evidence, Sound, of_snapshots, of_sound
from streamdoa.checking.field import Field, Fit
from streamdoa.estimation.array.geometry import SensorArray, greatest_distance
from streamdoa.estimation.array.sizes import SMALLEST_APERTURE
from streamdoa.estimation.checks import AnyArray
from streamdoa.estimation.directions.size_limits import MAX_APERTURE

# A change must leave less than this share of the misfit: in wideband, and at one frequency.
BETTER, BETTER_AT_ONE_FREQUENCY = 0.9, 0.3
# In wideband its gain, over the bands, must be this many standard errors.
SIGNIFICANT = 3.0
# At one frequency it must also bring the misfit below this, from above it.
HEALTHY = 0.09
# Only simulated samples fit this well. It is near the precision of a fit.
FLAWLESS = 2e-3


class Hearing:
    """`size` scales the array, and so chooses the band. `fit_at` scales it further."""

    def __init__(self, evidence: Evidence, array: SensorArray, size: float) -> None:
        self.evidence, self.views, self.array, self.size = evidence, evidence.views, array, size
        self.field = Field(array.response, evidence, size)
        self.fit = self.field.fit(self.views)
        self._fits = {1.0: self.fit}

    @classmethod
    def of(
        cls, samples: AnyArray, array: SensorArray, sound: Sound | None, size: float = 1.0
    ) -> "Hearing | None":
        """Of the input's channels. None where they hold nothing to go by."""
        ideal, aperture = array.as_ideal(samples), size * greatest_distance(array.live_positions)
        if sound is None:
            evidence = of_snapshots(ideal) if SMALLEST_APERTURE < aperture < MAX_APERTURE else None
        else:
            evidence = of_sound(ideal, sound, array.frequency or 1.0, aperture)
        return cls(evidence, array, size) if evidence and evidence.views.any() else None

    def fit_at(self, size: float) -> Fit:
        if size not in self._fits:
            field = Field(self.array.response, self.evidence, self.size * size)
            self._fits[size] = field.fit(self.views)
        return self._fits[size]

    @property
    def can_compare(self) -> bool:
        """At one frequency, any fault in one view may be the channels' own gains and phases."""
        views, sensors = len(self.views), self.views.shape[-1]
        return self.evidence.is_wideband or (views >= 3 and views * (sensors - 3) >= 6)

    def is_better(self, fit: Fit, than: Fit, caution: float = 1.0) -> bool:
        """A `caution` above 1 asks for more."""
        if not self.evidence.is_wideband:
            # A span of several signals holds a steering vector more easily.
            rank = np.einsum("vfii->v", self.views).real.mean()
            most = min(BETTER_AT_ONE_FREQUENCY * than.misfit, HEALTHY) / caution / rank**2
            return self.can_compare and fit.misfit < most and than.misfit > HEALTHY
        gains = (than.parts - fit.parts).sum(axis=0)
        is_steady = gains.mean() * np.sqrt(len(gains)) > SIGNIFICANT * gains.std()
        return bool(is_steady) and fit.misfit < BETTER / caution * than.misfit - FLAWLESS

    @cached_property
    def _scores(self) -> tuple[float, float, float]:
        """The onsets' steered power: at most, with free delays, and with the array's."""
        (first, second), free = self.field.pairs, free_waves(self.evidence)
        seen = self.views[:-1, :, first, second]
        waves = free[..., first] * free[..., second].conj(), self.field.waves(self.fit.places[:-1])
        steered = [float(np.vdot(each, seen).real) for each in waves]
        return float(np.abs(seen).sum()) + 1e-30, max(steered) + 1e-30, steered[1]

    @property
    def clarity(self) -> float:
        """Near 1 where one source at a time stands out, whatever the array."""
        if not self.evidence.is_wideband:
            return 1.0
        most, free, steered = self._scores
        undelayed = self.views[:-1, :, *self.field.pairs].real.sum()
        is_crosstalk = undelayed > 0.995 * free and steered < 0.998 * undelayed
        return 0.0 if is_crosstalk else free / most

    @property
    def agreement(self) -> float:
        """Near 1 where the array's delays do as well as any."""
        return (
            self._scores[2] / self._scores[1] if self.evidence.is_wideband else 1 - self.fit.misfit
        )

    def has_one_place(self, fit: Fit) -> bool:
        """Whether all views have about the same direction."""
        leads = fit.places[:, :3] @ self.array.response.positions.T
        widest = np.linalg.norm(self.array.response.positions, axis=1).max()
        return bool(np.ptp(leads, axis=0).max() < 0.2 * widest)

    def deaf(self, least_share: float) -> list[int]:
        """The channels that have next to nothing in common with the others, as those have."""
        shared = np.sum(
            np.abs(self.views) ** 2 * (1 - np.eye(self.views.shape[-1])), axis=(0, 1, 2)
        )
        is_deaf = (shared < least_share * np.median(shared)) & self.evidence.is_wideband
        return sorted(self.array.live_channels[is_deaf].tolist())
