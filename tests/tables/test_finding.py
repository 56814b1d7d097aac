"""The table is found under settings and metadata, in the layouts of instruments and programs."""

from datetime import datetime, timedelta

import pytest

from tests.tables.helpers import C, T, lines, read

pytestmark = pytest.mark.quick

SETTINGS = "Column run\n  V  D  R\n 2.0 1.0 1.0\n 1 1 0\n 0.1 0.1 9\n 50 50 9\nreadings follow\n"
METADATA = "Item,Unit,Entry,Error\n" + "".join(f"Probe {i},m,{i * 7 % 11},0.1\n" for i in range(60))
KEYS = "".join(f"Calibration point {i}: {i * 7 % 11} {i % 3}\n" for i in range(300))
TABLE = "time,conc\n" + lines("{t},{c}")


def cxtfit(rows, zeros="0 0"):
    settings = "*** BLOCK C: TRANSPORT PARAMETERS ***\n  V  D  R  Mu\n 3. 1. 1. 0.\n 1 1 0 0\n"
    data = "*** BLOCK G: DATA ***\nINPUTM =0; Z,T,C  =1; T,C FOR SAME Z\n  1\n 11.0\n"
    return f'{settings}{data}  TIME   CONC    (End the data with "0 0 0" here.)\n{rows}  {zeros}\n'


@pytest.mark.parametrize(
    "content",
    [
        SETTINGS + "C X T\n" + lines("{c} 1400 {t}"),
        SETTINGS + "Aika Arvo\n" + lines("{t} {c}"),
        METADATA + "\n" + TABLE,
        METADATA + "conc,time\nmg/L,h\n" + lines("{c},{t}"),
        KEYS + TABLE,
        KEYS + TABLE.replace(",", ";").replace(".", ","),
        "Time,Dye (g)\n0.1,250\n\n" + TABLE,
        "Standard,Signal\n0,1.5\n10,20\n50,99\n\n" + TABLE,
        "RUN,TIME,CONCEN,DISCHARGE\n" + lines("1,{t},{c},12.5"),
        TABLE.replace("\n4", "\nprobe,cleaned\n4"),
        TABLE.replace("\n4", "\n# time,dye\n4"),
        TABLE.replace("\n1.25", "\nprobe,cleaned\n1.25"),
        TABLE.replace("\n1.25", "\ntime,conc\n1.25"),
        TABLE.replace("\n", "\n-,-\n", 1).replace("\n4", "\ntime,conc\n4"),
        "Reach,1400,2100\n" + lines("{t},{c}").replace("\n4", "\nprobe,cleaned\n4"),
        lines("{t},{c}").replace("\n1.25", "\nlost,lost\n1.25"),
        cxtfit(lines("  {t}  {c}")),
        cxtfit(lines("  {t}  {c}"), "0 0 0"),
    ],
    ids=range(18),
)
def test_a_plain_table_is_found_unaided(tmp_path, content):
    data = read(tmp_path, content)
    assert (data.t.tolist(), data.c.tolist(), data.warnings) == (T, C, [])


def test_a_reading_above_the_header_is_not_lost_in_silence(tmp_path):
    data = read(tmp_path, lines("{t},{c}").replace("\n1.25", "\nprobe,cleaned\n1.25"))
    assert "Line 1 looks like a reading" in data.warnings[0]


def test_the_closing_zeros_are_reported_and_a_reading_at_time_zero_is_kept(tmp_path):
    assert read(tmp_path, cxtfit(lines("{t} {c}"))).left_out == {"closing row of zeros": [18]}
    newest_first = "time,conc\n" + "\n".join(lines("{t},{c}").split()[::-1]) + "\n0,0"
    assert read(tmp_path, newest_first).t.tolist() == [0, *T]


@pytest.mark.parametrize(
    ("content", "headers"),
    [
        (cxtfit(lines("{t} {c}")) + cxtfit(lines("{t} 1{c}")), (9, 27)),
        (TABLE + "\nhours,dye\n" + lines("{t},1{c}"), (1, 11)),
    ],
)
def test_the_header_line_chooses_among_tables(tmp_path, content, headers):
    with pytest.raises(ValueError, match="--header-line {} or {}".format(*headers)):
        read(tmp_path, content)
    assert read(tmp_path, content, header_line=headers[0]).c.tolist() == C
    assert read(tmp_path, content, header_line=headers[1]).c.tolist() == [10 + c for c in C]


def test_a_header_line_passes_over_anything_above_and_over_a_repeat(tmp_path):
    text = "9;9\n" * 50 + "a,b\nh,mg/L\n" + lines("{t},{c}").replace("\n4", "\na,b\n4")
    data = read(tmp_path, text, header_line=51)
    assert (data.c.tolist(), data.columns["value"].label) == (C, "b (mg/L)")


@pytest.mark.parametrize(
    ("line", "message"),
    [(0, "count from 1"), (2, "is empty"), (4, "only numbers"), (99, "no rows")],
)
def test_a_wrong_header_line(tmp_path, line, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, "Title\n\n" + TABLE, header_line=line)


def logged(pattern):
    start = datetime(2021, 5, 14, 21)
    rows = enumerate(zip(T, C, strict=True), 1)
    return "".join(
        pattern.format(i=i, t=start + timedelta(hours=t), c=c) + "\n" for i, (t, c) in rows
    )


