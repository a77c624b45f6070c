"""A scene as a stream of frames."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.simulation.scenes import Scene, draw
from streamdoa.simulation.wiring import Wiring
from streamdoa.wire.frames import encode_frame

# Snapshots are drawn this many at a time, which is far cheaper than one by one.
BLOCK_SNAPSHOTS = 256


@dataclass(frozen=True)
class Generator:
    """`rate` is in frames a second, and sets the scene's clock however fast frames are sent."""

    scene: Scene
    wiring: Wiring
    rate: float = 100.0
    frame_size: int = 1
    seed: int | None = None
    frequency: float | None = None

    @property
    def sample_rate(self) -> float:
        return self.rate * self.frame_size

    def blocks(self) -> Iterator[tuple[AnyArray, Floats]]:
        """Whole frames' snapshots, and the sources' angles at each."""
        rng = np.random.default_rng(self.seed)
        size = max(1, BLOCK_SNAPSHOTS // self.frame_size) * self.frame_size
        for first in count(0, size):
            times = (first + np.arange(size)) / self.sample_rate
            block = draw(self.scene, self.wiring.array, times, rng)
            yield self.wiring.delivered(block.snapshots).astype(np.complex64), block.doa_deg

    def frames(self) -> Iterator[tuple[float, bytes, dict[str, Any]]]:
        """Each frame's second, payload and truth. The truth is that of its first snapshot."""
        size, numbers = self.frame_size, count()
        began_ns = time.time_ns() - round(1e9 * (size - 1) / self.sample_rate)
        for snapshots, doa_deg in self.blocks():
            frames = snapshots.reshape(-1, size, snapshots.shape[1])
            for samples, angles, seq in zip(
                frames, doa_deg[::size].tolist(), numbers, strict=False
            ):
                truth = self._truth(angles)
                payload = encode_frame(
                    samples,
                    seq=seq,
                    t_ns=began_ns + round(seq * 1e9 / self.rate),
                    sample_rate=self.sample_rate if size > 1 else None,
                    frequency=self.frequency,
                    truth=truth,
                )
                yield seq / self.rate, payload, truth

    def _truth(self, angles: list[float]) -> dict[str, Any]:
        sources = self.scene.sources
        present = sorted(
            (angle, float(source.magnitude), float(source.elevation_deg), source.range_m)
            for angle, source in zip(angles, sources, strict=True)
            if not math.isnan(angle)
        )
        names = ["doa_deg", "magnitude"] + ["elevation_deg"] * any(s.elevation_deg for s in sources)
        truth: dict[str, Any] = {
            name: [each[place] for each in present] for place, name in enumerate(names)
        }
        if any(source.range_m < math.inf for source in sources):
            truth["range_m"] = [each[3] if each[3] < math.inf else None for each in present]
        return {**truth, "noise_power": self.scene.noise_power}
