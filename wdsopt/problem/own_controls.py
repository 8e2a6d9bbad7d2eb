"""A period as the file's own controls run it, with nothing decided."""

from __future__ import annotations

from weakref import WeakKeyDictionary

from wdsopt.hydraulics.period.simulator import Simulator
from wdsopt.hydraulics.period.trajectory import Trajectory
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.problem.decided_period import decided_period
from wdsopt.problem.decisions.vector import Decisions
from wdsopt.problem.loadings import Loading

_trajectories: WeakKeyDictionary[Loading, Trajectory] = WeakKeyDictionary()


def own_steps(solver: FlowSolver, loading: Loading) -> Trajectory:
    loading, nothing = loading.stated or loading, Decisions((), ())
    if loading.period and loading not in _trajectories:
        period = decided_period(loading.period, loading.knowns, nothing, nothing.start, 0)
        _trajectories[loading] = Trajectory(Simulator(solver, period))
    return _trajectories[loading]
