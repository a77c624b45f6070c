import os
import signal

import numpy as np
import pytest

from streamdoa.inputs.devices import portaudio
from streamdoa.settings.peers import for_reader, for_sender
from streamdoa.transport.link import FRAMES_ENDPOINT, RESULTS_ENDPOINT
from tests.alsa import needs_portaudio
from tests.physics import circle, sound
from tests.services import json_lines, wait_until

pytestmark = needs_portaudio
ARRAY = 'radius_m = 0.04\nspeed = 343\nchannels = [1, 2, 3, 4]\ninput = "audio:ReSpeaker"\n'
SIX = np.pad(0.1 * sound(circle(4, 0.04), 50, 48000), [(0, 0), (1, 1)]).astype("<f4")


@pytest.mark.slow
def test_a_node_hears_a_card_reloads_and_stops_though_the_driver_hangs(lab, cards, tmp_path):
    card, config = cards.paced_microphones("ReSpeaker"), tmp_path / "room.toml"
    config.write_text(settings := ARRAY + "stream_channels = 6\nsample_rate = 16000\n")
    node = lab.node("--config", config, "--lossless", source="audio:ReSpeaker")

    def bearing():
        os.write(card, SIX[:25600].tobytes())  # Five times the card's buffer.
        return node.take(3)[-1]["doa_deg"]

    assert bearing() == pytest.approx([50], abs=2)
    config.write_text(settings.replace("16000", "48000"))
    node.process.popen.send_signal(signal.SIGHUP)
    node.process.expect("reload refused.* 6 channels at 16000 Hz, and only a restart")
    config.write_text(settings + "mounting_offset_deg = 30\n")
    node.process.popen.send_signal(signal.SIGHUP)
    node.process.expect("reloaded the settings")
    assert bearing() == pytest.approx([80], abs=2)
    wait_until(lambda: "'ReSpeaker' is lost" in node.status()["causes"].get("card", ""))
    status = node.stop()
    assert (status["gaps"], status["rejected"]) == (0, 0)


def test_a_wrong_name_lists_the_cards(lab, cards):
    cards.microphones("ReSpeaker", SIX, 6)
    process = lab.start("run", "--input", "audio:roof")
    assert process.wait() == 2 and "0 'ReSpeaker' (6 channels)" in process.log


def test_the_colon_is_needed(cli):
    assert "give audio: with its colon" in cli("run", "--input", "audio", code=2).err


def test_a_reader_takes_a_nodes_file_that_holds_only_its_card(cli, tmp_path):
    (config := tmp_path / "room.toml").write_text('input = "audio:"')
    assert for_reader({"input": "audio:"})["input"] == RESULTS_ENDPOINT
    assert for_sender({"input": "audio:"})["output"] == FRAMES_ENDPOINT
    cli("generate", "--config", config, "--sensors", 4, "-o", tmp_path / "a.npy")


def test_the_other_commands_take_a_card(cli, cards, in_a_folder, tmp_path):
    cards.microphones("ReSpeaker", np.tile(SIX, (4, 1)), 6)
    portaudio.rescan()
    (tmp_path / "room.toml").write_text(ARRAY + "sample_rate = 16000")
    config = "--config", "room.toml"
    assert "recorded 100 frames" in cli("record", "room.sdoa", *config, "--count", 100).err
    found = json_lines(cli("process", "room.sdoa", *config).out)
    assert found[0]["doa_deg"] == pytest.approx([50], abs=2)
    assert "noise (dB)" in cli("noise", *config, "--snapshots", 100).out
    assert "gain (dB)" in cli("calibrate", *config, "--doa-deg", 50, "--snapshots", 100).out


def test_check_finds_a_cards_silent_channel(cli, cards, tmp_path):
    cards.microphones("ReSpeaker", SIX, 6)
    portaudio.rescan()
    array = "--radius-m=0.04", "--speed=343", "--sample-rate=16k", "--channels=0,1,2,3"
    said = cli("check", "--input=audio:", *array, "--seconds=0.2", code=1).out
    assert "Nothing comes from channel 0" in said
