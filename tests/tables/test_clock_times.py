"""Dates and clock times become seconds since the release, or a question."""

from datetime import datetime, timedelta

import pytest

from tests.tables.helpers import C, T, read

pytestmark = pytest.mark.quick

SECONDS = [3600 * t for t in T]
EVENING = datetime(2024, 5, 31, 21)  # The record passes midnight, and the end of a month.


def table(header, pattern, start=EVENING, order=slice(None)):
    rows = [
        (start + timedelta(hours=t)).strftime(pattern) + str(c) for t, c in zip(T, C, strict=True)
    ]
    return "\n".join([header, *rows[order]])


@pytest.mark.parametrize("released_at", ["2024-05-31 21:00", "21:00", "31 May 2024, 9:00 pm"])
@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("time,c", "%Y-%m-%d %H:%M:%S,"),
        ("time,c", "%Y-%m-%dT%H:%M:%S.000+02:00,"),
        ("time,c", "%Y/%m/%d %H:%M,"),
        ("time,c", "%d/%m/%Y %H:%M,"),
        ("time,c", "%m/%d/%y %I:%M:%S %p,"),
        ("time,c", "%d-%b-%y %H:%M,"),
        ("time;c", "%B %d, %Y %H:%M;"),
        ("Datum;Uhrzeit;Wert", "%d.%m.%Y;%H:%M;"),
        ("time,date,c", "%H:%M,%Y-%m-%d,"),
        ("date time c", "%m/%d/%Y %I:%M %p "),
        ("timestamp c", "%Y-%m-%d %H:%M "),
        ("time,c", "%H:%M,"),
        ("", "%H:%M:%S\t"),
    ],
)
def test_each_spelling_gives_the_same_seconds(tmp_path, header, pattern, released_at):
    data = read(tmp_path, table(header, pattern), released_at=released_at)
    assert (data.t.tolist(), data.c.tolist(), data.is_clocked) == (SECONDS, C, True)


@pytest.mark.parametrize(
    "order", [range(7, -1, -1), [3, 0, 7, 2, 5, 1, 6, 4], [0, 2, 1, *range(3, 8)]]
)
@pytest.mark.parametrize("hour", [9, 21])
def test_clock_times_in_any_order(tmp_path, order, hour):
    header, *rows = table("time,c", "%H:%M,", EVENING.replace(hour=hour)).split("\n")
    text = "\n".join([header, *(rows[i] for i in order)])
    data = read(tmp_path, text, released_at=f"{hour}:00")
    assert (data.t.tolist(), data.c.tolist()) == (SECONDS, C)


def test_a_clock_that_runs_for_days(tmp_path):
    text = "\n".join(f"{hour % 24}:00,1" for hour in range(10, 80, 2))
    assert read(tmp_path, text, released_at="9:00").t.tolist() == list(range(3600, 252000, 7200))


def test_a_logger_started_before_a_release_after_midnight(tmp_path):
    data = read(tmp_path, table("time,c", "%H:%M,"), released_at="0:15")
    assert data.t.tolist() == [t - 3.25 * 3600 for t in SECONDS[3:]]
    assert data.left_out == {"before the release": [2, 3, 4]}


def test_a_date_written_once_holds_for_the_rows_below(tmp_path):
    text = "date,time,c\n2024-05-31,10:00,1\n,18:00,2\n2024-06-01,17:00,3\n,19:00,4"
    assert (read(tmp_path, text, released_at="9:00").t / 3600).tolist() == [1, 9, 32, 34]


def test_a_change_to_summer_time(tmp_path):
    text = "2024-03-31T01:30+01:00,1\n2024-03-31T03:00+02:00,2\n2024-03-31T01:30Z,3"
    assert read(tmp_path, text, released_at="2024-03-31 01:00").t.tolist() == [1800, 3600, 5400]


def test_a_release_without_the_files_time_zone_gets_a_warning(tmp_path):
    text = table("time,c", "%Y-%m-%dT%H:%M+05:30,")
    assert "UTC+5.5" in read(tmp_path, text, released_at="21:00").warnings[0]
    data = read(tmp_path, text, released_at="2024-05-31 15:30Z")
    assert (data.t.tolist(), data.warnings) == (SECONDS, [])


def test_dots_put_the_day_first_and_dashes_may_put_the_year_first(tmp_path):
    dots = table("time,c", "%d.%m.%Y %H:%M,", datetime(2024, 2, 1, 21))
    assert read(tmp_path, dots, released_at="21:00").t.tolist() == SECONDS
    dashes = table("time,c", "%y-%m-%d %H:%M,", datetime(2024, 2, 1, 21))
    with pytest.raises(ValueError, match="--date-order"):
        read(tmp_path, dashes, released_at="21:00")
    assert read(tmp_path, dashes, released_at="21:00", date_order="ymd").t.tolist() == SECONDS


def test_a_stopwatch_needs_no_release(tmp_path):
    assert read(tmp_path, "elapsed (mm:ss),c\n0:30,1\n12:00,2\n75:10,1").t.tolist() == [
        30,
        720,
        4510,
    ]


