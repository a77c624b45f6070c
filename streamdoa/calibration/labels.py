"""Notice labels that are all wrong alike: mirrored, or turned.

Leaving bearings out cannot show that. A supple model learns such labels, and predicts them well.
So each way of mirroring and turning them is tried with gains alone, which cannot.
"""

import numpy as np

from streamdoa.calibration.models import gains_of
from streamdoa.calibration.sweep import Sightings, Sweep
from streamdoa.calibration.wavefront import misfits
from streamdoa.errors import InputError
from streamdoa.estimation.array.angles import angles_deg, unit_vectors, wrap_degrees
from streamdoa.estimation.checks import Floats

TURNS_DEG = np.arange(-175, 181, 5)
# Fewer bearings may suit other labels by chance, and a smaller turn is learnt well.
LEAST_BEARINGS, LEAST_TURN_DEG = 4, 20
# Other labels must leave less than this share of the misfit.
CLEARLY_BETTER = 0.7
MOST_FREQUENCIES = 4


def refuse_other_labels(sweep: Sweep, found: list[Sightings]) -> None:
    tried = [each for each in found if len(each.waves) >= LEAST_BEARINGS]
    if not (tried := tried[:: len(tried) // MOST_FREQUENCIES + 1]):
        return
    turned, mirrored = (sum(_misfits(sweep, each, sign) for each in tried) for sign in (1, -1))
    limit = CLEARLY_BETTER * np.asarray(turned)[np.abs(TURNS_DEG) < LEAST_TURN_DEG].min()
    if min(np.min(turned), np.min(mirrored)) >= limit:
        return
    turn, is_line = TURNS_DEG[np.argmin(turned)], sweep.array.facing_deg is not None
    if is_line:  # To a line, every mirror is also a turn.
        cause = (
            "the bearings turn the wrong way, or count from another direction than the array's. "
            "Angles run counter-clockwise, and a turntable that turns that way lowers them. If the "
            "bearings are right, check --channel-order, --conjugate and --mounting-offset-deg"
        )
    elif np.min(mirrored) < np.min(turned):
        cause = (
            "the bearings turn the wrong way: the recordings show the source at about "
            f"{TURNS_DEG[np.argmin(mirrored)]}° minus each. Angles run counter-clockwise, and a "
            "turntable that turns that way lowers them. If the bearings are right, the sensors "
            "are numbered the other way round: check --clockwise and --channel-order"
        )
    else:
        remedy = f"--mounting-offset-deg={wrap_degrees(sweep.array.offset_deg - turn):g}"
        cause = (
            f"the recordings show the source about {turn:+d}° from each bearing. Check that the "
            "files are in the order of their bearings. If they are, and the bearings are right, "
            f"give {remedy}{', or change --conjugate' * (abs(int(turn)) > 165)}"
        )
    raise InputError(f"calibration refused: {cause}")


def _misfits(sweep: Sweep, seen: Sightings, sign: int) -> Floats:
    """For each turn: the share that one set of gains leaves, with sign · label + turn as truth."""
    (azimuths, elevations), offset = angles_deg(seen.directions), sweep.array.offset_deg
    others = TURNS_DEG[:, None] + sign * (azimuths + offset) - offset
    expected = sweep.expected(unit_vectors(others, elevations), seen.frequency)
    live = expected[..., sweep.array.live_sensors]
    return np.array([misfits(gains_of(seen.waves, a) * a, seen.waves).mean() for a in live])
