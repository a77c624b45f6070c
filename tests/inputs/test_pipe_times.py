"""The times of samples that come through a pipe."""

import os
import threading
import time

import msgpack
import numpy as np
import pytest

from streamdoa.inputs.hints import PipeSettings
from streamdoa.inputs.pipe import Pipe
from streamdoa.offline.replay import piped

RATE, START_NS = 8000, 1_800_000_000 * 10**9


def messages_of(tmp_path, write):
    """For two channels of 16 bits."""
    os.mkfifo(fifo := tmp_path / "fifo")

    def feed():
        with fifo.open("wb", 0) as stream:
            write(stream)

    threading.Thread(target=feed, daemon=True).start()
    return piped(Pipe(fifo, PipeSettings("ri16_le"), 2, RATE, threading.Event()), None)


def stamps_of(tmp_path, write):
    messages = messages_of(tmp_path, write)
    return np.array([msgpack.unpackb(parts[1])["t_ns"] for _, parts in messages])


def test_a_live_frame_is_due_when_it_comes(tmp_path):
    def live(stream):
        began = time.time()
        for period in range(1, 41):
            time.sleep(max(began + period / 50 - time.time(), 0))
            stream.write(bytes(4 * RATE // 50))

    due, came = np.transpose([(second, time.time()) for second, _ in messages_of(tmp_path, live)])
    assert len(due) == 40 and np.median(due - (came - came[0])) < 0.05


def test_a_backlog_puts_no_time_in_the_future(tmp_path):
    began = time.time() - 5

    def live(stream):
        for period in range(1, 126):
            time.sleep(max(began + period / 20 - time.time(), 0))
            stream.write(bytes(4 * RATE // 20))

    stamps = stamps_of(tmp_path, live)
    assert stamps / 1e9 - began == pytest.approx(np.arange(313) / 50, abs=0.25)
    assert set(np.diff(stamps)) == {20_000_000}


def test_a_file_keeps_even_times_from_its_arrival(tmp_path):
    began = time.time_ns()
    stamps = stamps_of(tmp_path, lambda stream: stream.write(bytes(4 * RATE * 200)))
    assert len(stamps) == 10_000 and set(np.diff(stamps)) == {20_000_000} and stamps[0] >= began


def errors_of(taken_s, arrival_s, size=1000):
    """Of the stamps of periods that end at `taken_s`; and the intervals between the stamps."""
    from streamdoa.inputs.clock import SampleClock

    arrival_ns = (START_NS + (np.maximum.accumulate(arrival_s) * 1e9).astype(int)).tolist()
    clock, stamps = SampleClock(RATE, arrival_ns[0]), []
    for period, now_ns in enumerate(arrival_ns, 1):
        clock.hear(now_ns, period * size, now_ns > arrival_ns[max(period - 2, 0)])
        while len(stamps) < period and not clock.is_settling:
            stamps.append((clock.time_ns((len(stamps) + 1) * size) - START_NS) / 1e9)
    return np.array(stamps) - taken_s[: len(stamps)], np.diff(stamps)


def delays(count):
    return np.random.default_rng(0).exponential(0.01, count)


@pytest.mark.parametrize("drift", [-3e-4, 3e-4])
def test_hours_of_a_drifting_card(drift):
    taken = np.arange(1, 3 * 3600 * 8) / 8 * (1 + drift)
    errors, intervals = errors_of(taken, np.maximum(taken + delays(len(taken)), 3))
    assert np.abs(errors).max() < 0.02 and np.abs(intervals - 0.125).max() < 2e-4


def test_samples_that_a_card_lost_move_the_time_on():
    taken = np.arange(1, 400) / 8 + 3 * (np.arange(1, 400) > 200)
    errors, _ = errors_of(taken, taken + delays(399))
    assert np.abs(errors).max() < 0.02


def test_samples_that_were_only_delayed_do_not():
    taken = np.arange(1, 400) / 8
    errors, intervals = errors_of(taken, np.where((taken > 20) & (taken < 23), 23, taken))
    assert np.abs(errors).max() < 0.001 and np.abs(intervals - 0.125).max() < 1e-6


def test_times_follow_a_host_clock_that_is_set_back():
    from streamdoa.inputs.clock import SampleClock

    clock = SampleClock(RATE, START_NS)
    for period in range(1, 200):
        now_ns = START_NS + period * 125_000_000 - 60 * 10**9 * (period > 100)
        clock.hear(now_ns, period * 1000, True)
    assert clock.time_ns(199_000) == pytest.approx(now_ns, abs=1e6)


def test_a_file_at_twice_its_pace_is_not_steered():
    taken = np.arange(1, 800) / 8
    assert np.abs(errors_of(taken, taken / 2)[1] - 0.125).max() < 1e-6
