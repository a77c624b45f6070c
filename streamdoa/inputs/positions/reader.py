"""From a file of any format to the sensors' positions, in the order of their channels."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from streamdoa.errors import InputError
from streamdoa.inputs.files import reading
from streamdoa.inputs.listing import listing
from streamdoa.inputs.positions import arrays, nested, programs
from streamdoa.inputs.positions.coordinates import points_of
from streamdoa.inputs.positions.delimited import delimited_sheet
from streamdoa.inputs.positions.order import channel_order
from streamdoa.inputs.positions.sheet import Sheet
from streamdoa.inputs.positions.unlabelled import label_columns
from streamdoa.text import decode_text

_SPREADSHEETS = (".xlsx", ".xlsm", ".xls", ".ods", ".numbers")


@dataclass(frozen=True)
class Positions:
    """Attributes:
    points: (x, y) or (x, y, z) for each sensor, in the order of the channels.
    names: each sensor's, where the file has them.
    notes: how the file was understood, for the log.
    """

    points: tuple[tuple[float, ...], ...]
    names: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()


def read_positions(path: Path, in_metres: bool = True) -> Positions:
    """In metres, or else in wavelengths. A file that states the other of the two is refused."""
    with reading(path):
        sheet = _sheet(path)
        label_columns(sheet)
        points = points_of(sheet, in_metres)
        rows, names = channel_order(sheet, points)
        _note_reversed(sheet)
        sheet.note_unused()
    return Positions(tuple(map(tuple, points[rows].tolist())), names, tuple(sheet.notes))


def _note_reversed(sheet: Sheet) -> None:
    """A vertical channel's dip is -90°, and +90° if its polarity is reversed."""
    dips = [column for column in sheet.columns if column.label.words == ("dip",)]
    for stations, column in zip(sheet.having("station"), dips, strict=False):
        pairs = list(zip(stations.texts, (cell.number for cell in column.cells), strict=True))
        down = dict.fromkeys(name for name, dip in pairs if dip == 90)
        if down and any(dip == -90 for _, dip in pairs):
            sheet.notes.append(
                f"a dip of +90° says that {listing(down)} has reversed polarity, which is not "
                "corrected: negate those samples, or the bearings will be wrong"
            )


def _sheet(path: Path) -> Sheet:
    """The content tells the format where it can, since such files go by any name."""
    suffix = path.suffix.lower()
    with path.open("rb") as file:
        start = file.read(8)
    if suffix in _SPREADSHEETS:
        raise InputError("it is a spreadsheet's own file: save the positions as CSV")
    if start.startswith(b"\x93NUMPY") or suffix == ".npy":
        return arrays.npy_sheet(path)
    if start.startswith(b"PK\3\4") or suffix == ".npz":
        return arrays.npz_sheet(path)
    if start.startswith(b"MATLAB 5") or suffix == ".mat":
        return arrays.mat_sheet(path)
    text = _text(path)
    if not text.strip():
        raise InputError("it is empty")
    if text.lstrip().startswith("<"):
        return programs.xml_sheet(text)
    if programs.is_odas(text):
        return programs.odas_sheet(text)
    if suffix == ".toml":
        return nested.toml_sheet(text)
    if suffix == ".json" or re.match(r"\s*(\{|\[\s*[-\[{\d])", text):
        return nested.json_sheet(text)
    return delimited_sheet(nested.yaml_as_table(text) if suffix in (".yaml", ".yml") else text)


def _text(path: Path) -> str:
    with suppress(InputError):
        if not re.search("[\0-\x08]", text := decode_text(path.read_bytes())):
            return text
    raise InputError("it is not text, .npy, .npz or .mat, so it holds no positions")
