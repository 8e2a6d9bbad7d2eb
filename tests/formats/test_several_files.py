"""Measurements from several files, and what is shown of them."""

import pytest

from tests.support.epanet import Epanet
from tests.support.stations import station
from wdsopt import InputError, Session

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(fitted through a period|read as |a loading is added|weigh them|not read)"
)

EAST = "time,B\n2027-02-10 01:00,32\n2027-02-10 03:00,33"
WEST = "time,C\n2027-02-09 22:00,27\n2027-02-10 02:00,28"


@pytest.fixture
def session(write, here):
    write("east.csv", EAST)
    write("west.csv", WEST)
    return Session(write("n.inp", station()))


def spans(result):
    return {each["logger"]: (each["readings"], each["from"], each["to"]) for each in result.data["measurements"]}


BOTH = {"pressure(B)": (2, "25:00", "27:00"), "pressure(C)": (2, "22:00", "26:00")}


@pytest.mark.parametrize("files", [("east.csv", "west.csv"), ("west.csv", "east.csv")])
def test_two_files_share_one_time_zero_and_one_period(files, session, write):
    write("all.csv", "time,B,C\n22:00,,27\n25:00,32,\n26:00,,28\n27:00,33,")
    clean = Session("n.inp").run("measurements all.csv").data["objective"]
    session.run(f"measurements {files[0]}")
    session.run("save between.yaml")
    typed = Session("between.yaml").run(f"measurements {files[1]}")
    stated = Session(write("p.yaml", f"network: n.inp\nobjective: {{term: fit, measurements: [{', '.join(files)}]}}"))
    for result in (typed, stated.run("measurements")):
        assert spans(result) == BOTH
        assert result.data["time_zero"] == ["2027-02-09T00:00:00"]
        assert result.data["objective"] == pytest.approx(clean)


def test_an_earlier_time_zero_pushes_no_reading_out_of_a_stated_period(session):
    session.run("loading day hours 12")
    session.run("measurements east.csv")
    session.run("measurements west.csv")
    assert [row["readings"] for row in session.run("show loggers").data["loggers"]] == [2, 2]


def test_a_file_read_again_takes_its_own_place_and_replace_starts_again(session):
    session.run("measurements west.csv")
    session.run("measurements east.csv")
    assert list(spans(session.run("measurements east.csv quantity pressure"))) == ["pressure(C)", "pressure(B)"]
    result = session.run("measurements east.csv except C")
    assert list(spans(result)) == ["pressure(B)"]
    session.run("undo")
    assert spans(session.run("measurements east.csv replace")) == {"pressure(B)": (2, "1:00", "3:00")}
    assert "fit" not in session.run("measurements none").data["terms"]
    with pytest.raises(InputError, match="there are no measurements"):
        session.run("measurements")


def test_a_later_file_replaces_only_the_span_that_it_repeats(session, write):
    session.run("measurements east.csv")
    write("more.csv", "time,B\n2027-02-10 03:00,33\n2027-02-10 05:00,34")
    with pytest.warns(UserWarning, match="same loggers and times as east.csv, and replaces 1 of its"):
        result = session.run("measurements more.csv")
    assert [(each["from"], each["to"]) for each in result.data["measurements"]] == [("1:00", "1:00"), ("3:00", "5:00")]


def test_files_of_different_seasons_are_laid_over_each_other_only_on_request(session, write):
    session.run("measurements east.csv")
    write("summer.csv", "time,B\n2027-07-10 01:00,31")
    with pytest.raises(InputError, match=r"summer\.csv:2: .* 150 days after the first; add `start DATE`"):
        session.run("measurements summer.csv")
    with pytest.warns(UserWarning, match="east.csv still count from its own start"):
        result = session.run("measurements summer.csv start 2027-07-10")
    assert [(each["readings"], each["from"]) for each in result.data["measurements"]] == [(2, "1:00"), (1, "1:00")]


def test_a_file_of_one_doubtful_date_follows_the_order_of_the_next(session, write):
    session.run(f"measurements {write('a.csv', 'time,B' + chr(10) + '02/10/2027 01:00,32')}")
    write("b.csv", "time,C\n02/09/2027 22:00,27")
    with pytest.raises(InputError, match="could be swapped"):
        session.run("measurements b.csv")
    result = session.run("measurements b.csv dates month-first")
    assert [each["from"] for each in result.data["measurements"]] == ["25:00", "22:00"]


def test_spot_readings_of_an_earlier_day_move_the_loadings(session, write):
    session.run("loading usual demand_factor 1.1")
    for name, row in (("a.csv", "2027-02-10 07:00,pressure,B,32"), ("b.csv", "2027-02-09 09:00,pressure,C,27")):
        session.run(f"measurements {write(name, f'time,quantity,id,value{chr(10)}{row}')}")
    loadings = session.run("show problem").data["problem"]["loadings"]
    assert {each.get("time"): each["demand_factor"] for each in loadings} == dict.fromkeys(
        (None, "9:00", "31:00"), "1.1"
    )


