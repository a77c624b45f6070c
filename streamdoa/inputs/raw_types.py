"""How raw samples are stored, under the names that SigMF, ALSA, ffmpeg, NumPy and GNU Radio use."""

import difflib
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray
from streamdoa.text import brief
from streamdoa.wire.samples import SAMPLE_TYPES, Buffer, SampleType

PROBED_BYTES = 12_288


@dataclass(frozen=True)
class Type24:
    """Signed 24-bit values: packed in three bytes, or in the low three of four."""

    name: str
    width: int
    is_big_endian: bool
    is_complex: bool
    full_scale = 2.0**23

    @property
    def size(self) -> int:
        return self.width * (1 + self.is_complex)

    def decode(self, data: Buffer, channels: int) -> AnyArray:
        """Shape (snapshots, channels), unscaled."""
        stored = np.frombuffer(data, np.uint8).reshape(-1, self.width)
        words = np.zeros((len(stored), 4), np.uint8)
        words[:, 1:] = (stored[:, ::-1] if self.is_big_endian else stored)[:, :3]
        values: AnyArray = (words.view("<i4").ravel() >> 8).astype(np.float32)
        return (values.view(np.complex64) if self.is_complex else values).reshape(-1, channels)


RawType = SampleType | Type24
_OWN: dict[str, RawType] = dict(SAMPLE_TYPES)
_OWN |= {
    name: Type24(name, width, order == "be", prefix == "c")
    for prefix in "rc"
    for bits, width in (("24", 3), ("24in32", 4))
    for order in ("le", "be")
    for name in [f"{prefix}i{bits}_{order}"]
}
# These name one number, and leave open whether two of them make I and Q.
_SCALARS = {"int8": "i8", "uint8": "u8", "short": "i16_le", "float": "f32_le", "double": "f64_le"}
_SCALARS |= {f"int{bits}": f"i{bits}_le" for bits in (16, 24, 32)}
_SCALARS |= {f"uint{bits}": f"u{bits}_le" for bits in (16, 32)}
_SCALARS |= {f"float{bits}": f"f{bits}_le" for bits in (32, 64)}


def _other_names() -> dict[str, str]:
    names = {"s8": "ri8", "u8": "ru8", "cs8": "ci8", "sc8": "ci8"}
    for end in ("le", "be"):
        for code in ("s16", "s32", "u16", "u32", "f32", "f64"):
            names[f"{code}_{end}"] = names[f"{code}{end}"] = f"r{code.replace('s', 'i')}_{end}"
        names |= {f"float_{end}": f"rf32_{end}", f"float64_{end}": f"rf64_{end}"}
        # An underscore is all that tells ALSA's four bytes from ffmpeg's three.
        names[f"s24_{end}"] = f"ri24in32_{end}"
        names[f"s24_3{end}"] = names[f"s24{end}"] = f"ri24_{end}"
    for own, others in {
        "cf32_le": "cf32 fc32 complex64 complex gr_complex cfile",
        "cf64_le": "cf64 fc64 complex128",
        "ci16_le": "ci16 cs16 sc16",
        "ci24_le": "ci24 cs24 sc24",
        "ci32_le": "ci32 cs32 sc32",
        "cu16_le": "cu16",
        "ri16_le": "ri16 s16",
        "ri32_le": "ri32 s32",
        "rf32_le": "rf32 f32",
        "rf64_le": "rf64 f64",
    }.items():
        names |= dict.fromkeys(others.split(), own)
    return names | {name: f"r{scalar}" for name, scalar in _SCALARS.items()}


RAW_TYPES = _OWN | {name: _OWN[own] for name, own in _other_names().items()}


def type_name(value: Any) -> str:
    """Reads the setting."""
    name = str(value).strip().lower().removeprefix("pcm_")
    if name not in RAW_TYPES:
        near = [each for each in RAW_TYPES if each.startswith(name) and each.endswith("le")][:2]
        near = near or difflib.get_close_matches(name, RAW_TYPES, 2)
        raise InputError(
            f"{brief(value)} is no known type of sample"
            + f"; did you mean {' or '.join(near)}?" * bool(near)
            + ("" if near else ".")
            + " Usual ones are cf32 and ci16 for I and Q, and S16_LE and FLOAT_LE for sound"
        )
    return name


def raw_type(name: str, paired: bool, notes: list[str]) -> RawType:
    """With `paired`, something else has said that the numbers are I and Q."""
    if name not in _SCALARS:
        return RAW_TYPES[name]
    if paired:
        return RAW_TYPES[f"c{_SCALARS[name]}"]
    notes.append(f"taking {name} as real samples; for I and Q, give --dtype c{_SCALARS[name]}")
    return RAW_TYPES[name]


def is_unextended(words: AnyArray) -> bool:
    """Whether 32-bit words are signed 24-bit values under a byte of zeros."""
    if not words.size or (words >> 24).any():
        return False
    return bool((words << 8 >> 8).std() < words.std() / 2)


def wrong_width(kind: RawType, start: bytes) -> list[str]:
    """A fault, if the first bytes look like another way to store 24 bits."""
    words = np.frombuffer(start[: len(start) - len(start) % 4], "<i4")
    if np.count_nonzero(words) < 64:
        return []
    is_padded = is_unextended(words) or bool((words << 8 >> 8 == words).all())
    if (kind.name == "ri24_le" and is_padded) or (kind.name == "ri32_le" and is_unextended(words)):
        return ["its samples look like 24 bits in four bytes: if so, give --dtype S24_LE"]
    if kind.name == "ri24in32_le" and not is_padded:
        return ["its samples do not look like 24 bits in four bytes: try --dtype S24_3LE or S32_LE"]
    return []
