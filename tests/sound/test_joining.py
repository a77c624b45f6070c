"""Choosing, joining and timing, under a simulated clock."""

import threading

import numpy as np
import pytest

from streamdoa.playback.choice import Wanted
from streamdoa.playback.jitter import JitterBuffer
from streamdoa.playback.joining import Joiner
from streamdoa.playback.level import Leveller
from streamdoa.playback.piping import AFTER_END_S, PipeOutput
from streamdoa.playback.resampling import Resampler
from tests.sound.pieces import RATE, SIZE, piece, tone

ONES = np.ones(SIZE)


def joined(wanted, pieces):
    joiner = Joiner(wanted)
    parts = [joiner.add(each, each.offset / RATE) for each in pieces]
    return [part for part in (*parts, joiner.flush(1e9)) if part]


def ids(parts):
    return [part.heard and part.heard.id for part in parts]


def test_the_strongest_is_kept_until_another_is_clearly_stronger_and_nothing_clicks():
    levels = [0.1] * 2 + [0.6] * 8 + [1.0] * 4
    pieces = [
        each
        for step, level in enumerate(levels)
        for each in (piece(2, step, -tone(60, step, level)), piece(1, step, tone(100, step)))
    ]
    parts = joined(Wanted(), pieces)
    assert ids(parts) == [1] * 10 + [2] * 4
    assert np.abs(np.diff(np.concatenate([part.samples for part in parts]))).max() < 0.05


def test_a_talker_is_followed_as_it_moves_and_through_a_pause_but_not_through_a_restart():
    walk = {0: 150, 1: -175, 2: -160, 3: -140, 9: -135, 20: 0}
    pieces = [piece(1, step, ONES, angle) for step, angle in walk.items()]
    pieces.insert(4, piece(2, 3, ONES, 170))
    parts = joined(Wanted(doa_deg=180), [*pieces, piece(1, 0, ONES, -135)])
    assert ids(parts) == [None, 1, 1, 1, 1, None, None]
    assert [part.skipped for part in parts] == [None, 0, 0, 0, 5 * SIZE, 10 * SIZE, None]
    assert not parts[0].samples.any()


def test_a_source_that_is_nearer_by_the_compass_takes_over():
    places = (1, 0, 105), (1, 1, 105), (2, 1, 91)
    pieces = [piece(id, step, ONES, bearing_deg=bearing) for id, step, bearing in places]
    assert ids(joined(Wanted(bearing_deg=90), pieces)) == [1, 2]


@pytest.mark.parametrize(
    ("wanted", "heard"),
    [(Wanted(), 1), (Wanted(id=3), 3), (Wanted(stream="b"), 2), (Wanted(frequency=1.002e6), 3)],
)
def test_one_channel_of_several_is_heard(wanted, heard):
    channels = {1: {"stream": "a"}, 2: {"stream": "b"}, 3: {"stream": "b", "frequency": 1e6}}
    pieces = [piece(id, step, ONES, **more) for step in range(8) for id, more in channels.items()]
    assert list(filter(None, ids(joined(wanted, pieces)))) == [heard] * 8


def test_a_step_waits_for_a_late_piece_but_not_for_a_lost_one():
    joiner = Joiner(Wanted(id=2))
    joiner.add(piece(1, 0, ONES), 0)
    assert joiner.flush(0.01) is None
    joiner.add(piece(2, 0, ONES), 0.02)
    assert joiner.flush(0.03).heard.id == 2
    joiner.add(piece(1, 1, ONES), 0.25)
    assert joiner.flush(0.26) is None
    faded = joiner.flush(0.5).samples
    assert faded[0] > 0.99 and not faded[160:].any()


@pytest.mark.parametrize("late_s", [0, 0.5], ids=["on time", "late"])
def test_silence_flows_in_pauses_and_time_stays_true(tmp_path, late_s):
    pieces = [piece(1, step, ONES, is_last=True) for step in (0, 8, 16)]
    parts = dict(zip((0, round(200 + 100 * late_s), 400), joined(Wanted(), pieces), strict=True))
    with (path := tmp_path / "heard").open("wb") as file:
        output = PipeOutput(file.fileno(), "f32", None, None, threading.Event())
        for tick in range(501):
            output.take(parts[tick], tick / 100) if tick in parts else output.idle(tick / 100)
    heard = np.fromfile(path, "<f4")
    assert heard[17 * SIZE - 1] == 1 and not heard[17 * SIZE + 160 :].any()
    assert len(heard) / (4 * SIZE) == pytest.approx(5 - AFTER_END_S, abs=0.02)
    assert np.abs(np.diff(heard)).max() < 0.02
    assert heard.sum() == pytest.approx(3 * SIZE, abs=5)


@pytest.mark.parametrize(("given", "wanted"), [(48000, 16000), (16000, 44100)])
def test_resampling_keeps_a_tone_and_removes_what_would_alias(given, wanted):
    times = np.arange(given) / given
    samples = np.sin(2 * np.pi * 3000 * times) + (given > wanted) * np.sin(2 * np.pi * 9000 * times)
    resampler = Resampler(given, wanted)
    found = np.concatenate([resampler.convert(each) for each in np.split(samples, [1, 9, 5000])])
    assert wanted - 100 < len(found) <= wanted
    assert (
        np.abs(found - np.sin(2 * np.pi * 3000 * np.arange(len(found)) / wanted))[100:].max() < 1e-3
    )


@pytest.mark.parametrize("drift", [-1e-3, 1e-3])
def test_the_buffer_neither_runs_dry_nor_grows_when_the_clocks_differ(drift):
    buffer, resampler, rng = JitterBuffer(1000), Resampler(1000, 1000), np.random.default_rng(0)
    arrivals = list(0.25 * np.arange(1200) * (1 + drift) + rng.uniform(0, 0.02, 1200))[::-1]
    now, played = 0.0, []
    while arrivals:
        if arrivals[-1] <= (now := now + 0.02):
            buffer.put(resampler.convert(np.ones(250), buffer.speed), arrivals.pop())
        played.append(buffer.take(20, now)[0])
    assert np.concatenate(played)[500:].min() > 0.99
    assert buffer.take(2000, now)[0].sum() < 400


def test_a_backlog_is_skipped():
    buffer = JitterBuffer(1000)
    for _ in range(101):
        buffer.put(np.ones(250), 0)
    assert 200 < buffer.take(30_000, 1)[0].sum() < 1300


def test_quiet_speech_is_raised_and_a_shout_is_not():
    leveller = Leveller()
    peaks = [leveller.levelled(tone(100, 0, level), RATE)[200:].max() for level in (0.01, 1, 0.01)]
    assert peaks == pytest.approx([0.5, 0.5, 0.005], rel=0.05)
