"""A card's reads become frames, under simulated clocks."""

import numpy as np
import pytest

from streamdoa.inputs.devices.capture import Read
from streamdoa.inputs.devices.card import Framer
from streamdoa.wire.continuity import Continuity
from streamdoa.wire.frames import Join, decode_frame

RATE, EPOCH_S = 1000, 1_700_000_000


def framed(framer, rows, at_s, step_s=0.0, follows_loss=False):
    read = Read(
        np.zeros((rows, 2), "f4"), round((EPOCH_S + at_s + step_s) * 1e9), at_s, follows_loss
    )
    return [decode_frame("", payload, None, 0) for payload in framer.frames(read)]


@pytest.mark.parametrize(("drift", "step_s"), [(2e-4, 0), (-2e-4, 0), (0, 3600), (0, -3600)])
def test_times_count_samples_and_follow_the_host(drift, step_s):
    framer, continuity, rng = Framer(RATE, 100), Continuity(), np.random.default_rng(0)
    joins, times = set(), []
    for k in range(1, 10_001):
        at_s = 0.1 * k * (1 + drift)
        (frame,) = framed(framer, 100, at_s + rng.uniform(0, 0.01), step_s * (k > 5000))
        joins.add(continuity.place(frame))
        times.append(frame.t_ns)
    assert times[-1] / 1e9 - EPOCH_S == pytest.approx(at_s - 0.1 + step_s, abs=0.01)
    assert np.sum(np.abs(np.diff(times) - 1e8) > 1e5) == bool(step_s)
    assert Join.GAP not in joins


def test_a_loss_is_as_long_as_the_time_that_passed_whatever_the_wall_clock_did():
    framer = Framer(RATE, 20)
    framed(framer, 50, 0.05)
    (frame,) = framed(framer, 20, 3.02, step_s=-500, follows_loss=True)
    assert (frame.offset, frame.seq, framer.lost) == (3000, 150, 2960)
