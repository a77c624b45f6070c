"""The pairs of columns that explain most of a snapshot.

With few sensors or high sidelobes, the beam of two sources can peak near neither, and a search
that starts from single peaks never finds them. Their grids are small, so all pairs are tried.
"""

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, step
from streamdoa.compiler.tables import abs2
from streamdoa.estimation.checks import AnyArray
from streamdoa.estimation.clars_gic.clars_kernel import CORRELATION, PRESENT, begin
from streamdoa.estimation.clars_gic.dictionary import gram_lanes
from streamdoa.estimation.fitting.candidates import Scanner
from streamdoa.estimation.fitting.gauss_newton import Fit

# A partner with less than this share of its energy outside the other column is the same source.
LEAST_ROOM = 0.1
# Rows of `Scanner.pairs`.
GAIN, PARTNER = range(2)


@step
def score_pairs(scanner: Scanner, data: AnyArray) -> None:
    """Find each column's best partner for the first snapshot y.

    Column b adds |bᴴy − bᴴa·aᴴy|² / (1 − |bᴴa|²) to what column a explains.
    """
    begin(scanner.dictionary, scanner.path, data)
    for column in range(scanner.dictionary.columns):
        own = lanes.entry(scanner.path.correlations, CORRELATION, column)
        partner, gain = _best_partner(scanner, column, own)
        scanner.pairs[GAIN, column], scanner.pairs[PARTNER, column] = abs2(own) + gain, partner


@inlined
def _best_partner(scanner: Scanner, column: int, own: complex) -> tuple[int, float]:
    path, partner, best = scanner.path, column, 0.0
    for at in range(0, path.columns.shape[1], lanes.lane_count(path.columns)):
        overlap = gram_lanes(scanner.dictionary, column, at)
        rest = lanes.load(path.correlations, CORRELATION, at) - overlap * own
        room = lanes.load(path.columns, PRESENT, at) - lanes.real_dot(overlap, overlap)
        gains = lanes.where_above(room, LEAST_ROOM, lanes.real_dot(rest, rest) / room, 0.0)
        top = lanes.largest(gains)
        if top > best:
            partner, best = at + lanes.find(gains, top), top
    return partner, best


@inlined
def take_best_pair(scanner: Scanner, fit: Fit) -> bool:
    """Put the best pair not yet taken into `fit`. False if none is left."""
    pairs, columns, first = scanner.pairs, scanner.dictionary.columns, 0
    for column in range(columns):
        if pairs[GAIN, column] > pairs[GAIN, first]:
            first = column
    second, found = int(pairs[PARTNER, first]), pairs[GAIN, first] > 0.0
    fit.places[0], fit.places[1] = fit.space.grid[first], fit.space.grid[second]
    for column in (first, second):
        pairs[GAIN, column] = 0.0
        for which in range(fit.space.neighbours):
            pairs[GAIN, fit.space.neighbour(column, which)] = 0.0
    return bool(found)
