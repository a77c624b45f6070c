"""Numbers as people, programs and spreadsheets write them."""

import re
import unicodedata

_PLAIN = str.maketrans(
    {"−": "-", "–": "-", "i": "j", "I": "j", "J": "j"} | dict.fromkeys("() \t\xa0\u202f*'\"=", "")
)
_NOT_FINITE = re.compile(r"nan|inf", re.IGNORECASE)
_IMAGINARY = re.compile(r"[\d.*] ?(?:[ijIJｉｊ]|im|IM)\W*$")
_GROUPED = {
    mark: re.compile(rf"(?<![\d.,])([1-9]\d{{0,2}}(?:\{mark}\d{{3}})+)(?!\d)") for mark in ".,"
}
# Julia's 2im and 1.5f0, and Fortran's 1.5D+00.
_UNIT, _EXPONENT = re.compile(r"(?i)im(?=\W*$)"), re.compile(r"(?<=\d)[fD](?=[-+]?\d)")
_TRAILING_MINUS = re.compile(r"(\d[\d.,'\s]*)[-−]")
_BRACKETED = re.compile(r"\(\s*(\d[^()]*)\)")


def parse_number(cell: str, decimal: str = ".", accounting: bool = False) -> complex | None:
    """`1.5`, `1+2i`, `(1+2j)`, `1 - 2*I` and the like; None for anything else.

    A spreadsheet's `accounting` style writes -5 as (5) or 5-.
    """
    cell = cell if cell.isascii() else unicodedata.normalize("NFKC", cell)
    if cell.endswith((")", "-", "−")) and not re.search("[ijIJ]", cell):
        inner = accounting and (_BRACKETED.fullmatch(cell) or _TRAILING_MINUS.fullmatch(cell))
        value = parse_number(inner[1], decimal) if inner else None
        return None if value is None else -value.real
    if decimal == "." and "_" not in cell:
        try:
            if cell[-1:] == "i" and cell[-2:-1].isdigit():
                return complex(cell[:-1] + "j")
            return complex(cell) if cell not in ("j", "J") else None
        except ValueError:
            pass
    cell = _UNIT.sub("j", _EXPONENT.sub("e", cell) if decimal in cell else cell)
    if _NOT_FINITE.search(cell) and not cell.lower().translate(_PLAIN).strip("+-.,0123456789ejnaf"):
        return complex("nan")
    if re.search(r"\d\s+\d(?!\d\d(?!\d))", cell) or "_" in cell or not re.search(r"\d", cell):
        return None
    grouping = "," if decimal == "." else "."
    text = _GROUPED[grouping].sub(lambda m: m[1].replace(grouping, ""), cell.translate(_PLAIN))
    if grouping in text:
        return None
    try:
        return complex(text.replace(decimal, ".").replace("+-", "-"))
    except ValueError:
        return None


def is_complex_cell(cell: str, decimal: str) -> bool:
    """Whether it is a number that is written with an imaginary part."""
    return bool(_IMAGINARY.search(cell)) and parse_number(cell, decimal) is not None
