"""From a tracer file to positions, times and concentrations, with an account of every row."""

import datetime
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxfrac._arguments import as_choice
from jaxfrac._display.text import printable, quoted
from jaxfrac._tables.cells import Kind, Row, kind_of, spread, tidy
from jaxfrac._tables.columns import choose_columns
from jaxfrac._tables.elapsed import seconds_since
from jaxfrac._tables.errors import prefixed
from jaxfrac._tables.moments import DATE_ORDERS, Moment, parse_moment
from jaxfrac._tables.numbers import DECIMAL_MARKS, evident_marks, parse_numbers
from jaxfrac._tables.rows import complete_rows
from jaxfrac._tables.table import Column, DataTable, read_table
from jaxfrac._tables.vocabulary import role_of


@dataclass(frozen=True)
class TracerOptions:
    """The flags of `jaxfrac fit` that say how to read the file."""

    time: str | None = None
    position: str | None = None
    value: str | None = None
    sigma: str | None = None
    distance: float | None = None
    elapsed: float | None = None
    released_at: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    keep_early: bool = False  # Readings before the release tell of nothing but the background.


@dataclass(frozen=True)
class TracerData:
    x: np.ndarray
    t: np.ndarray
    c: np.ndarray
    sigma: np.ndarray | None
    lines: np.ndarray  # of the file, for each reading
    columns: dict[str, Column]  # by role
    left_out: dict[str, list[int]]  # lines of the file, by reason
    sheet: str | None
    warnings: list[str]
    path: Path
    options: TracerOptions

    @property
    def is_clocked(self) -> bool:
        """Whether the file has dates or clock times, so that `t` is in seconds."""
        return "time" in self.columns and self.columns["time"].holds != "numbers"

    @property
    def time_unit(self) -> str | None:
        """The unit of `t`, where it is known."""
        return "s" if self.is_clocked else None

    def on_clock(self, t: float) -> str:
        """The time `t` on the file's own clock, as --released-at takes it."""
        release = _parse_release(self.options.released_at)
        if not isinstance(release, Moment):
            return f"{t + (release or 0.0):.6g}"
        day = release.days[self.options.date_order or min(release.days)] if release.days else 2
        since_midnight = datetime.timedelta(seconds=round((release.seconds or 0.0) + t))
        moment = datetime.datetime.fromordinal(day) + since_midnight
        return str(moment if release.days else moment.time())

    def account(self) -> list[str]:
        """Which columns and rows were used, and which rows were left out and why."""
        sheet = f", sheet {quoted(self.sheet)}" if self.sheet else ""
        left_out = sum(map(len, self.left_out.values()))
        used = f"{len(self.c)} rows used (lines {self.lines.min()} to {self.lines.max()})"
        lines = [f"{self.path}{sheet}: {used}, {left_out} left out"]
        for role, values in (("time", self.t), ("position", self.x), ("value", self.c)):
            low, high = values.min(), values.max()
            span = f"{low:g}" if low == high else f"{low:g} to {high:g}"
            if role == "time" and self.is_clocked:
                span += " seconds since the release"
            roles = ["date", role] if role == "time" else [role]
            source = " and ".join(str(self.columns[r]) for r in roles if r in self.columns)
            lines.append(
                f"  {role:9}{source or ('--elapsed' if role == 'time' else '--distance')}: {span}"
            )
        if "sigma" in self.columns:
            lines.append(f"  sigma    {self.columns['sigma']}")
        for reason, numbers in self.left_out.items():
            listed = ", ".join(map(str, numbers[:5])) + ", …" * (len(numbers) > 5)
            lines.append(
                f"  left out {len(numbers)} {reason} (line{'s' * (len(numbers) > 1)} {listed})"
            )
        return [printable(line) for line in lines]

    def axis_labels(self) -> dict[str, str]:
        labels = {
            f"{role}_label": column.label
            for role, column in self.columns.items()
            if role in ("time", "position", "value") and column.name
        }
        return labels | ({"time_label": "seconds since the release"} if self.is_clocked else {})

    def record(self) -> dict[str, Any]:
        """The account of the file, for JSON."""
        return {
            "sheet": self.sheet,
            "columns": {role: column.label for role, column in self.columns.items()},
            "time_unit": self.time_unit,
            "rows_used": len(self.c),
            "rows_left_out": {reason: len(lines) for reason, lines in self.left_out.items()},
        }


