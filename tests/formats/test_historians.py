"""Readings as historians, telemetry systems and other programs export them."""

import re
import zipfile
from datetime import datetime

import pytest

from tests.support.stations import station
from tests.support.workbooks import write_workbook
from wdsopt import InputError, ceilings
from wdsopt.formats.sheets.measurements import read_measurements
from wdsopt.formats.sheets.table import Source
from wdsopt.inp.reader import read_inp

PSI = 0.3048 / 0.4333  # m
B, C = {"1:00": 31.5, "2:00": 32.5, "3:00": 33.5}, {"1:00": 25.5, "2:00": 26.5, "3:00": 27.5}


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    (path := tmp_path_factory.mktemp("model") / "n.inp").write_text(station())
    return read_inp(path)


@pytest.fixture
def read(network, write):
    """Return the readings by logger and time. The warnings are kept in `read.warned`."""

    def readings(content, name="m.csv", tags=None, hidden=(), **chosen):
        path = write(name, content) if isinstance(content, str | bytes) else write("m.xlsx", "")
        if isinstance(content, dict):
            write_workbook(path, content, hidden)
        source = Source(path, None, chosen, tags and write("tags.csv", tags))
        rows, _, warnings = read_measurements([source], network, {})
        readings.warned = "\n".join(map(str, warnings))
        found = {}
        for row in rows:
            pairs = (
                zip(row["times"], row["values"], strict=True)
                if "times" in row
                else [(row.get("loading"), row["value"])]
            )
            found.setdefault(f"{row['quantity']}({row['id']})", {}).update(
                (time, float(value)) for time, value in pairs
            )
        return found

    return readings


def table(header, row="{t},{b}", times=tuple(B)):
    rows = zip(times, B.values(), C.values(), strict=False)
    return "\n".join([header, *(row.format(t=t, b=b, c=c) for t, b, c in rows)])


def cells(text):
    return [
        [float(c) if re.fullmatch(r"[\d.]+", c) else c or None for c in line.split(",")] for line in text.split("\n")
    ]


def scaled(readings, factor):
    return pytest.approx({time: value * factor for time, value in readings.items()}, rel=1e-4)


@pytest.mark.parametrize(
    ("tag", "logger", "factor"),
    [
        ("P_B", "pressure(B)", 1),
        ("PT-B", "pressure(B)", 1),
        ("H_B", "head(B)", 1),
        ("LIT_T", "level(T)", 1),
        ("F_P", "flow(P)", 1),
        ("Q_V_m3_h", "flow(V)", 1 / 3.6),
        ("V_FT", "flow(V)", 1),
        ("B.PV", "pressure(B)", 1),
        ("B HGL (ft)", "head(B)", 0.3048),
        ("B (mAOD)", "head(B)", 1),
        ("B_PRESS_psig", "pressure(B)", PSI),
        ("NORTH_B_PRESSURE", "pressure(B)", 1),
        ("[default]Zone 2/T/Level", "level(T)", 1),
        ("\\\\PISERVER\\Works.P.Flow.PV", "flow(P)", 1),
        ("Head loss 4", "headloss(4)", 1),
        ("LEVEL(T) (CM)", "level(T)", 0.01),
    ],
)
def test_a_tag_names_its_element_quantity_and_unit(tag, logger, factor, read):
    assert read(table(f"time,{tag}")) == {logger: scaled(B, factor)}
    assert read(table("time,tag,value", f"{{t}},{tag},{{b}}")) == {logger: scaled(B, factor)}


@pytest.mark.parametrize(
    "tag",
    ["S_P", "P_STATUS", "B temperature", "T (%)", "Spare 1", "Max pressure B", "B_Pressure_SP", "Run hours", "F_B"],
)
def test_a_tag_of_something_else_is_left_out_and_named(tag, read):
    assert read(table(f"time,{tag},C", "{t},{b},{c}")) == {"pressure(C)": C}
    assert f"not read: {tag}" in read.warned
    assert read(table("time,tag,value", f"{{t}},{tag},{{b}}\n{{t}},C,{{c}}")) == {"pressure(C)": C}
    assert f"not read: {tag}" in read.warned


def test_a_file_maps_tags_to_elements(read):
    tags = "Tag,Model ID,Quantity,Unit\nAI-0417,B,head,ft\nC,level(T),,\nD,-,,"
    expected = {"head(B)": scaled(B, 0.3048), "level(T)": C}
    assert read(table("time,ai-0417,C,D", "{t},{b},{c},1"), tags=tags) == expected
    assert read(table("time,location,tag,value", "{t},Hill,AI-0417,{b}\n{t},Hill,C,{c}"), tags=tags) == expected
    with pytest.raises(InputError, match=r"tags\.csv:2: there is no node X"):
        read(table("time,AI-0417"), tags="tag,node\nAI-0417,X")


