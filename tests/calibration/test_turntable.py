from pathlib import Path

import numpy as np
import pytest

from tests.calibration import rig
from tests.calibration.rig import BETWEEN, TUNED, response, worst_error

pytestmark = pytest.mark.usefixtures("in_a_folder")
SECONDS = np.arange(1200) / 100
STEPS = "time_s,doa_deg\n" + "".join(f"{k},{30 * k}\n" for k in range(12))


def stops(start, duration):
    """A step of 30° each second, in a move of this start and duration."""
    return 30 * sum(np.clip((SECONDS - k - start) / duration, 0, 1) for k in range(12))


def calibrate(cli, azimuths, table, *flags, code=0):
    np.save("turn.npy", rig.received(response(azimuths), 1))
    Path("turn.csv").write_text(table)
    flags = "--bearings", "turn.csv", "--sample-rate", 100, *TUNED, *flags
    return cli("calibrate", "turn.npy", *flags, code=code)


@pytest.mark.slow(sample=1)
@pytest.mark.parametrize(
    ("azimuths", "table"),
    [
        (30 * SECONDS, "time,angle\n0 s,0°\n12000 ms,360°\n"),
        (30 * SECONDS, "t (ms);azimuth\n0;0\n4000;120\n8000;-120\n12000;0\n"),
        (stops(0.7, 0.3), STEPS),
        (stops(1, 0.3), STEPS),
        (stops(0.4, 0.2), STEPS),
        (stops(0.495, 0.001), STEPS),
        (stops(0.3, 0.7), "from,to,doa\n" + "".join(f"{k},{k}.3,{30 * k}\n" for k in range(12))),
    ],
    ids=["one turn", "wrapped", "on arrival", "on command", "midway", "jumps", "with ends"],
)
def test_the_recording_shows_how_the_source_moved(cli, azimuths, table):
    calibrate(cli, azimuths, table)
    results = rig.processed(cli, response(BETWEEN), *TUNED, "--calibration", "calibration.json")[0]
    assert worst_error(results, BETWEEN) < 0.6


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("time,angle\n0,0\n6000,180\n12000,360", "from 0.0 to 12000.0 s, and the recording"),
        ("time,angle\n1700000000,0\n1700000012,360", "seconds from the recording's start"),
        ("time,angle\n00:00:00,0\n00:00:12,360", "line 2 needs a number of seconds"),
        ("time,angle\nn/a,0\n6,180\n12,360", "line 2 needs a number of seconds"),
        ("time,angle\n0,0\n6,180\n5,360", "do not at line 4"),
        ("time,bearing\n0,0\n12,-360", "wrong way"),
    ],
)
def test_a_table_that_does_not_suit_the_recording_is_named(cli, table, cause):
    assert cause in calibrate(cli, 30 * SECONDS, table, code=2).err
