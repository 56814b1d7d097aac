"""Choosing rows, groups and the unit of time."""

import subprocess
import sys
from datetime import datetime, time

import numpy as np
import pytest

from tests.tables.helpers import C, T, lines, read
from tests.tables.test_clock_times import table

pytestmark = pytest.mark.quick

CLEAN = "time (h),conc\n" + lines("{t},{c}")
DATED, CLOCKED = table("time,c", "%d/%m/%Y %H:%M,"), table("time,c", "%H:%M,")


@pytest.mark.parametrize(
    ("content", "released_at", "start", "end"),
    [
        (CLEAN, None, 2, "5,75"),
        (CLEAN, 0.1, 2, 5.75),
        (DATED, "21:00", "23:00", "2:45"),
        (DATED, "21:00", "31/05/2024 23:00", "01/06/2024 02:45"),
        (DATED, datetime(2024, 5, 31, 21), datetime(2024, 5, 31, 23), time(2, 45)),
        (CLOCKED, "20:00", "11:00 PM", "02:50"),
        (table("time,c", "%Y-%m-%dT%H:%M+02:00,"), "19:00Z", "21:00Z", "2024-06-01 02:45"),
        (
            "time (mm:ss),c\n"
            + "".join(f"{t // 1:.0f}:{t % 1 * 60:02.0f},{c}\n" for t, c in zip(T, C, strict=True)),
            None,
            "2:00",
            "0:05:45",
        ),
    ],
    ids=range(8),
)
@pytest.mark.parametrize("unit", [None, "d"])
def test_from_and_until_are_on_the_files_clock(tmp_path, content, released_at, start, end, unit):
    data = read(tmp_path, content, released_at=released_at, from_=start, until=end, time_unit=unit)
    assert data.c.tolist() == C[2:6]
    assert data.left_out == {"before --from": [2, 3], "after --until": [8, 9]}


def test_a_date_alone_is_its_whole_day(tmp_path):
    assert read(tmp_path, DATED, released_at="21:00", until="2024-05-31").c.tolist() == C[:3]
    assert read(tmp_path, DATED, released_at="21:00", from_="2024-06-01").c.tolist() == C[3:]


def test_a_clock_time_in_a_record_of_days(tmp_path):
    hours = range(10, 80, 2)
    undated = "\n".join(f"{h % 24}:00,1" for h in hours)
    assert read(tmp_path, undated, released_at="9:00", until="36:00").t.max() == 27 * 3600
    dated = "\n".join(f"2024-05-{1 + h // 24} {h % 24}:00,1" for h in hours)
    with pytest.raises(ValueError, match="on several days"):
        read(tmp_path, dated, released_at="9:00", until="12:00")


@pytest.mark.parametrize("listed", [[3, 5, 6, 9], np.array([3, 5, 6, 9]), "3, 5-6,9-", "9 3 5 - 6"])
def test_lines_are_left_out_before_they_are_judged(tmp_path, listed):
    broken = CLEAN.replace("0.02", "O.02").replace("0.9", "0,9").replace("4.0,", "4.0;")
    data = read(tmp_path, broken, leave_out=listed)
    assert (data.lines.tolist(), data.left_out) == ([2, 4, 7, 8], {"by --leave-out": [3, 5, 6, 9]})


@pytest.mark.parametrize(("unit", "hour"), [("s", 3600), ("min", 60), ("h", 1), ("d", 1 / 24)])
@pytest.mark.parametrize(
    ("content", "released_at"), [(DATED, "21:00"), (CLEAN, None)], ids=["dates", "hours"]
)
def test_the_unit_of_time(tmp_path, content, released_at, unit, hour):
    data = read(tmp_path, content, released_at=released_at, time_unit=unit)
    assert data.t == pytest.approx(np.array(T) * hour, rel=1e-15)
    assert (data.time_unit, data.warnings) == (unit, [])
    snapshot = read(tmp_path, content, released_at=released_at, time_unit=unit, elapsed=2 * hour)
    assert snapshot.c.tolist() == [C[2]]


def test_numbers_without_a_unit_are_not_converted_in_silence(tmp_path):
    data = read(tmp_path, lines("{t},{c}"), time_unit="h")
    assert data.t.tolist() == T and "converted nothing" in data.warnings[0]