def read_tracer(path: Path, options: TracerOptions) -> TracerData:
    """The readings in `path`, sorted by position and time. Errors start with the file's name."""
    if options.date_order is not None:
        as_choice("--date-order", options.date_order, DATE_ORDERS)
    if options.decimal is not None:
        as_choice("--decimal", options.decimal, DECIMAL_MARKS)
    release = _parse_release(options.released_at)
    with prefixed(f"{path}: "):
        return _Reading(read_table(path, options.sheet), options, release).result(path)


def read_inflow(
    data: TracerData, *, path: Path | None = None, at: float | None = None
) -> TracerData:
    """The curve upstream of `data`, on its clock: in `path`, or at a station of its own file."""
    options = replace(data.options, distance=at, keep_early=True)
    if path is not None:
        options = replace(options, position="none", distance=0.0, sigma=None)
    return read_tracer(path or data.path, options)


def _parse_release(text: str | None) -> Moment | float | None:
    if text is None or text.strip().lower() == "fit":
        return None
    text = tidy(text).strip()
    if re.fullmatch(r"[+-]?(?:\d+\.?|\d*[.,]\d+)(?:[eE][+-]?\d\d?)?", text):
        return float(text.replace(",", "."))
    moment = parse_moment(text)
    if moment is None:
        raise ValueError(
            f"--released-at {quoted(text)} is not a time. Give a number, a clock time such as "
            "14:30, or a date and time such as '2024-05-31 14:30'."
        )
    return moment


