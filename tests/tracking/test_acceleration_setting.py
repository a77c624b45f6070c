"""`--acceleration` reaches every place that makes tracks."""

import itertools
import json

import numpy as np
import pytest

from streamdoa import process_file
from tests.physics import line, snapshots
from tests.services import frame, http_get, json_lines, wait_until

# A source that steps aside. A tracker that allows any acceleration follows it at once.
Y = np.vstack([snapshots(line(16), [angle], 40) for angle in (10, 25)])
FREE = 1e5


def test_files_take_it_as_a_flag_a_key_and_an_argument(cli, tmp_path):
    np.save(path := tmp_path / "a.npy", Y)
    (config := tmp_path / "a.toml").write_text(f"acceleration = {FREE}")
    assert len(json_lines(cli("process", path, "--events").out)) == 2
    assert len(json_lines(cli("process", path, "--events", "--acceleration", FREE).out)) == 1
    assert (
        len(json_lines(cli("process", path, "--tracks", "--config", config).out)[-1]["tracks"]) == 1
    )
    assert set(process_file(Y, tracks=True, acceleration=FREE).columns()["id"]) == {1}
    assert "above 0" in cli("process", path, "--acceleration", 0, code=2).err


@pytest.mark.slow
def test_a_node_watch_and_the_monitor_take_it(lab, tmp_path):
    node = lab.node("--sensors", 16, "--tracks", "--acceleration", FREE)
    (config := tmp_path / "a.toml").write_text(f'input = "{node.output}"\nacceleration = {FREE}')
    watch = lab.start("watch", "--config", config, "--tracks")
    monitor = lab.start("monitor", "--input", node.output, "--port", 0, "--acceleration", FREE)
    url, numbers = monitor.expect(r"(http://\S+/)")[1], itertools.count()

    def all_hold_one_track_at(angle):
        seq = next(numbers)
        node.send(frame(snapshots(line(16), [angle], 1, seed=seq), seq=seq, t_ns=seq * 10**7))
        shown = json.loads(http_get(url + "api/view")[1])
        lines = json_lines(watch.output.rpartition("\n")[0])
        latest = [node.take(1, b"tracks")[0], shown, *lines[-1:]]
        found = [[(t["id"], round(t["doa_deg"])) for t in each["tracks"]] for each in latest]
        return found == [[(1, angle)]] * 3

    for _ in range(5):  # A track of one detection would take the step for its speed.
        assert wait_until(lambda: all_hold_one_track_at(10))
    assert wait_until(lambda: all_hold_one_track_at(25))
    assert node.status()["settings"]["acceleration"] == FREE
