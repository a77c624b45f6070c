"""Text from outside: decoding files, and showing other people's strings safely."""

import codecs
import io
import re
import reprlib
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

from streamdoa.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LEGACY = "streamdoa-cp1252"
_BRIEF = reprlib.Repr()
_BRIEF.maxlevel, _BRIEF.maxstring, _BRIEF.maxother = 2, 60, 60


def read_text(path: Path) -> str:
    try:
        return decode_text(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def decode_text(raw: bytes) -> str:
    """Text with "\\n" line ends, however an editor or a spreadsheet saved it."""
    return "".join(text_lines(io.BytesIO(raw)))


def text_lines(stream: IO[bytes]) -> Iterator[str]:
    """The same, a line at a time."""
    start = stream.read(64)
    stream.seek(0)
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    if encoding is None and 4 * start.count(0) > len(start):  # One alone is damage.
        encoding = "utf-16-le" if start[1::2].count(0) > start[0::2].count(0) else "utf-16-be"
    errors = "strict" if encoding else _LEGACY
    try:
        with io.TextIOWrapper(stream, encoding or "utf-8", errors) as lines:
            for line in lines:
                yield line.lstrip("\ufeff").rstrip("\x1a")
    except UnicodeError:
        raise InputError(f"not valid {encoding} text") from None


def _as_legacy(error: UnicodeError) -> tuple[str, int]:
    # Numbers and keys are ASCII in every legacy code page, so only labels can come out wrong.
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_LEGACY, _as_legacy)


def printable(text: str) -> str:
    """`text` on one line, with terminal controls and direction overrides spelt out."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def brief(value: Any) -> str:
    """A short repr of a value that may be huge."""
    return _BRIEF.repr(value[:60] if isinstance(value, bytes) else value)


@lru_cache(maxsize=64)
def csv_cell(text: str) -> str:
    """`text` as one cell that no spreadsheet takes for a formula, whatever its separator."""
    shown = printable(text)
    shown = "'" + shown if shown.lstrip().startswith(("=", "+", "-", "@")) else shown
    return shown if re.fullmatch(r"[\w./-]*", shown) else '"' + shown.replace('"', '""') + '"'


def frequency_text(hertz: float | None) -> str:
    if hertz is None:
        return ""
    scale, unit = next(
        ((s, u) for s, u in ((1e6, "MHz"), (1e3, "kHz")) if abs(hertz) >= s), (1, "Hz")
    )
    return f"{hertz / scale:.9g} {unit}"


def channel_name(stream: str, frequency: float | None) -> str:
    return stream if frequency is None else f"{stream} · {frequency_text(frequency)}"
