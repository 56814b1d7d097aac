"""From dates and clock times to seconds since the release."""

from collections.abc import Sequence

import numpy as np

from jaxfrac._tables.moments import DAY, Moment

_HOUR = 3600.0
_ADD_DATES = "Add a column of dates, or give the times as numbers."


def seconds_since(
    release: Moment,
    moments: Sequence[Moment],
    lines: Sequence[int],
    stations: np.ndarray,
    date_order: str | None,
) -> np.ndarray:
    """The time from `release` to each of `moments`, which stand on `lines` of the file."""
    for line, moment in zip(lines, moments, strict=True):
        for field, part in (("days", "date"), ("offset", "time zone")):
            if (getattr(moment, field) is None) != (getattr(moments[0], field) is None):
                raise ValueError(
                    f"Only one of lines {lines[0]} and {line} has a {part}. Write all times alike."
                )
    if release.offset is not None and moments[0].offset is None:
        raise ValueError("--released-at has a time zone, but the file has none. Leave it out.")
    clock = np.array([(moment.seconds or 0.0) - (moment.offset or 0.0) for moment in moments])
    zone = release.offset if release.offset is not None else moments[0].offset
    start = (release.seconds or 0.0) - (zone or 0.0)
    if moments[0].days is not None:
        return _dated(release, start, moments, clock, lines, date_order)
    if release.seconds is None:
        raise ValueError("The file has clock times without dates. Give --released-at as HH:MM.")
    if clock.max() > DAY:  # A stopwatch, which does not start again at midnight.
        return clock - start
    elapsed = np.empty_like(clock)
    for station in np.unique(stations):
        rows = stations == station
        running = _across_midnight(clock[rows], np.asarray(lines)[rows])
        elapsed[rows] = running - _on_its_day(start, running, _ADD_DATES)
    return elapsed


def _dated(
    release: Moment,
    start: float,
    moments: Sequence[Moment],
    clock: np.ndarray,
    lines: Sequence[int],
    date_order: str | None,
) -> np.ndarray:
    """Tries each order of day and month, and accepts only an answer that does not depend on it."""
    dates = [moment.days or {} for moment in moments]
    answers, failures = [], []
    for order in [date_order] if date_order else moments[0].orders:
        invalid = [
            f"on line {n}" for n, date in zip(lines, dates, strict=True) if order not in date
        ]
        if release.days is not None and order not in release.days:
            invalid.append("of --released-at")
        if invalid:
            failures.append(f"the date {invalid[0]} is not in the order {order}")
            continue
        origin = (release.days or dates[0])[order]
        times = DAY * (np.array([date[order] for date in dates]) - origin) + clock
        remedy = "Give --released-at with its date."
        answers.append(times - (start if release.days else _on_its_day(start, times, remedy)))
    if not answers:
        raise ValueError(
            f"The dates cannot be read: {', and '.join(failures)}. "
            "Correct them, or give --date-order dmy, mdy or ymd."
        )
    if any(not np.array_equal(answer, answers[0]) for answer in answers):
        raise ValueError(
            "The dates are ambiguous: either the day or the month could come first. "
            "Give --date-order dmy, mdy or ymd."
        )
    return answers[0]


def _across_midnight(clock: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Clock times with a day added at each midnight that the record passes."""
    steps = np.diff(clock)
    direction = 1 if (steps > 0).sum() >= (steps < 0).sum() else -1  # −1: the newest row is first
    setbacks = -direction * steps
    if (setbacks > 0).sum() <= max(1, len(steps) / 5):  # The rows are in order, or nearly.
        unclear = (setbacks > 3 * _HOUR) & (setbacks <= 12 * _HOUR) | (setbacks < -18 * _HOUR)
        if unclear.any():
            raise ValueError(
                f"The clock time on line {lines[1:][unclear][0]} is either on another day or out "
                f"of order. {_ADD_DATES}"
            )
        return clock + direction * DAY * np.append(0, np.cumsum(setbacks > 12 * _HOUR))
    # In shuffled rows, the record begins after the longest pause around the clock.
    ordered = np.sort(clock)
    pauses = np.diff(ordered, prepend=ordered[-1] - DAY)
    if pauses.max() < 6 * _HOUR:
        raise ValueError(f"The clock times are out of order and go round the clock. {_ADD_DATES}")
    return np.where(clock < ordered[pauses.argmax()], clock + DAY, clock)


def _on_its_day(start: float, times: np.ndarray, remedy: str) -> float:
    """The release's clock time, moved to the day on which it is next to the first reading."""
    first = times.min()
    before = first - (first - start) % DAY
    after = before + DAY
    if after >= times.max() or first - before <= 8 * _HOUR:
        return before
    if after - first <= 8 * _HOUR:
        return after
    raise ValueError(f"The release could be on either of two days. {remedy}")
