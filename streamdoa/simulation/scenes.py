"""Scenes: sources that stand, move, come and go, in white noise."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from streamdoa.estimation.array.angles import unit_vectors, wrap_degrees
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.checks import Complexes, Floats


@dataclass(frozen=True)
class Source:
    """A wave with a fixed magnitude, and a new random phase in each snapshot.

    Attributes:
        doa_deg: its direction at time 0.
        rate_deg_s: its angular rate. On a line array it turns back at endfire.
        swing_deg: if set, it turns back this far to either side of `doa_deg`, along a sine.
        on_s, off_s: when it appears and vanishes.
        period_s: if set, it appears and vanishes again at this interval.
        elevation_deg: up from the x–y plane.
        range_m: from the sensors' centre, as its direction then is. It leaves the mean power as is.
        course: if set, it gives the direction at each time.
    """

    doa_deg: float
    magnitude: float = 1.0
    rate_deg_s: float = 0.0
    swing_deg: float = 0.0
    on_s: float = 0.0
    off_s: float = math.inf
    period_s: float = 0.0
    elevation_deg: float = 0.0
    range_m: float = math.inf
    course: Callable[[Floats], Floats] | None = None

    @property
    def moves(self) -> bool:
        return bool(self.rate_deg_s or self.course)

    def direction(self, times: Floats) -> Floats:
        """Its angle at each time, NaN while it is absent."""
        travel = self.rate_deg_s * times
        if self.swing_deg:
            travel = self.swing_deg * np.sin(travel / self.swing_deg)
        phase = times % self.period_s if self.period_s else times
        angles = self.course(times) if self.course else self.doa_deg + travel
        return np.where((self.on_s <= phase) & (phase < self.off_s), angles, np.nan)

    def waves(self, array: SensorArray, doa_deg: ArrayLike, scales: ArrayLike = 1.0) -> Complexes:
        """What each sensor gives for it, as `Response.steering`."""
        response, towards = array.whole_response, unit_vectors(doa_deg, self.elevation_deg)
        if self.range_m == math.inf:
            return response.steering(towards, scales)
        assert array.positions_m is not None
        wavelength = np.abs(array.positions_m).max() / np.abs(array.xyz).max()
        centred = replace(response, positions=response.positions - response.positions.mean(axis=0))
        return centred.steering(
            towards, scales, np.full(np.shape(doa_deg), wavelength / self.range_m)
        )


@dataclass(frozen=True)
class Scene:
    """`snr_db` is the paper's: the mean squared magnitude over one sensor's noise power."""

    sources: tuple[Source, ...]
    snr_db: float
    sensors: int = 40

    @classmethod
    def fixed(
        cls, doa_deg: Sequence[float], magnitudes: Sequence[float], snr_db: float, sensors: int = 40
    ) -> "Scene":
        return cls(tuple(map(Source, doa_deg, magnitudes)), snr_db, sensors)

    @property
    def magnitudes(self) -> Floats:
        return np.array([source.magnitude for source in self.sources], np.float64)

    @property
    def noise_power(self) -> float:
        signal = float(np.mean(self.magnitudes**2)) if self.sources else 1.0
        return float(signal * 10 ** (-self.snr_db / 10))


@dataclass(frozen=True)
class Draw:
    """Snapshots, shape (times, sensors), and the truth, shape (times, sources), NaN if absent."""

    snapshots: Complexes
    doa_deg: Floats
    amplitudes: Complexes


def draw(scene: Scene, array: SensorArray, times: Floats, rng: np.random.Generator) -> Draw:
    """The scene at each of `times`, in seconds."""
    shape = (len(times), len(scene.sources))
    angles = np.array([source.direction(times) for source in scene.sources]).T.reshape(shape)
    angles = _as_seen(array, angles)
    amplitudes = scene.magnitudes * np.exp(2j * np.pi * rng.random(shape)) * np.isfinite(angles)
    noise = rng.standard_normal((len(times), array.sensors, 2)).view(np.complex128)[..., 0]
    snapshots = noise * math.sqrt(scene.noise_power / 2)
    for source, angle, amplitude in zip(scene.sources, angles.T, amplitudes.T, strict=True):
        directions = np.nan_to_num(angle) if source.moves else source.doa_deg
        snapshots += source.waves(array, directions) / math.sqrt(array.sensors) * amplitude[:, None]
    return Draw(snapshots, angles, amplitudes)


def trials(scene: Scene, count: int, seed: int, array: SensorArray | None = None) -> Draw:
    """Independent snapshots of the scene as it starts, by default on a half-wavelength ULA."""
    array = array or SensorArray.ula(scene.sensors)
    return draw(scene, array, np.zeros(count), np.random.default_rng(seed))


def _as_seen(array: SensorArray, angles: Floats) -> Floats:
    """A line array sees a source behind it at the mirror image in front."""
    if array.facing_deg is None:
        return wrap_degrees(angles)
    relative = wrap_degrees(angles - array.facing_deg)
    mirrored = np.where(np.abs(relative) > 90, np.copysign(180, relative) - relative, relative)
    return wrap_degrees(mirrored + array.facing_deg)


def third_simulation(sources: int) -> Scene:
    doa_deg = (30, -14, -22, -32, 16, -2, 56, -30, -8, 58)
    magnitudes = (0.8, 0.6, 0.4, 0.6, 0.3, 0.2, 0.9, 0.8, 0.4, 0.9)
    return Scene.fixed(doa_deg[:sources], magnitudes[:sources], 20)


PRESETS = {
    "paper1": Scene.fixed((-8, -2, 10, 32, 40, 62), (0.6, 1, 0.9, 1, 0.6, 0.3), 15, sensors=30),
    "paper2": Scene.fixed((-8, 6, 24), (0.7, 0.9, 1), 15),
    "paper3": third_simulation(10),
    "off-grid": Scene.fixed((-7.3, 6.9, 24.6), (0.7, 0.9, 1), 20),
    "noise": Scene((), 0),
    "demo": Scene(
        (
            Source(-47.5, 0.8),
            Source(-5, 1.0, rate_deg_s=5, swing_deg=25),
            Source(15, 0.7, rate_deg_s=-4, swing_deg=30),
            Source(58.2, 0.9, on_s=2, off_s=12, period_s=18),
        ),
        20,
    ),
}
