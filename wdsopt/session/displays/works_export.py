"""The projects of a design as the sheets of a workbook, and as the features of a map."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from wdsopt.formats.works_files import Rows
from wdsopt.network.drawing import path_of
from wdsopt.search.state import SearchState
from wdsopt.session.displays.plan import Project, stage_table
from wdsopt.session.displays.standing import standing
from wdsopt.session.displays.works import PIPE_VERBS
from wdsopt.session.displays.works_map import spot_of
from wdsopt.session.results import headed


def features(state: SearchState, projects: Sequence[Project]) -> Iterator[tuple[list[list[float]], dict[str, object]]]:
    """Yield the points and the properties of each node or link that is worked on. Pipes share a cost by length."""
    network = state.problem.network
    for project in projects:
        elements, of_pipes = project.work.elements, project.work.verb in PIPE_VERBS
        amounts = network.links.length[elements] * network.units.length.factor if of_pipes else np.ones(len(elements))
        for name, element, amount in zip(project.ids, elements.tolist(), amounts.tolist(), strict=True):
            if project.on_nodes:
                points = network.nodes.position[[element]]
            else:
                points = (
                    path_of(network, element) if of_pipes else spot_of(state, project, network.nodes.position)[None]
                )
            properties = {
                "project": project.number,
                "year": project.year,
                "work": project.kind,
                "id": name,
                "existing": project.existing,
                "new": project.new,
                "length": round(amount, 3) if of_pipes else None,
                "cost": round(project.spent * amount / float(amounts.sum()), 2),
            }
            yield points.tolist(), properties


def sheets(state: SearchState, projects: Sequence[Project], reasons: Sequence[str]) -> dict[str, Rows]:
    problem, network = state.problem, state.problem.network
    length, cost = headed("length", network.units.length.label), headed("cost", problem.currency)
    works: list[Sequence[object]] = [
        (
            "project",
            "year",
            "work",
            "at",
            "existing",
            "new",
            length,
            cost,
            headed("present value", problem.currency),
            "why",
        )
    ]
    for each, reason in zip(projects, reasons, strict=True):
        described = each.number, each.year, each.kind, ", ".join(each.ids), each.existing, each.new
        works.append((*described, each.work.length, each.spent, each.work.cost, reason))
    pipes: list[Sequence[object]] = [("project", "year", "work", "pipe", "existing", "new", length, cost, "from", "to")]
    for _, properties in features(state, [each for each in projects if each.work.verb in PIPE_VERBS]):
        link = network.links.index[str(properties["id"])]
        ends = (network.nodes.ids[nodes[link]] for nodes in (network.links.start, network.links.end))
        pipes.append((*properties.values(), *ends))
    found: dict[str, Rows] = {"Works": works, "Pipes": pipes}
    if problem.stages:
        table = stage_table(state)
        found["Stages"] = [table.columns, *table.plain_rows()]
    return found | {"About": [("model", "the design is"), (problem.title, standing(state))]}