SERIAL = "(LGR S/N: 1, SEN S/N: 1)"
EXPORTS = {
    "Low Range": f'"Plot Title: 1"\n"#","Date Time, GMT+01:00","Low Range, μS/cm {SERIAL}",'
    f'"Full Range, μS/cm {SERIAL}","Temp, °C {SERIAL}","Stopped (LGR S/N: 1)"\n'
    + logged("{i},{t:%m/%d/%y %I:%M:%S %p},{c},7,11.2,")
    + "9,05/15/21 05:00:09 AM,,,,Logged\n",
    "SpCond": "sep=,\nKOR Export File,,,\nFILE CREATED:,5/20/2021 10:00,,\n\n"
    ",,,MEAN VALUE:,3.1,0.6,4.2,11\n,,,STANDARD DEVIATION:,1.1,0.1,1.2,0.2\n"
    ",,,SENSOR SERIAL NUMBER:,19A1,19B2,19A1,19A1\n"
    "Date (MM/DD/YYYY),Time (HH:mm:ss),Time (Fract. Sec),Site Name,Cond µS/cm,Depth m,"
    "SpCond µS/cm,Temp °C\n" + logged("{t:%m/%d/%Y,%H:%M:%S},0,Mill Creek,7,0.6,{c},11"),
    "Rhodamine": "=" * 40
    + "\n    Date     Time  Temp Rhodamine\n   m/d/y hh:mm:ss     C      ug/L\n"
    + "-" * 40 + "\n" + logged("{t:%m/%d/%y %H:%M:%S} 11.20 {c:9}"),
    "Tracer 2": "   Fluorometer #9  -  Signals in mV\n   -------\n"
    "    #  Time             R  Tracer 1  Tracer 2 Turbidity  Baseline Battery V     T\n"
    + logged("{i:5} {t:%y/%m/%d-%H:%M:%S} 0      0.50 {c:9}     20.10      0.10     12.10  9.50"),
}  # fmt: skip


@pytest.mark.parametrize("value", EXPORTS)
def test_the_exports_of_instruments(tmp_path, value):
    order = "ymd" if value == "Tracer 2" else None
    data = read(tmp_path, EXPORTS[value], value=value, released_at="21:00", date_order=order)
    assert ((data.t / 3600).tolist(), data.c.tolist()) == (T, C)


def test_a_sondes_fractions_of_a_second(tmp_path):
    rows = "".join(f"05/14/2021,10:00:0{i // 4},{i % 4 / 4},1\n" for i in range(8))
    text = "Date,Time,Time (Fract. Sec),Dye\n" + rows
    assert read(tmp_path, text, released_at="10:00").t.tolist() == [i / 4 for i in range(8)]


def test_numbered_names_between_spaces(tmp_path):
    text = "Time  Tracer 1  Tracer 2\n" + lines("{t} 7 {c}")
    assert read(tmp_path, text, value="Tracer 2").c.tolist() == C


@pytest.mark.parametrize("row", ["{},{},,{},{}", "{}\t{}\t{}\t{}", "{:>6}{:>8}{:>8}{:>8}"])
@pytest.mark.parametrize("rows", [3, 6])
@pytest.mark.parametrize("side", [1, -1])
def test_curves_side_by_side_may_differ_in_length(tmp_path, row, rows, side):
    short = [(t + 1, c + 1) for t, c in zip(T[:rows], C, strict=False)]
    curves = [[*zip(T, C, strict=True)], short][::side]
    padded = [[("Time", "Conc"), *curve, *[("", "")] * (8 - len(curve))] for curve in curves]
    text = "\n".join(row.format(*a, *b) for a, b in zip(*padded, strict=True))
    for curve, column in zip(curves, (2, 4 + (",," in row)), strict=True):
        data = read(tmp_path, text, value=column)
        assert ([*zip(data.t, data.c, strict=True)], data.left_out) == (curve, {})


@pytest.mark.parametrize(
    "content",
    [
        lines("{c}"),
        "Logger 7\nEC (µS/cm)\n" + lines("{c}"),
        lines("{c}").replace(".", ","),
        lines("{c}\n"),
        "EC\n-----\n" + lines("{c}"),
        "# EC\n" + lines("{c}").replace("\n0.9", "\n# battery changed\n0.9"),
        "EC,Temp\n" + lines("{c},11.5"),
        "No,Conc\n" + lines("{i},{c}"),
    ],
)
def test_values_alone_take_an_interval(tmp_path, content):
    data = read(tmp_path, content, interval=10)
    assert (data.t.tolist(), data.c.tolist(), data.warnings) == ([*range(10, 81, 10)], C, [])


@pytest.mark.parametrize("gap", ["NA", "", "lost", "-9999"])
def test_a_gap_among_values_keeps_its_place(tmp_path, gap):
    data = read(tmp_path, f"EC\n1\n2\n{gap}\n4\n5\n6\n7", interval=1, leave_out=[7])
    assert data.t.tolist() == data.c.tolist() == [1, 2, 4, 5, 7]
    assert read(tmp_path, "NaN\n2\n3\n4", interval=1).t.tolist() == [2, 3, 4]


@pytest.mark.parametrize(
    "content", [lines("{c}"), "Reach,20,3\n" + lines("{c}") * 2, "EC,Temp\n" + lines("{c},9")]
)
def test_values_alone_name_the_flag(tmp_path, content):
    with pytest.raises(ValueError, match="--interval"):
        read(tmp_path, content)
