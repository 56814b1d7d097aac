"""An inflow is read on the clock of the record below it."""

from datetime import datetime, timedelta

import pytest

from jaxfrac._tables import read_inflow
from tests.tables.helpers import C, T, lines, numbered, pulse, read

pytestmark = pytest.mark.quick

DATED, CLOCKED = "%Y-%m-%d %H:%M", "%H:%M"


def rows(pattern, later, before=""):
    times = (datetime(2024, 5, 31, 20) + timedelta(hours=later + t / 5) for t in T)
    return "".join(f"{before}{t:{pattern}},{c}\n" for t, c in zip(times, C, strict=True))


def inflow_of(data, text):
    (path := data.path.with_name("inflow.csv")).write_text(text)
    return read_inflow(data, path=path)


@pytest.mark.parametrize("released_at", ["20:00", "fit"])
@pytest.mark.parametrize("upper", [DATED, CLOCKED])
@pytest.mark.parametrize("lower", [DATED, CLOCKED])
def test_a_file_that_ends_before_the_record_starts(tmp_path, lower, upper, released_at):
    options = {"released_at": released_at, "time_unit": "h", "value": "dye", "from_": "1:10"}
    data = read(tmp_path, "time,dye\n" + rows(lower, 5), **options)
    inflow = inflow_of(data, "time,conc\n" + rows(upper, 0))
    assert (inflow.t[1:] + 5, inflow.c.tolist()) == (pytest.approx(data.t), C)


@pytest.mark.parametrize("by", [None, "x"])
def test_a_station_that_comes_later_in_the_file(tmp_path, by):
    text = "x,time,conc\n" + rows(CLOCKED, 5, "20,") + rows(CLOCKED, 0, "10,")
    data = read(tmp_path, text, distance=None if by else 20, released_at="fit", by=by)
    data = data["20"] if by else data
    assert read_inflow(data, at=10).t + 5 * 3600 == pytest.approx(data.t)


def test_each_run_has_its_own_upstream_station(tmp_path):
    text = "run,x,time,conc\n" + "".join(
        lines(f"{run},{x},{{t}},{run}{{c}}") for run in (1, 2) for x in (10, 20)
    )
    data = read(tmp_path, text, distance=20, by="run")["2"]
    assert read_inflow(data, at=10).c.tolist() == [20 + c for c in C]


def test_named_units_are_matched_and_clocks_must_be_alike(tmp_path):
    data = read(tmp_path, "time (min),conc\n" + lines("{t},{c}"))
    hours = "time (h),conc\n" + lines("{t},{c}")
    assert inflow_of(data, hours).t.tolist() == [60 * t for t in T]
    with pytest.raises(ValueError, match="Write the times of both alike"):
        inflow_of(data, rows(DATED, 0))
    with pytest.raises(ValueError, match="two meanings"):
        inflow_of(read(tmp_path, data.path.read_text(), released_at=0.1), hours)


def test_trouble_in_its_file_names_no_flag(tmp_path):
    inflow = inflow_of(read(tmp_path, numbered(pulse())), numbered([*pulse(), 900]))
    assert "line 42 is a lone spike. Correct that in" in inflow.warnings[0]
