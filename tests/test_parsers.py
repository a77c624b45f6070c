"""Every parser, on arbitrary bytes and on altered valid input. Only InputError may come out."""

import functools
import io
import json
import struct
import tarfile
import zipfile
from contextlib import suppress
from pathlib import Path

import msgpack
import msgpack_numpy
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
from hypothesis import given, settings
from hypothesis import strategies as st

from streamdoa import SensorArray
from streamdoa.calibration.file import read_calibration
from streamdoa.cli.options import ARRAY_CONFIG
from streamdoa.errors import InputError
from streamdoa.inputs.devices.kraken import open_iqf
from streamdoa.inputs.files import open_file
from streamdoa.inputs.formats.csv.reader import open_csv
from streamdoa.inputs.formats.matlab.octave import octave_variables
from streamdoa.inputs.formats.recording import Recording
from streamdoa.inputs.hints import Hints
from streamdoa.inputs.positions import read_positions
from streamdoa.monitor.board import Board
from streamdoa.pipeline.intake import Intake
from streamdoa.pipeline.processor import by_plan, process
from streamdoa.pipeline.segmenter import Segmenter
from streamdoa.settings.declare import fields_of, read_config, read_flags
from streamdoa.settings.scene import SceneSettings
from streamdoa.transport.curve import read_key
from streamdoa.wire.results import decode_map, decode_results, encode_packed
from tests.heimdall import heimdall_frame
from tests.physics import line, snapshots
from tests.pipeline.planning import planner

pytestmark = pytest.mark.filterwarnings("ignore")

DATA = Path(__file__).parent / "data"
Y = snapshots(line(4), [20], 3).astype("<c8")
FRAME = {"data": Y.tobytes(), "dtype": "cf32_le", "sensors": 4, "seq": 1, "t_ns": 5, "v": 1}
FRAME |= {"sample_rate": 10.0, "offset": 3, "frequency": 1e9}
TAGGED = (
    struct.pack("<HBQQQ", 0x5FF0, 1, 8, 1, 8)
    + b"\2\0\7rx_time\x0c\0\0\0\2\x0b"
    + bytes(8)
    + b"\4"
    + bytes(8)
    + b"\1"
    + Y.tobytes()
)
META = {
    "global": {
        "core:datatype": "cf32_le",
        "core:version": "1.2.0",
        "core:num_channels": 4,
        "core:sample_rate": 10,
    },
    "captures": [{"core:sample_start": 0, "core:datetime": "2026-01-02T03:04:05.5Z"}],
    "annotations": [],
}

scalars = (
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text(max_size=8)
)
values = st.recursive(
    scalars | st.binary(max_size=40),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=5,
)


@st.composite
def altered(draw, valid):
    data = bytearray(valid)
    for _ in range(draw(st.integers(0, 3))):
        place, new = (
            draw(st.integers(0, len(data))),
            draw(st.binary(max_size=4) | st.text('-,;.e9"\n', max_size=3).map(str.encode)),
        )
        data[place : place + draw(st.sampled_from([0, len(new), len(new), 5, 10**6]))] = new
    return bytes(data)


def inputs_like(valid):
    return st.binary(max_size=200) | altered(valid) | altered(valid)


def maps_like(valid):
    changes = st.dictionaries(st.sampled_from(list(valid)), values, max_size=2)
    return changes.map(lambda changed: valid | changed)


def messages_like(valid):
    return inputs_like(msgpack.packb(valid)) | maps_like(valid).map(msgpack.packb)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("parsers")
    (made / "a.sigmf-data").write_bytes(Y.tobytes())
    return made


cached_planner = functools.cache(planner)


def results_of(payloads, input_format="frame", **front_end):
    intake, segmenter, segments = Intake(4, input_format), Segmenter(), []
    for parts in payloads:
        with suppress(InputError):
            segments += segmenter.cut(
                intake.frame(parts, 0), cached_planner(sensors=4, **front_end).plan_for
            )
    return [process(run) for run in by_plan(segments)]


def assert_good_input_gets_past(others, good, *arguments, **front_end):
    """Whatever came before, on another topic, a good message gives its three results."""
    messages = [*([b"other", payload] for payload in others), [b"good", good]]
    results = [m for each in results_of(messages, *arguments, **front_end) for m in each.maps()]
    assert [(r["stream"], r["doa_deg"]) for r in results[-3:]] == [
        ("good", pytest.approx([20], abs=0.5))
    ] * 3
    for result in results:
        assert decode_results(b"doa", msgpack.packb(result)) == [result]


numpy_frames = maps_like(msgpack_numpy.encode(Y)).map(lambda array: msgpack.packb({"data": array}))


@pytest.mark.slow
@given(
    st.lists(messages_like(FRAME) | numpy_frames, max_size=3),
    st.sampled_from([{}, {"bandwidth": 10}]),
)
def test_frames(payloads, front_end):
    assert_good_input_gets_past(payloads, msgpack.packb(FRAME), **front_end)


@given(st.lists(inputs_like(TAGGED), max_size=4))
def test_gnuradio_messages(payloads):
    assert_good_input_gets_past(payloads, TAGGED, "gnuradio")


