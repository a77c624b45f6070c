import pickle

import msgpack
import msgpack_numpy
import numpy as np
import pytest

from streamdoa import limits
from streamdoa.pipeline.intake import Intake
from streamdoa.wire.frames import decode_frame
from streamdoa.wire.packing import MessageError
from tests.services import frame

VALUES = np.array([[1 + 2j, -3 - 4j, 100j], [5, -6, 7 - 8j]])
IQ = np.stack([VALUES.real, VALUES.imag], axis=-1)


def decoded(fields, **options):
    return decode_frame("", msgpack.packb(fields, **options), 3, 0).samples()


@pytest.mark.parametrize(
    ("name", "code", "zero"),
    [
        ("cf32_le", "<f4", 0),
        ("cf64_be", ">f8", 0),
        ("ci32_le", "<i4", 0),
        ("ci16_be", ">i2", 0),
        ("ci8", "i1", 0),
        ("cu8", "u1", 128),
        ("cu16_le", "<u2", 2**15),
        ("cu32_be", ">u4", 2**31),
    ],
)
def test_sample_types(name, code, zero):
    data = (IQ + zero).astype(code).tobytes()
    half_step = (0.5 + 0.5j) * (name == "cu8")  # Its zero is 127.5.
    np.testing.assert_array_equal(decoded({"data": data, "dtype": name}), VALUES + half_step)


@pytest.mark.parametrize(
    "array", [VALUES, VALUES.astype(">c8"), np.asfortranarray(VALUES), IQ.astype("i2"), VALUES[0]]
)
def test_msgpack_numpy_arrays(array):
    samples = decoded({"data": array}, default=msgpack_numpy.encode)
    np.testing.assert_array_equal(samples, VALUES[: len(samples)])


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (VALUES.astype(object), "dtype"),
        (np.array(["a", "b", "c"]), "dtype"),
        (VALUES.T, "sensors"),
        (VALUES[None], "field"),
    ],
)
def test_other_arrays_are_refused_and_never_unpickled(array, cause, monkeypatch):
    monkeypatch.setattr(pickle, "loads", pytest.fail)
    with pytest.raises(MessageError) as caught:
        decoded({"data": array}, default=msgpack_numpy.encode)
    assert caught.value.cause == cause


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        (b"\x91" * 5000 + b"\0", "not_msgpack"),
        (b"\xdd\xff\xff\xff\xff", "not_msgpack"),
        (msgpack.packb([0] * 20_000), "not_msgpack"),
        (msgpack.packb([[[]] * 1000] * 1000), "too_large"),
    ],
    ids=["deep", "claims to be long", "long", "many"],
)
def test_msgpack_limits(extra, cause):
    with pytest.raises(MessageError) as caught:
        decode_frame("", b"\x82" + frame(VALUES)[1:] + b"\xa1x" + extra, 3, 0)
    assert caught.value.cause == cause


def test_overdrive_and_full_scale_need_no_other_key():
    assert decode_frame("", frame(VALUES, overdrive=5), 3, 0).overdrive == 5
    assert decode_frame("", frame(VALUES, full_scale=127), 3, 0).full_scale == 127


def test_topics_are_limited_until_some_fall_idle():
    intake = Intake(3)
    for number in range(limits.MAX_STREAMS):
        intake.frame([b"%d" % number, frame(VALUES)], 0)
    for topic in (b"one more", b"x" * 256):
        with pytest.raises(MessageError, match="topic"):
            intake.frame([topic, frame(VALUES)], 1)
    assert intake.frame([b"7", frame(VALUES)], 2).seq == 1
    assert intake.frame([b"one more", frame(VALUES)], 61 * 10**9).seq == 0


def test_a_rejected_frame_is_not_also_missed():
    intake = Intake(3)
    intake.frame([frame(VALUES, seq=0)], 0)
    with pytest.raises(MessageError):
        intake.frame([frame([1], seq=1)], 0)
    intake.frame([frame(VALUES, seq=2)], 0)
    assert intake.missed == 0
