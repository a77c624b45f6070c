"""Signal messages, as a node would publish them."""

import msgpack
import numpy as np

from streamdoa.playback.pieces import Piece
from streamdoa.wire.signals import Signal, decode_signal, encode_signal

RATE, SIZE = 16000, 4000


def tone(hertz, step, amplitude=0.5, steps=1):
    return amplitude * np.cos(2 * np.pi * hertz / RATE * (step * SIZE + np.arange(steps * SIZE)))


def payload(id, step, samples, doa_deg=0.0, stream="room", rate=RATE, **more):
    signal = Signal(stream, id, step * len(samples), 0, rate, samples, doa_deg)
    return msgpack.packb(msgpack.unpackb(encode_signal(signal)) | more)


def piece(*arguments, **more):
    return Piece.of(decode_signal(payload(*arguments, **more)))
