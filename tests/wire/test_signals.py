from dataclasses import replace

import msgpack
import numpy as np
import pytest

from streamdoa.transport.shelf import Shelf
from streamdoa.wire.packing import MessageError
from streamdoa.wire.signals import SIGNAL, Signal, decode_signal, encode_signal

PIECE = Signal("room", 3, 4000, 10**18, 16_000.0, np.arange(5.0), 40.0, fit=0.95)


@pytest.mark.parametrize("samples", [np.arange(5.0), np.arange(5) * (1 + 2j)])
def test_a_piece_comes_back_with_the_keys_that_apply(samples):
    message = decode_signal(encode_signal(replace(PIECE, samples=samples)))
    assert message.pop("samples").tolist() == samples.tolist()
    assert message.pop("dtype") == ("cf32_le" if np.iscomplexobj(samples) else "rf32_le")
    assert message == {
        "v": 1,
        "stream": "room",
        "id": 3,
        "offset": 4000,
        "t_ns": 10**18,
        "sample_rate": 16_000,
        "doa_deg": 40,
        "is_last": False,
        "fit": 0.95,
    }


@pytest.mark.parametrize(
    "change", [{"id": None}, {"dtype": []}, {"data": b"abc"}, {"sample_rate": 0}, {"v": 2}]
)
def test_a_bad_message_is_refused(change):
    with pytest.raises(MessageError):
        decode_signal(msgpack.packb(msgpack.unpackb(encode_signal(PIECE)) | change))


def test_a_reader_that_wants_the_latest_results_still_gets_every_piece():
    shelf, message = Shelf(1), [SIGNAL, encode_signal(PIECE)]
    for _ in range(3):
        shelf.add(message)
    assert shelf.messages() == [message] * 3
