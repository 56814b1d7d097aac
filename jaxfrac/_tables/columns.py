"""Which column holds the times, which the positions, and which the concentrations."""

from collections.abc import Iterable, Mapping
from itertools import pairwise

from jaxfrac._display.text import quoted
from jaxfrac._tables.cells import NUMBER, spread, tidy
from jaxfrac._tables.table import Column, DataTable
from jaxfrac._tables.vocabulary import folded, role_of, without_unit

_MOMENTS = ("dates and times", "clock times", "dates")
_PLURALS = {"time": "times", "position": "positions", "value": "concentrations"}


def choose_columns(
    table: DataTable,
    named: Mapping[str, str | None],
    *,
    has_distance: bool,
    has_elapsed: bool,
    prefers_clock: bool,
) -> dict[str, Column]:
    """The column for each of time, position, value, sigma and date that the table has.

    A role takes the column that `named` gives, or else the only one whose name suggests it, or
    else the only one left. Anything less plain is an error that names the flag.
    """
    chosen: dict[str, Column] = {}
    for role, wanted in named.items():
        if wanted is not None and (role, folded(wanted)) != ("position", "none"):
            column = _find(table, role, wanted)
            for other in (other for other in chosen if chosen[other] == column):
                raise ValueError(f"--{other} and --{role} both name {column}. Change one of them.")
            chosen[role] = column
    for role in ("time", "position", "value"):
        if named[role] is None:
            free = [column for column in table.columns if column not in chosen.values()]
            candidates = _suggested(free, role, prefers_clock)
            is_optional = {"time": has_elapsed, "position": has_distance}.get(role, False)
            if len(candidates) > 1:
                ignore = ", or give --position none" if role == "position" and is_optional else ""
                raise ValueError(
                    f"The {_PLURALS[role]} could be in {_listed(candidates, ' or ')}. "
                    f"Choose one with --{role}{ignore}."
                )
            if candidates:
                chosen[role] = candidates[0]
    needed = [role for role in ("time", "value") if role not in chosen]
    chosen |= _by_elimination(table, chosen, [r for r in needed if r != "time" or not has_elapsed])
    if "position" not in chosen and not has_distance:
        raise ValueError(
            "The distance from the release is not known. Give it with --distance, or name a "
            "column of positions with --position."
        )
    return chosen | _date_and_clock(table, chosen.get("time"))


def _find(table: DataTable, role: str, wanted: str) -> Column:
    """The column with this name, with or without its case and unit, or with this number."""
    columns, name = table.columns, folded(tidy(wanted))
    matches = (
        [c for c in columns if c.name == wanted]
        or [c for c in columns if name in (folded(c.name), folded(c.label))]
        or [c for c in columns if name == folded(without_unit(c.name))]
        or [c for c in columns if name == str(c.index + 1)]
    )
    if not matches:
        instead = {"time": "--elapsed", "position": "--distance"}.get(role)
        hint = f" For one {role}, use {instead}." if instead and NUMBER.fullmatch(name) else ""
        raise ValueError(
            f"--{role} {quoted(wanted)} is not a column. Give the name or number of one of "
            f"{_listed(columns)}.{hint}"
        )
    if len(matches) > 1:
        numbers = " and ".join(str(column.index + 1) for column in matches)
        raise ValueError(f"--{role} {quoted(wanted)} fits columns {numbers}. Give the number.")
    if matches[0].holds != "numbers" and not (role == "time" and matches[0].holds in _MOMENTS):
        raise ValueError(_not_numbers(table, matches[0], role))
    return matches[0]


def _suggested(free: list[Column], role: str, prefers_clock: bool) -> list[Column]:
    numbers = [c for c in free if c.holds == "numbers" and role_of(c.label) == role]
    if role != "time":
        return numbers
    clocks = [c for c in free if c.holds in _MOMENTS[:2]] or [c for c in free if c.holds == "dates"]
    return (clocks or numbers) if prefers_clock else (numbers or clocks)


def _by_elimination(
    table: DataTable, chosen: Mapping[str, Column], needed: list[str]
) -> dict[str, Column]:
    free = [column for column in table.columns if column not in chosen.values()]
    for role in needed:
        for column in free:
            if role_of(column.label) == role and column.holds in ("text", "nothing"):
                raise ValueError(_not_numbers(table, column, role))
    left = [c for c in free if c.holds == "numbers" and role_of(c.label) is None]
    guess = dict(zip(needed, left, strict=False))
    is_plain = len(left) == len(needed)
    if is_plain and "time" in guess:
        # Times come before the concentrations, unless the order of the rows says otherwise.
        time, value = guess["time"], guess.get("value") or chosen["value"]
        usual_place = time.index < value.index and not _is_sorted(table, value)
        is_plain = _is_sorted(table, time) or usual_place
    if is_plain or not needed:
        return guess
    snapshot = ", or give a snapshot's time with --elapsed" if "time" in needed else ""
    raise ValueError(
        f"No column plainly holds the {' or the '.join(_PLURALS[role] for role in needed)}. "
        f"Choose among {_listed(table.columns)} with "
        f"{' and '.join(f'--{role}' for role in needed)}, by name or number{snapshot}."
    )


def _is_sorted(table: DataTable, column: Column) -> bool:
    matches = (NUMBER.fullmatch(row.cell(column.index)) for row in spread(table.rows))
    try:
        values = [float(match[0].replace(",", ".")) for match in matches if match]
    except ValueError:
        return False
    return all(a <= b for a, b in pairwise(values)) and len(set(values)) > 1


def _date_and_clock(table: DataTable, time: Column | None) -> dict[str, Column]:
    """Joins a column of clock times with the nearest column of dates."""
    partner = {"dates": "clock times", "clock times": "dates"}.get(time.holds if time else "")
    others = [column for column in table.columns if column.holds == partner]
    if time is None or not others:
        return {}
    other = min(others, key=lambda column: abs(column.index - time.index))
    return {"date": other} if partner == "dates" else {"date": time, "time": other}


def _not_numbers(table: DataTable, column: Column, role: str) -> str:
    if column.holds == "nothing":
        return f"Column {column} has no numbers. Fill it in, or choose another with --{role}."
    filled = [row for row in table.rows if row.cell(column.index)]
    row = filled[len(filled) // 2]
    wanted = "numbers, or times such as 2024-05-31 14:30" if role == "time" else "numbers"
    return (
        f"Column {column} holds {column.holds}, such as {quoted(row.cell(column.index))} on line "
        f"{row.line}. Write {wanted}, or choose another column with --{role}."
    )


def _listed(columns: Iterable[Column], joint: str = ", ") -> str:
    names = [str(column) for column in columns]
    return joint.join(names[:15] + ["…"] * (len(names) > 15))
