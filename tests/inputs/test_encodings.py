"""Samples as sound cards, ffmpeg and their containers encode them, in files and on pipes."""

import io
import os
import struct
import threading

import numpy as np
import pytest
import soundfile

from streamdoa.errors import InputError
from streamdoa.inputs.hints import PipeSettings
from streamdoa.inputs.pipe import Pipe
from tests.physics import line, snapshots
from tests.services import json_lines

COUNTS = np.random.default_rng(0).normal(0, 2**19, (2001, 3)).astype("<i4")
SOUND = COUNTS / 2**23
PACKED = COUNTS.view(np.uint8).reshape(-1, 4)[:, :3]
GUID = bytes.fromhex("f3acd3118cd100c04f8edb8a")


def form(bits, width=4, subformat=None):
    plain = struct.pack("<HHIIHH", 0xFFFE if subformat else 1, 3, 8000, 0, 3 * width, bits)
    return plain + (struct.pack("<HHI", 22, bits, 0) + subformat if subformat else b"")


def chunk(name, body, size=None):
    return name + struct.pack("<I", size or len(body)) + body + bytes(len(body) % 2)


def riff(fmt, data):
    return b"RIFF\0\0\0\0WAVE" + chunk(b"fmt ", fmt) + chunk(b"data", data.tobytes())


def rf64(magic, size):
    sizes = chunk(b"ds64", struct.pack("<QQQI", 0, size, 0, 0)) + chunk(b"fmt ", form(24, 3))
    rest = chunk(b"data", PACKED.tobytes(), 0xFFFFFFFF) + chunk(b"LIST", b"INFO" * 9) * bool(size)
    return magic + b"\xff\xff\xff\xffWAVE" + sizes + (rest if size else rest[:-1])


def w64_of_floats(size):
    fmt = form(32, subformat=bytes.fromhex("0300000000001000800000aa00389b71"))
    head = b"riff" + bytes.fromhex("2e91cf11a5d628db04c10000") + bytes(8) + b"wave" + GUID
    head += b"fmt " + GUID + struct.pack("<Q", 64) + fmt + b"data" + GUID + struct.pack("<Q", size)
    return head + SOUND.astype("<f4").tobytes()


def written(container, subtype="PCM_16"):
    soundfile.write(buffer := io.BytesIO(), SOUND, 8000, subtype, format=container)
    return buffer.getvalue()


def through_a_pipe(tmp_path, data, **settings):
    os.mkfifo(fifo := tmp_path / "fifo")
    writer = threading.Thread(target=fifo.write_bytes, args=[data], daemon=True)
    writer.start()
    pipe = Pipe(fifo, PipeSettings(**settings), 3, 8000, threading.Event())
    samples = np.concatenate([frame.samples() for frames in pipe.frames() for frame in frames])
    assert not pipe.faults
    return samples


WAVS = {
    "24 bits under zeros": riff(form(24), COUNTS & 0xFFFFFF),
    "24 bits under their sign": riff(form(24), COUNTS),
    "24 bits under junk": riff(form(24), COUNTS & 0xFFFFFF | 0x5A000000),
    "24 bits under zeros, stated as 32": riff(form(32), COUNTS & 0xFFFFFF),
    "24 bits on top": riff(form(24), COUNTS << 8),
    "RF64": rf64(b"RF64", PACKED.size),
    "BW64": rf64(b"BW64", PACKED.size),
    "RF64 from a pipe": rf64(b"RF64", 0),
    "W64 of floats": w64_of_floats(24 + 4 * SOUND.size) + bytes(4) + b"junk" + GUID + bytes(8),
    "W64 from a pipe": w64_of_floats(2**63 - 1),
    "W64 with its header twice": w64_of_floats(23)[:128] + w64_of_floats(24),
    "W64 that ends with its header": (
        w64_of_floats(23)[:128] + w64_of_floats(24) + w64_of_floats(2**64 - 80)[:128]
    ),
    "libsndfile's W64": written("W64", "FLOAT"),
    "libsndfile's RF64": written("RF64", "FLOAT"),
}


@pytest.mark.parametrize("name", WAVS)
def test_kinds_of_wav(load, tmp_path, name):
    (tmp_path / "a.wav").write_bytes(WAVS[name])
    samples, file = load(tmp_path / "a.wav")
    np.testing.assert_array_equal(samples, SOUND)
    assert not file.faults
    np.testing.assert_array_equal(through_a_pipe(tmp_path, WAVS[name]), SOUND)


@pytest.mark.parametrize("name", ["arec_s24z.wav", "ff_f32.w64", "ffp_rf64.wav"])
def test_files_of_arecord_and_ffmpeg(cli, data, name):
    done = cli("process", data / "awkward/audio" / name, "--radius-m", "45mm", "--speed", 343)
    found = [result["doa_deg"] for result in json_lines(done.out)]
    assert found and found == [pytest.approx([40], abs=2)] * len(found)


