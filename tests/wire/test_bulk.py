"""The quick ways in and out of a node give what the plain ones give."""

import msgpack
import numpy as np
import pytest

from streamdoa import Estimator, SensorArray
from streamdoa.node.backlog import Backlog
from streamdoa.node.jobs import Job, JobRunner
from streamdoa.node.ledger import Ledger
from streamdoa.node.receiver import Receiver
from streamdoa.settings.service import FrameInputSettings
from streamdoa.transport.curve import Curve
from streamdoa.wire.bulk import encode_results
from streamdoa.wire.results import Labels, Results
from tests.physics import line, snapshots
from tests.pipeline.planning import planner
from tests.services import ANY_PORT, frame


@pytest.mark.parametrize("method", ["grid", "refined"])
def test_results_in_bulk_unpack_to_their_maps(method):
    Y = np.vstack(
        [snapshots(line(8), angles, 100) for angles in ([-20, 35], [10])] + [np.zeros((50, 8))]
    )
    found = Estimator(SensorArray.ula(8), method).estimate_many(
        np.random.default_rng(0).permutation(Y)
    )
    labels = Labels(
        ["é" * 40] * 250, [2**64 - 1 - k for k in range(250)], [0, 7] * 125, [-1, 2**62] * 125
    )
    payloads = encode_results(results := Results(labels, found))
    assert list(map(msgpack.unpackb, payloads)) == results.maps()
    assert payloads[0] != msgpack.packb(results.maps()[0])


def through_a_receiver(messages, joins_runs):
    ledger, plans = Ledger(), planner(sensors=8)
    receiver = Receiver(
        FrameInputSettings(input=ANY_PORT, input_bind=True), plans, Curve(), ledger, False
    )
    receiver.inlet.close()
    receiver.joins_runs, receiver.inlet.drain, backlog = (
        joins_runs,
        lambda _: messages,
        Backlog(ledger),
    )
    for each in (frames := receiver.receive()):
        backlog.append(each, receiver.planner)
    results = []
    while len(backlog):
        JobRunner(False, False)(job := Job(backlog.take(50)))
        results += map(msgpack.unpackb, job.payloads)
    intake = receiver.intake
    counts = ledger.totals(), intake.missed, intake.repeated, intake.restarts, intake.gaps
    return len(frames), sum(each.messages for each in frames), results, counts


@pytest.mark.parametrize("seed", range(8))
def test_runs_of_messages_give_the_results_and_counts_of_single_ones(seed):
    rng, Y = np.random.default_rng(seed), snapshots(line(8), [20], 250)
    messages = [[b"a", frame(y, seq=seq, t_ns=seq * 7)] for seq, y in enumerate(Y)]
    oddities = [
        lambda seq: [b"b", frame(Y[seq], seq=seq, t_ns=0)],
        lambda seq: [frame(Y[seq], seq=seq, t_ns=0)],
        lambda seq: [b"a", frame(Y[seq], seq=seq - 1, t_ns=0)],
        lambda seq: [b"a", frame(Y[seq], seq=float(seq), t_ns=0)],
        lambda seq: [b"a", frame(Y[seq], t_ns=0)],
        lambda seq: [b"a", frame(Y[seq], seq=seq, t_ns=-1)],
        lambda seq: [b"a", frame(Y[seq] * np.nan, seq=seq, t_ns=0)],
        lambda seq: [b"a", frame(Y[:2], seq=seq, t_ns=0)],
        lambda seq: [b"a", frame(Y[seq], seq=seq, t_ns=0, dtype="ci16_le")],
        lambda seq: [b"a", frame(Y[seq], seq=seq, t_ns=0, heading_deg=30)],
        lambda seq: [b"a", b"\xc1"],
    ]
    for place, oddity in zip(rng.choice(250, 6), rng.permutation(oddities), strict=False):
        messages[place] = oddity(int(place))
    singly, joined = (through_a_receiver(messages, joins) for joins in (False, True))
    assert joined[1:] == singly[1:] and joined[0] < singly[0] / 1.3
