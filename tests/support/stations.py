"""A pump, a tank and a valve, under each kind of control."""

STATION = """
[JUNCTIONS]
A 10
B 15 25 day
C 12 10 day
D 12
[RESERVOIRS]
R 12
[TANKS]
T 45 3 0.5 6 14 0 {tank}
[PIPES]
1 A T 600 250 120
2 T B 800 200 120
3 D C 300 150 120
4 B C 2500 80 100
[PUMPS]
P R A HEAD k {pump}
[VALVES]
V B D 150 {valve}
[CURVES]
k 50 40
shape 0 0
shape 2 150
shape 7 1300
loss 0 0
loss 30 9
e 20 55
e 50 80
e 90 60
[PATTERNS]
day 0.5 0.4 0.9 1.6 1.3 1.0 1.5 0.8
speeds 1 1 0 0.95 1.05
[TIMES]
Duration 30
Pattern Timestep 3:00
{times}
[ENERGY]
Global Price 0.2
Global Pattern day
Pump P Efficiency e
[OPTIONS]
Units LPS
{more}
"""


def station(more="", tank="", pump="", valve="PRV 25", times=""):
    return STATION.format(more=more, tank=tank, pump=pump, valve=valve, times=times)


LEVELS = "[CONTROLS]\nLINK P CLOSED IF NODE T ABOVE 5\nLINK P OPEN IF NODE T BELOW 2"
STATIONS = {
    "filling": station(),
    "overflow": station(tank="* YES"),
    "volume curve": station(LEVELS, tank="shape"),
    "level controls": station(LEVELS),
    "speed pattern": station(pump="PATTERN speeds"),
    "pattern start": station(LEVELS, times="Pattern Start 4:30"),
    "short steps": station(LEVELS, times="Hydraulic Timestep 20 min\nReport Timestep 2 hours"),
    "timed controls": station("[CONTROLS]\nLINK P CLOSED AT TIME 2:20\nLINK P 0.95 AT TIME 5.5\nLINK V 30 AT TIME 7"),
    "clock controls": station(
        "[CONTROLS]\nLINK P CLOSED AT CLOCKTIME 11 PM\nLINK P OPEN AT CLOCKTIME 2:30 AM", times="Start ClockTime 8 PM"
    ),
    "gpv controls": station("[CONTROLS]\nLINK V CLOSED AT TIME 3\nLINK V OPEN AT TIME 8", valve="GPV loss"),
    "rule sets a speed": station(
        "[RULES]\nRULE 1\nIF TANK T LEVEL ABOVE 4\nTHEN PUMP P SETTING IS 0.88\nELSE PUMP P SETTING IS 1.05"
    ),
    "rules with priorities": station(
        "[RULES]\nRULE a\nIF SYSTEM CLOCKTIME >= 6 AM\nAND SYSTEM CLOCKTIME < 10 AM\nOR TANK T LEVEL > 99\n"
        "THEN PUMP P STATUS IS CLOSED\nPRIORITY 1\nRULE b\nIF TANK T LEVEL BELOW 3.5\nTHEN PUMP P STATUS IS OPEN\n"
        "AND VALVE V SETTING IS 20\nPRIORITY 5\nRULE c\nIF TANK T FILLTIME < 1\nAND LINK 1 FLOW > 5\n"
        "THEN PUMP P STATUS IS CLOSED"
    ),
    "system demand with an inflow": station(
        "[DEMANDS]\nC 20 day\nC -12 day\n[RULES]\nRULE 1\nIF SYSTEM DEMAND > 55\nTHEN PUMP P SETTING IS 1.1\n"
        "ELSE PUMP P SETTING IS 0.95"
    ),
    "a throttle set going by a rule is open": station(
        "[STATUS]\nV CLOSED\n[RULES]\nRULE 1\nIF SYSTEM TIME = 2\nTHEN VALVE V SETTING IS 7\n"
        "RULE 2\nIF VALVE V STATUS IS OPEN\nTHEN PUMP P STATUS IS CLOSED\nELSE PUMP P STATUS IS OPEN\n"
        "[CONTROLS]\nLINK V 9 AT TIME 4",
        valve="TCV 3",
    ),
    "efficiency as a fraction": station().replace("Pump P Efficiency e", "Global Efficiency 0.8"),
    "rule at a time": station(
        "[RULES]\nRULE 1\nIF SYSTEM TIME = 1:10\nAND PUMP P STATUS IS OPEN\nTHEN PUMP P SETTING IS 0.9"
    ),
}
