"""GNU Radio's serialised polymorphic types (PMTs), as far as stream tags need them."""

import struct
from typing import Any

from streamdoa.limits import MAX_MESSAGE_VALUES
from streamdoa.wire.packing import MessageError

TRUE, FALSE, SYMBOL, INT32, DOUBLE, COMPLEX, NULL, PAIR = range(8)
VECTOR, DICT, UNIFORM_VECTOR, UINT64, TUPLE, INT64 = range(8, 14)
_NUMBERS = {INT32: ">i", DOUBLE: ">d", UINT64: ">Q", INT64: ">q"}
_ITEM_BYTES = dict(enumerate((1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)))


class PmtReader:
    """PMTs state no length, so the only way past one is through it."""

    def __init__(self, data: bytes, position: int) -> None:
        self._data, self.position, self._budget = data, position, MAX_MESSAGE_VALUES

    def number(self, layout: str) -> Any:
        start = self._advance(struct.calcsize(layout))
        return struct.unpack_from(layout, self._data, start)[0]

    def leaves(self) -> list[Any]:
        """The symbols and real numbers in the next PMT, in order, whatever holds them."""
        found: list[Any] = []
        pending = 1
        while pending:
            pending += self._node(found) - 1
            self._budget -= 1
            if self._budget < 0:
                raise MessageError("tags", f"expected at most {MAX_MESSAGE_VALUES} tag values")
        return found

    def _node(self, found: list[Any]) -> int:
        """Read one node; return its number of children."""
        code = self.number("B")
        if code in _NUMBERS:
            found.append(self.number(_NUMBERS[code]))
        elif code == SYMBOL:
            start = self._advance(self.number(">H"))
            found.append(self._data[start : self.position])
        elif code == COMPLEX:
            self._advance(16)
        elif code == UNIFORM_VECTOR:
            item, length, padding = self.number("B") & 0x7F, self.number(">I"), self.number("B")
            if item not in _ITEM_BYTES:
                raise MessageError("tags", f"expected a known PMT vector type, got {item}")
            self._advance(padding + length * _ITEM_BYTES[item])
        elif code in (PAIR, DICT):
            return 2
        elif code in (VECTOR, TUPLE):
            return int(self.number(">I"))
        elif code not in (TRUE, FALSE, NULL):
            raise MessageError("tags", f"expected a known PMT type, got {code}")
        return 0

    def _advance(self, size: int) -> int:
        start, self.position = self.position, self.position + size
        if self.position > len(self._data):
            raise MessageError("tags", f"expected whole tags, got only {len(self._data)} bytes")
        return start