@pytest.mark.parametrize(
    ("content", "logger", "factor"),
    [
        (table("Heads in ft\ntime,B"), "head(B)", 0.3048),
        (table("Zone 4 pressures (psi)\ntime,B"), "pressure(B)", PSI),
        (table("Units:,psi\ntime,B"), "pressure(B)", PSI),
        (table("time,B") + "\nAll readings are in psi", "pressure(B)", PSI),
        (table("Mill Head and Potters Bar\ntime,B") + "\nAverage,32.5", "pressure(B)", 1),
        (table("time,B\n,HGL\n,ft"), "head(B)", 0.3048),
        (table(",B\ntime,Head (ft)"), "head(B)", 0.3048),
        (table("Site:,B\ntime,Pressure (psi)"), "pressure(B)", PSI),
        (table("time,node,Hydraulic grade (ft)", "{t},B,{b}"), "head(B)", 0.3048),
        (table("time,type,node,value", "{t},HGL,B,{b}"), "head(B)", 1),
        (table("time,site,channel,value", "{t},B,Head,{b}"), "head(B)", 1),
        (table("t_stamp,tagpath,value", "{t},Town/B/Pressure,{b}"), "pressure(B)", 1),
        (table("RecordTime,FullName,ValueAsReal", "{t},Town.B.Head,{b}"), "head(B)", 1),
        ({"HGL (ft)": cells(table("time,B"))}, "head(B)", 0.3048),
        ({"Flow_m3h": cells(table("time,id,value", "{t},P,{b}"))}, "flow(P)", 1 / 3.6),
        ({"B": cells(table("time,Pressure (psi)"))}, "pressure(B)", PSI),
        ({"S": [["time", "B"], *([time, (value, '0.0\\ "psi"')] for time, value in B.items())]}, "pressure(B)", PSI),
    ],
)
def test_the_quantity_and_the_unit_are_found_wherever_they_stand(content, logger, factor, read):
    assert read(content) == {logger: scaled(B, factor)}


def test_what_is_said_of_a_table_holds_only_for_the_loggers_that_it_suits(read):
    found = read(table("Pressures in psi\ntime,B,P,C (m)", "{t},{b},{b},{c}"))
    assert found == {"pressure(B)": scaled(B, PSI), "flow(P)": B, "pressure(C)": C}
    found = read(table(",Head (ft),,Flow (m3/h)\ntime,B,C,P", "{t},{b},{c},{b}"))
    assert found == {"head(B)": scaled(B, 0.3048), "head(C)": scaled(C, 0.3048), "flow(P)": scaled(B, 1 / 3.6)}
    found = read(table("time,B,P,pressure(C)", "{t},{b},{b},{c}"), quantity="head", unit="ft,m3/h")
    assert found == {"head(B)": scaled(B, 0.3048), "flow(P)": scaled(B, 1 / 3.6), "pressure(C)": scaled(C, 0.3048)}


def test_a_table_of_wntrs_results(read):
    assert read(table(",B,C", "{t},{b},{c}", (3600, 7200, 10800)), "head.csv") == {"head(B)": B, "head(C)": C}
    assert "read as seconds" in read.warned
    assert list(read(table(",B", times=(21600, 25200, 28800)))["pressure(B)"]) == ["6:00", "7:00", "8:00"]


def test_numbers_that_may_be_minutes_earn_a_warning_and_an_option(read):
    content = table("time,B", times=(60, 120, 180))
    assert list(read(content)["pressure(B)"]) == ["60:00", "120:00", "180:00"]
    assert "`time-unit minutes`" in read.warned
    assert read(content, time_unit="minutes") == {"pressure(B)": B}


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("Quality", "Good", "Bad"),
        ("Quality", "Good_LocalOverride", "Uncertain"),
        ("Quality", "192", "0"),
        ("OPC Quality", "216", "64"),
        ("Status", "0", "2147483648"),
        ("Status", "0", "-246"),
        ("Status", "OK", "Comm Fail"),
        ("Questionable", "FALSE", "TRUE"),
        ("IsValid", "1", "0"),
        ("Flag", "", "E"),
        ("Quality,QualityDetail", "0,192", "1,24"),
    ],
)
def test_readings_flagged_as_bad_are_left_out(heading, good, bad, read):
    rows = [("1:00", 31.5, good), ("2:00", 32.5, bad), ("3:00", 33.5, good)]
    expected = {"pressure(B)": {"1:00": 31.5, "3:00": 33.5}}
    assert read(f"DateTime,TagName,Value,{heading}\n" + "\n".join(f"{t},B,{v},{f}" for t, v, f in rows)) == expected
    assert "1 of the readings" in read.warned
    assert read(f"DateTime,B,{heading}\n" + "\n".join(f"{t},{v},{f}" for t, v, f in rows)) == expected