class _Reading:
    """One pass over a table, which narrows `rows` and notes why each row goes."""

    def __init__(
        self, table: DataTable, options: TracerOptions, release: Moment | float | None
    ) -> None:
        self.table, self.options, self.release = table, options, release
        self.columns = choose_columns(
            table,
            {role: getattr(options, role) for role in ("time", "position", "value", "sigma")},
            has_distance=options.distance is not None,
            has_elapsed=options.elapsed is not None,
            prefers_clock=isinstance(release, Moment),
        )
        self.left_out: dict[str, list[int]] = {}
        self.warnings: list[str] = []
        self.rows = table.rows

    def result(self, path: Path) -> TracerData:
        options = self.options
        if options.distance is not None and options.position is None:
            self._drop_position_unless_stations()
        self.rows, self.left_out = complete_rows(self.rows, self.columns)
        self._require_rows(len(self.rows))
        lines = np.array([row.line for row in self.rows])
        x = self._numbers("position", options.distance)
        t = self._times(x)
        c = self._numbers("value")
        keep = np.ones(len(lines), dtype=bool)
        for reason, wanted in (
            ("at another position", self._matching("position", x, "--distance", options.distance)),
            ("at another time", self._matching("time", t, "--elapsed", options.elapsed)),
            ("before the release", (t >= 0) | options.keep_early),
        ):
            if (keep & ~wanted).any():
                self.left_out[reason] = lines[keep & ~wanted].tolist()
            keep &= wanted
        self._require_rows(keep.sum())
        self._warn_of_mixed_stations(keep, x)
        order = np.flatnonzero(keep)[np.lexsort((t[keep], x[keep]))]
        sigma = self._numbers("sigma")[order] if "sigma" in self.columns else None
        if sigma is not None and (sigma <= 0).any():
            raise ValueError(
                f"Column {self.columns['sigma']} is not positive on line "
                f"{lines[order][sigma <= 0].min()}. Give each reading's standard deviation."
            )
        return TracerData(
            x[order], t[order], c[order], sigma, lines[order],
            self.columns, self.left_out, self.table.sheet, self.warnings, path, options,
        )  # fmt: skip

    def _require_rows(self, count: int) -> None:
        if count == 0:
            reasons = ", ".join(f"{len(lines)} {why}" for why, lines in self.left_out.items())
            flag = "--released-at" if "before the release" in self.left_out else "the columns"
            raise ValueError(f"No row is left to fit: {reasons}. Check {flag}.")

    def _drop_position_unless_stations(self) -> None:
        """Beside --distance, a column such as a probe's depth in the water is not the position."""
        column, time = self.columns.get("position"), self.columns.get("time")
        if column is None or time is None:
            return
        rows = [row for row in self.rows if kind_of(row.cell(column.index)) is Kind.NUMBER]
        positions = self._parse(column, rows)
        places = len(np.unique(positions))
        is_one_curve = len({row.cell(time.index) for row in rows}) > 0.9 * len(rows) and places > 10
        if (places <= 1 or is_one_curve) and not _equal(positions, self.options.distance).all():
            del self.columns["position"]
            self.warnings.append(f"Column {column} was not used: --distance gives the position.")

    def _numbers(self, role: str, otherwise: float | None = None) -> np.ndarray:
        if role not in self.columns:
            return np.full(len(self.rows), otherwise, dtype=float)
        return self._parse(self.columns[role], self.rows)

    def _parse(self, column: Column, rows: list[Row]) -> np.ndarray:
        numeric = [other.index for other in self.table.columns if other.holds == "numbers"]
        marks = evident_marks(row.cell(i) for row in spread(self.table.rows) for i in numeric)
        cells, lines = [row.cell(column.index) for row in rows], [row.line for row in rows]
        return parse_numbers(cells, lines, marks, self.table.separator, self.options.decimal)

    def _times(self, x: np.ndarray) -> np.ndarray:
        column, release = self.columns.get("time"), self.release
        if column is None or column.holds == "numbers":
            if isinstance(release, Moment):
                raise ValueError(
                    "--released-at is a date or clock time, but the file's times are numbers. "
                    "Give it as a number in the same unit."
                )
            t = self._numbers("time", self.options.elapsed)
            if release is None and t.min() > 20_000 and 0 < np.ptp(t) < 0.005 * t.min():
                raise ValueError(
                    f"The times in column {column} start at {t.min():.10g}, like serial dates. "
                    "Give the release on that scale with --released-at (0 if they count from it)."
                )
            return t - (release or 0.0)
        if column.holds == "clock times" and "date" not in self.columns:
            is_stopwatch = release is None and "elapsed" in column.name.casefold()
            release = Moment(None, 0.0, None) if is_stopwatch or release == 0 else release
        if not isinstance(release, Moment):
            raise ValueError(
                f"Column {column} holds {column.holds}. Say when the tracer was released, in the "
                f"same form as this reading's time: --released-at {quoted(self._example_time())}."
            )
        moments, lines = self._moments(), [row.line for row in self.rows]
        if release.offset is None and moments[0].offset is not None:
            self.warnings.append(
                f"--released-at was read in the file's zone, UTC{moments[0].offset / 3600:+g}"
                ". If it has another, add that, as in 14:30+02:00."
            )
        return seconds_since(release, moments, lines, x, self.options.date_order)

    def _example_time(self) -> str:
        parts = [self.columns[role].index for role in ("date", "time") if role in self.columns]
        return " ".join(self.rows[0].cell(i).removesuffix(" 00:00:00") for i in parts).strip()

    def _moments(self) -> list[Moment]:
        time, date = self.columns["time"], self.columns.get("date")
        moments = list(filter(None, (parse_moment(row.cell(time.index)) for row in self.rows)))
        if re.search(r"(?<!h:)\bmm:ss", time.label.casefold()):
            moments = [m._replace(seconds=(m.seconds or 0.0) / 60) for m in moments]
        if date is None:
            return moments
        dates, latest = {}, ""
        for row in self.table.rows:  # People write each date once, on its first row.
            dates[row.line] = latest = row.cell(date.index) or latest
        for i, row in enumerate(self.rows):
            day = parse_moment(dates[row.line])
            if day is None or day.days is None:
                raise ValueError(f"Line {row.line} has no valid date in column {date}. Correct it.")
            moments[i] = moments[i]._replace(days=day.days, orders=day.orders)
        return moments

    def _matching(self, role: str, values: np.ndarray, flag: str, one: float | None) -> np.ndarray:
        """Beside a column of positions or times, one position or time picks its rows."""
        if one is None or role not in self.columns:
            return np.ones(len(values), dtype=bool)
        if not _equal(values, one).any():
            present = np.unique(values)
            listed = ", ".join(f"{v:.10g}" for v in present[:10]) + ", …" * (len(present) > 10)
            ignore = ", or add --position none to ignore the column" if role == "position" else ""
            raise ValueError(
                f"{flag} {one:.10g} is not in column {self.columns[role]}, which has {listed}. "
                f"Give one of these, or leave {flag} out to fit them all{ignore}."
            )
        return _equal(values, one)

    def _warn_of_mixed_stations(self, keep: np.ndarray, x: np.ndarray) -> None:
        for column in self.table.columns:
            if role_of(column.label) == "station" and column not in self.columns.values():
                names = {self.rows[i].cell(column.index) for i in np.flatnonzero(keep)} - {""}
                if len(names) > len(np.unique(x[keep])):
                    self.warnings.append(
                        f"Column {column} has {len(names)} different entries, but they are fitted "
                        "as one place. If they are stations, add a column of their distances."
                    )


def _equal(values: np.ndarray, one: float | None) -> np.ndarray:
    return np.isclose(values, np.nan if one is None else one, rtol=1e-9, atol=0)
