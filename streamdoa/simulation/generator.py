"""A scene as a stream of frames."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from streamdoa.estimation.geometry import SensorArray
from streamdoa.simulation.scenes import Scene, draw
from streamdoa.wire.frames import encode_frame

# Snapshots are drawn this many at a time, which is far cheaper than one by one.
BLOCK_SNAPSHOTS = 256


@dataclass(frozen=True)
class Generator:
    """`rate` is in frames a second, and sets the scene's clock however fast frames are sent."""

    scene: Scene
    array: SensorArray
    rate: float = 100.0
    frame_size: int = 1
    seed: int | None = None

    def frames(self) -> Iterator[tuple[float, bytes, dict[str, Any]]]:
        """Each frame's second, payload and truth. The truth is that of its first snapshot."""
        rng, size = np.random.default_rng(self.seed), self.frame_size
        frames, sample_rate = max(1, BLOCK_SNAPSHOTS // size), self.rate * size
        began_ns = time.time_ns()
        for first in count(0, frames):
            times = (first * size + np.arange(frames * size)) / sample_rate
            block = draw(self.scene, self.array, times, rng)
            snapshots = block.snapshots.astype(np.complex64).reshape(frames, size, -1)
            for seq, samples, angles in zip(
                count(first), snapshots, block.doa_deg[::size].tolist()
            ):
                truth = self._truth(angles)
                payload = encode_frame(
                    samples,
                    seq=seq,
                    t_ns=began_ns + round(seq * 1e9 / self.rate),
                    sample_rate=sample_rate if size > 1 else None,
                    truth=truth,
                )
                yield seq / self.rate, payload, truth

    def _truth(self, angles: list[float]) -> dict[str, Any]:
        sources = self.scene.sources
        present = sorted(
            (angle, float(source.magnitude), float(source.elevation_deg))
            for angle, source in zip(angles, sources, strict=True)
            if not math.isnan(angle)
        )
        names = ["doa_deg", "magnitude"] + ["elevation_deg"] * any(s.elevation_deg for s in sources)
        truth = {name: [each[place] for each in present] for place, name in enumerate(names)}
        return {**truth, "noise_power": self.scene.noise_power}
