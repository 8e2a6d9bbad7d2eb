"""EPANET 2.3, through owa-epanet, as the judge of tests and the peer of benchmarks. Values are in the file's units."""

import ctypes
import os
import warnings
from functools import cached_property

import numpy as np
from epanet import toolkit as en


class Epanet:
    def __init__(self, path, accuracy=1e-6):
        self.project = en.createproject()
        en.open(self.project, str(path), os.devnull, "")
        en.setstatusreport(self.project, 0)
        en.setoption(self.project, en.ACCURACY, accuracy)
        en.setoption(self.project, en.TRIALS, 500)
        count = en.getcount(self.project, en.NODECOUNT), en.getcount(self.project, en.LINKCOUNT)
        self.nodes = {en.getnodeid(self.project, k): k for k in range(1, count[0] + 1)}
        self.links = {en.getlinkid(self.project, k): k for k in range(1, count[1] + 1)}
        self._opened, self._patterns = False, []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.forget_ordering()
        en.deleteproject(self.project)

    def forget_ordering(self):
        if self._opened:
            en.closeH(self.project)
        self._opened = False

    def solve(self):
        """Solve time zero from a cold start."""
        if not self._opened:
            en.openH(self.project)
            self._opened = True
        en.initH(self.project, 10)
        self.solve_now()
        return self

    def solve_now(self):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return en.runH(self.project)

    @property
    def iterations(self):
        return int(en.getstatistic(self.project, en.ITERATIONS))

    def times(self):
        """Run the whole period, yielding each time at which it has solved."""
        self.solve()
        yield 0
        while en.nextH(self.project):
            yield self.solve_now()

    def set_time(self, what, seconds):
        en.settimeparam(self.project, getattr(en, what.upper()), int(seconds))

    def series(self, read):
        """Return what `read` gives at each time of the whole period."""
        return {time: read() for time in self.times()}

    def level(self, tank):
        return self.node(tank) - self.node(tank, "elevation")

    def node(self, name, what="head"):
        return en.getnodevalue(self.project, self.nodes[name], getattr(en, what.upper()))

    def link(self, name, what="flow"):
        return en.getlinkvalue(self.project, self.links[name], getattr(en, what.upper()))

    def set_node(self, name, what, value):
        en.setnodevalue(self.project, self.nodes[name], getattr(en, what.upper()), float(value))

    def set_link(self, name, what, value):
        en.setlinkvalue(self.project, self.links[name], getattr(en, what.upper()), float(value))

    @property
    def demand_factor(self):
        return en.getoption(self.project, en.DEMANDMULT)

    def set_demand_factor(self, factor):
        en.setoption(self.project, en.DEMANDMULT, float(factor))

    def all_nodes(self, what):
        return self._all(en.getnodevalues, what, len(self.nodes))

    def all_links(self, what):
        return self._all(en.getlinkvalues, what, len(self.links))

    def _all(self, getter, what, count):
        values = en.doubleArray(count)
        getter(self.project, getattr(en, what.upper()), values)
        return np.frombuffer((ctypes.c_double * count).from_address(int(values.cast()))).copy()

    @property
    def junctions(self):
        return [name for name, k in self.nodes.items() if en.getnodetype(self.project, k) == en.JUNCTION]

    @cached_property
    def pipes_at(self):
        ends = {name: en.getlinknodes(self.project, k) for name, k in self.links.items() if self.link(name, "length")}
        found = {k: [] for k in self.nodes.values()}
        for pipe, nodes in ends.items():
            for k in nodes:
                found[k].append(pipe)
        return {name: found[k] for name, k in self.nodes.items()}

    def lowest_with_draw(self, name, flow, among, again=False):
        """Return the lowest pressure among some nodes, and where, while one node draws an extra constant flow.

        That is at time zero, or with `again` at the time that a run has reached.
        """
        if "steady" not in self._patterns:
            en.addpattern(self.project, "steady")
            self._patterns.append("steady")
        en.adddemand(self.project, self.nodes[name], flow, "steady", "")
        self.solve_now() if again else self.solve()
        lowest = min((self.node(each, "pressure"), each) for each in among)
        en.deletedemand(self.project, self.nodes[name], en.getnumdemands(self.project, self.nodes[name]))
        return lowest

    def forget_controls(self):
        while en.getcount(self.project, en.CONTROLCOUNT):
            en.deletecontrol(self.project, 1)

    def forget_patterns(self):
        """Make base demands the final ones, and leave pumps as they are set."""
        self.set_demand_factor(1)
        while en.getcount(self.project, en.PATCOUNT):
            en.deletepattern(self.project, 1)
