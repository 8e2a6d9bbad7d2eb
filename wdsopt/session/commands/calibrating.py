"""Commands that fit a model to field measurements."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wdsopt.formats.sheets.measurements import CHOICES, read_measurements
from wdsopt.hydraulics.diagnosis import listed
from wdsopt.problem.spec import Entry
from wdsopt.search import least_squares
from wdsopt.search.methods import require_decisions
from wdsopt.search.state import SearchState
from wdsopt.session.commands.common import moved, spreadsheet
from wdsopt.session.commands.files import export_network
from wdsopt.session.commands.steering import respecified
from wdsopt.session.displays import tables
from wdsopt.session.displays.screen import summary
from wdsopt.session.live import Session
from wdsopt.session.registry import command
from wdsopt.session.results import Block, Cell, Result, Table, Text, counted, number
from wdsopt.session.searching import stepwise
from wdsopt.session.words import Arguments


@command("measurements FILE [COLUMN HEADING ...] [sheet NAME]", "measurements field.csv", completes="<file>")
def measurements(session: Session, arguments: Arguments) -> Result:
    """Make the misfit to field measurements the objective.

    The file, CSV or .xlsx, has the columns quantity (pressure, head, flow and so on), id and value. It may have
    loading or time, sigma and unit. A time at which there is no loading yet gets one.
    """
    problem = session.state.problem
    stated = Entry(problem.spec, "").items("loadings")
    rows, loadings, warnings = read_measurements(spreadsheet(session, arguments, CHOICES), problem.network, stated)
    for warning in warnings:
        session.front.warn(str(warning))
    added = {"loadings": loadings} if len(loadings) > len(problem.loadings) else {}
    return moved(session, respecified(session.state, objective=[{"term": "fit", "measurements": rows}], **added))


@command("calibrate [out FILE.inp]", "calibrate", completes="out")
def calibrate(session: Session, arguments: Arguments) -> Result:
    """Fit the decisions to the measurements by least squares, and say how well the data determine them.

    It reports the residuals before and after, each parameter's standard error, the parameters that the data
    cannot tell apart, and the measurements that look wrong. `show residuals` and `plot fit` give the detail.
    """
    before, force, out = session.state, arguments.flag("force"), arguments.option("out")
    arguments.done()
    require_decisions(before)
    before.require_solution()
    if target := out and arguments.path(out):
        session.may_write(target, force, ".inp")
    state, replay, interrupted = stepwise(session, before, "least-squares", np.inf, None)
    result = _report(before, state)
    if target:
        result.blocks += export_network(state, target, None)
    session.commit(state)
    return replace(result, interrupted=True, replay=replay) if interrupted else result


def _report(before: SearchState, state: SearchState) -> Result:
    fit = least_squares.fit_of(state)
    decisions = state.problem.decisions
    found = least_squares.uncertainty(state)
    errors = [(each.point.read(fit.rows).values - fit.measured) for each in (before, state)]
    kinds = np.array([fit.rows.quantity(k).kind for k in range(len(fit.rows))])
    rows = list[list[Cell]]()
    for kind in dict.fromkeys(kinds.tolist()):
        among = np.flatnonzero(kinds == kind)
        spreads = [float(np.sqrt(np.mean(error[among] ** 2))) for error in errors]
        rows.append([kind, fit.rows.unit(among[0]), len(among), *spreads, float(np.abs(errors[1][among]).max())])
    residuals = Table(("measured", "unit", "count", "rms before", "rms after", "worst after"), rows)

    def remark(k: int) -> str:
        at_bound = state.values[k] in (decisions.lower[k], decisions.upper[k])
        return "held" if state.held[k] else "not determined" if np.isinf(found.errors[k]) else "at a bound" * at_bound

    rows = [
        [
            name,
            float(before.values[k]),
            float(state.values[k]),
            float(found.errors[k]) if np.isfinite(found.errors[k]) else None,
            remark(k),
        ]
        for k, name in enumerate(decisions.names)
    ]
    parameters = Table(("parameter", "before", "fitted", "standard error", "remark"), rows)
    unseen = [decisions.names[k] for k in found.unseen]
    suspects = [fit.rows.name(k) for k in found.suspects]
    confounded = [[decisions.names[k] for k in group] for group in found.confounded]
    heading = (
        f"Calibrated in {counted(state.iteration - before.iteration, 'step')}: sum of squares "
        f"{number(before.point.objective)} to {number(state.point.objective)}"
    )
    blocks: list[Block] = [
        Text(heading, "heading"),
        residuals,
        tables.cut(parameters, 40, "add --json, or `show point all`"),
    ]
    if fit.sigma_given:
        blocks.append(
            Text(
                f"The residuals scatter {number(found.scatter, 3)} times as much as the sigmas given, on which the "
                "errors rest.",
                "note",
            )
        )
    else:
        blocks.append(
            Text("Not every measurement has a sigma, so the errors rest on the scatter of the residuals.", "note")
        )
    blocks += [Text(f"No measurement responds to {listed(unseen)}.", "bad")] if unseen else []
    blocks += [Text(f"The data cannot tell apart {listed(group)}.", "bad") for group in confounded[:5]]
    blocks += [Text(f"These measurements look wrong, the worst first: {listed(suspects)}.", "bad")] if suspects else []
    data = {"parameters": {row.pop("parameter"): row for row in parameters.records()}, "residuals": residuals.records()}
    return Result(
        blocks,
        summary(state)
        | data
        | {"unseen": unseen, "confounded": confounded, "suspects": suspects, "scatter": found.scatter},
    )