def test_what_was_understood_is_shown_and_kept(session, write):
    write("tags.csv", "tag,id\nAI 7,B")
    write("m.csv", "time,AI 7 (psi),L_T,C,Rain\n1:00,46,3.1,27,0\n2:00,-9999,3.2,27,0\n3:00,47,,27,0")
    with pytest.warns(UserWarning, match="Rain|error codes"):
        result = session.run("measurements m.csv tags tags.csv except C")
    keys = ("tag", "element", "quantity", "unit_in_file", "unit", "readings", "from", "to")
    assert [tuple(map(each.get, keys)) for each in result.data["measurements"]] == [
        ("AI 7 (psi)", "B", "pressure", "psi", "m", 2, "1:00", "3:00"),
        ("L_T", "T", "level", None, "m", 2, "1:00", "2:00"),
    ]
    assert {each["tag"]: (each["why"], each["readings"]) for each in result.data["left_out"]} == {
        "AI 7 (psi)": ("error code", 1),
        "L_T": ("empty", 1),
        "C": ("named by except", 3),
        "Rain": ("not in the model", None),
    }
    assert "Left out, error code: AI 7 (psi) (1)." in result.text
    for name in ("s.wdsopt", "s.yaml"):
        session.run(f"save {name}")
        assert Session(name).run("measurements").text == result.text


@pytest.mark.parametrize(
    ("heading", "value", "is_far"),
    [
        ("B", 34, False),
        ("B", 47, True),
        ("head(B)", 32, True),
        ("T", 48, True),
        ("P", 40, False),
        ("P", 0.05, True),
        ("P", 800, True),
    ],
)
def test_readings_far_from_the_model_earn_a_warning(heading, value, is_far, session, write, recwarn):
    """The model has about 32 m at B, whose ground is at 15 m, 3 m in the tank and 50 L/s through the pump."""
    result = session.run(f"measurements {write('m.csv', f'time,{heading}{chr(10)}1:00,{value}')}")
    assert any("far from the model" in str(each.message) for each in recwarn) == is_far
    assert bool(result.data["far_from_model"]) == is_far


def test_many_repeats_of_a_steady_measurement_all_count(session, write):
    write("m.csv", "id,value\n" + f"B,{session.value('pressure(B)') + 2}\n" * 60)
    assert session.run("measurements m.csv").data["objective"] == pytest.approx(60 * 2**2)


@pytest.mark.filterwarnings("ignore:far from")
def test_flows_in_epanets_file_are_magnitudes(write, here):
    path = write("n.inp", station().replace("2 T B", "2 B T"))
    with Epanet(path) as epanet:
        flows = epanet.series(lambda: epanet.link("2", "flow"))
    assert max(flows[0], flows[3600]) < -5
    session = Session(path)
    session.run("vary demand-factor of B")
    write("flow.dat", f"2 0 {1 - flows[0]}\n2 1 {2 - flows[3600]}")
    assert session.run("measurements flow.dat").data["objective"] == pytest.approx(1 + 2**2, rel=1e-2)
    assert session.run("check").data["agrees"]
    assert session.run("show loggers").data["loggers"][0]["mean"] == pytest.approx(-1.5, rel=1e-2)
    write("flow.dat", f"2 0 {flows[0] + 1}\n2 1 {-flows[3600]}")
    signed = 1 + (2 * flows[3600]) ** 2
    assert session.run("measurements flow.dat").data["objective"] == pytest.approx(signed, rel=1e-2)


def test_magnitudes_calibrate_as_signed_flows_do(write, here):
    path, results = write("n.inp", station().replace("2 T B", "2 B T")), []
    write("flow.dat", "2 0 19\n2 4 15\n2 7 34")
    write("flow.csv", "time,flow(2)\n0,-19\n4,-15\n7,-34")
    for name in ("flow.dat", "flow.csv"):
        session = Session(path)
        session.run("vary demand-factor of B")
        session.run(f"measurements {name}")
        data = session.run("calibrate").data
        worst = session.run("show residuals").data["residuals"][0]["residual"]
        fitted = data["parameters"]["demand-factor(B)"]
        results.append([fitted["fitted"], fitted["standard_error"], data["residuals"][0]["rms_after"], abs(worst)])
    assert results[0] == pytest.approx(results[1])


def test_opening_a_problem_warns_of_readings_far_from_the_model(session, write):
    write("m.csv", "time,B\n1:00,320")
    with pytest.warns(UserWarning, match=r"far from the model: pressure\(B\) is 320 m"):
        Session(write("p.yaml", "network: n.inp\nobjective: {term: fit, measurements: m.csv}"))
