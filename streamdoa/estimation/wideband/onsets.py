"""Choose the cells of a block that best show the direct sound, and weigh them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import median_filter

from streamdoa.estimation.checks import AnyArray
from streamdoa.estimation.wideband.cell_model import CellModel, abs2, adjoint, energies, unit

# Each bin gives its sharpest onsets, or its peaks: this share of its frames, and at most this many.
ONSET_SHARE, PEAK_SHARE, MOST_ONSETS = 0.2, 0.26, 24
# A cell counts by half where it stands this far above what came before, or the bin's steady level.
ONSET_RISE = 3.0
# Earlier frames ring on by this much from each to the next.
RINGING = 0.5
STEADY_QUANTILE = 0.2
STEADY_WEIGHT, LEAST_WEIGHT = 0.5, 0.2
# Bins this far below the strongest hold only its leakage, and rounding.
LEAKAGE = 1e-7
# Far sensors' frames hold other parts of a sound, so a null leaves this times crossing² of it.
SMEAR = 4.0
# A null is taken to leave at least this share of any beam.
LEAST_ROOM = 0.1
# A tone stands this many times above the median of so many bins. Its prominence counts from there.
TONE, AROUND_A_TONE, MOST_PROMINENCE = 5.0, (61, 1), 100.0


@dataclass(frozen=True)
class Onsets:
    """Each bin's sharpest onsets, and as one more cell its steady part.

    Attributes:
        cells: shape (bins, chosen, sensors), whitened and of unit norm. The steady part is last.
        kept: the cells that count, as places in (bins × chosen). `weights` has one for each,
            and so has `frames`, which is -1 for a steady part.
        levels: each bin's energy, with the shape (bins, 1).
        nulled: shape (bins, 1, sensors): a direction that has been taken out of the cells.
    """

    model: CellModel
    cells: AnyArray
    kept: AnyArray
    weights: AnyArray
    frames: AnyArray
    log_background: AnyArray
    levels: AnyArray
    nulled: AnyArray | None

    @classmethod
    def of(cls, model: CellModel, whitened: AnyArray, nulled: AnyArray | None = None) -> "Onsets":
        if nulled is None:
            frames, weights = sharpest_onsets(levels := energies(whitened))
        else:
            taken = whitened @ adjoint(nulled)
            levels = energies(whitened := whitened - taken * nulled)
            frames, weights = _peaks(levels, SMEAR * model.crossing**2 * abs2(taken).mean(axis=1))
        onsets = whitened[np.arange(len(frames))[:, None], frames]
        scaling = model.equaliser(whitened)
        steady_part = _principal_wave(whitened * scaling, levels.argmax(axis=1)) / scaling
        cells = unit(np.concatenate([onsets, steady_part], axis=1))
        # What stays steady without a steady source is mostly its reverberation.
        steady_weight = STEADY_WEIGHT if nulled is None else 0
        weights = np.column_stack([weights, np.full(len(cells), steady_weight, np.float32)])
        totals = levels.sum(axis=1, keepdims=True)
        kept = np.flatnonzero((weights > LEAST_WEIGHT) & (totals > LEAKAGE * totals.max()))
        background = model.log_background(cells).ravel()[kept]
        if nulled is not None:
            background = np.maximum(background, 0)
        frames = np.pad(frames, ((0, 0), (0, 1)), constant_values=-1).ravel()[kept]
        return cls(model, cells, kept, weights.ravel()[kept], frames, background, totals, nulled)

    @property
    def is_steady(self) -> AnyArray:
        return np.asarray(self.frames < 0)

    @cached_property
    def coloured(self) -> AnyArray:
        return self.model.coloured(self.cells)

    @cached_property
    def for_pairs(self) -> AnyArray:
        """A tone's few cells would be lost among the noise's, so they count by its prominence."""
        usual = median_filter(self.levels, AROUND_A_TONE, mode="mirror") + np.float32(1e-30)
        sizes = np.sqrt(np.clip(self.levels / (TONE * usual), 1, MOST_PROMINENCE))
        return np.asarray(unit(self.model.for_pairs(self.cells)) * sizes[..., None])

    @cached_property
    def bins(self) -> AnyArray:
        """Of the cells that count."""
        return np.asarray(self.kept // self.cells.shape[1])

    def spread(self, values: AnyArray) -> AnyArray:
        """From the cells that count to the shape (bins, chosen), with zeros for the others."""
        table = np.zeros(self.cells.shape[:2], values.dtype)
        table.flat[self.kept] = values
        return table

    def ratios(self, beams: AnyArray) -> AnyArray:
        """Shape (cells, directions): how much each favours each direction over the background."""
        shares = abs2(self.cells @ beams).reshape(-1, beams.shape[2]).take(self.kept, axis=0)
        if self.nulled is not None:
            room = np.maximum(1 - abs2(self.nulled @ beams)[:, 0], LEAST_ROOM)
            shares /= room[self.bins]
        dimensions = self.model.sensors - (self.nulled is not None)
        return self.model.ratios(shares, self.log_background, dimensions)


def _principal_wave(whitened: AnyArray, loudest: AnyArray) -> AnyArray:
    """Shape (bins, 1, sensors): each bin's leading eigenvector, by the power method."""
    wave = whitened[np.arange(len(whitened)), loudest][:, None]
    covariance = adjoint(whitened) @ whitened
    covariance /= np.trace(covariance, axis1=1, axis2=2).real[:, None, None] + np.float32(1e-30)
    square = covariance @ covariance
    return unit(unit(wave) @ square @ square @ square)


def sharpest_onsets(levels: AnyArray) -> tuple[AnyArray, AnyArray]:
    """The first sound to arrive comes the direct way. Returns frames and weights for each bin."""
    frames = levels.shape[1]
    steady = np.sort(levels, axis=1)[:, int(STEADY_QUANTILE * frames), None]
    before = np.repeat(levels[:, :1] / ONSET_RISE, frames, axis=1)
    before[:, 2:] = levels[:, :-2]  # The frame just before overlaps this one.
    before[:, 3:] = np.maximum(before[:, 3:], RINGING * levels[:, :-3])
    return _highest(levels / (before + steady + np.float32(1e-30)), ONSET_SHARE, 2)


def _peaks(levels: AnyArray, leakage: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Beside a loud steady source, whatever stands out at all is precious."""
    typical = np.median(levels, axis=1, keepdims=True) + leakage + np.float32(1e-30)
    return _highest(levels / typical, PEAK_SHARE, 4)


def _highest(rise: AnyArray, share: float, steepness: int) -> tuple[AnyArray, AnyArray]:
    count = min(max(round(share * rise.shape[1]), 1), MOST_ONSETS)
    best = np.argpartition(rise, -count, axis=1)[:, -count:]
    odds = np.minimum(np.take_along_axis(rise, best, axis=1) / ONSET_RISE, 1e6) ** steepness
    return best, odds / (1 + odds)
