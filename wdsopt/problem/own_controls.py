"""A period as the file's own controls run it, with nothing decided."""

from __future__ import annotations

from weakref import WeakKeyDictionary

from wdsopt.hydraulics.period.time_steps import Step, steps
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.hydraulics.steady.variables import NewtonSettings
from wdsopt.problem.decisions.vector import Decisions
from wdsopt.problem.loadings import Loading
from wdsopt.problem.runs import decided_course

_lived: WeakKeyDictionary[Loading, list[Step]] = WeakKeyDictionary()


def own_steps(solver: FlowSolver, loading: Loading) -> list[Step]:
    loading, nothing = loading.stated or loading, Decisions((), ())
    if loading.period and loading not in _lived:
        course = decided_course(loading.period, loading.knowns, nothing, nothing.start, 0)
        _lived[loading] = list(steps(solver, course, NewtonSettings()))
    return _lived[loading]
