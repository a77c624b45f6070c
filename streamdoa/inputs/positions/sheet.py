"""What every format of positions is read into: labelled columns, with a row for each sensor."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import Floats
from streamdoa.inputs.listing import listing
from streamdoa.inputs.positions.cells import Cell, read_cell
from streamdoa.inputs.positions.labels import Label, read_label
from streamdoa.text import brief

# As pandas calls a first column that its header leaves without a label.
INDEX = "Unnamed: 0"
NO_WIRING = {"serial", "sn", "asset", "tag", "inventory", "gain", "weight", "delay", "length"}


@dataclass(eq=False)
class Column:
    label: Label
    cells: list[Cell]
    used: bool = False

    @classmethod
    def of(cls, label: str, values: Iterable[Any]) -> "Column":
        """From the numbers or strings of a format that has no lines to speak of."""
        texts = ("" if value is None else str(value).strip() for value in values)
        cells = [read_cell(text, f"entry {row}") for row, text in enumerate(texts, 1)]
        return cls(read_label(label), cells)

    def __str__(self) -> str:
        return brief(self.label.text or f"{self.cells[0].text}, …")

    @property
    def texts(self) -> list[str]:
        return [cell.text for cell in self.cells]

    @property
    def is_numeric(self) -> bool:
        """Mostly, so that one slip does not turn a coordinate into a column of names."""
        return 2 * sum(cell.number is not None for cell in self.cells) >= len(self.cells)

    @property
    def may_be_an_order(self) -> bool:
        numbers = self.whole_numbers() or []
        is_shuffled = numbers != sorted(numbers) and is_consecutive(numbers) and min(numbers) <= 1
        return is_shuffled and not NO_WIRING & set(self.label.words)

    def whole_numbers(self) -> list[int] | None:
        """Its values, if they could count something."""
        plain = [cell.number for cell in self.cells if cell.number is not None and not cell.unit]
        whole = [int(number) for number in plain if number >= 0 and number.is_integer()]
        return whole if len(whole) == len(self.cells) else None

    def numbers(self) -> Floats:
        for cell in self.cells:
            if cell.number is None:
                what = f"{brief(cell.text)} is not a number" if cell.text else "a number is missing"
                raise InputError(f"{cell.place}: {what}")
        return np.array([cell.number for cell in self.cells], np.float64)


@dataclass
class Sheet:
    """Attributes:
    remarks: titles and comments that nothing has been made of yet. They may state units or axes.
    """

    columns: list[Column]
    remarks: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def having(self, *roles: str) -> list[Column]:
        """The columns of these roles, those of the first role first."""
        return [column for role in roles for column in self.columns if column.label.role == role]

    def turn(self, columns: list[Column]) -> None:
        """From a row for each coordinate to a row for each sensor."""
        label = Label("", unit=columns[0].label.unit if columns[0].label.role == "" else None)
        rows = zip(*(column.cells for column in columns), strict=True)
        self.columns = [Column(label, list(cells)) for cells in rows]

    def note_unused(self) -> None:
        columns = [str(column) for column in self.columns if not column.used]
        remarks = [text for text in map(brief, self.remarks) if text not in "".join(self.notes)]
        for kind, items in ("columns", columns), ("remarks", remarks):
            if items:
                self.notes.append(f"these {kind} are not used: {listing(items)}")


def is_consecutive(numbers: list[int]) -> bool:
    """In any order."""
    return sorted(numbers) == list(range(min(numbers), min(numbers) + len(numbers)))
