"""Cheap signs that a residual, though no peak of it stands out, is a crowd of sources and not
noise.

Each is the logarithm of the factor by which a rough model of many sources shrinks it.
"""

import math

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, step
from streamdoa.compiler.tables import abs2
from streamdoa.estimation.checks import AnyArray
from streamdoa.estimation.clars_gic.clars_kernel import LEFTOVER, ROOM, admit, begin
from streamdoa.estimation.fitting.candidates import SMALLEST_RSS, Scanner

# Rows of the predictor's table: its errors, and 1 where an error is in use.
FORWARD, BACKWARD = range(2)
LEAST_ROOM = 0.1


@step
def prediction_gain(residual: AnyArray, errors: AnyArray, in_use: AnyArray, sensors: int) -> float:
    """Of Burg's linear predictor, of half the length of a uniform line.

    `errors` has a lane of padding to spare; `in_use` is `sensors` ones, and then zeros.
    """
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
            forward, backward = (
                lanes.load(errors, FORWARD, at + 1),
                lanes.load(errors, BACKWARD, at),
            )
            lanes.store(errors, FORWARD, at, forward - backward * reflection)
            lanes.store(errors, BACKWARD, at, backward - forward * reflection.conjugate())
        remaining *= max(1.0 - abs2(reflection), 1e-6)
    return -math.log(remaining)


@step
def pursuit_gain(scanner: Scanner, residual: AnyArray, rss: float, steps: int) -> float:
    """Of orthogonal matching pursuit on the dictionary, which suits any shape."""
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
        leftover, room = (
            lanes.load(path.correlations, LEFTOVER, at),
            lanes.load(path.columns, ROOM, at),
        )
        gains = lanes.where_above(room, LEAST_ROOM, lanes.real_dot(leftover, leftover) / room, 0.0)
        top = lanes.largest(gains)
        if top > best:
            column, best = at + lanes.find(gains, top), top
    return column
