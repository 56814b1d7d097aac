"""From text to rows of cells: finds the separator, and splits at it."""

import csv
import re
from collections import Counter
from collections.abc import Sequence

from jaxfrac._tables import cells
from jaxfrac._tables.cells import Kind, Row, holds_data, is_value, kind_of, spread
from jaxfrac._tables.moments import parse_moment

SPACES = " "
_COMMENT = re.compile(r"\s*(?:#(?!n/a|nv\b|[a-z/0]+[!?]|#*[,;\t])#*|%+ |//|```)\s*", re.IGNORECASE)
_WORD = re.compile(r'"[^"]*"|(?:[<>] )?\S+(?: [AP]M\b)?', re.IGNORECASE)
_NAME = re.compile(r'"[^"]*"|\S+(?: +[(\[][^()\[\]]*[)\]])?')
_LONGEST_LINE = 100_000


def split_rows(text: str) -> tuple[list[Row], str]:
    """The rows of `text` that are not blank, and the separator of their cells."""
    lines = cells.tidy(text).split("\n")
    filled = [line for line in lines if line.strip(" \t,;")]
    if len(filled) > cells.MAX_ROWS + cells.ROOM_FOR_TITLES:
        raise ValueError(cells.TOO_MANY_ROWS)
    if max(map(len, lines)) > _LONGEST_LINE:
        raise ValueError(f"A line is longer than {_LONGEST_LINE:,} characters: this is no table.")
    sample = spread([line for line in filled if not _COMMENT.match(line)])
    separator = _find_separator([line[:5_000] for line in sample])
    if any(any(_split(line, separator)[cells.MAX_COLUMNS :]) for line in sample[-3:]):
        raise ValueError(cells.TOO_MANY_COLUMNS)
    comments = {}
    for i, line in enumerate(lines):
        if marker := _COMMENT.match(line):
            comments[i + 1], lines[i] = line[marker.end() :], ""
    if separator == SPACES:
        rows = _split_at_spaces(lines, comments, sample)
    else:
        rows = _split_records(lines, separator)
        _require_one_separator(rows)
        rows += [Row(n, _split(line, separator), True) for n, line in comments.items()]
    return sorted(row for row in rows if any(row.cells)), separator


def _find_separator(sample: Sequence[str]) -> str:
    readings = {
        separator: [row for line in sample if holds_data(row := _split(line, separator))]
        for separator in ("\t", ";", "|", ",", SPACES)
    }
    most = max(map(len, readings.values()))
    separator = next(mark for mark, rows in readings.items() if len(rows) >= most / 2)
    spaced = readings[SPACES]
    if len(spaced) < max(1, len(readings[separator])):
        return separator
    if separator == "," and all(is_value(cell) for row in spaced for cell in row if "," in cell):
        return SPACES  # The commas are decimal marks.
    if separator == "\t" and len(set(map(len, spaced))) == 1:
        is_ragged = len(set(map(len, readings["\t"]))) > 1 or len(spaced) > len(readings["\t"])
        return SPACES if is_ragged and all(map(is_value, spaced[0])) else separator
    return separator


def _split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return _words(line)
    record = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in record]


def _split_records(lines: Sequence[str], separator: str) -> list[Row]:
    """Lets a quoted cell span lines, unless a stray quotation mark would swallow readings."""
    ended = (f"{line}\n" for line in lines)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    rows, first = [], 1
    try:
        for record in reader:
            inner = (line for cell in record if "\n" in cell for line in cell.split("\n")[1:])
            if any(holds_data([cell.strip() for cell in line.split(separator)]) for line in inner):
                break
            if record:
                rows.append(Row(first, [cell.strip() for cell in record]))
            first = reader.line_num + 1
    except csv.Error:
        pass  # The rest is read line by line, below.
    rest = enumerate(lines[first - 1 :], first)
    return rows + [Row(number, _split(line, separator)) for number, line in rest if line]


def _require_one_separator(rows: Sequence[Row]) -> None:
    """Readings pasted in with another separator would otherwise pass for titles or notes."""
    for row in rows:
        if len(row.cells) == 1 and not is_value(cell := row.cells[0]):
            for parts in (cell.split(other) for other in "\t;,"):
                if len(parts) > 1 and all(is_value(part.strip()) for part in parts):
                    raise ValueError(
                        f"Line {row.line} has another separator than the rest of the table. "
                        "Use one throughout."
                    )


def _words(line: str) -> list[str]:
    """Cells between spaces, with each run of plain words as one cell."""
    row: list[str] = []
    in_text = False
    for word in _WORD.findall(line):
        is_text = not word.startswith('"') and kind_of(word) is Kind.TEXT
        if is_text and in_text:
            row[-1] += f" {word}"
        else:
            row.append(word.strip('"'))
        in_text = is_text
    return row


def _split_at_spaces(
    lines: Sequence[str], comments: dict[int, str], sample: Sequence[str]
) -> list[Row]:
    readings = [row for row in map(_words, sample) if holds_data(row)]
    widths = [width for width, _ in Counter(map(len, readings)).most_common()]
    moments = [parse_moment(cell) for cell in readings[0]] if readings else []
    dates = [i for i, moment in enumerate(moments) if moment and moment.seconds is None]

    def names(line: str) -> list[str]:
        """A line of words, split in a way that gives each column one name, if there is one."""
        ways = [_NAME.findall(line), re.split(r"\s{2,}|\t", line.strip()), line.split()]
        if dates:  # One name may stand over both a date and its clock time.
            ways += [[*way[: dates[0]], "date", *way[dates[0] :]] for way in ways]
        fitting = (way for width in widths for way in ways if len(way) == width)
        return [name.strip('"') for name in next(fitting, [line.strip()])]

    rows = [Row(number, names(line), True) for number, line in comments.items()]
    for number, line in enumerate(lines, 1):
        if row := _words(line):
            is_reading = is_value(row[0]) or holds_data(row)
            rows.append(Row(number, row if is_reading else names(line)))
    return rows
