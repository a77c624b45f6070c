"""A stream rarely collects cycles, so what it makes again and again must not leave any."""

import gc

import numpy as np
import pytest

from streamdoa import Estimator, SensorArray, Separator, WidebandEstimator
from tests.separation.pieces import separated, track
from tools.trials import rooms, setups

SOUND = np.random.default_rng(0).normal(size=(24_000, 4))


def hearing():
    return WidebandEstimator(rooms.circle(4, 0.05), rooms.RATE, (300, 4000))


WORK = {
    "a right set-up's check": lambda: setups.outcome.__wrapped__(0, None),
    "a wrong one's": lambda: setups.outcome.__wrapped__(0, "swap"),
    "wideband": lambda: hearing().estimate(SOUND),
    "integrating": lambda: Estimator(SensorArray.ula(4), integrate=100).estimate(SOUND[:100]),
    "separation": lambda: separated(Separator(hearing()), SOUND, lambda _: [track(1, 20)], 8000),
}


@pytest.mark.parametrize("name", WORK)
def test_nothing_of_ours_waits_for_the_collector(name):
    WORK[name]()
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        WORK[name]()
        gc.collect()
        left = {type(each) for each in gc.garbage}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert not {kind for kind in left if str(kind.__module__).startswith("streamdoa")}
