"""A file's own clock: from the times in flags to times since the release, and back."""

import datetime
from dataclasses import dataclass

from jaxfrac._display.text import quoted
from jaxfrac._tables.moments import DAY, Moment
from jaxfrac._tables.options import parse_time


@dataclass(frozen=True)
class NumberClock:
    """Times that are plain numbers."""

    zero: float  # the file's number at t = 0
    scale: float  # the file's units in one unit of t
    unit: str | None  # of t, where --time-unit gives it

    def bound(self, flag: str, text: str) -> float:
        """The t of --from or --until, widened by round-off so as to take in its own reading."""
        time = parse_time(flag, text)
        if not isinstance(time, float):
            raise not_a_number(flag)
        slack = 1e-13 * max(abs(time), abs(self.zero))
        return (time - self.zero + (slack if flag == "--until" else -slack)) / self.scale

    def spell(self, t: float) -> str:
        return f"{self.zero + t * self.scale:.15g}"

    def rounded(self, t: float) -> float:
        return float(f"{t * self.scale:.6g}") / self.scale


@dataclass(frozen=True)
class WallClock:
    """Dates, clock times or a stopwatch. Seconds count from the midnight before the record."""

    zero: float  # the seconds at t = 0
    scale: float  # the seconds in one unit of t
    unit: str
    first: float  # the seconds of the first reading
    last: float
    days: dict[str, int]  # the first reading's day, in each order that the dates allow
    offset: float | None  # of the file's time zone
    is_stopwatch: bool
    in_minutes: bool  # 12:30 is minutes and seconds

    def bound(self, flag: str, text: str) -> float:
        """The t of --from or --until, widened by round-off so as to take in its own reading."""
        time = parse_time(flag, text)
        if not isinstance(time, Moment):
            example = quoted(self.spell((self.last - self.zero) / self.scale))
            raise ValueError(
                f"{flag} {text} is a number, but the file has dates or clock times. Give it on "
                f"the file's clock, as in {flag} {example}."
            )
        seconds = self._seconds(flag, time) + (1e-4 if flag == "--until" else -1e-4)
        return (seconds - self.zero) / self.scale

    def spell(self, t: float) -> str:
        seconds = round(self.zero + t * self.scale, 6)
        is_first_day = 0 <= seconds < DAY and self.last < DAY
        if len(set(self.days.values())) == 1 and not is_first_day:
            return self._dated(seconds)
        # Without dates, the hours of a record longer than a day run on past 24.
        runs_on = seconds >= 0 and (self.is_stopwatch or self.last - self.first >= DAY)
        return spell_clock(seconds if runs_on else seconds % DAY)

    def spell_in_full(self, t: float) -> str:
        """With the date and the zone, as far as they are known: for reading another file."""
        seconds = round(self.zero + t * self.scale, 6)
        is_dated = len(set(self.days.values())) == 1
        text = self._dated(seconds) if is_dated else spell_clock(seconds % DAY)
        if self.offset is None:
            return text
        return f"{text}{'-' if self.offset < 0 else '+'}{spell_clock(abs(self.offset))[:5]}"

    def rounded(self, t: float) -> float:
        digits = 0 if self.last - self.first > 600 else 2
        return (round(self.zero + t * self.scale, digits) - self.zero) / self.scale

    def _dated(self, seconds: float) -> str:
        days, seconds = divmod(seconds, DAY)
        day = min(max(1, min(self.days.values()) + int(days)), datetime.date.max.toordinal())
        return f"{datetime.date.fromordinal(day)} {spell_clock(seconds)}"

    def _seconds(self, flag: str, time: Moment) -> float:
        if time.offset is not None and self.offset is None:
            raise ValueError(f"{flag} has a time zone, but the file has none. Leave it out.")
        if time.seconds is None:  # A date alone stands for the whole of its day.
            seconds = DAY - 1e-3 if flag == "--until" else 0.0
        else:
            seconds = time.seconds / (60 if self.in_minutes and not time.has_seconds else 1)
        if time.offset is not None:
            seconds += (self.offset or 0.0) - time.offset
        if time.days is not None and self.days:
            shifts = [
                time.days[order] - day for order, day in self.days.items() if order in time.days
            ]
            if not shifts:
                raise ValueError(
                    f"The date of {flag} is not in the file's order. Write 2024-05-31."
                )
            return seconds + DAY * min(shifts, key=abs)
        if time.seconds is None:
            raise ValueError(f"The file has clock times without dates. Give {flag} as HH:MM.")
        if self.is_stopwatch or seconds >= DAY or (not self.days and self.last - self.first >= DAY):
            return seconds
        after = self.first + (seconds - self.first) % DAY  # its first occurrence in the record
        if after + DAY <= self.last:
            raise ValueError(f"The record passes {flag} on several days. Give it with its date.")
        return after if after - self.last <= self.first - (after - DAY) else after - DAY


Clock = NumberClock | WallClock


def spell_clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds, 6), 60)
    text = f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{rest:09.6f}"
    return text.rstrip("0").rstrip(".")


def not_a_number(flag: str) -> ValueError:
    return ValueError(
        f"{flag} is a date or clock time, but the file's times are numbers. "
        "Give it as a number in the same unit."
    )
