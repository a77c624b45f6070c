"""The directions that sweep, among the bearings of one place: emitters that move."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from streamdoa.estimation.array.angles import wrap_degrees
from streamdoa.estimation.checks import AnyArray, Floats, Integers
from streamdoa.locating.log import WANDER_DEG, WANDER_S, Rows, age_cells
from streamdoa.locating.peaks import Peak, peak_of

BLOCKS, FEWEST_BLOCKS, MOST_TRACES = 48, 6, 3
CELL_DEG, CELLS, GATE_DEG = 3.0, 120, 9.0
_STEPS = np.arange(-8, 9)
_SOURCES = (np.arange(CELLS) + _STEPS[:, None]) % CELLS
_STEP_COSTS = 0.25 * np.abs(_STEPS)[:, None]
# A trend is motion at this many standard errors, or when it sweeps further than wander ever does.
SIGNIFICANT, SURE_SWEEP = 3.5, 10.0
# A line lags behind a turn that it cannot yet see, which adds to its error.
LAG = 1.6
# Wild bursts can be strung into any line. A real trace is there for this share of its time.
UNBROKEN = 0.7


class _Line(NamedTuple):
    """A fit to the end of a trace."""

    bearing: float
    std: float
    rate: float
    rate_std: float
    span_s: float
    # Whether it fits better than one leap between two bearings that stand.
    is_smooth: bool


def moving_peaks(rows: Rows) -> tuple[list[Peak], Rows]:
    """Each at its latest bearing; and the rows that belong to none of them."""
    if len(rows) < 2 * FEWEST_BLOCKS or not np.ptp(rows.time):
        return [], rows
    pace = np.ptp(rows.time) / len(np.unique(rows.time))
    blocks = np.unique(-age_cells(rows.time, BLOCKS, max(4 * pace, 0.25)), return_inverse=True)[1]
    totals = np.bincount(blocks, rows.count).astype(np.float64)
    middles = np.bincount(blocks, rows.count * rows.time) / totals
    is_free, is_moving, peaks = np.ones(len(rows), bool), np.zeros(len(rows), bool), []
    for _ in range(MOST_TRACES):
        path, is_clear = _strongest_path(_crowding(rows[is_free], blocks[is_free], totals))
        if is_clear.sum() < FEWEST_BLOCKS:
            break
        along = np.interp(rows.time, middles[is_clear], path[is_clear])
        offsets = wrap_degrees(rows.bearing - along)
        is_near = is_free & (np.abs(offsets) < GATE_DEG + np.abs(np.gradient(path))[blocks] / 2)
        is_free &= ~is_near
        on = is_near & is_clear[blocks]
        if on.any() and (
            peak := _as_mover(rows[on], (along + offsets)[on], blocks[on], rows, totals)
        ):
            peaks.append(peak)
            is_moving |= is_near & (rows.time >= peak.members.time.min())
    return peaks, rows[~is_moving]


def _crowding(rows: Rows, blocks: Integers, totals: Floats) -> Floats:
    """For each block and angle: the density of bearings, over that of an even spread."""
    cells = blocks * CELLS + (rows.bearing / CELL_DEG).astype(int) % CELLS
    counts = np.bincount(cells, rows.count, len(totals) * CELLS).reshape(-1, CELLS)
    # One bearing alone is no crowd: it adds up to a third to its cell.
    crowding: Floats = np.maximum(gaussian_filter1d(counts, 1.2, mode="wrap") - 0.25, 0)
    crowding *= CELLS / totals[:, None]
    return crowding


def _strongest_path(crowding: Floats) -> tuple[Floats, AnyArray]:
    """Viterbi's: an unwrapped angle for each block, and whether bearings crowd there."""
    rewards = np.log1p(crowding / 3)
    scores, came_by = rewards[0], []
    for reward in rewards[1:]:
        options = scores[_SOURCES] - _STEP_COSTS
        came_by.append(options.argmax(axis=0))
        scores = options.max(axis=0) + reward
    path = [int(scores.argmax())]
    for steps in came_by[::-1]:
        path.append(path[-1] + _STEPS[steps[path[-1] % CELLS]])
    chosen = np.array(path[::-1])
    return (chosen + 0.5) * CELL_DEG, crowding[np.arange(len(chosen)), chosen % CELLS] > 3