def test_an_unknown_release_counts_from_the_first_reading(tmp_path):
    data = read(tmp_path, DATED, released_at="fit", time_unit="h")
    assert data.t.tolist() == [t - T[0] for t in T]
    assert (data.on_clock(-0.5), data.on_clock(3)) == ("2024-05-31 21:00:00", "2024-06-01 00:30:00")


@pytest.mark.parametrize(
    ("first", "second", "names"),
    [
        (lines("A,{t},{c}"), lines("B 2,{t},1{c}"), ["A", "B 2"]),
        (lines("A{i},{t},{c}"), lines("B-{i},{t},1{c}"), ["A", "B"]),
        ("up" + lines(",{t},{c}"), "down" + lines(",{t},1{c}"), ["up", "down"]),
        (lines("7,{t},{c}").replace("7,", "7.0,", 1), lines("8,{t},1{c}"), ["7.0", "8"]),
        (lines("A,{t},{c}"), "core,time,conc\n" + lines("B,{t},1{c}") + "Total,62,9", ["A", "B"]),
    ],
    ids=range(5),
)
def test_groups(tmp_path, first, second, names):
    groups = read(tmp_path, "core,time,conc\n" + first + second, by="core")
    assert list(groups) == names
    assert [data.c.tolist() for data in groups.values()] == [C, [10 + c for c in C]]
    assert [data.warnings for data in groups.values()] == [[], []]


def test_groups_may_be_stations_with_a_clock_each(tmp_path):
    rows = CLOCKED.split("\n")[1:]
    text = "x,time,c\n" + "".join(f"{x},{row}\n" for x in (10, 20) for row in rows)
    groups = read(tmp_path, text, by="x", distance=None, released_at="21:00", time_unit="h")
    assert [(set(d.x), d.t.tolist()) for d in groups.values()] == [({10}, T), ({20}, T)]


def test_one_bad_group_does_not_stop_the_others(tmp_path):
    text = "core,time,conc\n" + lines("A,{t},{c}").replace("0.9", "O.9") + lines("B,{t},{c}")
    with pytest.warns(UserWarning, match="curve 'A': 'O.9' on line 5"):
        groups = read(tmp_path, text + ",9,1\n", by=1)
    assert list(groups) == ["B"] and "is empty on line 18" in groups["B"].warnings[0]
    assert list(read(tmp_path, text, by=1, leave_out="2-9")) == ["B"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN, {"until": "10:00"}, "--until is a date or clock time"),
        (DATED, {"released_at": "21:00", "until": 60}, "as in --until '2024-06-01 05:00:00'"),
        (CLEAN, {"from_": 5, "until": 2}, "later than --until"),
        (CLEAN, {"from_": 50}, "8 before --from. Check --from"),
        (CLEAN, {"until": "soon"}, "--until 'soon' is not a time"),
        (CLEAN, {"leave_out": "5-3"}, "not a list of lines"),
        (CLEAN, {"leave_out": [0]}, "not a list of lines"),
        (CLEAN, {"leave_out": 41}, "the last line is 9"),
        (CLEAN, {"by": "core"}, "--by 'core' is not a column"),
        (CLEAN, {"by": "time"}, "8 different entries in 8 rows"),
        (CLEAN, {"time_unit": "week"}, "Choose from 's', 'min', 'h', 'd'"),
        (CLEAN, {"interval": 0}, "not positive"),
        (CLEAN, {"interval": 1, "time": 1}, "both give the times"),
        (CLEAN, {"distance": [1, 2]}, "is not a number"),
        ("x,c\n" + lines("{t},{c}"), {"distance": None, "elapsed": 1, "until": 3}, "--leave-out"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and "\n" not in value else "",
)
def test_a_choice_without_meaning_names_its_cause(tmp_path, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content, **options)


def test_reading_does_not_import_jax(tmp_path):
    read(tmp_path, CLEAN)
    program = "import sys, jaxfrac; jaxfrac.read_tracer(sys.argv[1], distance=1); "
    program += "assert 'jax' not in sys.modules"
    subprocess.run([sys.executable, "-c", program, tmp_path / "data.csv"], check=True)
