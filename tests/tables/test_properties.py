"""Random tables come back in every spelling, and damaged files end in a result or in one line."""

import itertools
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.tables.books import FORMATS, Cell, book, repacked
from tests.tables.helpers import C, T, read
from tests.tables.test_finding import EXPORTS, METADATA, SETTINGS, TABLE, cxtfit, lines

STEPS = st.lists(st.integers(1, 3_000), min_size=5, max_size=30)
STARTS = st.datetimes(datetime(1975, 1, 1), datetime(2060, 1, 1)).map(
    lambda t: t.replace(microsecond=0)
)
VALUES = st.floats(-900, 1e9)
DATES = {
    "%Y-%m-%dT": None, "%Y/%m/%d ": None, "%d-%b-%Y ": None, "%d.%m.%Y ": None, "": None,
    "%d/%m/%Y ": "dmy", "%m/%d/%y ": "mdy", "%y/%m/%d-": "ymd", "%y-%m-%d ": "ymd",
    "%d.%m.%y ": "dmy",
}  # fmt: skip


@pytest.mark.quick
@settings(max_examples=150)
@given(
    steps=STEPS,
    start=STARTS,
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", "|.", " .", " ,"]),
    date=st.sampled_from([None, *DATES]),
    clock=st.sampled_from(["%H:%M:%S", "%I:%M:%S %p", "%H:%M:%S.000"]),
    above=st.sampled_from(["", "Dye test\n\n", "# logger 7\n", SETTINGS, METADATA]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    data=st.data(),
)
def test_text_in_any_spelling(
    tmp_path_factory, steps, start, marks, date, clock, above, encoding, end, data
):
    t, (separator, mark) = list(itertools.accumulate(steps)), marks
    c = data.draw(st.lists(VALUES, min_size=len(t), max_size=len(t)))
    times = t if date is None else [f"{start + timedelta(seconds=s):{date}{clock}}" for s in t]
    rows = [("Time", "Conc (µg/L)")]
    rows += [(str(a), f"{b:.17e}".replace(".", mark)) for a, b in zip(times, c, strict=True)]
    text = above.replace(",", separator) + "\n".join(map(separator.join, rows))
    options = {} if date is None else {"released_at": start, "date_order": DATES[date]}
    found = read(
        tmp_path_factory.mktemp("any"), text.replace("\n", end).encode(encoding), **options
    )
    assert (found.t.tolist(), found.c.tolist()) == (t, c)


@pytest.mark.quick
@settings(max_examples=100)
@given(STEPS, STARTS, st.permutations("dmy"), st.sampled_from("/-"))
def test_two_digit_years_give_the_right_times_or_a_question(
    tmp_path_factory, steps, start, order, mark
):
    order = "".join(order) if "".join(order) in ("dmy", "mdy") else "ymd"
    pattern = mark.join(f"%{part}" for part in order) + " %H:%M:%S"
    t = [10 * step for step in itertools.accumulate(steps)]
    text = "".join(f"{start + timedelta(seconds=s):{pattern}},1\n" for s in t)
    try:
        found = read(tmp_path_factory.mktemp("any"), text, released_at=f"{start:{pattern}}")
    except ValueError as error:
        assert "--date-order" in str(error)
    else:
        assert found.t.tolist() == t


@pytest.mark.parametrize("kind", FORMATS)
@settings(max_examples=6)
@given(STEPS, STARTS, st.sampled_from(["number", "date", "h:mm:ss", "mm:ss"]), st.data())
def test_workbooks_in_any_spelling(tmp_path_factory, kind, steps, start, spelling, data):
    t = list(itertools.accumulate(steps))
    c = data.draw(st.lists(VALUES.map(lambda v: round(v, 3)), min_size=len(t), max_size=len(t)))
    spelt = {"number": int, "date": lambda s: start + timedelta(seconds=s)}.get(
        spelling, lambda s: Cell(timedelta(seconds=s), spelling)
    )
    content = book(kind, Data=[["Time", "Conc"], *zip(map(spelt, t), c, strict=True)])
    released_at = start if spelling == "date" else 0
    found = read(tmp_path_factory.mktemp("any"), content, released_at=released_at)
    assert (found.t.tolist(), found.c.tolist()) == (t, c)


def damaged(content, rng):
    """`content` cut short, or with some bytes changed, lost or repeated."""
    content, way = bytearray(content), rng.integers(4)
    for _ in range(rng.integers(1, 6)):
        at, size = rng.integers(len(content) + 1), rng.integers(1, 30)
        if way == 0:
            return bytes(content[:at])
        signs = rng.bytes(1), bytes([rng.choice(list(b'09,;:" \n-e#'))])
        new = (signs[rng.integers(2)], b"", content[at : at + size] * 2)[way - 1]
        content[at : at + (1 if way == 1 else size)] = new
    return bytes(content)


def assert_result_or_one_line(folder, content, **options):
    try:
        result = read(folder, content, **options)
    except ValueError as error:
        message = str(error)
        assert message.endswith(".") and "\n" not in message, message
        assert not message.partition(": ")[2][0].islower(), message  # as a library's would be
    else:
        for data in result.values() if isinstance(result, dict) else [result]:
            assert np.isfinite([data.x, data.t, data.c]).all() and repr(data) and data.record()


TEXTS = [
    (text, {"value": name, "released_at": "21:00", "until": "4:00"})
    for name, text in EXPORTS.items()
]
TEXTS += [
    (METADATA[:200] + "\n" + TABLE, {}),
    (cxtfit(lines("  {t}  {c}")), {"leave_out": [11]}),
    (SETTINGS + "C X T\n" + lines("{c} 1400 {t}"), {"header_line": 8}),
    ("EC\n" + lines("{c}"), {"interval": 1}),
    ("core;time;conc\n" + lines("A;{t};{c}") + lines("B;{t};{c}"), {"by": 1}),
]


@pytest.mark.quick
@pytest.mark.filterwarnings("ignore:.*This curve was left out", "error::RuntimeWarning")
@pytest.mark.parametrize("number", range(len(TEXTS)))
def test_damaged_text(tmp_path, number, rounds=150):
    rng, (text, options) = np.random.default_rng(number), TEXTS[number]
    for _ in range(rounds):
        encoded = text.encode(rng.choice(["utf-8", "utf-16"], p=[0.9, 0.1]))
        assert_result_or_one_line(tmp_path, damaged(encoded, rng), **options)


@pytest.mark.parametrize("rounds", [8, pytest.param(80, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", FORMATS)
def test_damaged_workbooks(tmp_path, kind, rounds):
    rng = np.random.default_rng(rounds)
    rows = [[Cell(timedelta(minutes=t), "mm:ss"), c] for t, c in zip(T, C, strict=True)]
    rows[0] += [Cell("A", rows=8), Cell(formula="B2")]
    content = book(kind, Data=[["Time", "Conc", "Core"], *rows])

    def inside(name, xml):  # Damage to the archive itself seldom gets past its checksums.
        return damaged(xml, rng) if name.endswith(("sheet1.xml", "content.xml")) else xml

    for turn in range(rounds):
        is_inside = kind != "xls" and turn % 2
        assert_result_or_one_line(
            tmp_path, repacked(content, inside) if is_inside else damaged(content, rng)
        )
