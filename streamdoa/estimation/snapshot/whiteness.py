"""Notice that a residual, though no peak of it stands out, is many sources and not white noise.

Its structure is the logarithm of the factor by which a rough model of many sources shrinks it.
"""

import math
from typing import NamedTuple

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, step
from streamdoa.compiler.tables import abs2, complex_table, table_of
from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.clars_gic.clars_kernel import CORRELATION, ROOM, admit, begin
from streamdoa.estimation.fitting.candidates import SMALLEST_RSS, Scanner
from streamdoa.estimation.fitting.domain import Domain
from streamdoa.estimation.fitting.gauss_newton import Fit
from streamdoa.estimation.fitting.pairs import LEAST_ROOM
from streamdoa.estimation.fitting.stepwise import Model

# Rows of `WhitenessTest.errors`.
FORWARD, BACKWARD = range(2)
# Sources that the search gave up on leave at least this share of the snapshot.
HIDDEN_RSS = 0.2
# On a uniform line, and on other shapes: how often noise reaches the level of doubt, and how many
# deviations above its mean the level of a restart lies.
ON_A_UNIFORM_LINE, ELSEWHERE = (0.05, 3.6), (0.02, 2.2)
NO_LEVELS = math.inf, math.inf


class WhitenessTest(NamedTuple):
    is_wanted: bool
    is_uniform_line: bool
    many: int  # A model of this many sources gets a restart anyway.
    doubt_level: float  # Above this structure, no proposal is taken without the whole search.
    restart_level: float
    errors: AnyArray  # Of the linear predictor, with a lane of padding to spare.
    in_use: AnyArray  # A one for each sensor, and then zeros.


def levels_for(domain: Domain, structure_of_noise: Floats) -> tuple[float, float]:
    chance, deviations = ELSEWHERE if domain.spacing is None else ON_A_UNIFORM_LINE
    restart = structure_of_noise.mean() + deviations * structure_of_noise.std()
    return float(np.quantile(structure_of_noise, 1 - chance)), float(restart)


def new_whiteness_test(
    domain: Domain, is_wanted: bool, levels: tuple[float, float]
) -> WhitenessTest:
    n, is_uniform = len(domain.columns), domain.spacing is not None
    errors = complex_table(2, n + 16, np.float64)
    in_use = table_of((np.arange(n + 16) < n)[None] * 1.0, np.float64)
    return WhitenessTest(is_wanted, is_uniform, max(5, math.ceil(n / 6)), *levels, errors, in_use)


@step
def structure_of(test: WhitenessTest, scanner: Scanner, fit: Fit, model: Model) -> float:
    """Of the residual in `fit`."""
    if test.is_wanted and model.sources >= test.many:
        return math.inf
    if not test.is_wanted or model.rss < HIDDEN_RSS:
        return 0.0
    if test.is_uniform_line:
        return _prediction_gain(
            fit.residual, test.errors, test.in_use, len(scanner.dictionary.conjugate)
        )
    return _least_squares_gain(scanner, fit.residual, model.rss, len(fit.ranking))


@inlined
def _prediction_gain(residual: AnyArray, errors: AnyArray, in_use: AnyArray, sensors: int) -> float:
    """−Σ ln(1 − |reflection|²) of Burg's linear predictor, of half a uniform line's length."""
    width, remaining = residual.shape[2], 1.0
    for at in range(0, width, lanes.lane_count(errors)):
        lanes.store(errors, FORWARD, at, lanes.load(residual, 0, at))
        lanes.store(errors, BACKWARD, at, lanes.load(residual, 0, at))
    for order in range(1, sensors // 2 + 1):
        cross, energy = lanes.zeros(errors), lanes.zeros(in_use)
        for at in range(0, sensors - order, lanes.lane_count(errors)):
            used = lanes.load(in_use, 0, at + order)
            forward = lanes.load(errors, FORWARD, at + 1) * used
            backward = lanes.load(errors, BACKWARD, at) * used
            cross += forward * lanes.conj(backward)
            energy += lanes.real_dot(forward, forward) + lanes.real_dot(backward, backward)
        reflection = lanes.total(cross) * (2.0 / (lanes.total(energy) + 1e-300))
        for at in range(0, sensors - order, lanes.lane_count(errors)):
            forward = lanes.load(errors, FORWARD, at + 1)
            backward = lanes.load(errors, BACKWARD, at)
            lanes.store(errors, FORWARD, at, forward - backward * reflection)
            lanes.store(errors, BACKWARD, at, backward - forward * reflection.conjugate())
        remaining *= max(1.0 - abs2(reflection), 1e-6)
    return -math.log(remaining)


@inlined
def _least_squares_gain(scanner: Scanner, residual: AnyArray, rss: float, steps: int) -> float:
    """ln(RSS before / RSS after) for steps of orthogonal least squares, which suits any shape."""
    column, remaining = begin(scanner.dictionary, scanner.path, residual)[0], rss
    for k in range(min(steps, len(scanner.path.order))):
        admit(scanner.dictionary, scanner.path, k, column, 1.0)
        remaining -= abs2(scanner.path.projections[k])
        column = _most_useful_column(scanner)
        if column < 0 or remaining < SMALLEST_RSS * rss:
            break
    return math.log(rss / max(remaining, SMALLEST_RSS * rss))


@inlined
def _most_useful_column(scanner: Scanner) -> int:
    path, column, best = scanner.path, -1, 0.0
    for at in range(0, path.columns.shape[1], lanes.lane_count(path.columns)):
        leftover = lanes.load(path.correlations, CORRELATION, at)
        room = lanes.load(path.columns, ROOM, at)
        gains = lanes.where_above(room, LEAST_ROOM, lanes.real_dot(leftover, leftover) / room, 0.0)
        top = lanes.largest(gains)
        if top > best:
            column, best = at + lanes.find(gains, top), top
    return column