@pytest.mark.parametrize(
    "header", ["B,Quality,C,Quality", "B,B flag,C,C flag", "P_B,P_B.Quality,P_C,P_C.Quality", "B,B_Q,C,C_Q"]
)
def test_each_logger_may_have_its_own_flags(header, read):
    found = read(f"time,{header}\n1:00,31.5,192,25.5,0\n2:00,32.5,8,26.5,192")
    assert found == {"pressure(B)": {"1:00": 31.5}, "pressure(C)": {"2:00": 26.5}}


def test_flags_that_could_go_either_way_are_named_and_can_be_chosen(read):
    content = "time,B,status\n1:00,31.5,1\n2:00,32.5,0\n3:00,33.5,1"
    assert read(content) == {"pressure(B)": B}
    assert "codes 1 (2), 0 (1) are not known, so all are kept" in read.warned
    assert read(content, good="0") == {"pressure(B)": {"2:00": 32.5}}


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,B,time,C", "{t},{b},1{t},{c}"),
        ("B time,B,C time,C", "{t},{b},1{t},{c}"),
        ("Timestamp,B,,Timestamp.1,C", "{t},{b},,1{t},{c}"),
        ("B,time,C,time", "{b},{t},{c},1{t}"),
        ("Date,Time,B,Date,Time,C", "2027-02-09,{t},{b},2027-02-09,1{t},{c}"),
        ("Date,Time,B,Time,C", "2027-02-09,{t},{b},1{t},{c}"),
        ("B,,C,\nTime,Value,Time,Value", "{t},{b},1{t},{c}"),
        ("Aika,B,Aika,C", "{t},{b},1{t},{c}"),
    ],
)
def test_each_logger_goes_by_its_own_times(header, row, read):
    later = {f"1{time}": value for time, value in C.items()}
    assert read(table(header, row)) == {"pressure(B)": B, "pressure(C)": later}


def test_one_loggers_column_may_be_shorter(read):
    assert read("time,B,time,C\n1:00,31.5,2:00,26.5\n,,3:00,27.5") == {
        "pressure(B)": {"1:00": 31.5},
        "pressure(C)": {"2:00": 26.5, "3:00": 27.5},
    }


@pytest.mark.parametrize(
    "times",
    [
        ("2027020922", "2027020924", "2027021002"),
        ("20270209T220000", "20270210T000000", "20270210T020000"),
        ("28.02 22:00", "01.03", "01.03 02:00"),
        ("28.02. 22:00", "29.02. 00:00", "29.02. 02:00"),
        ("31/12 22:00", "01/01", "01/01 02:00"),
        ("Feb 28 10 PM", "Mar 1", "Mar 1 2 AM"),
        ("28-Feb-27 22:00:00.000", "01-Mar-27 00:00:00.000", "01-Mar-27 02:00:00.000"),
        ("28.2.2027 22.00.00", "1.3.2027 0.00.00", "1.3.2027 2.00.00"),
        ("28/02/2027 2200", "28/02/2027 2400", "01/03/2027 0200"),
        (
            "Sat Mar 27 2027 22:00:00 GMT+0000 (GMT)",
            "Sun Mar 28 2027 00:00 GMT",
            "Sun Mar 28 2027 03:00 GMT+0100 (BST)",
        ),
        ("2027-03-27 22:00 CET", "2027-03-28 00:00 CET", "2027-03-28 03:00 CEST"),
        ("2027-03-13T22:00-05:00", "2027-03-14T05:00Z", "2027-03-14 03:00 UTC-4"),
        ("0 days 22:00:00", "1 days 00:00:00", "1 days 02:00:00"),
        tuple(1000 * (20858 * 86400 + 3600 * hour) for hour in (22, 24, 26)),
    ],
)
def test_times_around_midnight_in_more_spellings(times, read):
    assert list(read(table("time,B", times=times))["pressure(B)"]) == ["22:00", "24:00", "26:00"]


def test_a_range_of_times_is_not_taken_for_an_offset(read):
    with pytest.raises(InputError, match=r":2: a reading has one time, not a range"):
        read(table("time,B", times=("2027-02-09 07:00-08:00", "2027-02-09 08:00-09:00")))


