from itertools import pairwise

import numpy as np
import pyroomacoustics
import pytest
import soundfile
from scipy.signal import upfirdn

from streamdoa.pipeline import processor
from streamdoa.pipeline.intake import Intake
from streamdoa.pipeline.narrowband import Narrowband, apply_all
from streamdoa.pipeline.processor import snapshot_blocks
from streamdoa.pipeline.segmenter import Segmenter
from tests.physics import arrivals, circle, line, noise
from tests.pipeline.planning import planner
from tests.services import frame, json_lines

RATE = 8000


def through(settings, samples, cuts, lost=(), segmenter=None):
    segmenter, plan_for = (
        segmenter or Segmenter(),
        planner(sensors=samples.shape[1], **settings).plan_for,
    )
    intake, segments = Intake(samples.shape[1]), []
    for seq, (start, stop) in enumerate(pairwise([0, *cuts, len(samples)])):
        payload = frame(samples[start:stop], seq=seq, t_ns=start * 10**9 // RATE, sample_rate=RATE)
        if seq not in lost:
            segments += segmenter.cut(intake.frame([payload], 0), plan_for)
    segments = [segment for segment in segments if segment.count]
    return np.vstack([*snapshot_blocks(segments)]), np.concatenate(
        [segment.times for segment in segments]
    )


def tone(hertz, count):
    return np.exp(2j * np.pi * hertz / RATE * np.arange(count))[:, None]


@pytest.mark.parametrize("seam_bytes", [0, 10**9])
@pytest.mark.parametrize(
    "options",
    [
        {"integrate": 7},
        {"bandwidth": 400},
        {"bandwidth": 400, "integrate": 3},
        {"bandwidth": 400, "integrate": 40},
        {"bandwidth": 8000, "integrate": 40},
    ],
)
def test_how_a_stream_is_cut_into_frames_changes_nothing(options, seam_bytes, monkeypatch):
    monkeypatch.setattr(processor, "SEAM_BYTES", seam_bytes)
    samples = noise(np.random.default_rng(0), 4000, 3)
    whole = through(options, samples, [])
    cut = through(options, samples, [1, 2, 30, 700, 701, 1234, 3990])
    np.testing.assert_array_equal(cut[0], whole[0])
    np.testing.assert_array_equal(cut[1], whole[1])


@pytest.mark.parametrize(
    ("hertz", "low", "high"),
    [(-1000, 0.999, 1.001), (-1050, 0.98, 1.02), (-1200, 0, 0.003), (1000, 0, 0.001)],
)
def test_the_band_passes_and_the_rest_does_not(hertz, low, high):
    wave = arrivals(line(3), 20)
    out, _ = through({"bandwidth": 200, "center_offset": -1000}, tone(hertz, 2000) * wave, [])
    assert low <= np.abs(out).min() and np.abs(out).max() <= high
    np.testing.assert_allclose(out / out[:, :1], np.tile(wave / wave[0], (len(out), 1)), atol=0.02)


def test_white_noise_stays_white():
    out, _ = through({"bandwidth": 800}, noise(np.random.default_rng(0), 200_000, 2), [])
    power = np.mean(np.abs(out) ** 2)
    assert (
        power == pytest.approx(0.1, rel=0.05)
        and abs(np.mean(out[1:] * out[:-1].conj())) < 0.04 * power
    )


def test_a_pulse_comes_out_at_its_own_time():
    pulse = np.exp(-(((np.arange(4000) - 2400) / 100.0) ** 2))[:, None] * np.ones(2)
    out, times = through({"bandwidth": 400}, pulse, [1000, 2390])
    assert times[np.abs(out[:, 0]).argmax()] == 2400 * 10**9 // RATE


def test_nothing_is_filtered_across_a_gap():
    samples = np.repeat([1.0, 9, 5], 1000)[:, None] * np.ones(2)
    segmenter = Segmenter()
    out, _ = through({"bandwidth": 400, "integrate": 2}, samples, [1000, 2000], [1], segmenter)
    assert set(np.round(np.abs(out[:, 0]), 3)) == {1, 5} and segmenter.resets == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["room.WAV", "room.flac"])
