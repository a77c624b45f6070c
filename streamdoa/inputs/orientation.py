"""Which axis of a wide matrix is the sensors, where nothing says."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamdoa.estimation.checks import AnyArray

PROBED = 128
# Arrays are mostly this small. Where the values cannot tell, lines and other shapes are taken to
# be no larger than these.
USUAL_SENSORS, LARGE_LINE, LARGE_SHAPE = 16, 96, 48
# In nats: what chance gives in predictability, and by how much two lines may differ in it.
CHANCE, SPREAD = 0.1, 0.25


def rows_are_sensors(corner: AnyArray, rows: int, columns: int, is_line: bool) -> bool:
    """`corner` is the matrix's start, up to PROBED each way. It has fewer rows than columns.

    Plane waves make each sensor of a line predictable from its neighbours. Snapshots of tones are
    as predictable, and sensors on a circle are not, which leaves the sizes to decide.
    """
    is_few = rows <= 2 * USUAL_SENSORS
    if not is_line or columns <= USUAL_SENSORS:
        return is_few and columns > LARGE_SHAPE
    values = np.nan_to_num(corner.astype(complex), posinf=0, neginf=0)
    values /= np.abs(values).max() or 1
    order = min(rows // 2, 4)
    down, across = _predictability(values.T, order), _predictability(values, order)
    is_clear = abs(down - across) > CHANCE + SPREAD * max(down, across)
    if rows < 4 and across > CHANCE:  # So few values look like a wave by chance.
        return False
    if is_clear and (rows >= 4 or across > down):
        return down > across
    return is_few and columns > LARGE_LINE


def _predictability(series: AnyArray, order: int) -> float:
    """The log of the power over what is left by one forward and backward predictor for all rows."""
    spans = sliding_window_view(series, order + 1, axis=1).reshape(-1, order + 1)
    spans = np.vstack([spans, spans[:, ::-1].conj()])
    weights = np.linalg.lstsq(spans[:, 1:], spans[:, 0], rcond=None)[0]
    left, power = (np.mean(np.abs(x) ** 2) for x in (spans[:, 0] - spans[:, 1:] @ weights, spans))
    return float(np.log(power / (left + 1e-6 * power))) if power else 0.0
