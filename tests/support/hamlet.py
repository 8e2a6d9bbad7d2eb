"""A hamlet whose every variant is written out as a model of its own, so that EPANET alone can judge a plan.

R --A-- J1 --B-- J2 --C-- J3 --E-- J4
         +--------D--------+
"""

from tests.support.epanet import Epanet
from wdsopt import Session

PRICES = {100: 40, 150: 60, 200: 85}
CATALOG = "catalog sizes " + " ".join(f"{size}={price}" for size, price in PRICES.items())
JUNCTIONS = {"J1": (10, 5), "J2": (14, 6), "J3": (12, 5), "J4": (18, 8)}  # elevation and demand
PLACES = {"R": (0, 0), "J1": (800, 0), "J2": (1100, 400), "J3": (1400, 0), "J4": (2100, 0)}
PIPES = {  # ends, length, diameter and roughness
    "A": ("R", "J1", 800, 200, 110),
    "B": ("J1", "J2", 500, 100, 100),
    "C": ("J2", "J3", 500, 100, 100),
    "D": ("J1", "J3", 600, 150, 100),
    "E": ("J3", "J4", 700, 150, 100),
}
DAY = "0.5 0.6 1.4 1.1 1.7 0.9"


def text(pipes=(), junctions=(), factor=1, head=60, more=""):
    """`pipes` and `junctions` are added or changed; a pipe that is None is left out."""
    rows = ["[JUNCTIONS]"]
    rows += [f"{name} {z} {demand * factor} day" for name, (z, demand) in (JUNCTIONS | dict(junctions)).items()]
    rows += ["[RESERVOIRS]", f"R {head}", "[PIPES]"]
    rows += [" ".join(map(str, (name, *pipe))) for name, pipe in (PIPES | dict(pipes)).items() if pipe]
    rows += ["[PATTERNS]", f"day {DAY}", "[TIMES]", "Pattern Timestep 4:00", "[OPTIONS]", "Units LPS"]
    rows += [more, "[COORDINATES]", *(f"{name} {x} {y}" for name, (x, y) in PLACES.items())]
    return "\n".join(rows) + "\n"


def judge(folder, **changes):
    (folder / "judged.inp").write_text(text(**changes))
    return Epanet(folder / "judged.inp")


def lowest(folder, **changes):
    """Return the lowest pressure at time zero."""
    with judge(folder, **changes) as epanet:
        return min(epanet.solve().node(name, "pressure") for name in epanet.junctions)


def session_of(folder, *commands, **changes):
    (folder / "hamlet.inp").write_text(text(**changes))
    session = Session(folder / "hamlet.inp")
    for command in (CATALOG, *commands):
        session.run(command)
    return session
