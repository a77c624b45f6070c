"""Kalman filters of one source's direction: on the circle of azimuths, and on the sphere.

Offsets and rates are complex, in degrees of arc: the real part is towards a larger azimuth, and the
imaginary part up. It is scalar Python on purpose: with a few tracks, NumPy's cost per call would
dominate.
"""

import cmath
import math
from dataclasses import dataclass, replace
from typing import Any

from streamdoa.estimation.array.angles import wrap_degrees
from streamdoa.tracking.agility import DRIFT_S, MOST_AGILE, Agility
from streamdoa.tracking.detections import DOUBT_INFLATION, Detection, is_doubtful
from streamdoa.tracking.ranges import RangeFilter

INITIAL_RATE_STD = 20.0
# A slow crossing outlasts what the filter knows of the rate, so tracks coast on its mean over this
# time, from this many hits on.
STEADY_S, STEADY_HITS = 2.0, 6
# A source that is unseen for this long waits where it is, unless it was clearly moving.
HALT_S = 0.25
# A slower source counts as standing, in °/s.
SLOWEST = 4.0
# A detection with this many times a track's usual variance is too vague to show a manoeuvre.
VAGUE = 2.5
# When a stream gains elevations, a track takes that of a detection this near in azimuth.
SAME_SOURCE_DEG = 20.0


@dataclass(frozen=True)
class Track:
    """One source that a `Tracker` follows. A field that does not apply is None.

    Attributes:
        id: The track's number, which is never given to another source.
        doa_deg, doa_std_deg: The smoothed direction, and its standard deviation.
        rate_deg_s: How fast the direction changes, in degrees a second.
        power: The smoothed power at one sensor, in the input's units squared.
        age_s: The time since the source was first detected.
        elevation_deg, elevation_std_deg, elevation_rate_deg_s: The same three figures for the
            elevation, if the results have one.
        bearing_deg: The compass bearing, clockwise from north, if the results have a heading.
        fit: The recent mean of its detections' `fit`.
        range_m, range_std_m: The distance and its standard deviation, if the results have them.
            Both are NaN while recent detections do not tell the distance.
    """

    id: int
    doa_deg: float
    doa_std_deg: float
    rate_deg_s: float
    power: float
    age_s: float
    elevation_deg: float | None = None
    elevation_std_deg: float | None = None
    elevation_rate_deg_s: float | None = None
    bearing_deg: float | None = None
    fit: float | None = None
    range_m: float | None = None
    range_std_m: float | None = None

    @property
    def is_doubtful(self) -> bool:
        """Whether `fit` is below 0.9, so that the direction may be wrong."""
        return is_doubtful(self.fit)

    def as_map(self) -> dict[str, Any]:
        """Return the fields that apply as a dict, with None in place of NaN."""
        given = vars(self).items()
        return {name: None if math.isnan(v) else v for name, v in given if v is not None}

    def __repr__(self) -> str:
        parts = [f"{self.doa_deg:.1f}° ± {self.doa_std_deg:.2g}°"]
        if self.elevation_deg is not None:
            parts.append(f"elevation {self.elevation_deg:.1f}°")
        if self.bearing_deg is not None:
            parts.append(f"compass {self.bearing_deg:.1f}°")
        if self.range_m is not None and self.range_m > 0:
            parts.append(f"{self.range_m:.3g} m away")
        parts += [f"{self.rate_deg_s:+z.1f}°/s", f"power {self.power:.3g}"]
        parts += [f"{self.age_s:.1f} s old"] + ["doubtful"] * int(self.is_doubtful)
        return f"<Track {self.id}: {', '.join(parts)}>"


@dataclass(slots=True)
class _Spread:
    """The covariance of a place and its rate along one axis, under random acceleration."""

    variance: float
    covariance: float = 0.0
    rate_variance: float = INITIAL_RATE_STD**2

    def grow(self, dt: float, density: float) -> None:
        self.variance += dt * (2 * self.covariance + dt * (self.rate_variance + dt * density / 3))
        self.covariance += dt * (self.rate_variance + dt * density / 2)
        self.rate_variance += dt * density

    def jolted(self, drift: float, span_s: float) -> None:
        """Allow for a change of rate that has moved the source by `drift` in this time."""
        change = min(drift / span_s, MOST_AGILE)
        self.variance += drift**2
        self.covariance += drift * change
        self.rate_variance += change**2

    def measured(self, variance: float) -> tuple[float, float]:
        """Shrink, and return the gains of the place and of the rate."""
        total = self.variance + variance
        gains = self.variance / total, self.covariance / total
        self.rate_variance = max(self.rate_variance - self.covariance**2 / total, 0.0)
        self.variance *= variance / total
        self.covariance *= variance / total
        return gains

    def mixed(self, other: "_Spread", share: float) -> "_Spread":
        return _Spread(
            self.variance + share * (other.variance - self.variance),
            self.covariance + share * (other.covariance - self.covariance),
            self.rate_variance + share * (other.rate_variance - self.rate_variance),
        )


