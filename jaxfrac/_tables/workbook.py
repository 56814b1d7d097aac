"""From an xlsx workbook to rows of cells, spelt as a text file would spell them."""

import datetime
import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from jaxfrac._display.text import quoted
from jaxfrac._tables import cells
from jaxfrac._tables.cells import Row, holds_data
from jaxfrac._tables.numbers import EITHER_WAY
from jaxfrac._tables.vocabulary import folded

_UNPACKED_MEGABYTES = 100
_EXCEL_ROWS = 2**20


def read_workbook(content: bytes, sheet: str | None) -> tuple[list[Row], str]:
    """The rows and name of `sheet`, or of the only sheet that holds a table."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > _UNPACKED_MEGABYTES * 10**6:
            raise _Refusal(
                f"The workbook unpacks to more than the limit of {_UNPACKED_MEGABYTES} MB. "
                "Save the sheet as CSV."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and extensions, not values.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            chosen = _choose(book.worksheets, sheet)
            most = cells.MAX_ROWS + cells.ROOM_FOR_TITLES
            rows = list(itertools.islice(_rows(chosen), most + 1))
    except _Refusal:
        raise
    except Exception as error:  # A damaged workbook fails in many ways, deep inside the library.
        raise ValueError(
            "This is not an xlsx workbook, or it is damaged. Save the table as xlsx or CSV."
        ) from error
    if len(rows) > most:
        raise ValueError(cells.TOO_MANY_ROWS)
    return rows, chosen.title


class _Refusal(ValueError):
    """A message of ours, which passes through the handler for the library's errors."""


def _choose(sheets: list[Any], wanted: str | None) -> Any:
    def listed(some: list[Any]) -> str:
        return ", ".join(quoted(sheet.title) for sheet in some)

    if wanted is not None:
        for sheet in sheets:
            if folded(sheet.title) == folded(wanted):
                return sheet
        raise _Refusal(f"--sheet {quoted(wanted)} is not in the workbook. It has {listed(sheets)}.")
    tables = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _has_table(sheet)]
    if len(tables) > 1:
        raise _Refusal(f"The sheets {listed(tables)} each hold a table. Choose one with --sheet.")
    return (tables or sheets)[0]


def _has_table(sheet: Any) -> bool:
    start = itertools.islice(_rows(sheet), cells.ROOM_FOR_TITLES)
    readings = (row for row in start if holds_data(row.cells))
    return len(list(itertools.islice(readings, 4))) == 4


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the table short.
    values = itertools.islice(sheet.iter_rows(values_only=True), _EXCEL_ROWS)
    for number, row in enumerate(values, 1):
        if any(texts := [_as_text(value) for value in row[: cells.MAX_COLUMNS]]):
            yield Row(number, texts)


def _as_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value}0" if EITHER_WAY.fullmatch(str(value)) else str(value)
    if isinstance(value, datetime.timedelta) and value >= datetime.timedelta(0):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return cells.tidy(str(value)).strip()
