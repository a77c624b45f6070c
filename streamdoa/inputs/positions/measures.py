"""The unit of each number: its cell's, its row's, its column's, or else the file's."""

from collections.abc import Sequence

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import Floats
from streamdoa.inputs.listing import listing
from streamdoa.inputs.positions.sheet import Column, Sheet
from streamdoa.inputs.positions.units import (
    ANGLES,
    LENGTHS,
    METRES,
    require_no_scale,
    unit_named,
    units_stated,
)
from streamdoa.text import brief


class Measures:
    """Gives columns as lengths in the unit asked for, or as radians."""

    def __init__(self, sheet: Sheet, in_metres: bool) -> None:
        self._sheet, self.in_metres = sheet, in_metres
        self._met: dict[str, None] = {}

    @property
    def is_stated(self) -> bool:
        """Whether the lengths read so far had a unit."""
        return bool(self._met)

    def suits(self, unit: str | None) -> bool:
        return unit not in LENGTHS or (unit in METRES) == self.in_metres

    def is_length(self, column: Column) -> bool:
        return (column.cells[0].unit or column.label.unit) in LENGTHS

    def require_metres(self, what: str) -> None:
        if not self.in_metres:
            raise InputError(
                f"it states {what}, and --positions is in wavelengths: give it to --positions-m"
            )

    def lengths(self, columns: Sequence[Column]) -> list[Floats]:
        values = [column.numbers() for column in columns]
        stated = [self._units(column, LENGTHS) for column in columns]
        usual = self._usual(columns, stated)
        return [
            numbers * [self._factor(unit or usual) for unit in units]
            for numbers, units in zip(values, stated, strict=True)
        ]

    def radians(self, column: Column, usual: str) -> Floats:
        units = [unit or usual for unit in self._units(column, ANGLES)]
        return column.numbers() * np.where(np.array(units) == "degrees", np.pi / 180, 1)

    def likely_angle_unit(self, columns: Sequence[Column]) -> str:
        """No array spans only six degrees, so angles that small are radians."""
        stated = {unit for column in columns for unit in self._units(column, ANGLES) if unit}
        if unit := min(stated, default=None) or self._remarked(ANGLES):
            return unit
        largest = max(np.abs(column.numbers()).max() for column in columns)
        unit = "degrees" if largest > 6.3 else "radians"
        self._sheet.notes.append(f"its angles have no unit, and by their size are taken as {unit}")
        return unit

    def note(self) -> None:
        if set(self._met) - {"m", "wavelengths"}:
            self._sheet.notes.append(f"its lengths are in {' and '.join(self._met)}")

    def _units(self, column: Column, kind: Sequence[str]) -> list[str | None]:
        by_row = self._by_row(column)
        units = []
        for cell, of_row in zip(column.cells, by_row, strict=True):
            found = {cell.unit, column.label.unit} - {None}
            found |= {of_row} if of_row in kind and not found else set()
            if len(found) > 1 or (of_row in kind and column.label.unit not in (None, of_row)):
                raise InputError(f"{cell.place}: its unit is not that of the label {column}")
            unit = found.pop() if found else None
            if unit and unit not in kind:
                raise InputError(
                    f"{cell.place}: the column {column} is in {unit}, which does not fit it: "
                    "label the columns x and y, radius and angle, or latitude and longitude"
                )
            units.append(unit)
        return units

    def _by_row(self, column: Column) -> list[str | None]:
        """From the column of units that follows this one, or else the last."""
        every, found = self._sheet.columns, self._sheet.having("unit")
        # Small whole numbers there count pieces of equipment.
        found = [units for units in found if max(units.whole_numbers() or [100]) >= 100]
        if not found:
            return [None] * len(column.cells)
        units = next((c for c in found if every.index(c) > every.index(column)), found[-1])
        units.used = True
        for cell in units.cells:
            if cell.text and not unit_named(cell.text):
                raise InputError(f"{cell.place}: the unit {brief(cell.text)} is not known")
        return [unit_named(text) for text in units.texts]

    def _usual(self, columns: Sequence[Column], stated: list[list[str | None]]) -> str | None:
        """The unit of numbers that have none of their own. Zero needs none."""
        bare = [
            column
            for column, units in zip(columns, stated, strict=True)
            if any(cell.number and not unit for cell, unit in zip(column.cells, units, strict=True))
        ]
        for remark in self._sheet.remarks:
            require_no_scale(remark)
        if not bare:
            return None
        if remarked := self._remarked(LENGTHS):
            return remarked
        others = sorted({unit for units in stated for unit in units if unit})
        if len(others) > 1:
            raise InputError(
                f"{bare[0]} has numbers without a unit, beside {' and '.join(others)}: state theirs"
            )
        if others:
            self._sheet.notes.append(
                f"{listing(bare)} is taken to be in {others[0]}, like the rest"
            )
        return others[0] if others else None

    def _remarked(self, kind: Sequence[str]) -> str | None:
        found = {text: units_stated(text) & set(kind) for text in self._sheet.remarks}
        units = sorted(set().union(*found.values()))
        if len(units) > 1:
            raise InputError(
                f"its remarks state both {' and '.join(units)}: put the unit in the header, "
                "as in x_mm"
            )
        if units and kind is LENGTHS:
            telling = next(text for text in found if found[text])
            self._sheet.notes.append(f"its unit is taken from {brief(telling)}")
        return units[0] if units else None

    def _factor(self, unit: str | None) -> float:
        if unit is None:
            return 1.0
        self._met[unit] = None
        if unit in METRES:
            self.require_metres(f"lengths in {unit}")
        elif self.in_metres:
            raise InputError(
                "it states wavelengths, and --positions-m is in metres: give it to --positions"
            )
        return METRES.get(unit, 1.0)