class Filter:
    """Azimuth alone."""

    def __init__(self, first: Detection, agility: Agility) -> None:
        self.agility = agility
        self.angle, self.elevation = first.angle, first.elevation
        self.power, self.beamwidth = first.power, first.beamwidth
        self.rate: complex = 0.0
        self.steady_rate: complex = 0.0
        self._sideways = _Spread(first.variance)
        self.id: int | None = None
        self.hits, self.misses, self.hit_share, self.age = 1, 0, 1.0, 0.0
        self.significance, self.unseen_s = first.significance, 0.0
        self.is_seen, self.fit, self.usual_variance = True, first.fit, first.variance
        # Its way since its last clear detection, and since its first; and any clear rate then.
        self.coasted: complex = 0.0
        self.travelled: complex = 0.0
        self.heard_rate: complex = 0.0
        self.unheard_s, self.step_s = 0.0, 0.0
        self.needed_hits = 1
        self.waits_since_s: float | None = None  # For its id, on the tracker's clock.
        # An agile source may be found anywhere on the way that it went during one result.
        self._smear = 0.0
        self.range: RangeFilter | None = None
        self._correct_range(first, 1.0)

    @property
    def rate_std(self) -> float:
        return math.sqrt(self._sideways.rate_variance)

    def offset(self, other: "Detection | Filter") -> complex:
        return wrap_degrees(other.angle - self.angle)

    def mismatch(self, offset: complex, detection: Detection) -> tuple[float, float]:
        """The offset's square in deviations, and the variance that it is measured in."""
        total = self._sideways.variance + detection.variance + self._smear
        return offset.real * offset.real / total, total

    def predict(self, dt: float) -> None:
        if self.unseen_s > HALT_S and abs(self.rate) ** 2 < 9 * self._sideways.rate_variance:
            self.rate = 0.0
        step, self.step_s = self.rate * dt, dt
        self._move(step)
        self.coasted += step
        self.travelled += step
        self.age += dt
        self.unseen_s += dt
        self.unheard_s += dt
        self._sideways.grow(dt, self.agility.density)
        if self.range is not None:
            self.range.predict(dt, abs(self.rate))
        if self.hits >= STEADY_HITS and dt:
            weight = min(1.0, dt / min(STEADY_S, self.age / 3))
            self.steady_rate += weight * (self.rate - self.steady_rate)

    def coast(self) -> None:
        """Go on at the mean rate, unless the source is clearly turning (three deviations)."""
        if abs(self.rate - self.steady_rate) ** 2 < 9 * self._sideways.rate_variance:
            self.rate = self.steady_rate

    def forget_motion(self) -> None:
        """For a track whose rate may have been the array's own turning."""
        self.rate = self.steady_rate = self.heard_rate = self._smear = 0.0
        self._sideways = _Spread(self._sideways.variance)

    def correct(self, detection: Detection, weight: float) -> None:
        offset = self.offset(detection)
        is_clear = detection.variance < VAGUE * self.usual_variance
        if is_clear:
            square = self.mismatch(offset, detection)[0]
            if drift := self.agility.surprise(offset, square, self.unheard_s):
                self._jolt(drift, max(self.unheard_s, DRIFT_S))
        step, push = self._corrections(offset, detection)
        self.rate += push
        self._move(step)
        self.travelled += step
        if is_clear:
            self.coasted, self.unheard_s = step - offset, 0.0
        else:
            self.coasted += step
        is_moving = abs(self.rate) > max(SLOWEST, min(2 * self.rate_std, 3 * SLOWEST))
        self.heard_rate = self.rate * is_moving
        if is_moving or self._smear:
            self._smear = (min(abs(self.heard_rate), self.agility.excess) * self.step_s) ** 2 / 24
        self.hits += 1
        self.significance += detection.significance
        weight = max(weight, 1 / self.hits)
        self.power += weight * (detection.power - self.power)
        self.usual_variance += weight * (detection.variance - self.usual_variance)
        if detection.range_m or self.range:
            self._correct_range(detection, weight)
        fit = detection.fit
        self.fit = fit if self.fit is None or fit is None else self.fit + weight * (fit - self.fit)
        # A neighbour inflates the deviation, and so this estimate, many times over.
        self.beamwidth += weight * (min(detection.beamwidth, 1.2 * self.beamwidth) - self.beamwidth)

    def track(self) -> Track:
        track = self._direction()
        if self.range is None:
            return track
        range_m, std_m = self.range.stated()
        return replace(track, range_m=range_m, range_std_m=std_m)

    def _correct_range(self, detection: Detection, weight: float) -> None:
        if detection.range_m is None:
            self.range = None
        else:
            known, self.range = self.range, self.range or RangeFilter()
            self.range.correct(*detection.range_m, weight if known else 1.0)

    def _direction(self) -> Track:
        # What bends a wavefront is steady, so it does not average out.
        least = self.usual_variance / DOUBT_INFLATION**2 * is_doubtful(self.fit)
        motion = self.angle, math.sqrt(max(self._sideways.variance, least)), self.rate.real
        return Track(self.id or 0, *motion, self.power, self.age, fit=self.fit)

    def _jolt(self, drift: float, span_s: float) -> None:
        self._sideways.jolted(drift, span_s)

    def _corrections(self, offset: complex, detection: Detection) -> tuple[complex, complex]:
        gain, rate_gain = self._sideways.measured(detection.variance + self._smear)
        return gain * offset.real, rate_gain * offset.real

    def _move(self, step: complex) -> None:
        self.angle = wrap_degrees(self.angle + step.real)