def test_a_tone_in_a_room(cli, lab, tmp_path, name):
    rate, centre, bearing = 16_000, np.array([4, 3.5, 1.5]), np.radians(-112)
    room = pyroomacoustics.ShoeBox(
        [8, 7, 3], fs=rate, materials=pyroomacoustics.Material(0.7), max_order=6
    )
    signal = np.sin(2 * np.pi * 2000 / rate * np.arange(rate))
    room.add_source(centre + 1.5 * np.array([np.cos(bearing), np.sin(bearing), 0]), signal=signal)
    room.add_microphone_array((centre + np.pad(circle(8, 0.08), ((0, 0), (0, 1)))).T)
    room.simulate()
    heard = room.mic_array.signals.T[:rate]
    heard = 0.5 * heard / np.abs(heard).max() + 0.01 * np.random.default_rng(0).standard_normal(
        heard.shape
    )
    soundfile.write(tmp_path / name, heard, rate, "PCM_16")
    flags = ["--radius-m", 0.08, "--speed", 343, "--bandwidth", 200, "--integrate", 20]
    results = json_lines(cli("process", tmp_path / name, *flags, "--center-offset", 2000).out)
    assert len(results) == 9
    assert all(abs(r["doa_deg"][np.argmax(r["power"])] + 112) < 2 for r in results)

    source = lab.free_endpoint()
    node = lab.node("--sensors", 8, *flags, "--frequency", 2000, "--lossless", source=source)
    assert lab.start("replay", tmp_path / name, "--output", source, "--flat-out").wait() == 0
    assert node.take(9) == results
    assert "--bandwidth" in cli("process", tmp_path / name, code=2).err


@pytest.mark.parametrize("decimation", [2, 5, 7, 96, 601])
@pytest.mark.parametrize("is_real", [False, True])
def test_channels_together_equal_a_plain_filter_of_each(decimation, is_real):
    samples = noise(np.random.default_rng(0), 30 * decimation + 3, 3).astype(np.complex64)
    samples = samples.real if is_real else samples
    bands = tuple(Narrowband(1.0, offset, decimation, is_real) for offset in np.arange(9) / 21)
    for band, found in zip(bands, apply_all(bands, samples), strict=True):
        plain = upfirdn(band.taps[::-1], samples, down=decimation, axis=0)[16 : 16 + len(found)]
        assert len(found) == 15 + (decimation == 2)
        assert np.linalg.norm(found - plain) < 10 ** (-90 / 20) * np.linalg.norm(plain)


def test_a_bad_sample_spoils_only_the_outputs_that_hold_it():
    samples = np.ones((400, 2), np.complex64)
    samples[201, 1] = np.nan
    spoilt = np.argwhere(np.isnan(Narrowband(1.0, 0.1, 10, False).apply(samples)))
    assert spoilt.tolist() == [[output, 1] for output in range(5, 21)]


@pytest.mark.slow(sample=4)
@pytest.mark.parametrize("size", [1e3, 1e20, 1e38])
@pytest.mark.parametrize(("frame_size", "place"), [(1, 0), (1, 700), (50, 0), (50, 730), (1500, 9)])
def test_dc_removal_recovers_from_one_wild_sample(size, frame_size, place):
    clean = noise(np.random.default_rng(0), 3000, 3)
    samples = clean + np.array([2, -1j, 0])
    samples[place, 1] = size
    out, _ = through({"remove_dc": True}, samples, range(frame_size, 3000, frame_size))
    assert np.abs(out - clean)[800:].max() < 0.15


@pytest.mark.parametrize("frame_size", [1, 100])
def test_dc_removal_follows_a_step_far_above_the_noise(frame_size):
    clean = noise(np.random.default_rng(0), 12_000, 2)
    samples = clean + 300 * (np.arange(12_000) >= 500)[:, None]
    out, _ = through({"remove_dc": True}, samples, range(frame_size, 12_000, frame_size))
    assert np.abs(out - clean)[-100:].max() < 3
