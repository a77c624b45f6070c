"""KrakenSDR's default stream through a real node, against the time that the stream lasts."""

import time
from pathlib import Path

import msgpack
import numpy as np
import zmq

from benchmarks.common import ANY_PORT, heading, node, row
from streamdoa import SensorArray
from streamdoa.wire.frames import encode_frame

CONFIG = Path(__file__).parents[2] / "systemd/kraken.toml"
RATE, LENGTH, FRAMES = 2.4e6, 1 << 20, 20


def kraken():
    wave = SensorArray.uca(5, 0.362, clockwise=True).steering(-112).T
    noise = np.random.default_rng(0).standard_normal((LENGTH, 10)).view(complex)
    samples = (3 * np.exp(0.008j * np.arange(LENGTH))[:, None] * wave + noise).astype(np.complex64)
    payload = encode_frame(samples, sample_rate=RATE)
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
