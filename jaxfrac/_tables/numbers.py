"""Columns of numbers, with either decimal mark and with or without thousands separators."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from jaxfrac._display.text import quoted
from jaxfrac._tables.cells import NUMBER

DECIMAL_MARKS = {"point": ".", "comma": ","}
EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a thousand, or a little over one
_PLAIN_SIGNS = re.compile(r"[0-9.,eE+\n-]*")
_ODD_FOR_A_TABLE = [re.compile(odd) for odd in (r",(?!\d)", r"e[+-]?\d{4}", r"E[+-]?\d{4}")]


def evident_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks of those cells that can be read in one way only."""
    numbers = filter(None, map(NUMBER.fullmatch, cells))
    return {mark for number in numbers if (mark := _own_mark(number))}


def parse_numbers(
    cells: Sequence[str],
    lines: Sequence[int],
    marks_elsewhere: set[str],
    separator: str,
    decimal: str | None,
) -> np.ndarray:
    """The numbers in `cells`, all of which are of the kind NUMBER.

    A cell such as 1,234 follows `decimal`, or else its column, or else the rest of the table.
    """
    if (values := _plain_numbers(cells, marks_elsewhere, separator, decimal)) is not None:
        return values
    numbers = list(filter(None, map(NUMBER.fullmatch, cells)))
    units = {
        n["unit"].casefold(): line for n, line in zip(numbers, lines, strict=True) if n["unit"]
    }
    if len(units) > 1:
        (one, line), (other, other_line) = list(units.items())[:2]
        raise ValueError(
            f"Line {line} is in {quoted(one)}, but line {other_line} is in {quoted(other)}. "
            "Use one unit in each column."
        )
    own = [_own_mark(number) for number in numbers]
    marks = {DECIMAL_MARKS[decimal]} if decimal else set(filter(None, own)) or marks_elsewhere
    marks = marks or _customary_marks(cells, separator)
    values = np.empty(len(cells))
    for i, (number, mark) in enumerate(zip(numbers, own, strict=True)):
        if mark is None and len(marks) != 1 and EITHER_WAY.fullmatch(number["digits"]):
            raise ValueError(
                f"{quoted(cells[i])} on line {lines[i]} is ambiguous: its mark could be decimal, "
                "or separate thousands. Give --decimal point or --decimal comma."
            )
        whole, _, fraction = number["digits"].partition(mark or min(marks, default="."))
        digits = re.sub("[.,' ’]", "", whole)
        values[i] = float(f"{digits}.{fraction}e{number['exponent'] or 0}")
        if not math.isfinite(values[i]):
            raise ValueError(f"{quoted(cells[i])} on line {lines[i]} is too large. Correct it.")
    return values


def _plain_numbers(
    cells: Sequence[str], marks_elsewhere: set[str], separator: str, decimal: str | None
) -> np.ndarray | None:
    """The quick way, for a column with no units and with one mark that is surely decimal."""
    text = "\n".join(cells)
    present, values = {mark for mark in ".," if mark in text}, as_floats(text)
    if len(present) > 1 or values is None:
        return None
    if present:
        is_evident = any(min(present) in cell and not EITHER_WAY.fullmatch(cell) for cell in cells)
        marks = {DECIMAL_MARKS[decimal]} if decimal else present if is_evident else marks_elsewhere
        if (marks or _customary_marks(cells, separator)) != present:
            return None
    return values


def as_floats(text: str) -> np.ndarray | None:
    """The lines of `text`, if all are finite numbers without units. A comma is read as a point."""
    if not _PLAIN_SIGNS.fullmatch(text) or any(odd.search(text) for odd in _ODD_FOR_A_TABLE):
        return None
    try:
        values = np.array(list(map(float, text.replace(",", ".").split("\n"))))
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def _own_mark(number: re.Match[str]) -> str | None:
    digits = number["digits"]
    last = max(digits.rfind("."), digits.rfind(","))
    if last < 0 or (not number["exponent"] and EITHER_WAY.fullmatch(digits)):
        return None
    mark = digits[last]
    return mark if digits.count(mark) == 1 else ".,".replace(mark, "")


def _customary_marks(cells: Sequence[str], separator: str) -> set[str]:
    """What the separator suggests, where no cell of the table settles the decimal mark."""
    has_hundreds = any(len(cell) == 3 and cell.isdigit() for cell in cells)  # 950 beside 1.200
    if any("," in cell for cell in cells):
        return {","} if separator == ";" and not has_hundreds else set()
    return set() if has_hundreds and separator != "," else {"."}