def test_spot_readings_keep_their_zones_and_any_spelling_of_the_date(read):
    content = "time,quantity,id,value\n{},head,B,40\n{},head,C,41"
    expected = {"head(B)": {"at-9:00": 40}, "head(C)": {"at-10:30": 41}}
    assert read(content.format("2027-02-09T09:00-05:00", "2027-02-09T15:30Z")) == expected
    assert read(content.format("19/02/2027 9:00", "19/02/2027 10:30")) == expected
    undated = read(content.replace("time", "date").format("2027-02-09", "2027-02-10"))
    assert undated == {"head(B)": {None: 40}, "head(C)": {None: 41}}
    assert "not read: date" in read.warned


def test_every_sheet_is_read_or_named(read):
    day = datetime(2027, 2, 9)
    first = [["Date", "Time", "B"], [day, (23 / 24, "h:mm"), 31.5], [day, (1, "h:mm"), 32.5]]
    second = [["time", "id", "value"], [datetime(2027, 2, 10, 6), "C", 25.5]]
    sheets = {"Notes": [["By Ann"]], "One": first, "Two": second, "Old": first, "Rain": cells(table("time,Gauge 9"))}
    assert read(sheets, hidden=["Old"]) == {
        "pressure(B)": {"23:00": 31.5, "24:00": 32.5},
        "pressure(C)": {"30:00": 25.5},
    }
    assert re.search(r"\[Rain\]:1: this sheet is not read.*\n.*hidden: sheet Old", read.warned)
    assert read(sheets, sheet="two") == {"pressure(C)": {"6:00": 25.5}}


def test_a_sheet_is_read_to_its_last_column(read):
    assert read({"S": [["time", *[None] * 750, "B"], ["1:00", *[None] * 750, 31.5]]}) == {"pressure(B)": {"1:00": 31.5}}


@pytest.mark.parametrize(
    ("stored", "expected"), [("", {"1:00": 31.5}), ("0", {"1:00": 31.5}), ("32", {"1:00": 31.5, "2:00": 32})]
)
def test_a_formula_counts_only_with_its_value(stored, expected, read, tmp_path):
    plain = write_workbook(tmp_path / "plain.xlsx", {"S": [["time", "B"], ["1:00", 31.5], ["2:00", "=B2+0.5"]]})
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(tmp_path / "new.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub("</f><v ?/>|</f><v></v>", f"</f><v>{stored}</v>", old.read(name).decode()))
    assert read((tmp_path / "new.xlsx").read_bytes(), "m.xlsx") == {"pressure(B)": expected}
    assert ("formula without a value" in read.warned) == (len(expected) == 1)


@pytest.mark.parametrize(
    "text", ["B,1,31.5\nB, 2:00, 32.5\n,3,33.5", "B 1 31,5\n 2 32,5\n3,0 33,5", "B,1 31.5\n2,32.5\nB\t3 ,33.5"]
)
def test_commas_in_epanets_file_part_the_words_or_are_decimal(text, read):
    assert read(text, "field.dat") == {"pressure(B)": B}


def test_a_data_loggers_dat_file_is_a_table(read):
    header = '"TOA5","Station","CR1000"\n"TIMESTAMP","RECORD","P_B"\n"TS","RN","psi"\n"","","Avg"'
    assert read(table(header, '"2027-02-09 0{t}:00",7,{b}'), "station.dat") == {"pressure(B)": scaled(B, PSI)}


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_too_many_readings_are_refused_before_any_is_read(kind, read, monkeypatch):
    monkeypatch.setattr(ceilings, "MEASUREMENTS", 100)
    text = "time,B,C" + "\nno time,1,2" * 51
    with pytest.raises(InputError, match=r":1: more than the 100 readings"):
        read(text if kind == "csv" else {"S": cells(text)})


def test_a_million_rows_and_an_endless_line_are_refused_unread(read):
    with pytest.raises(InputError, match=r"m\.csv:1: more than the 1,000,000 rows"):
        read("id,value\n" + "?,?\n" * 1_000_100)
    with pytest.raises(InputError, match=r"m\.csv:2: longer than the 1,000,000 letters"):
        read("id,value\n" + "," * 1_000_000)


def test_the_encoding_may_show_only_late_in_a_file(read):
    text = table("time,tag,value,note", "{t},C,{c}," + "x" * 100_000) + ("\n1:00,D,,," + " " * 100_000) * 9
    found = read((text + "\n1:00,C\xf4te,31.5,").encode("cp1252"), tags="tag,id\nC\xf4te,B")
    assert found == {"pressure(C)": C, "pressure(B)": {"1:00": 31.5}}
