"""KrakenSDR's default stream through a real node, against the time that the stream lasts."""

import time
from collections import deque
from pathlib import Path

import msgpack
import numpy as np
import zmq
from scipy.signal import upfirdn

from benchmarks.common import ANY_PORT, best_times, heading, node, row
from streamdoa import SensorArray
from streamdoa.pipeline.batching import take_batch
from streamdoa.pipeline.finite import require_finite
from streamdoa.pipeline.narrowband import Narrowband
from streamdoa.pipeline.planner import Planner
from streamdoa.pipeline.processor import snapshots_of
from streamdoa.pipeline.segmenter import Segmenter
from streamdoa.pipeline.setup import Setup
from streamdoa.settings.estimation import ArraySettings, FrontEndSettings
from streamdoa.wire.frames import Frame, Join, encode_frame
from streamdoa.wire.samples import CF32

CONFIG = Path(__file__).parents[2] / "systemd/kraken.toml"
RATE, LENGTH, FRAMES = 2.4e6, 1 << 20, 20


def _samples():
    wave = SensorArray.uca(5, 0.362, clockwise=True).steering(-112).T
    noise = np.random.default_rng(0).standard_normal((LENGTH, 10)).view(complex)
    return (3 * np.exp(0.008j * np.arange(LENGTH))[:, None] * wave + noise).astype(np.complex64)


def _filtering(samples, channels):
    """All that lies between a decoded frame and the estimator's snapshots, DC removal included."""
    offsets = tuple(1e5 * np.arange(channels)) if channels > 1 else 0.0
    front_end = FrontEndSettings(bandwidth=25e3, center_offset=offsets, remove_dc=True)
    planner, segmenter = Planner(Setup(ArraySettings(5), front_end=front_end)), Segmenter()
    frame = Frame("", 0, 0, samples.tobytes(), CF32, 5, LENGTH, RATE, join=Join.FOLLOWS)

    def work():
        frame.number += 1
        require_finite(frame, planner.live_channels, False)
        waiting = deque(segmenter.cut(frame, planner.plan_for))
        while batch := take_batch(waiting, lambda: False, 4096):
            snapshots_of(batch)

    return work


def front_end():
    samples, taps = _samples(), Narrowband.design(RATE, 0, 25e3, False).taps.astype(np.complex64)
    works = [_filtering(samples, channels) for channels in (1, 8)]
    times = best_times(lambda: upfirdn(taps, samples, down=96, axis=0), *works, rounds=7)
    plain, one, eight = times * RATE / LENGTH
    heading("The front end, one thread", "CPU seconds a second", "Ratio", "Target")
    row("`scipy.signal.upfirdn`, one channel", f"{plain:.3f}", "", "")
    row("One channel", f"{one:.3f}", f"{one / plain:.2f} × that", "< 1")
    row("Eight channels", f"{eight:.3f}", f"{eight / one:.1f} × one", "≤ 3")


def kraken():
    payload = encode_frame(_samples(), sample_rate=RATE, frequency=433.92e6)
    heading("5 channels at 2.4 MS/s, 25 kHz selected", "× real time", "Target")
    for integrate in (1, 250):
        with (
            zmq.Context() as context,
            context.socket(zmq.XPUB) as sender,
            context.socket(zmq.SUB) as listener,
        ):
            sender.linger = listener.linger = listener.rcvhwm = 0
            sender.rcvtimeo = listener.rcvtimeo = 60_000
            flags = "--config", CONFIG, "--lossless", "--integrate", integrate
            with node(sender.bind(ANY_PORT).addr, *flags) as (_, output):
                listener.subscribe(b"")
                listener.connect(output)
                sender.recv()
                listener.recv_multipart()
                started = time.perf_counter()
                for _ in range(FRAMES):
                    sender.send(payload, copy=False)
                results = (FRAMES * LENGTH - 16 * 96 - 1) // 96 + 1
                for _ in range(results // integrate):
                    # Not `recv_multipart`, which is slow, and shares the cores with the node.
                    while listener.recv() != b"doa":
                        listener.recv()
                    last = listener.recv()
                elapsed = time.perf_counter() - started
                assert msgpack.unpackb(last)["seq"] == FRAMES - 1
        row(f"`--integrate {integrate}`", f"{FRAMES * LENGTH / RATE / elapsed:.1f}", "≥ 2")