@given(st.data(), st.sampled_from([b"doa", b"packed", b"status"]))
def test_what_a_node_publishes(data, topic):
    (results,), board = results_of([[b"good", msgpack.packb(FRAME)]]), Board()
    valid = {
        b"doa": results.maps()[-1],
        b"packed": msgpack.unpackb(encode_packed([results.packed(0, 3)])),
        b"status": {
            "state": "running",
            "dropped": 1,
            "settings": {"sector_deg": [-90, 90], "stale_after": 3},
        },
    }

    def show(payload):
        for message in 7 * (
            [decode_map(payload)] if topic == b"status" else decode_results(topic, payload)
        ):
            board.add(topic.decode(), message)

    with suppress(InputError):
        show(data.draw(messages_like(valid[topic])))
    assert json.dumps(board.view(None, 15), allow_nan=False)
    show(msgpack.packb(valid[topic]))
    view = board.view("good", 15)
    if topic == b"status":
        assert (view["node"]["dropped"], view["sector_deg"]) == (1, [-90, 90])
    else:
        assert view["detections"] == pytest.approx([20], abs=0.5)


def saved(save):
    buffer = io.BytesIO()
    save(buffer)
    return buffer.getvalue()


def sigmf_archive(buffer):
    with tarfile.open(fileobj=buffer, mode="w", format=tarfile.USTAR_FORMAT) as archive:
        for name, content in {
            "a.sigmf-meta": json.dumps(META).encode(),
            "a.sigmf-data": Y.tobytes(),
        }.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))


def npz(buffer):
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo("y.npy"), saved(lambda file: np.save(file, Y)))


def read_all(file):
    assert file.runs and all(
        file.read(r.start, r.start + min(r.length, 100)).shape[1] == file.sensors for r in file.runs
    )


def any_file(path):
    read_all(open_file(path, Hints(sensors=4)))


def recording(path):
    opened = Recording(path)
    assert [opened.first, *(record.end for record in opened.records())][-1] == opened.size


# Our own readers are called bare, without the guard that `open_file` puts around libraries.
FILES = {
    "a.csv": (
        b"Title\nI0;Q0;I1;Q1\n1,5;2;-3e1;4\n5;6;7;8,25\n",
        lambda path: read_all(open_csv(path, Hints())),
    ),
    "b.csv": (b"a,b\n1+2i,(3-4j)\n5.5,6i\n", lambda path: read_all(open_csv(path, Hints()))),
    "a.iqf": (heimdall_frame(Y.T) * 2, lambda path: read_all(open_iqf(path, Hints()))),
    "a.sdoa": ((DATA / "version1.sdoa").read_bytes(), recording),
    "a.toml": (
        b'sensors = 4\npositions = [[0, 1], [2, 3]]\ngrid_deg = "0:9:1"\n',
        lambda path: read_config(ARRAY_CONFIG, path),
    ),
    "a.json": (
        (DATA / "version1.calibration.json").read_bytes(),
        lambda path: read_calibration(path).gains_for(SensorArray.ula(3)),
    ),
    "a.key": (
        b'curve\n public-key = "' + b"0" * 40 + b'"\n',
        lambda path: read_key(path, "public"),
    ),
    "xy.csv": (b"x,y\n0,1\n2.5,3\n", read_positions),
    "a.npy": (saved(lambda file: np.save(file, Y)), any_file),
    "a.npz": (saved(npz), any_file),
    "a.mat": (
        b"MATLAB ".ljust(116) + saved(lambda file: scipy.io.savemat(file, {"y": Y}))[116:],
        any_file,
    ),
    "a.wav": (saved(lambda file: scipy.io.wavfile.write(file, 8000, Y.real.copy())), any_file),
    "b.mat": (
        b"# name: y\n# type: complex matrix\n# rows: 1\n# columns: 4\n (1,2) (3,4) (5,6) (7,8)\n",
        octave_variables,
    ),
    "a.cf32": (Y.tobytes(), any_file),
    "a.sigmf-meta": (json.dumps(META).encode(), any_file),
    "a.sigmf": (saved(sigmf_archive)[:2560], any_file),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FILES)
def test_files(folder, name):
    valid, parse = FILES[name]
    (folder / name).write_bytes(valid)
    parse(folder / name)

    # Each .mat file costs a process.
    @settings(max_examples=15 if name == "a.mat" else settings().max_examples)
    @given(inputs_like(valid))
    def check(content):
        (folder / name).write_bytes(content)
        try:
            parse(folder / name)
        except InputError as error:
            assert str(error) and content != valid

    check()


@given(st.text("0123456789.,;:=-einfa[] ", max_size=12) | values)
def test_flags(value):
    groups = [*ARRAY_CONFIG, SceneSettings]
    for name in fields_of(groups):
        try:
            read_flags(groups, {name: value})
        except InputError as error:
            assert name.replace("_", "-") in str(error)


def test_every_default_passes_its_own_check():
    groups = [*ARRAY_CONFIG, SceneSettings]
    defaults = {n: f.default for n, f in fields_of(groups).items() if f.default not in (None, ())}
    assert len(defaults) > 20 and read_flags(groups, defaults) == defaults