class SphereFilter(Filter):
    """It moves along great circles, so it passes over the zenith."""

    elevation: float

    def __init__(self, first: Detection, agility: Agility) -> None:
        super().__init__(first, agility)
        self._upward = _Spread(first.elevation_variance)

    def offset(self, other: Detection | Filter) -> complex:
        own, its = math.radians(self.elevation), math.radians(other.elevation or 0.0)
        turn = cmath.rect(math.cos(its), math.radians(other.angle - self.angle))
        seen = complex(turn.real, math.sin(its)) * cmath.rect(1, -own)  # Ahead, and up.
        aside = complex(turn.imag, seen.imag)
        return cmath.rect(math.degrees(math.atan2(abs(aside), seen.real)), cmath.phase(aside))

    def mismatch(self, offset: complex, detection: Detection) -> tuple[float, float]:
        square, total = super().mismatch(offset, detection)
        upward = self._upward.variance + detection.elevation_variance
        return square + offset.imag * offset.imag / upward, total * upward

    def predict(self, dt: float) -> None:
        super().predict(dt)
        self._upward.grow(dt, self.agility.density)

    def _jolt(self, drift: float, span_s: float) -> None:
        super()._jolt(drift, span_s)
        self._upward.jolted(drift, span_s)

    def _direction(self) -> Track:
        level, upward = super()._direction(), math.sqrt(max(self._upward.variance, 0))
        radius = max(math.cos(math.radians(self.elevation)), 1e-6)
        azimuth = min(level.doa_std_deg / radius, 180.0), level.rate_deg_s / radius
        elevation = self.elevation, upward, self.rate.imag
        return Track(level.id, self.angle, *azimuth, self.power, self.age, *elevation, fit=self.fit)

    def _corrections(self, offset: complex, detection: Detection) -> tuple[complex, complex]:
        step, push = super()._corrections(offset, detection)
        gain, rate_gain = self._upward.measured(detection.elevation_variance)
        return step + 1j * gain * offset.imag, push + 1j * rate_gain * offset.imag

    def _move(self, step: complex) -> None:
        if step == 0:
            return
        arc, heading = math.radians(abs(step)), step / abs(step)
        lift = cmath.rect(1, math.radians(self.elevation))
        meridian = complex(math.cos(arc), math.sin(arc) * heading.imag) * lift  # Outwards, and z.
        level = complex(meridian.real, math.sin(arc) * heading.real)
        self.angle = wrap_degrees(self.angle + math.degrees(cmath.phase(level)))
        self.elevation = math.degrees(math.atan2(meridian.imag, abs(level)))
        # The same great circle has another heading at the new place (Clairaut's relation).
        climb = heading.imag * math.cos(arc) * lift.real - math.sin(arc) * lift.imag
        turn = cmath.rect(1, math.atan2(climb, heading.real * lift.real)) / heading
        self.rate, self.steady_rate = self.rate * turn, self.steady_rate * turn
        sideways, upward, share = self._sideways, self._upward, turn.imag**2
        self._sideways, self._upward = sideways.mixed(upward, share), upward.mixed(sideways, share)


def filter_for(first: Detection, agility: Agility) -> Filter:
    return (Filter if first.elevation is None else SphereFilter)(first, agility)


def in_other_angles(old: Filter, detections: list[Detection]) -> Filter:
    """The same track, once its stream has gained elevations, or lost them."""
    elevation = None
    if old.elevation is None:
        near = (each for each in detections if abs(old.offset(each)) < SAME_SOURCE_DEG)
        nearest = min(near, key=lambda each: abs(old.offset(each)), default=None)
        elevation = (nearest and nearest.elevation) or 0.0
    # Another search may place the source a little elsewhere, so the next detection leads.
    first = Detection(old.angle, elevation, 5**2, 20**2, old.power, old.beamwidth, old.fit, 0)
    new = filter_for(first, old.agility)
    for name in ("id", "hits", "misses", "hit_share", "age", "significance", "unseen_s"):
        setattr(new, name, getattr(old, name))
    new.usual_variance, new.unheard_s = old.usual_variance, old.unheard_s
    new.range = old.range
    new.rate, new.steady_rate = old.rate.real, old.steady_rate.real
    return new
