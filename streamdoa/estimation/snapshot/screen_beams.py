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
def score_pairs(beams: Beams) -> None:
    """As in `pairs.py`, with each pair worked out once."""
    gains, partners = beams.gains, beams.partners
    for column in range(len(gains)):
        own = lanes.load(beams.of_data, column, 0)
        best = alone = lanes.real_dot(own, own)
        partner = lanes.zeros(gains)
        this = partner + column
        other_column = partner
        for other in range(column):
            rest = lanes.load(beams.of_data, other, 0) - own * beams.overlaps[column, other]
            gain = alone + lanes.real_dot(rest, rest) * beams.inflations[column, other]
            partner = lanes.where_above(gain, best, other_column, partner)
            best = lanes.where_above(gain, best, gain, best)
            its_best, its_partner = lanes.load(gains, other, 0), lanes.load(partners, other, 0)
            lanes.store(partners, other, 0, lanes.where_above(gain, its_best, this, its_partner))
            lanes.store(gains, other, 0, lanes.where_above(gain, its_best, gain, its_best))
            other_column += 1.0
        lanes.store(gains, column, 0, best)
        lanes.store(partners, column, 0, partner)


@inlined
def take_best_pair(beams: Beams, fits: ScreenFit) -> None:
    """Put it in `places`, and pass over the columns at and beside it from now on."""
    gains = beams.gains
    best = chosen = partner = first = second = this = lanes.zeros(gains)
    for column in range(len(gains)):
        gain = lanes.load(gains, column, 0)
        chosen = lanes.where_above(gain, best, this, chosen)
        partner = lanes.where_above(gain, best, lanes.load(beams.partners, column, 0), partner)
        best, this = lanes.where_above(gain, best, gain, best), this + 1.0
    for column in range(len(gains)):
        one, other = chosen * chosen, partner * partner  # Both now count from this column.
        first = lanes.where_above(one, 0.0, first, fits.curve.grid[column])
        second = lanes.where_above(other, 0.0, second, fits.curve.grid[column])
        nearer = lanes.where_above(one, other, other, one)
        kept = lanes.where_above(nearer, 1.0, lanes.load(gains, column, 0), 0.0)
        lanes.store(gains, column, 0, kept)
        chosen, partner = chosen - 1.0, partner - 1.0
    lanes.store(fits.places, 0, 0, first)
    lanes.store(fits.places, 1, 0, second)
