"""Streams of one snapshot a message, drawn from a seed, with odd and bad messages among them."""

import struct

import msgpack
import msgpack_numpy
import numpy as np

from tests.physics import line, snapshots

SENSORS, EPOCH_NS = 8, 1_800_000_000 * 10**9
# What a sender may state in every message.
STATED = {
    "sensors": SENSORS,
    "v": 1,
    "sample_rate": 100,
    "frequency": 433.92e6,
    "positions_m": line(SENSORS, 0.345).tolist(),
    "heading_deg": 30.5,
    "location_m": [10.0, 20.0],
    "note": {"seq": 5, "data": b"x", 7: [None]},
}
# Each makes the parts of an odd message from those of a usual one, and from its fields.
ODDITIES = [
    lambda topic, fields: [b"b", fields],
    lambda topic, fields: [fields],
    lambda topic, fields: [b"a", b"", fields],
    lambda topic, fields: [b"t" * 300, fields],
    lambda topic, fields: [*topic, b"\xc1"],
    lambda topic, fields: [*topic, b""],
    lambda topic, fields: [*topic, fields | {"padding": bytes(20_000)}],
    lambda topic, fields: [*topic, fields | {"data": bytes(128)}],
    lambda topic, fields: [*topic, fields | {"data": np.full(8, np.nan, "<c8").tobytes()}],
    lambda topic, fields: [*topic, fields | {"seq": fields.get("seq", 0) + 1}],
    lambda topic, fields: [*topic, fields | {"seq": float(fields.get("seq", 0))}],
    lambda topic, fields: [*topic, fields | {"seq": -3}],
    lambda topic, fields: [*topic, fields | {"seq": True}],
    lambda topic, fields: [*topic, fields | {"offset": fields.get("offset", 0) + 2}],
    lambda topic, fields: [*topic, fields | {"t_ns": -(2**62)}],
    lambda topic, fields: [*topic, fields | {"t_ns": 2**63 - 1}],
    lambda topic, fields: [*topic, fields | {"t_ns": 2**64 - 1}],
    lambda topic, fields: [*topic, fields | {"t_ns": EPOCH_NS + 10**11}],
    lambda topic, fields: [*topic, fields | {"sensors": 9}],
    lambda topic, fields: [*topic, fields | {"v": 2}],
    lambda topic, fields: [*topic, fields | {"dtype": "ci16_le"}],
    lambda topic, fields: [*topic, fields | {"heading_deg": 31.5}],
    lambda topic, fields: [*topic, fields | {"heading_deg": np.nan}],
    lambda topic, fields: [*topic, fields | {"location_m": [90.0, 20.0]}],
    lambda topic, fields: [*topic, fields | {"sample_rate": 101}],
    lambda topic, fields: [*topic, fields | {"frequency": 446e6}],
    lambda topic, fields: [*topic, fields | {"positions_m": line(SENSORS, 0.3).tolist()}],
]


def drawn_settings(rng):
    settings = {"sensors": SENSORS, "integrate": int(rng.choice([1, 1, 1, 3, 25]))}
    chances = {"dead_channels": (2,), "heading_deg": 200, "location_m": (1, 2), "sample_rate": 100}
    settings |= {key: value for key, value in chances.items() if rng.random() < 0.2}
    if rng.random() < 0.25:
        settings |= {"sensors": 6, "channels": (7, 6, 5, 4, 3, 2), "stream_channels": SENSORS}
    return settings


def drawn_messages(rng, count):
    """Their counters start just below where msgpack needs more bytes for them, or an end."""
    Y = snapshots(line(SENSORS), [-20, 35], count, rng.choice([0.01, 0.3])).astype("<c8")
    stated = {key: value for key, value in STATED.items() if rng.random() < 0.4}
    starts = [0, 2**16 - 99, 2**32 - 99, 2**62 - count + 20]
    counters = {key: starts[rng.integers(4)] for key in ("seq", "offset") if rng.random() < 0.7}
    first_ns, step_ns = [(EPOCH_NS, 10**7), (EPOCH_NS, -(10**7)), (0, 1)][rng.integers(3)]
    topic, is_numpy = [b"a"] * (rng.random() < 0.8), rng.random() < 0.2
    order, signs = rng.permutation(20), rng.random() < 0.3
    messages = []
    for number, y in enumerate(Y):
        fields = {key: start + number for key, start in counters.items()} | stated
        fields |= {"t_ns": first_ns + number * step_ns, "data": y if is_numpy else y.tobytes()}
        fields = {key: fields[key] for _, key in sorted(zip(order, fields, strict=False))}
        is_odd = number > 0 and rng.random() < 0.02
        parts = ODDITIES[rng.integers(len(ODDITIES))](topic, fields) if is_odd else [*topic, fields]
        parts[-1] = _packed(parts[-1], signs) if isinstance(parts[-1], dict) else parts[-1]
        if number > 0 and not is_odd and rng.random() < 0.01:
            parts[-1] = _with_a_bit_flipped(rng, parts[-1], y.tobytes())
        messages.append(parts)
    return messages


def _packed(fields, signs):
    """With `signs`, as from a language whose whole numbers are all int64."""
    payload = msgpack.Packer().pack_map_header(len(fields))
    for key, value in fields.items():
        payload += msgpack.packb(key)
        if signs and type(value) is int and value < 2**63:
            payload += b"\xd3" + struct.pack(">q", value)
        else:
            payload += msgpack.packb(value, default=msgpack_numpy.encode)
    return payload


def _with_a_bit_flipped(rng, payload, samples):
    """Outside the samples, and outside the key of the time, which would then be the arrival's."""
    kept = {
        at + k
        for part in (samples, b"\xa4t_ns")
        for at in [payload.index(part)]
        for k in range(len(part))
    }
    at = rng.choice(sorted(set(range(len(payload))) - kept))
    return payload[:at] + bytes([payload[at] ^ 1 << rng.integers(8)]) + payload[at + 1 :]
