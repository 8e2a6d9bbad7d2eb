"""Small networks with one element each, and seeded random ones with all of them."""

from dataclasses import replace

import numpy as np

from wdsopt.hydraulics.period.events import first_knowns
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.hydraulics.steady.variables import NewtonSettings
from wdsopt.inp.reader import parse_inp
from wdsopt.network.model import SourceText

TIGHT = NewtonSettings(accuracy=1e-10)

# R feeds a loop A-B-C-D, and a district E-F hangs between B and a lower source S. The gap B-E is what each case fills.
FRAME = """
[JUNCTIONS]
A 10 12
B 12 20
C 8 15
D 9 10
E 5 18
F 4 25
[RESERVOIRS]
R 80
S {low}
[PIPES]
1 R A 800 300 {c}
2 A B 600 250 {c} {minor}
3 B C 500 150 {c}
4 A D 700 200 {c}
5 D C 400 150 {c}
6 E F 500 200 {c}
7 S F 900 150 {c}
{gap}
[OPTIONS]
Units LPS
{options}
"""


def framed(gap="8 B E 300 200 {c}", low=50, c=120, minor=0, options=""):
    return FRAME.format(gap=gap.format(c=c), low=low, c=c, minor=minor, options=options)


def _pump(words, curve=""):
    return framed(f"[PUMPS]\n8 B E {words}\n[CURVES]\n{curve}", low=95)


def _valve(words, more="", low=50):
    return framed(f"[VALVES]\n8 B E 150 {words}\n{more}", low=low)


def _with(text, **options):
    return framed("8 B E 300 200 {c}\n" + text, **options)


ELEMENTS = {
    "hazen-williams": framed(),
    "darcy-weisbach": framed(c=0.3, options="Headloss D-W"),
    "laminar and transitional": framed(c=0.3, options="Headloss D-W\nViscosity 60"),
    "manning": framed(c=0.012, options="Headloss C-M"),
    "minor loss": framed(minor=25),
    "closed pipe": framed("8 B E 300 200 120 0 Closed"),
    "check valve open": framed("8 B E 300 200 120 0 CV"),
    "check valve shut": framed("8 E B 300 200 120 CV"),
    "pump of one point": _pump("HEAD k", "k 40 30"),
    "pump of three points": _pump("HEAD k", "k 0 45\nk 40 32\nk 70 10"),
    "pump of many points": _pump("HEAD k", "k 5 44\nk 20 40\nk 45 30\nk 80 8"),
    "pump at a speed": _pump("HEAD k SPEED 0.9", "k 0 45\nk 40 32\nk 70 10"),
    "pump with a pattern": _pump("HEAD k PATTERN s", "k 40 30\n[PATTERNS]\ns 1.15 1"),
    "pump too weak": framed("[PUMPS]\n8 E B HEAD k\n[CURVES]\nk 40 1"),
    "prv active": _valve("PRV 50 2"),
    "prv open": _valve("PRV 90 2"),
    "prv shut": _valve("PRV 5", low=70),
    "prv set open": _valve("PRV 50 2", "[STATUS]\n8 OPEN"),
    "psv active": _valve("PSV 62"),
    "psv open": _valve("PSV 10 3"),
    "psv shut": _valve("PSV 75"),
    "psv above prv": framed(
        "[JUNCTIONS]\nG 5\nH 5\n[PIPES]\n9 G H 50 200 120\n[VALVES]\n8 B G 150 PSV 62\n10 H E 150 PRV 58"
    ),
    "fcv active": _valve("FCV 30"),
    "fcv open": _valve("FCV 500 4"),
    "tcv": _valve("TCV 40"),
    "pbv": _valve("PBV 15"),
    "gpv": _valve("GPV g", "[CURVES]\ng 0 0\ng 20 4\ng 60 30"),
    "pcv": _valve("PCV 40 3"),
    "pcv with a curve": _valve("PCV 40 3 g", "[CURVES]\ng 20 5\ng 60 35\ng 90 80"),
    "pcv whose curve starts above nought": _valve("PCV 15 8 g", "[CURVES]\ng 0 12\ng 60 45\ng 100 100"),
    "pcv whose curve ends short": _valve("PCV 85 30 g", "[CURVES]\ng 30 10\ng 100 70"),
    "pump curve from a negative flow": _pump("HEAD k", "k -8 47\nk 20 40\nk 45 30\nk 80 8"),
    "full tank": _with("[TANKS]\nT 40 5 0 5 10 0\n[PIPES]\n9 C T 200 150 120"),
    "overflowing tank": _with("[TANKS]\nT 40 5 0 5 10 0 * YES\n[PIPES]\n9 C T 200 150 120"),
    "empty tank": _with("[TANKS]\nT 90 1 1 5 10 0\n[PIPES]\n9 C T 200 150 120"),
    "emitters": _with("[EMITTERS]\nC 2\nF 1.5"),
    "emitter exponent": _with("[EMITTERS]\nC 0.2", options="Emitter Exponent 1.15"),
    "leakage": _with("[LEAKAGE]\n2 30 0.4\n7 20 0"),
    "pressure-driven": framed(options="Demand Model PDA\nMinimum Pressure 40\nRequired Pressure 64"),
    "demand categories": _with("[DEMANDS]\nC 8 d\nC 11\n[PATTERNS]\nd 1.4 1", options="Demand Multiplier 1.2"),
    "reservoir pattern": _with("[RESERVOIRS]\nQ 70 d\n[PIPES]\n9 Q C 300 100 120\n[PATTERNS]\nd 1.1"),
    "pressure control": _with("[CONTROLS]\nLINK 8 CLOSED IF NODE B BELOW 63"),
}


