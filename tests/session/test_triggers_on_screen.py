"""What the session shows and says of controls and triggers, with EPANET as the judge of its figures."""

import re

import pytest

from tests.support.operation import ONE, TWO, exported, operating
from wdsopt import Session

OPERATION = """
[CONTROLS]
LINK V 22 AT TIME 2
LINK 4 CLOSED AT CLOCKTIME 10:30 PM
LINK P 0.9 IF NODE B ABOVE 40
[RULES]
RULE night
IF SYSTEM CLOCKTIME >= 11 PM
OR SYSTEM CLOCKTIME < 7 AM
AND TANK T LEVEL BELOW 4
THEN PUMP P STATUS IS OPEN
AND VALVE V SETTING IS 20
ELSE PIPE 4 STATUS IS OPEN
PRIORITY 2
"""


def flat(result):
    return " ".join(result.text.split())


def test_controls_and_rules_in_plain_words(write):
    text = flat(Session(write("town.inp", ONE + OPERATION)).run("show controls"))
    for sentence in (
        "Stop pump P when tank T rises above 5 m.",
        "Start pump P when tank T falls below 2 m.",
        "Set valve V to 22 m 2:00 hours after the start.",
        "Close pipe 4 at 22:30 every day.",
        "Run pump P at speed 0.9 when the pressure at junction B rises above 40 m.",
        "Start pump P and set valve V to 20 m if it is at or after 23:00 or it is before 7:00, and the level of tank T "
        "is below 4 m; otherwise open pipe 4 (priority 2).",
    ):
        assert sentence in text


@pytest.mark.parametrize("line", ["set on-level(P) 4.6", "try on-level(P) 4.6", "hold on-level(P)=4.6"])
def test_a_changed_trigger_tells_the_cost_the_starts_and_the_lowest_level(line, write, tmp_path):
    session = operating(write("town.inp", ONE), "vary triggers of all")
    before, text = exported(session, tmp_path), flat(session.run(line))
    if line.startswith("try"):
        session.run("take")
    after = exported(session, tmp_path)
    assert f"Starts of P: {before.starts('P')} -> {after.starts('P')}." in text
    assert f"Lowest level of T: {before.levels.min():.2f} -> {after.levels.min():.2f} m." in text
    assert any(float(each) == pytest.approx(after.cost, rel=1e-3) for each in re.findall(r"\d+\.\d+", text))


def test_explain_says_what_10_cm_saves_and_what_stops_it(write, tmp_path):
    session = operating(write("town.inp", ONE), "keep refill min -9", "remove 4", "vary triggers of all")
    session.run("keep level min 1.45")
    result, here = session.run("explain on-level(P)"), exported(session, tmp_path).cost
    assert "10 cm lower, at 1.9 m, it saves" in flat(result)
    assert re.search(r"down to 1\.5 m.*What stops it going down is level\(T\)", flat(result))
    assert [each["value"] for each in result.data["neighbours"]] == pytest.approx([1.9, 2.1])
    for each in result.data["neighbours"]:
        session.run(f"set on-level(P) {each['value']}")
        assert each["objective"] == pytest.approx(exported(session, tmp_path).cost - here, abs=0.02)


def test_the_plan_stands_beside_the_own_controls(write, tmp_path):
    session = operating(write("town.inp", ONE), "vary triggers of all")
    own = exported(session, tmp_path)
    assert "passes anything" not in flat(session.run("show operation"))
    session.run("set off-level(P) 5.9")
    ours, result = exported(session, tmp_path), session.run("show operation")
    rows = {row["in_day"]: (row["this_plan"], row["own_controls"]) for row in result.data["operation"]}
    for label, figure in {
        "cost": lambda day: day.cost,
        "starts of all pumps": lambda day: day.starts("P"),
        "lowest pressure (m)": lambda day: day.pressures.min(),
        "highest pressure (m)": lambda day: day.pressures.max(),
        "end level of T (m)": lambda day: day.levels[-1],
    }.items():
        assert rows[label] == pytest.approx((figure(ours), figure(own)), rel=1e-3)
    assert "passes anything that the own controls gave: it is higher at" in flat(result)


def test_the_screen_draws_the_tank_the_tariff_and_the_pumps_and_fits(write):
    session = operating(write("town.inp", TWO), "vary triggers of P=T Q=T bands tariff starts 3")
    labels = [line.split()[0] for line in session.run("show").text.splitlines() if line.strip()]
    assert [label for label in labels if label in ("T", "tariff", "P", "Q")] == ["T", "tariff", "P", "Q"]
    for command in ("show", "step", "try off-level(P) 4", "show triggers", "explain on-level(Q)@6:00", "margin"):
        lines = session.run(command).text.splitlines()
        assert max(map(len, lines)) <= 80 and len(lines) <= 22, command


def test_the_report_has_the_table_the_chart_and_the_margin(write, tmp_path):
    session = operating(write("town.inp", ONE), "vary triggers of all bands tariff", "set off-level(P)@21:00 5.37")
    session.run(f"report {tmp_path / 'plan.html'}")
    page = (tmp_path / "plan.html").read_text("utf-8")
    assert all(text in page for text in (">5.37<", "Tank T and the triggers of P", "own controls", "Margin in day"))
