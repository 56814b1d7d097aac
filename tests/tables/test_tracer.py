"""Every way of saving one curve gives the numbers that were saved."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.tables.helpers import C, T, lines, read

pytestmark = pytest.mark.quick

CLEAN = "time,conc\n" + lines("{t},{c}")
FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", " "),
    "aligned": "  Elapsed time   Dye reading\n" + lines("{t:14}{c:14}"),
    "aligned by tabs": "time\tconc\n" + lines("{t}\t{c}").replace("\t", "\t\t", 3),
    "spaces with units": "Time (h) Conc (mg/L)\n" + lines("{t} {c}"),
    "spaces with text": "site time conc notes\n" + lines("Red Cedar {t} {c} fine, clear"),
    "spaces and decimal commas": lines("{t} {c}").replace(".", ","),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": "time,conc\n" + lines('"{t}","{c}"').replace(".", ","),
    "German": "sep=;\nProbe;Zeit [h];Konzentration [µg/L]\n" + lines("P{i};{t};{c}"),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.replace("conc", "µg/L").encode("cp1252"),
    "windows-1251": CLEAN.replace("time,conc", "Время,Концентрация").encode("cp1251"),
    "windows line ends and ctrl-z": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "capitals": CLEAN.upper(),
    "no header": lines("{t},{c}"),
    "title without a header": "Tracer test,\nDistance,1400\n" + lines("{t},{c}"),
    "titles": "Dye test, May 2024\nDistance,1400\nMass,2.5\nSite,Creek\n\n" + CLEAN,
    "titles with numbers": "Reach,1400,2100\n\n" + CLEAN,
    "units row": "time,conc\nh,µg/L\n" + lines("{t},{c}"),
    "unusual units row": "conc,time\nfraction,pore volumes\n" + lines("{c},{t}"),
    "group names": "Field,Laboratory\nconc,time\n" + lines("{c},{t}"),
    "comments": "# made by a logger\n# conc time\n" + lines("{c} {t}") + "# 99 99\n",
    "logger": '"TOA5","CR300","1234"\n"RECORD","t","Temp_C","RWT"\n"RN","h","Deg C","ppb"\n'
    '"","Smp","Smp","Avg"\n' + lines("{i},{t},11.5,{c}"),
    "index column": ",time,conc\n" + lines("{i},{t},{c}"),
    "text columns": "site,time,conc,notes\n" + lines('A{i},{t},{c},"cloudy,\nwindy"'),
    "ditto marks": "time,conc,notes\n" + lines('{t},{c},"'),
    "empty rows": "\n" + CLEAN.replace("\n", ",\n,,\n  \n"),
    "rows reversed": "time,conc\n" + "\n".join(lines("{t},{c}").split()[::-1]),
    "exponents": "time,conc\n" + lines("{t:.6E},{c:.6e}").replace("e-", "D-"),
    "units in cells": "time,conc\n" + lines("{t} h,{c}mg/L"),
    "full-width digits": CLEAN.replace("5", "５"),
    "footer": CLEAN + "Total,9.5\nExported 2024-05-31 by v2.1\n",
    "totals": "site,time,conc\n" + lines("A,{t},{c}") + "Total,31,3.349\nMean,3.9,0.42\n",
    "code fence": f"```csv\n{CLEAN}```",
    "repeated header": CLEAN.replace("\n4", "\ntime,conc\n4"),
    "time since dye release": "Rhodamine WT,Time since dye release\n" + lines("{c},{t}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_numbers(tmp_path, form):
    data = read(tmp_path, FORMS[form])
    assert (data.t.tolist(), data.c.tolist(), data.x.tolist()) == (T, C, [1400] * len(T))


def test_names_survive_a_code_page(tmp_path):
    data = read(tmp_path, FORMS["units row"].encode("cp1252"))
    assert data.columns["value"].label == "conc (µg/L)"


def test_every_row_left_out_is_counted_with_its_line(tmp_path):
    extra = "9,NA\n10,\n,0.1\n11,#N/A\n12,-9999\n13,<0.01\n14,n.d.\n15,lost\n-1,0\n"
    data = read(tmp_path, "time,conc\n" + extra + lines("{t},{c}"))
    assert data.c.tolist() == C
    assert data.left_out == {
        "with a missing value": [2, 3, 4, 5, 6],
        "beyond a detection limit": [7, 8],
        "with text for a number": [9],
        "before the release": [10],
    }


def test_early_readings_are_kept_for_a_fitted_background(tmp_path):
    data = read(tmp_path, CLEAN, released_at="2", background="fit")
    assert data.t.tolist() == [t - 2 for t in T]


def test_repeated_times_are_all_kept(tmp_path):
    assert read(tmp_path, CLEAN + lines("{t},{c}")).c.tolist() == np.repeat(C, 2).tolist()


def test_a_short_row_between_spaces_does_not_shift_columns(tmp_path):
    data = read(tmp_path, "time conc temp\n" + lines("{t} {c} 11.5") + "9 11.5\n")
    assert data.c.tolist() == C


def test_sparse_samples_among_logger_rows(tmp_path):
    logged = "".join(f"{10 + i},11.5,NA\n" for i in range(3000))
    assert read(tmp_path, "time,temp,conc\n" + logged + lines("{t},11.5,{c}")).c.tolist() == C


@pytest.mark.parametrize(
    ("rows", "options", "expected"),
    [
        ('1,"1,250"\n2,"12,500.5"\n3,950', {}, [1250, 12500.5, 950]),
        ("0,5;1.250\n2;1.250.000\n3;950", {}, [1250, 1250000, 950]),
        ("1;1 250,5\n2;1'250\n3;−0,5", {}, [1250.5, 1250, -0.5]),
        ("1;1,250\n2;2,500\n3;3,125", {}, [1.25, 2.5, 3.125]),
        ("1,1.250\n2,2.500\n3,950", {}, [1.25, 2.5, 950]),
        ("1;1.250\n2;2.500\n3;950", {"decimal": "comma"}, [1250, 2500, 950]),
        ("1;1.250\n2;2.500\n3;950", {"decimal": "point"}, [1.25, 2.5, 950]),
        (f"1,{2**256}\n2,{2**40}\n3,255", {}, [2.0**256, 2.0**40, 255]),
    ],
)
def test_separators_inside_numbers(tmp_path, rows, options, expected):
    assert read(tmp_path, rows, **options).c.tolist() == expected


STATIONS = "time_d,x_m,density\n" + lines("{t},10,{c}") + lines("{t},20,1{c}")


def test_a_distance_picks_a_station_and_a_time_picks_a_snapshot(tmp_path):
    assert len(read(tmp_path, STATIONS, distance=None).c) == 2 * len(T)
    assert read(tmp_path, STATIONS, distance=10).c.tolist() == C
    snapshot = read(tmp_path, STATIONS, distance=None, elapsed=T[1])
    assert (snapshot.x.tolist(), snapshot.c.tolist()) == ([10, 20], [C[1], 10 + C[1]])


def test_a_snapshot_needs_no_column_of_times(tmp_path):
    data = read(tmp_path, "x,c\n" + lines("{t},{c}"), distance=None, elapsed=49)
    assert (data.x.tolist(), set(data.t)) == (T, {49})


def test_the_depth_of_a_probe_is_not_the_distance(tmp_path):
    data = read(tmp_path, "time,depth,conc\n" + lines("{t},0.5,{c}"))
    assert set(data.x) == {1400}
    assert "'depth' was not used" in data.warnings[0]


def test_stations_without_distances_get_a_warning(tmp_path):
    data = read(tmp_path, "well,time,conc\n" + lines("A,{t},{c}\nB,{t},{c}"))
    assert "'well' has 2 different entries" in data.warnings[0]


@pytest.mark.parametrize("name", ["Br (mg/L)", "br", " BR (MG/L)", "3"])
def test_a_column_by_name_or_number(tmp_path, name):
    table = "time,Cl (mg/L),Br (mg/L)\n" + lines("{t},1,{c}")
    assert read(tmp_path, table, value=name).c.tolist() == C


def test_stations_as_column_names(tmp_path):
    assert read(tmp_path, "time,11,17\n" + lines("{t},1,{c}"), value="17").c.tolist() == C


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("time,Cl,Br\n" + lines("{t},1,{c}"), {}, "'Cl' or 'Br'. Choose one with --value"),
        ("t_h,t_s,c\n" + lines("{t},1,{c}"), {}, "'t_h' or 't_s'. Choose one with --time"),
        (lines("{t},1,{c}"), {}, "column 1, column 2, column 3 with --time and --value"),
        (lines("{c},{t}"), {}, "with --time and --value"),
        ("time,temp\n" + lines("{t},{c}"), {}, "No column plainly holds the concentrations"),
        ("time,x,conc\n" + lines("{t},1,"), {}, "'conc' has no numbers"),
        (CLEAN, {"value": "dye"}, "--value 'dye' is not a column.*'time', 'conc'"),
        (CLEAN, {"time": "49"}, "use --elapsed"),
        (CLEAN, {"time": "1", "value": "time"}, "--time and --value both name"),
        (CLEAN, {"distance": None}, "Give it with --distance"),
        (CLEAN, {"released_at": "100"}, "8 before the release. Check --released-at"),
        (CLEAN, {"released_at": "10:00"}, "the file's times are numbers"),
        (CLEAN, {"released_at": "noon"}, "--released-at 'noon' is not a time"),
        (CLEAN, {"sheet": "Data"}, "has no sheets"),
        (STATIONS, {}, "--distance 1400 is not in column 'x_m', which has 10, 20"),
        (CLEAN.replace("0.9", "O.9"), {}, "'O.9' on line 5, in column 'conc', is not a number"),
        (CLEAN.replace(".", ","), {}, "Line 2 has 4 cells, but the table has 2"),
        (CLEAN + lines("1{t};{c}"), {}, "Line 2 has another separator"),
        (CLEAN + "time,dye\n" + lines("{t},{c}"), {}, "second table starts on line 10"),
        ("1;1.250\n2;2.500\n3;950", {}, "'1.250' on line 1 is ambiguous.*--decimal"),
        ('1,"1,250"\n2,"2,500"\n3,"3,000"', {}, "ambiguous.*--decimal"),
        ("time,c\n30 min,1\n1 h,2\n2 h,1", {}, "Line 2 is in 'min', but line 4 is in 'h'"),
        ("time,c\n" + lines("4544{t},{c}"), {}, "serial dates.*--released-at"),
        ("t,c,sd\n" + lines("{t},{c},{i}"), {"sigma": "sd"}, "'sd' is not positive on line 2"),
        ("time,conc\n", {}, "No row has two numbers"),
        (b" \r\n", {}, "is empty"),
        (bytes(range(256)), {}, "binary"),
        (bytes(1000), {}, "binary"),
        (b"PK\x03\x04 cut short", {}, "damaged"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", {}, "protected by a password"),
        ("1,2\n" * 200_001, {}, "limit of 200,000 rows"),
        ("1," * 1001, {}, "limit of 1,000 columns"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_doubt_gets_a_message_with_the_cause(tmp_path, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content, **options)


@given(
    st.lists(st.floats(-900, 1e12), min_size=4, max_size=12),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", "."), (" ", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_numbers_come_back_exactly(tmp_path_factory, values, marks, encoding):
    rows = [("t", "c")] + [(repr(i + 0.5), repr(value)) for i, value in enumerate(values)]
    text = "\r\n".join(marks[0].join(row).replace(".", marks[1]) for row in rows)
    assert read(tmp_path_factory.mktemp("any"), text.encode(encoding)).c.tolist() == values


PIECES = [*',;\t "\n\n#<-', "1", "2.5", "3,5", "time", "conc", "x", "NA", "10:30", "1/2/2024", "\0"]


@given(st.lists(st.lists(st.sampled_from(PIECES), max_size=60).map("".join), min_size=20))
def test_any_text_is_read_or_refused_in_one_line(tmp_path_factory, texts):
    folder = tmp_path_factory.mktemp("any")
    for text in texts:
        try:
            data = read(folder, text)
        except ValueError as error:
            assert str(error).endswith(".") and "\n" not in str(error)
        else:
            assert np.isfinite([data.x, data.t, data.c]).all()
