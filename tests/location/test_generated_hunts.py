import json
import signal
from itertools import pairwise

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic

from tests.physics import angle_error
from tests.services import http_get, json_lines, wait_until

pytestmark = pytest.mark.usefixtures("in_a_folder")
CIRCLE = "--sensors", 8, "--radius", 0.6


def generated(cli, *flags):
    cli("generate", "-o", "a.sdoa", *CIRCLE, "--snr", 70, "--rate", 1, "--seed", 1, *flags)
    return json_lines(cli("process", "a.sdoa", *CIRCLE).out)


@pytest.mark.slow
def test_a_drive_across_the_date_line_points_at_its_emitter(cli):
    way = "--location=-17,179.99", "--drive=-17,-179.99;-17.01,-179.99", "--drive-speed", 40
    results = generated(cli, *way, "--emitter=-16.9,-179.8", "--seconds", 200)
    steps = []
    for result, after in pairwise(results):
        line = Geodesic.WGS84.Inverse(*result["location"], -16.9, -179.8)
        assert angle_error(result["bearing_deg"][0], line["azi1"]) < 0.05
        step = Geodesic.WGS84.Inverse(*result["location"], *after["location"])
        steps.append([step["s12"] - 40, angle_error(step["azi1"], result["heading_deg"])])
    assert np.count_nonzero(np.abs(steps).max(axis=1) > 0.01) == 4  # The corners.


@pytest.mark.slow
def test_a_node_in_a_settings_file_sees_each_emitter(cli, tmp_path):
    (tmp_path / "a.toml").write_text(
        "location_m = [10, 10]\nheading_deg = 200\nemitter = [[20, 20], [10, -5]]"
    )
    result = generated(cli, "--config", "a.toml", "--count", 1)[0]
    assert result["location_m"] == [10, 10]
    assert sorted(result["bearing_deg"]) == pytest.approx([45, 180], abs=0.05)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--emitter 1,2", "give --location or --location-m"),
        ("--location 50,8 --emitter 300,400", "a latitude and a longitude"),
        ("--location-m 1,2 --emitter 1,2", "no direction"),
        ("--location-m 1,2 --emitter 1", "such as 300,-40"),
        ("--location-m 1,2 --drive 1,2", "other than the location"),
        ("--location-m 1,2 --drive 3,4", ".sdoa"),
    ],
)
def test_an_impossible_hunt_is_named(cli, flags, cause):
    assert cause in cli("generate", "-o", "a.npy", *flags.split(), code=2).err


@pytest.mark.slow
def test_the_demo_puts_its_emitter_on_the_map(lab):
    demo = lab.start("demo", "--hunt", "--port", 0, "--seed", 1)
    url = demo.expect(r"The page is at (\S+)\n")[1]

    def fix_of_all():
        shown = json.loads(http_get(url + "api/view")[1])["map"]
        return shown and any(len(fix["nodes"]) == 3 for fix in shown["fixes"]) and shown

    assert len(wait_until(fix_of_all)["fixes"]) == 1
    demo.expect(r"truth 600,900 m +fix (5[6-9]|6[0-3])\d,(8[6-9]|9[0-3])\d m")
    assert demo.stop(signal.SIGINT) == 0
