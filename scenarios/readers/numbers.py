"""A text file with one number a line, such as hourly load multipliers."""

import math
import re
from pathlib import Path

from network.errors import InputError
from scenarios.readers.text import read_text

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_HEADING = re.compile(r"[^\W\d_]{2}")
_NO_VALUE = {"nan", "na", "n/a", "null", "none", "inf", "infinity"}


def read_multipliers(path: Path) -> tuple[float, ...]:
    """One heading and `#` comments are passed over. A blank line among the numbers is a gap, and is refused."""
    cells = [
        (number, line.partition(" #")[0].strip().rstrip(",;").strip().strip('"').strip())
        for number, line in enumerate(read_text(path).split("\n"), start=1)
        if not re.match(r"\s*(#( |$|#)|#[a-z]|sep=)", line)
    ]
    while cells and not cells[-1][1]:
        cells.pop()
    first = next((cell for _, cell in cells if cell), "")
    heading = _HEADING.match(first) and first.lower() not in _NO_VALUE
    while cells and (not cells[0][1] or (heading and cells[0][1] == first)):
        cells.pop(0)
    if not cells:
        raise InputError(f"{path}: it holds no numbers")
    # "1,050" might be a thousand and fifty; "0,95" settles that the comma is the decimal mark.
    commas = [cell for _, cell in cells if "," in cell]
    decimal_comma = not any("." in cell for _, cell in cells) and any(
        re.match(r"0,|\d,\d\d?$|\d,\d{4}", c) for c in commas
    )
    return tuple(_multiplier(cell, decimal_comma, f"{path}: line {number}") for number, cell in cells)


def _multiplier(cell: str, decimal_comma: bool, place: str) -> float:
    if not cell:
        raise InputError(f"{place} is blank, which would leave an hour out. Remove it, or give it a number.")
    if not _NUMBER.fullmatch(cell) or ("," in cell and not decimal_comma):
        raise InputError(f"{place}: '{cell[:40]}' is not one number such as 0.85")
    value = float(cell.replace(",", "."))
    if not 0 <= value < math.inf:
        raise InputError(f"{place}: the multiplier {cell} should be finite, and at least 0")
    return value
