"""Where the screen tries sources: a residual's highest beam, and the best pairs of columns."""

from typing import NamedTuple

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined
from streamdoa.compiler.tables import register_table
from streamdoa.estimation.checks import AnyArray, Complexes
from streamdoa.estimation.fitting.pairs import LEAST_ROOM
from streamdoa.estimation.snapshot.folding import Fold
from streamdoa.estimation.snapshot.screen_fit import ScreenFit


class Beams(NamedTuple):
    conjugate: AnyArray  # Of the folded dictionary: (columns, sensors).
    overlaps: AnyArray  # Its Gram matrix, transposed.
    inflations: AnyArray  # 1 / (1 − |overlap|²), or 0 for columns too alike to pair.
    of_data: AnyArray  # A row for each column, as are the next two.
    gains: AnyArray  # Of the column with its best partner.
    partners: AnyArray


def new_beams(X: Complexes, fold: Fold) -> Beams:
    overlaps, columns = X.T @ X.conj(), X.shape[1]
    room = 1 - np.abs(overlaps) ** 2
    return Beams(
        np.ascontiguousarray(X[fold.sensors].conj().T * fold.scales, np.complex64),
        overlaps.real.astype(np.float32) if fold.is_folded else overlaps.astype(np.complex64),
        ((room > LEAST_ROOM) / np.maximum(room, LEAST_ROOM)).astype(np.float32),
        register_table(columns, is_complex=True),
        register_table(columns),
        register_table(columns),
    )


@inlined
def take_highest_beam(beams: Beams, fits: ScreenFit, source: int) -> None:
    """Put that source there: of the residual, or for the first, of the data."""
    vector, sensors = fits.residual if source > 0 else fits.data, fits.sensors
    highest = lanes.zeros(beams.gains)
    place = highest + fits.curve.low
    for column in range(len(beams.gains)):
        beam = second = lanes.zeros(vector)
        for sensor in range(sensors):
            weight = beams.conjugate[column, sensor]
            beam += lanes.load(vector, sensor, 0) * weight
            if fits.parts == 2:
                second += lanes.load(vector, sensors + sensor, 0) * weight
        if fits.parts == 2:
            beam = lanes.make_complex(lanes.real(beam), lanes.real(second))
        if source == 0:
            lanes.store(beams.of_data, column, 0, beam)
        height = lanes.real_dot(beam, beam)
        place = lanes.where_above(height, highest, fits.curve.grid[column], place)
        highest = lanes.where_above(height, highest, height, highest)
    lanes.store(fits.places, source, 0, place)


@inlined
def score_pairs(beams: Beams, fits: ScreenFit) -> None:
    """As in `pairs.py`, but with each pair once. The two then start from different ones."""
    zero = lanes.zeros(beams.gains)
    for column in range(len(beams.gains)):
        own, best, partner = lanes.load(beams.of_data, column, 0), zero, zero + fits.curve.low
        for other in range(column):
            rest = lanes.load(beams.of_data, other, 0) - own * beams.overlaps[column, other]
            gain = lanes.real_dot(rest, rest) * beams.inflations[column, other]
            partner = lanes.where_above(gain, best, fits.curve.grid[other], partner)
            best = lanes.where_above(gain, best, gain, best)
        lanes.store(beams.gains, column, 0, best + lanes.real_dot(own, own))
        lanes.store(beams.partners, column, 0, partner)


@inlined
def take_best_pair(beams: Beams, fits: ScreenFit) -> None:
    """Put it in `places`, and pass over its like from now on."""
    gains = beams.gains
    chosen = first = second = this = lanes.zeros(gains)
    best = this - 1.0
    for column in range(len(gains)):
        gain = lanes.load(gains, column, 0)
        chosen = lanes.where_above(gain, best, this, chosen)
        first = lanes.where_above(gain, best, fits.curve.grid[column], first)
        second = lanes.where_above(gain, best, lanes.load(beams.partners, column, 0), second)
        best, this = lanes.where_above(gain, best, gain, best), this + 1.0
    lanes.store(fits.places, 0, 0, first)
    lanes.store(fits.places, 1, 0, second)
    for column in range(len(gains)):  # `chosen` counts from this column.
        kept = lanes.where_above(chosen * chosen, 1.5, lanes.load(gains, column, 0), 0.0)
        lanes.store(gains, column, 0, kept)
        chosen -= 1.0
