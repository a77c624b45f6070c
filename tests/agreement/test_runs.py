"""Runs of messages give the results, counts and causes that each message gives by itself."""

import math
import os
import time
from collections import Counter
from dataclasses import replace
from itertools import count
from operator import itemgetter
from types import SimpleNamespace

import msgpack
import numpy as np
import pytest

from streamdoa.node import jobs
from streamdoa.node.backlog import Backlog
from streamdoa.node.holding import PATIENT_FRAMES, Holding
from streamdoa.node.jobs import Job, JobRunner
from streamdoa.node.ledger import Ledger
from streamdoa.node.lone import LoneSnapshots
from streamdoa.node.receiver import Receiver
from streamdoa.node.sender import Sender
from streamdoa.settings.service import FrameInputSettings
from streamdoa.transport import libzmq
from streamdoa.transport.curve import Curve
from streamdoa.transport.link import can_batch
from streamdoa.wire.bundles import bundled
from streamdoa.wire.frames import FRAME_OVERHEAD_BYTES
from tests.agreement.messages import EPOCH_NS, drawn_messages, drawn_settings
from tests.agreement.test_paths import live, results_in
from tests.physics import line, snapshots
from tests.pipeline.planning import planner
from tests.services import ANY_PORT, frame

SEEDS = range(int(os.environ.get("STREAMDOA_TEST_SEEDS", 40)) // 2)
pytestmark = pytest.mark.filterwarnings("ignore::streamdoa.AmbiguityWarning")
COUNTS = "missed", "repeated", "restarts", "gaps"


class Collected(list):
    def send_all(self, topic, payloads):
        self.extend(map(msgpack.unpackb, payloads))
        return len(payloads)


def receiver_for(settings, ledger):
    source = FrameInputSettings(input=ANY_PORT, input_bind=True)
    receiver = Receiver(source, planner(**settings), Curve(), ledger, False)
    receiver.inlet.close()
    receiver.intake.outside.is_located = "location_m" in settings
    return receiver


def through_the_path(messages, settings, joins_runs, reads=3, overload=lambda backlog, jobs: None):
    """The frames that they make, all that a node would publish of them, and what it keeps."""
    ledger, results = Ledger(), Collected()
    receiver, backlog = receiver_for(settings, ledger), Backlog(ledger)
    receiver.joins_runs = joins_runs
    frames, sender, size = [], Sender(results, ledger, False, None, None), len(messages) // reads
    for start in range(0, len(messages), size):
        receiver.inlet.drain_bundles = lambda _, at=start: bundled(messages[at : at + size])
        frames += receiver.receive()
    for each in frames:
        backlog.append(each, receiver.planner)
    for done in count():
        overload(backlog, done)
        if not len(backlog):
            break
        JobRunner(False, False)(job := Job(backlog.take(21)))
        sender.send(job)
    counts = {name: getattr(receiver.intake, name) for name in COUNTS} | ledger.totals()
    lost = backlog.segmenter.resets, backlog.segmenter.discarded, backlog.segmenter.turns
    assert counts["received"] == len(messages) and counts["pending"] == 0
    assert backlog.bytes == 0
    streams = [(each.pace, each.continuity.journey) for each in receiver.intake._streams.values()]
    return len(frames), (results, counts, (lost, ledger.doubted, streams))


def assert_alike(messages, settings, **options):
    singly, joined = (through_the_path(messages, settings, j, **options) for j in (False, True))
    assert joined[1] == singly[1] and joined[0] < singly[0] / 2
    return joined[1]


@pytest.fixture(autouse=True)
def _a_clock_that_stands_still(monkeypatch):
    monkeypatch.setattr(time, "time_ns", lambda: EPOCH_NS)


@pytest.mark.slow(sample=3)
@pytest.mark.parametrize("seed", SEEDS)
def test_with_odd_and_bad_messages_among_good_ones(seed):
    rng = np.random.default_rng(seed)
    results, counts, _ = assert_alike(drawn_messages(rng, 600), drawn_settings(rng))
    assert results and counts["processed"] > 540


@pytest.mark.parametrize("step_ns", [10**8, -(10**8)])
@pytest.mark.parametrize("later", [{}, {"location_m": [50, 0]}, {"heading_deg": 20}])
def test_a_location_or_a_heading_goes_stale_within_a_run(later, step_ns):
    stated = [{"location_m": [0, 0], "heading_deg": 10}, {"location_m": [50, 0]}, *[later] * 198]
    messages = [
        [b"a", frame(y, t_ns=EPOCH_NS + number * step_ns, **stated[number])]
        for number, y in enumerate(snapshots(line(8), [20], 200))
    ]
    results = assert_alike(messages, {"sensors": 8}, reads=1)[0]
    for key in "location_m", "heading_deg":
        assert key in results[25]
    assert not {"location_m", "heading_deg"} <= results[-1].keys()


def test_messages_without_a_time_get_that_of_their_arrival():
    messages = [[frame(y)] for y in snapshots(line(8), [20], 60)]
    results = assert_alike(messages, {"sensors": 8})[0]
    assert [(r["seq"], r["t_ns"]) for r in results] == [(seq, EPOCH_NS) for seq in range(60)]


@pytest.mark.parametrize("integrate", [1, 7])
def test_a_worker_that_raises_costs_a_run_one_message(monkeypatch, integrate):
    def process(segments, real=jobs.process):
        if 13 in (results := real(segments)).labels.seq:
            raise RuntimeError
        return results

    monkeypatch.setattr(jobs, "process", process)
    messages = [[frame(y, seq=seq)] for seq, y in enumerate(snapshots(line(8), [20], 120))]
    counts = assert_alike(messages, {"sensors": 8, "integrate": integrate})[1]
    assert counts["rejected"] == counts["rejected_by_cause"]["internal"] == 1


def usual_messages(number, **stated):
    Y = snapshots(line(8), [20], number)
    return [[b"a", frame(y, seq=1000 + k, offset=1000 + k, **stated)] for k, y in enumerate(Y)]


@pytest.mark.parametrize("integrate", [1, 4])
def test_the_rest_of_a_run_that_has_begun_is_dropped_for_its_age(integrate):
    def overload(backlog, jobs):
        backlog.drop_older_than(math.inf if jobs == 2 else 0)

    settings = {"sensors": 8, "integrate": integrate}
    counts = assert_alike(usual_messages(600), settings, reads=1, overload=overload)[1]
    assert counts["dropped_by_cause"]["age"] == 600 - 2 * 21 * integrate


@pytest.mark.parametrize("integrate", [1, 4])
@pytest.mark.parametrize("kept", [0, 1, 250])
def test_a_full_queue_drops_only_the_oldest_of_a_run(integrate, kept):
    def overload(backlog, jobs):
        backlog.drop_down_to((64 + FRAME_OVERHEAD_BYTES) * kept if jobs == 1 else math.inf)

    settings = {"sensors": 8, "integrate": integrate}
    counts = assert_alike(usual_messages(600), settings, reads=2, overload=overload)[1]
    assert counts["processed"] == 21 * integrate + max(kept, 1)


def test_a_run_that_waits_for_its_estimator_has_the_patience_of_single_messages():
    ledger, builder = Ledger(), SimpleNamespace(is_done=lambda plan: False)
    receiver, holding = receiver_for({"sensors": 8}, ledger), Holding(builder, ledger, False)
    receiver.joins_runs, backlog = True, Backlog(ledger, holding)
    receiver.inlet.drain_bundles = lambda _: bundled(usual_messages(500))
    (run,) = receiver.receive()
    backlog.append(run, receiver.planner)
    assert backlog.take(100) == []
    holding.drop_older_than(math.inf)
    assert ledger.pending == PATIENT_FRAMES


def test_a_node_takes_both_shortcuts_though_its_first_frame_tells_the_sensors(
    lab, tmp_path, monkeypatch
):
    assert can_batch()
    taken = Counter()
    for owner, name in (
        (libzmq, "send_all"),
        (libzmq.Reader, "take"),
        (LoneSnapshots, "finished_job"),
    ):

        def counted(*arguments, real=getattr(owner, name), name=name):  # noqa: B008
            taken[name] += bool(result := real(*arguments))
            return result

        monkeypatch.setattr(owner, name, counted)
    (config := tmp_path / "a.toml").touch()
    payloads = [parts[1] for parts in usual_messages(500, sensors=8, t_ns=5)]
    for results in live(lab, config, payloads, results_in):
        assert [each["seq"] for each in results] == [*range(1000, 1500)]
    assert min(taken[name] for name in ("send_all", "take", "finished_job")) > 0


@pytest.mark.slow
@pytest.mark.parametrize("is_plain", [False, True], ids=["kernels", "pyzmq"])
def test_a_real_node_gives_the_same_in_bursts_and_one_by_one(lab, is_plain):
    node = lab.node("--sensors", 8, "--lossless", env={"STREAMDOA_PLAIN_ZMQ": "1" * is_plain})
    rng = np.random.default_rng(is_plain)
    messages = [parts for _ in range(6) for parts in drawn_messages(rng, 400)]
    for number, parts in enumerate(messages):
        node.sender.send_multipart(parts)
        if number % 400 > 350:
            time.sleep(0.002)
    results, counts, _ = through_the_path(messages, {"sensors": 8}, joins_runs=False)[1]
    by_stream = itemgetter("stream")  # One that waits for its estimator holds up no other.
    assert sorted(node.take(len(results)), key=by_stream) == sorted(results, key=by_stream)
    assert counts.items() <= node.stop().items()
    assert ("one by one" in node.process.log) == is_plain


@pytest.mark.slow(sample=7)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_lone_snapshot_gets_the_answer_of_the_usual_path(seed):
    rng, ledger = np.random.default_rng(seed), Ledger()
    settings = drawn_settings(rng) | {"method": ["refined", "grid"][seed % 2], "integrate": 1}
    receiver, backlog = receiver_for(settings, ledger), Backlog(ledger)
    receiver.inlet.drain_bundles = lambda _: bundled(drawn_messages(rng, 60))
    frames = receiver.receive()
    assert len(frames) > 50
    for each in frames:
        backlog.append(each, receiver.planner)
        JobRunner(False, True)(usual := Job(backlog.take(9)))
        lone = LoneSnapshots(True).finished_job(each, receiver.planner)
        is_simple = len(usual.payloads) == 1 and not (each.location or "location_m" in settings)
        assert lone == (replace(usual, begun=None, seconds=0) if is_simple else None)
