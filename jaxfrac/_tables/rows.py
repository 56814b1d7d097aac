"""Which rows of a table are readings, and why the others are not."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

from jaxfrac._display.text import quoted
from jaxfrac._tables.cells import Kind, Row, holds_data, kind_of
from jaxfrac._tables.table import Column
from jaxfrac._tables.vocabulary import is_summary, role_of

_NO_READING = re.compile(r"-9999*(?:[.,](?:0+|9+))?")  # what loggers write for a gap


def complete_rows(
    rows: Sequence[Row], columns: Mapping[str, Column]
) -> tuple[list[Row], dict[str, list[int]]]:
    """The rows with a value in every column, and the lines of the others by reason.

    A mistyped number is an error, not a gap: it could be the peak of the curve.
    """
    wanted = {role: column for role, column in columns.items() if role != "date"}
    complete, left_out = [], defaultdict(list)
    end = len(rows)
    while end and any(map(is_summary, set(rows[end - 1].cells) - set(rows[0].cells))):
        end -= 1
    pending = ""  # This error stands only if readings follow, because notes may end a table.
    for row in rows[:end]:
        faults = {
            column: kind
            for role, column in wanted.items()
            if (kind := _fault(row.cell(column.index), role, column))
        }
        if not faults:
            if pending:
                raise ValueError(pending)
            complete.append(row)
        elif set(faults.values()) - {Kind.MISSING, Kind.CENSORED}:
            pending = pending or _objection(row, faults, is_all=len(faults) == len(wanted))
            left_out["with text for a number"].append(row.line)
        elif Kind.CENSORED in faults.values():
            left_out["beyond a detection limit"].append(row.line)
        else:
            left_out["with a missing value"].append(row.line)
    for row in rows[end:]:
        left_out["with a total or a mean"].append(row.line)
    return complete, dict(left_out)


def _fault(cell: str, role: str, column: Column) -> Kind | None:
    """What `cell` holds, if that is not what its column should."""
    kind = Kind.MISSING if role == "value" and _NO_READING.fullmatch(cell) else kind_of(cell)
    return None if kind is (Kind.NUMBER if column.holds == "numbers" else Kind.MOMENT) else kind


def _objection(row: Row, faults: Mapping[Column, Kind], *, is_all: bool) -> str:
    """Why a row with text in it cannot just be left out, if there is a reason."""
    if is_all and not holds_data(row.cells):
        roles = {role_of(cell) for cell in row.cells} & {"time", "position", "value"}
        is_repeat = all(row.cell(column.index) == column.name for column in faults)
        if len(roles) >= 2 and not is_repeat:
            return f"A second table starts on line {row.line}. Keep one table in the file."
        return ""
    for column, kind in faults.items():
        cell = row.cell(column.index)
        if kind not in (Kind.MISSING, Kind.CENSORED) and re.search(r"\d", cell):
            wanted = "a number" if column.holds == "numbers" else "a date or a clock time"
            return (
                f"{quoted(cell)} on line {row.line}, in column {column}, is not {wanted}. "
                "Correct it, or empty the cell."
            )
    return ""
