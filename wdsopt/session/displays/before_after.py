"""How the network performs without the works and with them: pressures, fire flows and tank levels."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from itertools import cycle

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.formats.figures import SERIES, Figure, curve
from wdsopt.hydraulics.derivatives.quantities import NOT_BUILT, not_built
from wdsopt.hydraulics.fire_flow import fire_flows
from wdsopt.network.selection import base_demands
from wdsopt.network.units import HOUR
from wdsopt.problem.point import Point
from wdsopt.problem.rows import Group, Rows
from wdsopt.problem.variations import Fires
from wdsopt.problem.worst_cases import tightest_limits
from wdsopt.search.necessity import without_works
from wdsopt.search.state import SearchState
from wdsopt.session.digits import fixed, written
from wdsopt.session.results import Block, Cell, Table, Text, headed

_MOST_LOADINGS, _MOST_HYDRANTS, _MOST_TANKS = 18, 10, 6


class BeforeAndAfter:
    def __init__(self, state: SearchState) -> None:
        self._state, self._problem, self._network = state, state.problem, state.problem.network

    @cached_property
    def _points(self) -> tuple[Point, ...]:
        """Nothing, unless both have flow solutions and differ. A model that is all to be sized has no before."""
        state, values = self._state, without_works(self._state)
        if not state.point.converged or np.array_equal(values, state.values):
            return ()
        before = state.solve(values)
        return (before, state.point) if before.converged else ()

    @cached_property
    def _failing(self) -> list[Ints]:
        """Before and after: the cases that break a limit or cut a customer off."""
        broken = [tightest_limits(point, self._state.settings.tolerance).broken > 0 for point in self._points]
        return [
            np.union1d(point.solutions.cases[each], point.cut_off)
            for point, each in zip(self._points, broken, strict=True)
        ]

    def _lowest(self, point: Point, kind: str, elements: Ints, cases: range) -> Floats:
        return point.read(Rows(self._network, self._problem.cases, [Group(kind, cases, elements, -1.0)])).values

    def _pressure(self, value: float, bad: bool = False) -> Cell:
        """A pressure below nothing only says that the water is not delivered."""
        return written(max(value, 0.0), "no supply" if value < 0 else fixed(value, 1), "bad" if bad else "plain")

    def pressures(self) -> list[Block]:
        problem, unit, rows = self._problem, self._network.units.pressure.label, list[list[Cell]]()
        customers = np.flatnonzero(base_demands(self._network) > 0)
        for k, loading in enumerate(problem.loadings[:_MOST_LOADINGS] if self._points and customers.size else ()):
            own = [
                (g, at)
                for g, at in problem.limits.spans()
                if (g.kind, g.sign) == ("pressure", -1) and problem.limits.loading_of(g) == k
            ]
            nodes, bound = (
                (own[0][0].elements, problem.limits.bound[own[0][1]])
                if own
                else (customers, np.full(len(customers), -np.inf))
            )
            row: list[Cell] = [loading.name, float(bound.min()) if own else None]
            for point in self._points:
                lowest = self._lowest(point, "pressure", nodes, problem.cases.of(k))
                low = int((lowest < bound - self._state.settings.tolerance).sum())
                row += [
                    self._pressure(float(lowest.min()), bool(low)),
                    written(low, str(low), "bad" if low else "plain"),
                ]
            rows.append(row)
        columns = (
            "loading",
            headed("required", unit),
            "lowest before",
            "junctions too low",
            "lowest after",
            "junctions too low",
        )
        return [Text(f"Pressures, in {unit}", "heading"), Table(columns, rows)] if rows else []

    def fires(self) -> list[Block]:
        """A line for each loading of fires, and the weakest hydrants of the last."""
        cases, rows = self._problem.cases, list[list[Cell]]()
        numbers = [k for k, each in enumerate(cases.loadings) if isinstance(each.variation, Fires)]
        if not (numbers and self._points):
            return []
        for k in numbers[:_MOST_LOADINGS]:
            own, variation = cases.of(k), cases.loadings[k].variation
            failed = [len({cases.member_of(case) for case in each.tolist() if case in own}) for each in self._failing]
            counts = [written(count, str(count), "bad" if count else "plain") for count in failed]
            rows.append([cases.loadings[k].name, len(variation.members) if variation else 0, *counts])
        summary = Table(("loading", "hydrants", "failing before", "failing after"), rows)
        return [Text("Fire flows", "heading"), summary, self._hydrants(numbers[-1])]

    def _hydrants(self, loading: int) -> Table:
        problem, units, fires = self._problem, self._network.units, self._problem.loadings[loading].variation
        assert isinstance(fires, Fires)
        firsts = np.array([case for case in problem.cases.to_solve.tolist() if case in problem.cases.of(loading)])
        lowest = []
        for point in self._points:
            pressures = point.solutions.lowest_pressures * units.pressure.factor
            lowest.append(
                np.array([pressures[point.solutions.among(problem.cases.run(case))].min() for case in firsts])
            )
        weakest = np.argsort(lowest[0], kind="stable")[:_MOST_HYDRANTS]
        nodes = fires.members[weakest]
        available = [self._available(point, loading, fires, nodes) * units.flow.factor for point in self._points]
        flows = [fires.flow[nodes] * units.flow.factor, *available]
        decimals = int(flows[0].max() < 100)
        rows: list[list[Cell]] = [
            [
                self._network.nodes.ids[node],
                *(None if np.isnan(each[k]) else written(float(each[k]), fixed(each[k], decimals)) for each in flows),
                *(self._pressure(float(each[weakest[k]])) for each in lowest),
            ]
            for k, node in enumerate(nodes.tolist())
        ]
        columns = (
            "hydrant",
            headed("needed", units.flow.label),
            "available before",
            "after",
            headed("lowest pressure before", units.pressure.label),
            "after",
        )
        note = "The available flow is the most that can be drawn as the fire begins, with no pressure below its limit."
        return Table(columns, rows, f"The weakest hydrants of {problem.loadings[loading].name}. {note}")

    def _available(self, point: Point, loading: int, fires: Fires, nodes: Ints) -> Floats:
        limits, network, first = self._problem.limits, self._network, self._problem.cases.of(loading).start
        knowns, member = point.solutions[first].knowns, self._problem.cases.member_of(first)
        demand = knowns.demand - fires.flow * (np.arange(len(fires.flow)) == member)
        base = self._problem.solver.solve(replace(knowns, demand=demand, first=None))
        required, watched = network.nodes.elevation.copy(), np.zeros(len(network.nodes), dtype=bool)
        for group, span in limits.spans():
            if (group.kind, group.sign) == ("pressure", -1) and limits.loading_of(group) == loading:
                required[group.elements] = (
                    network.nodes.elevation[group.elements] + limits.bound[span] / network.units.pressure.factor
                )
                watched[group.elements] = True
        watched &= ~base.cut_off
        if not base.converged or (base.head <= required)[watched].any():  # some pressure is too low even without a fire
            return np.zeros(len(nodes))
        return fire_flows(
            self._problem.solver, base, nodes, required, np.flatnonzero(watched), lambda _: None
        ).available

    def tanks(self) -> list[Block]:
        """The lowest level of each tank in the last year's loadings that run through time, and its last period."""
        problem, network, unit = self._problem, self._network, self._network.units.length
        last = max((problem.loadings[k].year or 0 for k in problem.cases.periods), default=0)
        numbers = [
            k for k in (*problem.cases.periods, *problem.cases.branching) if (problem.loadings[k].year or 0) == last
        ]
        if not (numbers and network.tanks and self._points):
            return []
        nodes, rows = np.array([tank.node for tank in network.tanks]), list[list[Cell]]()
        for k in numbers[:_MOST_LOADINGS]:
            before, after = (self._lowest(point, "level", nodes, problem.cases.of(k)) for point in self._points)
            for tank, *levels in zip(network.tanks, before.tolist(), after.tolist(), strict=True):
                cells = ["not built" if level == NOT_BUILT else written(level, fixed(level, 2)) for level in levels]
                reach = f"{fixed(tank.min_level * unit.factor, 1)} to {fixed(tank.max_level * unit.factor, 1)}"
                rows += [[problem.loadings[k].name, network.nodes.ids[tank.node], reach, *cells]] * (
                    levels[1] != NOT_BUILT
                )
        periods = [k for k in numbers if k in problem.cases.periods]
        hardest = min(periods, key=lambda k: self._lowest(self._points[1], "level", nodes, problem.cases.of(k)).sum())
        table = Table(("loading", "tank", "its range", "lowest before", "lowest after"), rows[: 2 * _MOST_LOADINGS])
        return [Text(f"Tank levels, in {unit.label}", "heading"), table, self._tank_figure(hardest)]

    def _tank_figure(self, loading: int) -> Figure:
        layers = []
        for point, when in zip(self._points, ("before", "after"), strict=True):
            simulation = point.solutions.simulation(loading)
            steps, unbuilt = simulation.steps, not_built(self._network, simulation.step(0).solution)[0]
            for node, shares, colour in list(
                zip(steps.tanks.node, steps.tanks.shares(steps.before).T, cycle(SERIES[:-1]))
            )[:_MOST_TANKS]:
                line = curve(steps.time / HOUR, 100 * shares, colour, label=f"{self._network.nodes.ids[node]} {when}")
                layers += [replace(line, dashes=(5, 4) if when == "before" else ())] * (not unbuilt[node])
        title = f"How full the tanks are in {self._problem.loadings[loading].name}"
        return Figure(
            title, layers, "hours", "% full", limits=(0, self._problem.loadings[loading].duration / HOUR, 0, 100)
        )