def _as_mover(
    rows: Rows, unwrapped: Floats, blocks: Integers, around: Rows, totals: Floats
) -> Peak | None:
    numbers, block = np.unique(blocks, return_inverse=True)
    counts = np.bincount(block, rows.count)
    times = np.bincount(block, rows.count * (rows.time - rows.last.max())) / counts
    angles = np.bincount(block, rows.count * unwrapped) / counts
    start = _after_the_last_break(times, angles)
    times, angles, counts = times[start:], angles[start:], counts[start:]
    if len(times) < FEWEST_BLOCKS or counts.sum() < 2 * FEWEST_BLOCKS:
        return None
    looks = np.minimum(np.gradient(times) / WANDER_S, counts)
    jitter = np.diff(angles, 2) * np.sqrt(np.clip(looks[1:-1], 1, None) / 6)
    wander = max(WANDER_DEG, float(np.quantile(np.abs(jitter), 0.75)))
    # A source that has mostly stood still shows whether its bearings are steadier than usual.
    wander = min(wander, max(2 * float(np.median(np.abs(unwrapped - np.median(unwrapped)))), 1))
    numbers = numbers[start:]

    def lines_to(end: int, how_many: int) -> list[_Line]:
        """Ever longer ones, which end with that block."""
        sizes = np.unique(np.geomspace(4, end, how_many).round().astype(int))
        ahead = times[end - 1] if end < len(times) else 0
        return [
            _line(times[part] - ahead, angles[part], looks[part], wander)
            for part in (np.s_[end - size : end] for size in sizes)
            if _is_unbroken(numbers[part], totals)
        ]

    ages, lines = rows.last.max() - around.time, lines_to(len(times), 8)
    moves = [(line, ages) for line in lines[1:] if _is_motion(line, wander, np.median(angles))]
    # It may have stopped since.
    for end in range(len(times) // 4, len(times) - 3, max(len(times) // 4, 1)):
        earlier = lines_to(end, 3)[1:] if end >= FEWEST_BLOCKS else []
        moves += [
            (line, ages + times[end - 1]) for line in earlier if _is_motion(line, 1.3 * wander)
        ]
    if not lines or not any(_has_left(line, around, since) for line, since in moves):
        return None
    line = _longest_that_agrees(lines)
    peak = peak_of(rows[block >= start], line.bearing, wander)
    std = float(max(LAG * line.std, peak.std_deg))
    return replace(peak, std_deg=std, rate_deg_s=line.rate, steady_s=line.span_s)


def _after_the_last_break(times: Floats, angles: Floats) -> int:
    """Where a trace leaps, it has changed from one source to another."""
    if len(times) < 3:
        return 0
    gaps, steps = np.diff(times), np.diff(angles)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(steps / gaps, 3, "reflect"), 7)
    expected = np.median(around, axis=1) * gaps
    is_break = np.abs(steps - expected) > 4 * WANDER_DEG + np.abs(expected) / 2
    # A block that strays and comes back is no break.
    for at in np.flatnonzero(is_break)[::-1]:
        before, after = (np.median(np.cumsum(steps - expected)[part]) for part in _sides(at))
        if abs(after - before) > 3 * WANDER_DEG:
            return int(at) + 1
    return 0


def _sides(at: int) -> tuple[slice, slice]:
    return slice(max(at - 3, 0), max(at, 1)), slice(at, at + 3)


def _line(times: Floats, angles: Floats, looks: Floats, wander: float) -> _Line:
    """Least squares, at time 0."""
    middle, mean = np.average(times, weights=looks), np.average(angles, weights=looks)
    leverage = float(looks @ (times - middle) ** 2)
    rate = float(looks @ ((times - middle) * angles) / leverage)
    std = wander * min(1.0, np.sqrt(1 / looks.sum() + middle**2 / leverage))
    sums, weights = np.cumsum(looks * (angles - mean))[:-1], np.cumsum(looks)[:-1]
    by_a_leap = np.max(sums**2 / (weights * (1 - weights / looks.sum())))
    is_smooth = rate**2 * leverage > 0.9 * by_a_leap
    return _Line(mean - rate * middle, std, rate, wander / leverage**0.5, -times[0], is_smooth)


def _is_unbroken(blocks: Integers, totals: Floats) -> bool:
    return bool(totals[blocks].sum() >= UNBROKEN * totals[blocks[0] : blocks[-1] + 1].sum())


def _is_motion(line: _Line, wander: float, usual: float = np.nan) -> bool:
    """By its trend, or because it has carried the source well away from its `usual` bearing."""
    least = min(SIGNIFICANT * line.rate_std, SURE_SWEEP * wander / line.span_s)
    away = (line.bearing - usual) * np.sign(line.rate)
    has_set_off = min(away, 1.3 * abs(line.rate) * line.span_s) > SIGNIFICANT * wander
    return line.is_smooth and bool(abs(line.rate) > least or has_set_off)


def _has_left(line: _Line, rows: Rows, ages: Floats) -> bool:
    """False if both its ends are heard throughout: the trace has only strayed between two."""
    thirds = (ages // (line.span_s / 3) == np.array([[0], [2]])) * rows.count
    ends = line.bearing - line.rate * line.span_s * np.array([[1 / 6], [5 / 6]])
    heard = thirds @ np.exp(-0.5 * (wrap_degrees(rows.bearing - ends) / CELL_DEG) ** 2).T
    return bool(np.mean(np.diag(heard[:, ::-1]) / (np.diag(heard) + 1e-9)) < 0.45)


def _longest_that_agrees(lines: list[_Line]) -> _Line:
    """A longer line is surer, until it reaches back past a turn."""
    for index, line in enumerate(lines[1:], 1):
        if any(abs(line.bearing - each.bearing) > 1.5 * each.std for each in lines[:index]):
            return lines[index - 1]
    return lines[-1]
