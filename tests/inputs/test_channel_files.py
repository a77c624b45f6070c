"""A file for each channel, and its look-alike: interleaved files that follow one another."""

import json

import numpy as np
import pytest
import soundfile

from streamdoa.errors import InputError
from streamdoa.inputs.channels import picked
from streamdoa.inputs.files import as_one_array, open_file
from streamdoa.inputs.hints import Hints
from streamdoa.inputs.source import Run, SampleFile
from tests.physics import arrivals, line, noise, snapshots
from tests.services import json_lines


def scene(kind, sensors=4, doa_deg=25, seed=0, count=800):
    rng = np.random.default_rng(seed)
    wave = {
        "random": np.exp(2j * np.pi * rng.random(count)),
        "tone": np.exp(2j * np.pi * (0.25 * np.arange(count) + rng.random())),
        "still": np.ones(count),
        "symbols": np.repeat(1j ** rng.integers(0, 4, count // 4), 4),
        "silence": np.zeros(count),
    }[kind]
    return np.outer(wave, arrivals(line(sensors), doa_deg)) + 0.05 * noise(rng, count, sensors)


def save(path, values):
    if path.suffix == ".npy":
        np.save(path, values)
    elif path.suffix == ".csv":
        pairs = np.column_stack([values.real, values.imag])
        np.savetxt(path, pairs, delimiter=",", header="I,Q", comments="")
    elif path.suffix == ".cs16":
        np.round(1000 * np.array(values, order="C").view(float)).astype("<i2").tofile(path)
    else:
        values.astype("<c8").tofile(path)
    if path.suffix == ".sigmf-data":
        info = {"core:datatype": "cf32_le", "core:version": "1.2.0"}
        path.with_suffix(".sigmf-meta").write_text(json.dumps({"global": info}))


def saved(folder, pattern, streams):
    """In a shell's order."""
    for number, values in enumerate(streams):
        save(folder / pattern.format(number), values)
    return sorted(folder.iterdir())


def bearings(done):
    return [result["doa_deg"] for result in json_lines(done.out)]


def near(*angles):
    return [pytest.approx([angle], abs=0.5) for angle in angles]


@pytest.mark.parametrize("stated", [[], ["--sensors", 4]])
@pytest.mark.parametrize("ending", ["cf32", "cs16", "npy", "csv", "sigmf-data"])
def test_a_file_for_each_channel(cli, tmp_path, ending, stated):
    files = saved(tmp_path, "out{}." + ending, scene("random").T)
    done = cli("process", *files, *stated, "--integrate", 400)
    assert bearings(done) == near(25, 25) and "in order: out0" in done.err


@pytest.mark.parametrize("kind", ["tone", "symbols", "still"])
def test_channels_whose_signal_repeats(cli, tmp_path, kind):
    files = saved(tmp_path, "rx{}.cf32", scene(kind).T)
    assert bearings(cli("process", *files, "--sensors", 4, "--integrate", 800)) == near(25)


def test_a_tone_with_its_image(cli, tmp_path):
    tones = np.outer(arrivals(line(4), 25), np.exp(0.25j * np.pi * np.arange(800)))
    streams = tones + 0.02 * tones.conj() + 0.01 * noise(np.random.default_rng(0), 4, 800)
    files = saved(tmp_path, "rx{}.cf32", streams)
    found = bearings(cli("process", *files, "--sensors", 4, "--integrate", 800))
    assert len(found) == 1 and pytest.approx(25, abs=0.5) in found[0]


def test_a_source_that_comes_late(tmp_path):
    streams = np.vstack([scene("silence", count=70_000), scene("random", count=9000)]).T
    assert len(as_one_array(saved(tmp_path, "a{}.cf32", streams), Hints(sensors=4))[1]) == 3


def test_a_shells_order_is_undone_and_any_other_is_kept(cli, tmp_path):
    files = saved(tmp_path, "rx{}.cf32", scene("random", 12).T)
    flags = "--sensors", 12, "--integrate", 800
    assert bearings(cli("process", *files, *flags)) == near(25)
    backwards = [tmp_path / f"rx{number}.cf32" for number in range(11, -1, -1)]
    assert bearings(cli("process", *backwards, *flags)) == near(-25)


def test_sinks_that_stopped_apart(cli, tmp_path):
    streams = [values[: 800 - 90 * k] for k, values in enumerate(scene("random").T)]
    done = cli("process", *saved(tmp_path, "a{}.cf32", streams), "--integrate", 500)
    assert bearings(done) == near(25) and "differ in length" in done.err


@pytest.mark.parametrize("sensors", [2, 4])
@pytest.mark.parametrize("reseeded", [False, True])
@pytest.mark.parametrize("kind", ["random", "tone", "still"])
def test_interleaved_files_still_follow_one_another(cli, tmp_path, kind, reseeded, sensors):
    angles = [25, 10, -30, 50][:sensors]
    takes = [scene(kind, sensors, angle, k * reseeded) for k, angle in enumerate(angles)]
    files = saved(tmp_path, "rx{}.cf32", takes)
    done = cli("process", *files, "--sensors", sensors, "--integrate", 800)
    assert bearings(done) == near(*angles) and "--each-file channel" in done.err


@pytest.mark.parametrize("stated", [[], ["--sensors", 8]])
def test_files_of_one_snapshot_each(cli, tmp_path, stated):
    files = saved(tmp_path, "shot{}.npy", snapshots(line(8), [25], 8))
    assert bearings(cli("process", *files, *stated)) == near(*[25] * 8)


@pytest.mark.parametrize(
    ("pattern", "flags", "streams"),
    [
        ("rx{}.cf32", [], 1),
        ("rx{}.cf32", ["--each-file", "array"], 4),
        ("part{}.cf32", [], 4),
        ("part{}.cf32", ["--each-file", "channel"], 1),
    ],
)
def test_noise_goes_by_the_names_or_the_flag(cli, tmp_path, pattern, flags, streams):
    files = saved(tmp_path, pattern, scene("silence").T)
    done = cli("process", *files, "--sensors", 4, "--integrate", 200, *flags)
    assert len({result["stream"] for result in json_lines(done.out)}) == streams
    assert ("cannot tell" in done.err) != bool(flags)


@pytest.mark.slow
def test_a_missing_channel_is_named(cli, tmp_path):
    files = saved(tmp_path, "rx{}.cf32", scene("random").T[:3])
    assert "3 files seem to hold a channel" in cli("process", *files, "--sensors", 4, code=2).err
    files = [path.rename(path.with_stem(f"part{k}")) for k, path in enumerate(files)]
    assert "look like channels" in cli("process", *files, "--sensors", 4).err


def test_mono_files_take_the_order_of_the_positions_names(tmp_path):
    names = ("north", "east", "south", "west")
    for level, name in enumerate(names):
        soundfile.write(tmp_path / f"take1_{name}.wav", np.full(9, level / 8), 8000)
    paths, companions = as_one_array(sorted(tmp_path.iterdir()), Hints())
    file = open_file(paths[0], Hints(companions=companions, names=names))
    assert (8 * file.read(0, 1)).tolist() == [[0, 1, 2, 3]] and "by name" in file.notes[-1]


def test_dead_channels_follow_those_that_are_picked(tmp_path):
    file = SampleFile(tmp_path, 5, [Run(0, 1)], None, dead_channels=(1, 3))
    assert picked(file, (4, 3, 0)).dead_channels == (1,)


def test_parts_of_a_steady_signal_that_look_like_a_tone(cli, tmp_path):
    files = saved(tmp_path, "part{}.cf32", np.split(scene("still", 4, 30, count=2000), 4))
    done = cli("process", *files, "--sensors", 4, "--integrate", 500)
    assert bearings(done) == near(*[30] * 4) and "cannot tell" in done.err


def test_flags_that_count_channels_are_not_applied_on_top_of_names(tmp_path):
    for level in (2, 0, 1):
        soundfile.write(tmp_path / f"mic{level}.wav", np.full(9, level / 8), 8000)
    first, *rest = (tmp_path / f"mic{level}.wav" for level in (2, 0, 1))

    def opened(**flags):
        file = open_file(first, Hints(companions=rest, names=("mic0", "mic1", "mic2"), **flags))
        return (8 * file.read(0, 1))[0].tolist(), " ".join(file.faults)

    assert opened(order=(1, 2, 0), dead=(0,)) == ([2, 0, 1], "")
    assert opened(channels=(1, 2, 0)) == ([0, 1, 2], "")
    levels, said = opened(channels=(0, 1, 2))
    assert levels == [2, 0, 1] and "--channels is followed" in said
    with pytest.raises(InputError, match="add --channel-order 1,2,0"):
        opened(dead=(0,))


def test_a_channel_order_that_agrees_with_the_names_is_applied_once(cli, tmp_path):
    rows = [f"mic{number},0,{number / 2}" for number in range(4)]
    (positions := tmp_path / "named.csv").write_text("\n".join(["name,x,y", *rows]))
    files = saved(tmp_path, "mic{}.cf32", scene("random").T)
    flags = "--positions", positions, "--channel-order", "1,2,0,3", "--integrate", 800
    assert bearings(cli("process", *(files[k] for k in (2, 0, 1, 3)), *flags)) == near(25)