def test_ambisonic_components_are_named(load, tmp_path):
    fmt = form(32, subformat=bytes.fromhex("010000002107d3118644c8c1ca000000"))
    (tmp_path / "a.wav").write_bytes(riff(fmt, COUNTS))
    assert "ambisonic" in load(tmp_path / "a.wav")[1].faults[0]


@pytest.mark.parametrize("container", ["FLAC", "AU", "CAF", "AIFF", "Ogg", "npy"])
def test_no_container_passes_for_raw_samples(load, tmp_path, container):
    np.save(array := io.BytesIO(), SOUND)
    subtype = "VORBIS" if container == "Ogg" else "PCM_16"
    data = array.getvalue() if container == "npy" else written(container, subtype)
    with pytest.raises(InputError, match=container):
        through_a_pipe(tmp_path, data[:4000], dtype="ri16_le")
    (tmp_path / "a.raw").write_bytes(data)
    if container not in ("FLAC", "npy"):
        with pytest.raises(InputError, match=container):
            load(tmp_path / "a.raw", 3, dtype="ri16_le")


def test_a_wav_called_raw_is_read_as_wav(load, tmp_path):
    (tmp_path / "a.raw").write_bytes(written("WAV", "FLOAT"))
    np.testing.assert_array_equal(load(tmp_path / "a.raw", 3, dtype="rf32_le")[0], SOUND)


@pytest.mark.parametrize(
    ("name", "stored"),
    [
        ("s24_le", COUNTS & 0xFFFFFF),
        ("s24_le", COUNTS),
        ("s24_be", COUNTS.astype(">i4")),
        ("s24_3le", PACKED),
        ("s24le", PACKED),
        ("s24be", PACKED[:, ::-1]),
        ("s32_le", COUNTS),
        ("float_le", COUNTS.astype("<f4")),
        ("f64be", COUNTS.astype(">f8")),
        ("float32", COUNTS.astype("<f4")),
    ],
)
def test_raw_sound(load, tmp_path, name, stored):
    (tmp_path / "a.raw").write_bytes(stored.tobytes())
    samples, file = load(tmp_path / "a.raw", 3, dtype=name)
    np.testing.assert_array_equal(samples, COUNTS)
    assert not file.faults
    np.testing.assert_array_equal(through_a_pipe(tmp_path, stored.tobytes(), dtype=name), COUNTS)


@pytest.mark.parametrize(
    ("name", "stored", "right"),
    [
        ("s24le", COUNTS, "S24_LE"),
        ("s32le", COUNTS & 0xFFFFFF, "S24_LE"),
        ("s24_le", PACKED[:6000], "S24_3LE"),
    ],
)
def test_the_wrong_width_of_24_bits_is_named(load, tmp_path, name, stored, right):
    (tmp_path / "a.raw").write_bytes(stored.tobytes())
    assert right in load(tmp_path / "a.raw", 3, dtype=name)[1].faults[0]


@pytest.mark.parametrize(
    ("file", "name", "scalar"),
    [
        ("a.bin", "complex64", "<f4"),
        ("a.bin", "FC32", "<f4"),
        ("a.bin", "sc16", "<i2"),
        ("a.cs16", "int16", "<i2"),
    ],
)
def test_other_names_for_i_and_q(cli, tmp_path, file, name, scalar):
    values = np.ascontiguousarray(1000 * snapshots(line(6), [25], 20), complex)
    values.view(float).astype(scalar).tofile(tmp_path / file)
    done = cli("process", tmp_path / file, "--sensors", 6, "--dtype", name, "--integrate", 20)
    assert json_lines(done.out)[0]["doa_deg"] == pytest.approx([25], abs=1)


def test_alsas_name_gives_what_sigmfs_does(cli, tmp_path):
    sound = np.random.default_rng(1).normal(0, 900, (8000, 1)).repeat(3, 1) + COUNTS[:1] % 7
    sound.astype("<i2").tofile(tmp_path / "a.raw")
    flags = [
        "--sensors",
        "3",
        "--spacing-m",
        "0.04",
        "--speed",
        "343",
        "--sample-rate",
        "8000",
        "--dtype",
    ]
    outputs = [cli("process", tmp_path / "a.raw", *flags, n).out for n in ("S16_LE", "ri16_le")]
    assert outputs[0] == outputs[1] != ""


def test_an_unknown_type_gets_a_short_suggestion(cli, tmp_path):
    message = cli("process", tmp_path / "a.raw", "--dtype", "S16_EL", code=2).err
    assert "s16_le" in message and len(message) < 200
