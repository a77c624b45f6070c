"""Capture through the real PortAudio. Faults that a file cannot have are put into its answers."""

import sys
import threading
from contextlib import closing
from itertools import islice

import numpy as np
import pytest

from streamdoa.errors import InputError, ServiceError
from streamdoa.inputs.devices import capture, portaudio
from streamdoa.inputs.devices.card import Card
from streamdoa.wire.frames import decode_frame
from tests.alsa import needs_portaudio
from tests.services import wait_until

pytestmark = needs_portaudio
RAMP = np.arange(6 * 16000, dtype="f4").reshape(-1, 6)


def opened(name, channels=None, picked=None, rate=16000):
    portaudio.rescan()
    return closing(Card(name, channels, picked, rate, None))


def frames_of(card, stop=None):
    for _, payload in card.messages(stop or threading.Event()):
        yield decode_frame("", payload, None, 0)


def test_samples_come_exactly_in_frames_of_20_ms(cards):
    cards.microphones("USB Array", RAMP, channels=6)
    with opened("array usb", picked=(1, 2, 3, 4)) as card:
        frames = list(islice(frames_of(card), 50))
    assert np.array_equal(np.concatenate([frame.samples() for frame in frames]), RAMP)
    assert [(frame.seq, frame.offset) for frame in frames] == [(k, 320 * k) for k in range(50)]
    assert set(np.diff([frame.t_ns for frame in frames])) == {20_000_000}


@pytest.mark.parametrize(("name", "channels"), [("", 2), ("1", 4), ("left", 3), ("LEFT 2", 4)])
def test_a_card_by_default_number_or_name(cards, name, channels):
    for each, count in (("left", 3), ("left 2", 4), ("default", 2)):
        cards.microphones(each, RAMP, count)
    with opened(name, rate=None) as card:
        assert (card.channels, card.sample_rate) == (channels, 44100)


@pytest.mark.parametrize(
    ("name", "channels", "picked", "message"),
    [
        ("roof", None, None, r"matches 'roof'. There are: 0 'mic six' \(6 channels\), .*holds it"),
        ("7", None, None, "no sound card matches '7'"),
        ("mic", None, None, "several .* 0 'mic six' .* 1 'mic one' .* or the number"),
        ("six", 8, None, "has 6 channels, and the array needs 8"),
        ("six", None, (1, 6), "has 6 channels, and the array needs 7"),
        ("one", None, None, "has 1 channel, and the array needs 2"),
        ("pulse", None, None, "does not tell how many channels .* give --sensors"),
        ("pulse", None, (1, 2), "give --stream-channels"),
    ],
)
def test_a_card_that_does_not_suit(cards, name, channels, picked, message):
    for each, count in (("mic six", 6), ("mic one", 1), ("pulse", None)):
        cards.microphones(each, RAMP, count)
    with pytest.raises(InputError, match=message):
        opened(name, channels, picked)


def test_spare_channels_are_warned_of(cards, cli, tmp_path):
    cards.microphones("six", RAMP, 6)
    portaudio.rescan()
    said = cli("record", tmp_path / "a.sdoa", "--input=audio:", "--sensors=4", "--count=1").err
    assert "has 6 channels, and the first 4 are taken" in said


def test_a_refused_rate_names_those_that_work(cards, capfd):
    cards.microphones("six", RAMP)
    with pytest.raises(InputError, match=r"refuses a sample rate of 10.5: it takes 8000, 16000"):
        opened("six", 6, rate=10.5)
    assert "pa_linux_alsa.c" not in capfd.readouterr().err


def test_a_listed_card_that_cannot_be_opened(cards):
    cards.microphones("six", RAMP, 6)
    portaudio.rescan()
    cards.remove("six")
    with pytest.raises(ServiceError, match="cannot open 'six', which another program may hold"):
        Card("six", None, None, None, None)


def test_an_overrun_is_a_gap(cards, monkeypatch):
    cards.microphones("six", RAMP, 6)
    stream, overruns = portaudio.library().InputStream, iter([False, True])
    read = stream.read
    monkeypatch.setattr(stream, "read", lambda *a: (read(*a)[0], next(overruns, False)))
    with opened("six") as card:
        frames = list(islice(frames_of(card), 50))
    steps = np.diff([(frame.seq, frame.offset) for frame in frames], axis=0)
    assert (steps > [1, 320]).sum(axis=0).tolist() == [1, 1]


def test_a_card_that_nobody_reads_takes_bounded_memory(cards):
    cards.microphones("six", RAMP, 6)
    portaudio.rescan()
    listed = portaudio.devices("input")
    with closing(capture.Capture(listed[0], listed, 6, 16000)) as reader:
        reader.start()
        wait_until(reader.reads.full)
        assert np.array_equal(reader.reads.get().rows[0], RAMP[0])


@pytest.mark.parametrize("is_silent", [False, True], ids=["fails", "stalls"])
def test_a_lost_card_is_found_under_another_number(cards, monkeypatch, is_silent):
    monkeypatch.setattr(capture, "RETRY_S", 0.02)
    monkeypatch.setattr(capture, "STALL_S", 0.05)
    cards.microphones("Array", RAMP, 6)
    cards.microphones("Webcam", 0 * RAMP, 6)
    module, unplugged, after_gaps = portaudio.library(), threading.Event(), []
    available = module.InputStream.read_available.fget

    def unless_unplugged(stream):
        if unplugged.is_set() and not is_silent:
            raise module.PortAudioError("No such device")
        return 0 if unplugged.is_set() else available(stream)

    def read_to_a_gap():
        offset = 0
        for frame in frames_of(card, stop):
            if frame.offset != offset:
                return after_gaps.append(frame)
            offset += frame.snapshots
            has_begun.set()

    monkeypatch.setattr(module.InputStream, "read_available", property(unless_unplugged))
    with opened("0") as card:
        stop, has_begun = threading.Event(), threading.Event()
        threading.Thread(target=read_to_a_gap, daemon=True).start()
        try:
            assert has_begun.wait(30)
            cards.remove("Array")
            unplugged.set()
            wait_until(lambda: "is lost, and is awaited: it is unplugged" in card.trouble)
            cards.microphones("Array", -RAMP, 6)
            unplugged.clear()
            wait_until(lambda: after_gaps)
        finally:
            stop.set()
        assert np.array_equal(after_gaps[0].samples(), -RAMP[:320]) and not card.trouble


def test_a_card_is_known_by_its_model_and_not_mistaken_for_its_twin():
    lost, twin, returned = (
        portaudio.Device(0, f"Array: USB Audio (hw:{number},0)", "ALSA", "input", 6, 16000)
        for number in (1, 2, 3)
    )
    assert capture.found_again(lost, {twin.name}, [twin, returned]) is returned
    with pytest.raises(ServiceError, match="unplugged"):
        capture.found_again(lost, {twin.name}, [twin])


@pytest.mark.parametrize(
    ("error", "remedy"),
    [("ImportError", r"streamdoa\[audio\]"), ("OSError", "apt install libportaudio2")],
)
def test_what_is_missing_is_named(tmp_path, monkeypatch, error, remedy):
    (tmp_path / "sounddevice.py").write_text(f"raise {error}('not found')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    with pytest.raises(ServiceError, match=remedy):
        portaudio.library.__wrapped__()