def test_elapsed_numbers_come_before_a_clock_unless_the_release_is_one(tmp_path):
    text = "clock,time (min),c\n10:01,1,1\n10:02,2,2\n10:03,3,1"
    assert read(tmp_path, text).t.tolist() == [1, 2, 3]
    assert read(tmp_path, text, released_at="10:00").t.tolist() == [60, 120, 180]


@pytest.mark.parametrize(("order", "days"), [("dmy", [1, 2, 3]), ("mdy", [31, 60, 91])])
def test_day_and_month_need_a_flag_only_where_they_matter(tmp_path, order, days):
    text = "date,c\n02/01/2024,1\n03/01/2024,2\n04/01/2024,1"
    with pytest.raises(ValueError, match=r"day or the month.*--date-order"):
        read(tmp_path, text, released_at="2024-01-01")
    assert (
        read(tmp_path, text, released_at="2024-01-01", date_order=order).t / 86400
    ).tolist() == days
    one_day = table("time,c", "02/01/2024 %H:%M,", EVENING.replace(hour=9))
    assert read(tmp_path, one_day, released_at="9:00").t.tolist() == SECONDS


@pytest.mark.parametrize(
    ("text", "released_at", "message"),
    [
        ("10:00,1\n11:00,2\n12:00,1", None, "--released-at '10:00'"),
        ("10:00,1\n11:00,2\n12:00,1", "2024-05-31", "without dates"),
        ("10:00,1\n11:00,2\n12:00,1", "9:00Z", "time zone"),
        ("10:00,1\n14:00,2\n18:00,3\n8:00,2\n12:00,1", "9:00", "line 4 is either on another day"),
        (
            "13/01/2024,1\n01/14/2024,2\n01/15/2024,1",
            "2024-01-01",
            "line 2 is not in the order dmy",
        ),
        ("2024-05-31 10:00,1\n11:00,2\n12:00,1", "9:00", "lines 1 and 2 has a date"),
        ("t,c\n10:00,1\n11:75,2\n12:00,1\n13:00,1", "9:00", "'11:75' on line 3"),
    ],
)
def test_doubt_about_a_time_names_its_cause(tmp_path, text, released_at, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text, released_at=released_at)


def logger(pattern, start, hours=3, rows=24):
    times = [start + timedelta(hours=hours * i) for i in range(1, rows + 1)]
    return "time,c\n" + "".join(f"{time:{pattern}},1\n" for time in times)


@pytest.mark.parametrize("mark", "/-.")
@pytest.mark.parametrize("order", ["ymd", "dmy", "mdy"])
@pytest.mark.parametrize("start", [datetime(2021, 5, 14, 9), datetime(2003, 2, 1, 9)])
def test_a_loggers_steady_steps_settle_the_order(tmp_path, mark, order, start):
    pattern = mark.join(f"%{part}" for part in order) + " %H:%M"
    for released_at in (start.strftime(pattern), start, "9:00"):
        data = read(tmp_path, logger(pattern, start), released_at=released_at, time_unit="h")
        assert data.t.tolist() == list(range(3, 73, 3))


def test_days_or_years_is_a_question(tmp_path):
    text = "date,c\n21/05/14,1\n21/05/15,2\n21/05/17,1"
    with pytest.raises(ValueError, match=r"day or the year.*--date-order"):
        read(tmp_path, text, released_at="21/05/13")
    stated = text.replace("date", "date (yy/mm/dd)")
    assert read(tmp_path, stated, released_at="21/05/13", time_unit="d").t.tolist() == [1, 2, 4]


def test_the_usual_order_stands_where_no_other_is_more_plausible(tmp_path):
    text = "date,c\n15/01/24,1\n15/02/24,2\n15/03/24,1"
    assert read(tmp_path, text, released_at="14/01/24", time_unit="d").t.tolist() == [1, 32, 61]


@pytest.mark.parametrize(
    "times",
    [
        "5:30 11:00 27:30",
        "0:05:30 0:11:00 0:27:30",
        "5:30 11:00 27:30:00",
        "05:30.0 11:00.0 27:30.0",
    ],
)
def test_minutes_and_seconds_as_spreadsheets_save_them(tmp_path, times):
    text = "time (mm:ss),c\n" + "".join(f"{time},1\n" for time in times.split())
    assert read(tmp_path, text).t.tolist() == [330, 660, 1650]
    assert read(tmp_path, text, released_at="0:30").t.tolist() == [300, 630, 1620]


@pytest.mark.parametrize(("released_at", "warns"), [("9:00", True), ("15:30", False)])
def test_a_release_that_may_be_on_the_next_day_warns(tmp_path, released_at, warns):
    start = datetime(2024, 5, 31, 16)
    rows = [
        f"{start + timedelta(hours=4 * t):%Y-%m-%d %H:%M},{c}" for t, c in zip(T, C, strict=True)
    ]
    rows.insert(0, f"time,c\n{start:%Y-%m-%d %H:%M},0")
    data = read(tmp_path, "\n".join(rows), released_at=released_at)
    assert any("with its date" in warning for warning in data.warnings) == warns
