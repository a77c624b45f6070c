"""What `--separate` costs: processor time, delay and memory."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import soundfile
from scipy.signal import resample_poly

from benchmarks.common import ANY_PORT, heading, node, process_cost, row
from streamdoa import Publisher, Subscriber
from tools.trials import rooms, transmitters

SECONDS, FRAME_S = 15, 0.02
SOUND = "--radius-m", 0.05, "--speed", 343


def _talkers(microphones, rate):
    turns = [(a, 15, rooms.talker(SECONDS, [(0, SECONDS)], a)) for a in (20, 130, 250)]
    samples = resample_poly(
        rooms.heard(rooms.circle(microphones, 0.05), turns, 0.3), rate, rooms.RATE
    )
    return (samples / np.abs(samples).max()).astype(np.float32)


def _live(samples, rate, *flags):
    """The node's processor time for each second, results' median latency, and the longest delay.

    A delay runs from a sample's capture to its arrival at a subscriber.
    """
    size, delays, latencies = round(FRAME_S * rate), [0.0], []

    def send():
        began_ns = time.time_ns()
        for at in range(0, len(samples), size):
            t_ns = began_ns + round(at * 1e9 / rate)
            time.sleep(max(t_ns / 1e9 + FRAME_S - time.time(), 0))
            sent_at.append(time.time())
            frames.send(samples[at : at + size], sample_rate=rate, t_ns=t_ns)

    with (
        Publisher(ANY_PORT) as frames,
        node(frames.endpoint, "--sensors", samples.shape[1], "--sample-rate", rate, *flags) as (
            child,
            output,
        ),
        Subscriber(output, ("doa", "signal", "status")) as subscriber,
        ThreadPoolExecutor(1) as threads,
    ):
        subscriber.receive()
        before, sent_at = sum(psutil.Process(child.pid).cpu_times()[:2]), []
        sending = threads.submit(send)
        while not sending.done():
            topic, message = subscriber.receive(0.1) or ("", {})
            if topic == "signal":
                delays.append(time.time() - message["t_ns"] / 1e9)
            elif topic == "doa":
                latencies.append(time.time() - sent_at[message["seq"]])
        sending.result()
        used = sum(psutil.Process(child.pid).cpu_times()[:2]) - before
    return used * rate / len(samples), np.median(latencies), max(delays)


def separation():
    qpsk = transmitters.sent(transmitters.Scene(), 0, SECONDS * transmitters.RATE)[0]
    scenes = {
        "6 microphones at 16 kHz": (_talkers(6, 16_000), 16_000, *SOUND),
        "6 at 48 kHz": (_talkers(6, 48_000), 48_000, *SOUND),
        "16 at 16 kHz": (_talkers(16, 16_000), 16_000, *SOUND),
        "5 antennas at 25 kHz": (
            qpsk.astype(np.complex64),
            25_000,
            "--radius",
            0.35,
            "--integrate",
            250,
        ),
    }
    heading(
        "A live node",
        "Processor time for each second",
        "× `--tracks`",
        "Longest delay",
        "Bearings' latency, × `--tracks`",
    )
    for name, scene in scenes.items():
        plain, separating = (_live(*scene, flag) for flag in ("--tracks", "--separate"))
        (used, _, delay), ratios = separating, np.divide(separating[:2], plain[:2])
        row(name, f"{used:.2f} s", f"{ratios[0]:.1f}", f"{delay:.2f} s", f"{ratios[1]:.2f}")
    heading("`process --separate`", "Peak memory", "× the first")
    with tempfile.TemporaryDirectory() as folder:
        peaks, path = [], Path(folder) / "room.wav"
        for repeats in (4, 40):
            soundfile.write(path, np.tile(next(iter(scenes.values()))[0], (repeats, 1)), 16_000)
            peaks.append(process_cost(path, *SOUND, "--separate", folder, "--force")[1])
            row(f"{repeats * SECONDS} s", f"{peaks[-1]:.0f} MB", f"{peaks[-1] / peaks[0]:.2f}")