def random_network(seed, hours=0):
    """A random grid, fed by a reservoir and a pump, with tanks, valves, emitters and controls."""
    random = np.random.default_rng(seed)
    uniform, side = random.uniform, int(random.integers(4, 8))
    law, roughness = [("H-W", (90, 140)), ("D-W", (0.05, 1.0)), ("C-M", (0.01, 0.014))][seed % 3]
    lines = ["[JUNCTIONS]", *(f"n{k} {uniform(0, 20):.2f} {uniform(0, 5):.2f} day" for k in range(side * side))]
    pipes, valves = [], []

    def pipe(start, end, status=""):
        size = random.choice([100, 150, 200, 300])
        pipes.append(
            f"p{len(pipes)} {start} {end} {uniform(100, 900):.0f} {size} {uniform(*roughness):.4f} "
            f"{random.choice([0, 0, 4])} {status}"
        )

    for k in range(side * side):
        if k % side < side - 1:
            pipe(f"n{k}", f"n{k + 1}")
        if k < side * (side - 1) and k % side == 0:
            pipe(f"n{k}", f"n{k + side}")
        elif k < side * (side - 1) and (draw := random.random()) < 0.15:
            kind, setting = [("PRV", (35, 60)), ("PSV", (35, 60)), ("FCV", (1, 8)), ("TCV", (1, 80))][
                random.integers(4)
            ]
            lines += [f"a{k} 10", f"b{k} 10"]
            pipe(f"n{k}", f"a{k}")
            pipe(f"b{k}", f"n{k + side}")
            valves.append(f"v{k} a{k} b{k} 150 {kind} {uniform(*setting):.2f} 1")
        elif k < side * (side - 1) and draw < 0.7:
            pipe(f"n{k}", f"n{k + side}", random.choice(["", "", "", "", "CV", "Closed"]))
    pipe("R", "n0")
    pipe("T", f"n{side * side - 1}")
    lines += [
        "[RESERVOIRS]",
        f"R {uniform(65, 80):.2f}",
        "W 5",
        "[TANKS]",
        f"T {uniform(55, 62):.2f} 3 0 8 {uniform(12, 20):.1f} 0",
    ]
    lines += [
        "[PIPES]",
        *pipes,
        "[VALVES]",
        *valves,
        "[PUMPS]",
        f"u W n{side - 1} HEAD c",
        "[CURVES]",
        f"c {uniform(15, 40):.1f} 70",
    ]
    lines += [
        "[EMITTERS]",
        f"n{side + 1} {uniform(0, 1):.2f}",
        "[PATTERNS]",
        "day " + " ".join(f"{x:.2f}" for x in uniform(0.3, 1.6, 7)),
    ]
    lines += ["[CONTROLS]", "LINK u CLOSED IF NODE T ABOVE 5", "LINK u OPEN IF NODE T BELOW 2.5"]
    lines += ["[TIMES]", f"Duration {hours}", "[OPTIONS]", "Units LPS", f"Headloss {law}"]
    lines += ["Demand Model PDA", "Minimum Pressure 10", "Required Pressure 50"] * (seed % 4 == 0)
    return "\n".join(lines) + "\n"


def solved(text, settings=TIGHT):
    network = parse_inp(SourceText("test.inp", text))
    solver = FlowSolver(network)
    return network, solver, solver.solve(first_knowns(network), None, settings)


def varied_cases(network, knowns, count, closing=0.0):
    """Cases that differ in every demand, in the tanks' levels and in which pumps run; a share has a pipe closed."""
    random, cases = np.random.default_rng(0), []
    for _ in range(count):
        demand = knowns.demand * random.uniform(0.3, 1.7) * random.uniform(0.7, 1.3, len(knowns.demand))
        head, status, speed = knowns.head.copy(), knowns.status.copy(), knowns.setting.copy()
        for tank in network.tanks:
            head[tank.node] = network.nodes.elevation[tank.node] + random.uniform(tank.min_level, tank.max_level)
        for pump in network.pumps:
            status[pump.link], speed[pump.link] = random.random() < 0.7, speed[pump.link] or 1
        if random.random() < closing:
            status[random.choice(network.links.pipes)] = 0
        cases.append(replace(knowns, demand=demand, head=head, status=status, setting=speed))
    return cases
