"""What `show problem` prints can be typed back, and states the same problem."""

import numpy as np
import pytest

from wdsopt import Session
from wdsopt.session.restatement import restatement

NETWORK = """
[JUNCTIONS]
min 10 5
"Elm St" 12 4
a,b 9 3
a=b 8 2
psi 7 1
design 7 1
[RESERVOIRS]
R 60
[TANKS]
T 45 3 0 6 10 0
[PIPES]
of R min 500 250 120
"Elm #2" min "Elm St" 400 200 120
x,y "Elm St" a,b 300 150 120
optional a,b a=b 300 150 120
5 a=b psi 200 150 120
m psi design 200 150 120
O'Neil design T 200 150 120
control min design 900 100 120
[PUMPS]
U R min HEAD c
[VALVES]
V min psi 100 TCV 4
[CURVES]
c 10 5
[OPTIONS]
Units LPS
"""
PROBLEM = """
network: n.inp
set: {"roughness(Elm #2)": 100, demand(a=b): 3, "length(x,y)": 350, "elevation(Elm St)": 11}
tariff: {"7 am": 0.2, "23:00": 0.08}
catalogs:
  sizes: [{diameter: 0, cost: 0}, {diameter: 100, cost: 30}, {diameter: 150, cost: 45, roughness: 140}]
loadings:
- {name: high tide, time: 7 am, weight: {share: 30%, interest: 0.04, years: 20}, extra: {min: 2, a=b: 1, "a,b": 3}}
- {name: fires, Each-Fire: {of: [min, psi, Elm St], except: psi, flow: {all: 4, min: 2}}, closed: [control]}
- {name: short, each_fire: 3, heads: {R: 58}, settings: {V: 9}}
- {name: out, each_closed: ["5", m, of, optional, O'Neil, "x,y"], demand_factor: 0.5}
- {name: min, hours: 6, step: "0:30", extra: {design: 1}, from: "1:00", to: "2:00"}
design:
- {vary: diameter, of: [of, optional, "5", m], catalog: sizes, optional: false}
- {vary: diameter, of: [control], catalog: sizes, optional: true}
- {vary: diameter, of: [O'Neil], min: 100, max: 200}
- {vary: rehabilitation, of: ["Elm #2", "x,y"], group: old pair, replace: sizes, clean: {cost: 3, roughness: 130}}
- {vary: capacity, min: 1, max: 2, cost: {coefficient: 9, exponent: 1.2}, new: yes}
- {vary: demand, of: [design], min: 0, max: 2 L/s}
controls:
- {vary: level, of: T}
- {vary: status, of: [U], every: "2:00", starts: 1}
- {vary: setting, of: [V], min: 1, max: 9, loadings: [high tide, out]}
limits:
- {keep: pressure, of: ["demand>2"], except: [min], min: 20 psi}
- {keep: head, min: {"a,b": 30, Elm St: 31, psi: 29}, loadings: [min]}
- {keep: cost, max: 100000}
objective:
- {term: capital, weight: 2}
- {term: energy, price: {high tide: 0.3, fires: 0.1, short: 0.1, out: 0.1, min: 0.2}}
- {term: resilience, above: 10, uniformity: true, maximize: true, name: my index}
bounds: {"head(Elm St)@min": {min: 33}, "diameter(O'Neil)": {max: 180}}
"""


def typed_back(session, model):
    again = Session(model)
    for row in rows_of(session):
        again.run(row)
    return again


def rows_of(session):
    return [command for _, _, command in restatement(session._live.state.problem).plain_rows()]


def assert_same(session, again):
    first, second = (each._live.state for each in (session, again))
    assert first.problem.decisions.names == second.problem.decisions.names
    for side in ("lower", "upper"):
        assert np.array_equal(getattr(first.problem.decisions, side), getattr(second.problem.decisions, side))
    assert list(first.problem.limits.keys()) == list(second.problem.limits.keys())
    assert np.array_equal(first.problem.limits.bound, second.problem.limits.bound)
    there = second.solve(first.values)
    assert there.objective == pytest.approx(first.point.objective)
    assert there.limited == pytest.approx(first.point.limited)


@pytest.mark.filterwarnings("ignore")
def test_every_kind_of_entry_and_awkward_id(write):
    model = write("n.inp", NETWORK)
    session = Session(write("p.yaml", PROBLEM))
    assert_same(session, again := typed_back(session, model))
    assert rows_of(typed_back(again, model)) == rows_of(again)


OPERATION = """
network: n.inp
date: 2027-02-12
tariff: {"mon-fri 7 am": 0.2, "mon-fri 23:00": 0.08, "weekend 0:00": -0.01}
loadings:
- {name: day, hours: 24, start: "sat 9:00", levels: {T: 60%}, outage: {U: "10:00-14:00", Elm #2: "sun 1:00 to 2:00"}}
- {name: rest, hours: 24, start: "9:00", running: {U: "2:00"}, started: {U: 1}, drawn: {R: 40}, spare: {T: 0.1}}
design:
- {vary: triggers, of: {U: T, of: T}, bands: ["6:00", "10 pm"], deadband: 0.3, step: 0.1, max: 90%, min_run: "0:30"}
- {vary: setting, of: [V], every: "6:00", min: 1, max: 9}
limits:
- {keep: level, min: 80%, at: "6:00"}
- {keep: pressure, of: [min], max: 70, from: "11 pm", to: "sun 5:00"}
- {keep: drawn, max: {R: 900}}
objective: [{term: energy}]
""".replace("Elm #2", '"Elm #2"')


@pytest.mark.filterwarnings("ignore")
def test_triggers_times_and_a_day_under_way(write):
    model = write("n.inp", NETWORK)
    session = Session(write("p.yaml", OPERATION))
    assert_same(session, again := typed_back(session, model))
    assert rows_of(typed_back(again, model)) == rows_of(again)


@pytest.mark.parametrize(("problem", "model"), [("town-operation", "town"), ("village-design", "village")])
def test_the_examples(problem, model):
    assert_same(session := Session(problem), typed_back(session, model))


def test_the_screen_has_those_commands_and_a_flag_may_be_answered():
    session = Session("village")
    session.run("catalog sizes 100=45 150=68")
    session.run("vary diameter of 2 catalog sizes optional true")
    assert "vary diameter of 2 catalog sizes optional\n" in session.run("show problem").text
    session.run("set diameter(2) 0")
