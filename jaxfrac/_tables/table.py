"""Finds the table in a file: its header, its units and its rows, below any titles."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from jaxfrac._display.text import printable, quoted
from jaxfrac._tables import cells
from jaxfrac._tables.cells import Kind, Row, holds_data, is_value, kind_of, spread
from jaxfrac._tables.decoding import decode, read_bytes
from jaxfrac._tables.delimited import SPACES, split_rows
from jaxfrac._tables.moments import parse_moment
from jaxfrac._tables.vocabulary import is_unit, role_of
from jaxfrac._tables.workbook import read_workbook

MAX_MEGABYTES = 50
_SAVE_AS = "Save the table as CSV or xlsx."


@dataclass(frozen=True)
class Column:
    index: int
    name: str  # empty without a header
    unit: str  # from a row of units
    holds: str  # "numbers", "dates", "clock times", "dates and times", "text" or "nothing"

    @property
    def label(self) -> str:
        unit = f" ({self.unit})" if self.unit else ""
        return printable(f"{self.name or f'column {self.index + 1}'}{unit}")

    def __str__(self) -> str:
        return quoted(self.label) if self.name else self.label


@dataclass(frozen=True)
class DataTable:
    columns: list[Column]
    rows: list[Row]
    separator: str  # empty for a workbook
    sheet: str | None


def read_table(path: Path, sheet: str | None = None) -> DataTable:
    content = read_bytes(path, MAX_MEGABYTES)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"This is an old or password-protected Excel file. {_SAVE_AS}")
    if content.startswith(b"PK\x03\x04"):
        (rows, sheet), separator = read_workbook(content, sheet), ""
    elif sheet is not None:
        raise ValueError("This is a text file, which has no sheets. Leave --sheet out.")
    else:
        rows, separator = split_rows(decode(content, _SAVE_AS))
    if any(any(row.cells[cells.MAX_COLUMNS :]) for row in rows):
        raise ValueError(cells.TOO_MANY_COLUMNS)
    filled = _columns_of_values([row for row in rows if not row.is_comment], bool(separator))
    header, units, start = _find_header(rows, filled)
    body = [row for row in rows[start:] if not row.is_comment]
    if len(body) > cells.MAX_ROWS:
        raise ValueError(cells.TOO_MANY_ROWS)
    if separator in (",", SPACES):
        body = _aligned(body, header, separator, filled)
    columns = [
        Column(
            index,
            header.cell(index) if header else "",
            units.cell(index).strip("()[]- ") if units else "",
            _content([cell for row in body if (cell := row.cell(index))]),
        )
        for index in range(
            min(cells.MAX_COLUMNS, max(len(r.cells) for r in [*body, *rows[:start]]))
        )
    ]
    return DataTable([c for c in columns if c.name or c.holds != "nothing"], body, separator, sheet)


def _columns_of_values(rows: Sequence[Row], is_text: bool) -> list[int]:
    """The columns in which most readings have a value."""
    readings = [row for row in spread(rows, 500) if holds_data(row.cells)]
    if not readings:
        formulas = "" if is_text else " If they are formulas, open and save the workbook in Excel."
        raise ValueError(
            "No row has two numbers. A table needs a column of times or positions, and one of "
            f"concentrations.{formulas}"
        )
    counts = Counter(i for row in readings for i, cell in enumerate(row.cells) if is_value(cell))
    ranked = counts.most_common()
    return sorted(i for rank, (i, n) in enumerate(ranked) if rank < 2 or n >= len(readings) / 2)


def _find_header(rows: Sequence[Row], filled: list[int]) -> tuple[Row | None, Row | None, int]:
    """The rows of names and of units, where there are any, and the index of the first reading."""
    labels: list[int] = []  # the latest run of rows with only words over the columns of values
    run: list[int] = []
    readings: list[int] = []
    for i, row in enumerate(rows):
        over = [row.cell(column) for column in filled]
        if not row.is_comment and holds_data(over):
            readings.append(i)
            if len(readings) == 3:
                break
        elif Kind.TEXT in map(kind_of, over) and not any(map(is_value, over)):
            run = [*run, i] if run and run[-1] == i - 1 else [i]
            has_names = any(_count_names(rows[j], filled) >= 2 for j in run[-4:])
            if has_names and not (row.is_comment and labels and readings):
                labels, readings = run[-4:], []
    if not labels:
        return _header_of_numbers(rows, filled, readings[0] if readings else 0)

    def merit(i: int) -> tuple[bool, int, bool, int]:
        names = [rows[i].cell(column) for column in filled]
        roles = {role_of(name) for name in names if not is_unit(name)} - {None}
        return not _is_units(rows[i], filled), len(roles), not rows[i].is_comment, i

    best = max((i for i in labels if _count_names(rows[i], filled) >= 2), key=merit)
    below = rows[best + 1] if best < labels[-1] else None
    return rows[best], below if below and _is_units(below, filled) else None, labels[-1] + 1


def _header_of_numbers(
    rows: Sequence[Row], filled: list[int], first: int
) -> tuple[Row | None, None, int]:
    """Without a row of words: a header such as "time, 11, 17" that names stations, or none."""

    def has_value(row: Row) -> bool:
        return any(is_value(row.cell(column)) for column in filled)

    while first > 0 and has_value(rows[first - 1]) and is_value(rows[first - 1].cell(filled[0])):
        first -= 1
    for i in range(max(first - 1, 0), first + 1):
        name = rows[i].cell(filled[0])
        if has_value(rows[i]) and not is_value(name) and role_of(name) == "time":
            return rows[i], None, i + 1
    return None, None, first


def _count_names(row: Row, filled: list[int]) -> int:
    return sum(bool(row.cell(column)) for column in filled)


def _is_units(row: Row, filled: list[int]) -> bool:
    given = [cell for column in filled if (cell := row.cell(column))]
    return 2 * sum(cell[0] in "([" or is_unit(cell) for cell in given) > len(given)


def _aligned(body: list[Row], header: Row | None, separator: str, filled: list[int]) -> list[Row]:
    """Guards against values in the wrong column, where a separator can also be part of a cell."""
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0] if body else 0
    width = len(header.cells) if header else max(usual, filled[-1] + 1)
    for row in body:
        if len(row.cells) > width and is_value(row.cells[width - 1]) and is_value(row.cells[width]):
            raise ValueError(
                f"Line {row.line} has {len(row.cells)} cells, but the table has {width} columns. "
                "Name every column; if numbers hold commas or spaces, separate cells by semicolons."
            )
    if separator != SPACES:
        return body
    # Spaces cannot show which cell of a short row is the empty one.
    return [r if len(r.cells) > filled[-1] else Row(r.line, []) for r in body]


def _content(column: Sequence[str]) -> str:
    sample = spread(column)
    kinds = Counter(map(kind_of, sample))
    if not kinds[Kind.NUMBER] + kinds[Kind.MOMENT] + kinds[Kind.TEXT]:  # Look beyond the NAs.
        sample = spread([cell for cell in set(column) if kind_of(cell) is not Kind.MISSING])
        kinds = Counter(map(kind_of, sample))
    if kinds[Kind.TEXT] > kinds[Kind.NUMBER] + kinds[Kind.MOMENT] + kinds[Kind.CENSORED]:
        return "text"
    if kinds[Kind.MOMENT] <= kinds[Kind.NUMBER]:
        return "numbers" if kinds[Kind.NUMBER] + kinds[Kind.CENSORED] else "nothing"
    moments = list(filter(None, map(parse_moment, sample)))
    if not any(moment.days for moment in moments):
        return "clock times"
    return "dates and times" if any(moment.seconds for moment in moments) else "dates"
