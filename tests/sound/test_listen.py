import os
import pty
import shutil
import subprocess
import time
import wave
from contextlib import closing

import msgpack
import numpy as np
import pytest

from streamdoa.inputs.devices import portaudio
from streamdoa.playback.joining import Part
from streamdoa.playback.loudspeaker import Loudspeaker
from tests.alsa import needs_portaudio
from tests.services import COMMAND, wait_until
from tests.sound.pieces import RATE, SIZE, payload, tone

IQ = np.exp(0.1j * np.arange(SIZE)).astype("c8")
FLOWGRAPH = """
from gnuradio import blocks, gr
graph, source = gr.top_block(), blocks.file_descriptor_source(gr.sizeof_gr_complex, 0)
graph.connect(source, blocks.head(gr.sizeof_gr_complex, 4000), sink := blocks.vector_sink_c())
graph.run()
print(sink.data()[-1])
"""


class Stage:
    """Stands in for a node."""

    def __init__(self, lab):
        self._lab, self._socket = lab, lab.sender()
        self.input = "--input", self._socket.last_endpoint.decode()

    def listen(self, *arguments, **options):
        process = self._lab.start("listen", *self.input, *arguments, **options)
        self.await_subscriptions()
        return process

    def await_subscriptions(self):
        assert {self._socket.recv(), self._socket.recv()} == {b"\1signal", b"\1status"}

    def status(self, separate=True, **more):
        status = {"v": 1, "settings": {"separate": separate}} | more
        self._socket.send_multipart([b"status", msgpack.packb(status)])

    def signal(self, *arguments, **more):
        self._socket.send_multipart([b"signal", payload(*arguments, **more)])


@pytest.fixture
def stage(lab):
    return Stage(lab)


def piped_into(reader):
    """For `command`: what follows it is the writer's arguments."""
    return ["bash", "-o", "pipefail", "-c", f'"$@" | {reader}', "-", *COMMAND]


@pytest.mark.slow
def test_a_talker_goes_to_a_wav_with_its_pauses_and_the_log_tells_the_story(stage, tmp_path):
    path = tmp_path / "one.wav"
    command = ["bash", "-c", f'exec "$@" > {path}', "-", *COMMAND]
    process = stage.listen("--doa-deg", 40, command=command)
    stage.status(stale=True)
    process.expect("waiting for a source within 20° of 40°: the node gets no frames")
    for step in range(3):
        stage.signal(1, step, tone(300, step, 30000), -90, full_scale=32768.0)
        if step:
            stage.signal(2, step, tone(440, step, 16384), 45, full_scale=32768.0, is_last=step > 1)
    process.expect("hearing source 2 at 45° of 'room'")
    wait_until(lambda: path.stat().st_size > 2 * 4 * SIZE)
    assert process.stop() == 0
    assert "the node has 1 at -90°" in process.log and "one channel at 16000 Hz" in process.log
    with wave.open(str(path)) as file:
        assert (file.getframerate(), 44 + 2 * file.getnframes()) == (RATE, path.stat().st_size)
        heard = np.frombuffer(file.readframes(4 * SIZE), "<i2")
    assert np.abs(heard[SIZE : 3 * SIZE] - tone(440, 1, 16384, 2))[160:].max() <= 1
    assert not heard[:SIZE].any() and not heard[3 * SIZE + 320 :].any()


def test_a_reader_that_has_enough_ends_it_quietly(stage, tmp_path):
    reader = piped_into(f"head -c 8000 > {tmp_path / 'raw'}")
    process = stage.listen("--format", "s16", "--rate", "8k", "--gain-db", -6.02, command=reader)
    stage.signal(1, 0, tone(440, 0), is_last=True)
    assert process.wait() == 0 and "error" not in process.log
    heard = np.fromfile(tmp_path / "raw", "<i2")[100:1900]
    assert np.abs(heard - tone(440, 0, 8192)[::2][100:1900]).max() < 10


@pytest.mark.skipif(not shutil.which("grcc"), reason="GNU Radio is not installed")
def test_iq_goes_to_gnu_radio(stage):
    process = stage.listen(command=piped_into(f"/usr/bin/python3 -c '{FLOWGRAPH}'"))
    stage.signal(1, 0, IQ, frequency=433.92e6, is_last=True)
    assert process.wait() == 0 and "raw complex 32-bit floats" in process.log
    assert complex(process.output.splitlines()[-1]) == pytest.approx(IQ[-1])


def test_a_node_that_does_not_separate_is_named(stage):
    process = stage.listen()
    stage.status(separate=False)
    assert process.wait() == 2 and "does not run with --separate" in process.log


def test_complex_samples_do_not_go_into_a_wav(stage):
    process = stage.listen("--format", "wav")
    stage.signal(1, 0, IQ)
    assert process.wait() == 2 and "give --format cf32" in process.log


def test_flags_that_contradict(cli):
    assert "keep one" in cli("listen", "--id", 1, "--doa-deg", 0, code=2).err
    assert "for a pipe" in cli("listen", "--device", "", "--format", "s16", code=2).err


@needs_portaudio
def test_on_a_terminal_it_plays_at_a_level_that_can_be_heard(stage, cards):
    played, (master, terminal) = cards.loudspeaker("default"), pty.openpty()
    command = [*COMMAND, "listen", *stage.input]
    with subprocess.Popen(command, stdout=terminal, stderr=subprocess.PIPE, text=True) as process:
        try:
            stage.await_subscriptions()
            stage.signal(1, 0, tone(440, 0, 0.01, steps=2))

            def sound():
                samples = np.fromfile(played, "<f4") if played.exists() else np.zeros(0)
                return np.trim_zeros(samples)

            wait_until(lambda: len(sound()) > 7900)
            heard = sound()[:7900]
            stage.signal(1, 5, IQ)
            log = process.communicate(timeout=30)[1]
        finally:
            process.kill()
            os.close(master)
            os.close(terminal)
    assert np.abs(heard - tone(440, 0, 0.5, steps=2)[:7900])[200:].max() < 0.002
    assert "playing on 'default' at 16000 Hz" in log
    assert process.returncode == 2 and "cannot be played: pipe it" in log


@needs_portaudio
def test_a_rate_that_the_card_refuses_is_converted(cards, monkeypatch):
    played = cards.loudspeaker("speaker")
    portaudio.rescan()
    module = portaudio.library()

    def fussy(real=module.OutputStream, **options):
        if options["samplerate"] != 44100:
            raise module.PortAudioError("Invalid sample rate", -9997)
        return real(**options)

    monkeypatch.setattr(module, "OutputStream", fussy)
    with closing(Loudspeaker("speak", None, 1.0)) as output:
        output.take(Part(tone(400, 0), RATE, None, None, {}), time.monotonic())
        wait_until(lambda: np.count_nonzero(np.fromfile(played, "<f4")) > 10_000)
    heard = np.trim_zeros(np.fromfile(played, "<f4"))[:8820]
    assert np.abs(np.fft.rfft(heard)).argmax() * 44100 / 8820 == 400
