"""Decisions with a value for each interval of a period."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from wdsopt import ceilings
from wdsopt.arrays import Floats, Ints
from wdsopt.errors import InputError
from wdsopt.hydraulics.period.trajectory import Trajectory
from wdsopt.hydraulics.steady.variables import Knowns, Switching
from wdsopt.network.controls import Outage
from wdsopt.network.elements import LinkKind, Status
from wdsopt.network.numbers import parse_moment
from wdsopt.network.units import DAY, clock
from wdsopt.problem.clock import MINUTE
from wdsopt.problem.decisions.base import SWITCHING_KEYS, Block, Context, Effect, nearest
from wdsopt.problem.decisions.operation import Operation, seconds_of
from wdsopt.problem.history import switching_of
from wdsopt.problem.loadings import Loading
from wdsopt.problem.spec import Entry

TIMED_KINDS = ("status", "speed", "setting")


class Timetable(Operation):
    """The variables of the `single` block, once for each interval. Those of one interval lie together.

    If the period `repeats`, starts and spells are counted round from its end to its start.
    """

    def __init__(
        self, single: Block, entry: Entry, context: Context, periods: Mapping[int, Loading], own: Trajectory
    ) -> None:
        """It begins as near as it can to what the links do in `own`, the first period under the file's controls."""
        self.single, self.kind, self.elements, self.owner = single, single.kind, single.elements, single.owner
        self.operate(entry, context.network, periods)
        first, *others = periods.values()
        self.duration, self._start_clock, self.repeats = first.duration, own.network.times.start_clock, first.repeats
        for other in (
            each for each in others if (each.duration, each.start % DAY) != (first.duration, first.start % DAY)
        ):
            raise entry.error(
                "every",
                f"one schedule needs periods of one length that begin at one time of day, but {other.name} differs "
                f"from {first.name}; give each day as a period, like `loading sunday hours 24 start sun`",
            )
        self.every = _interval(entry, self.duration, len(single.names))
        self.times = range(0, self.duration, self.every)
        self._pumps = self.elements[context.network.links.kind[self.elements] == LinkKind.PUMP]
        for link in self.elements.tolist():
            if link in first.knowns.locked and first.knowns.status[link] == Status.CLOSED:
                name = context.network.links.ids[link]
                raise entry.error("of", f"loading {first.name} keeps {name} closed; add `except {name}`")
        given = np.array([each.start for each in single.variables])
        starts = [given] * len(self.times) if "start" in entry else self._as_in(own)
        self.variables = [
            replace(
                each,
                name=each.name._replace(loading=f"{context.loading or ''}[{clock(time)}]"),
                start=float(start),
                own=np.nan,
            )
            for time, row in zip(self.times, starts, strict=True)
            for each, start in zip(single.variables, row, strict=True)
        ]
        self.names = [variable.name for variable in self.variables]
        in_all = set.intersection(*(set(each.period.outages) for each in periods.values() if each.period))
        for link, begins, ends in self.whole_intervals(sorted(in_all)):
            for k in self.owner[self.elements == link].tolist() if self.kind == "status" else ():
                if (self.owner == k).sum() == 1:  # the others of a group go on
                    for at in range(begins // self.every, min(ends // self.every, len(self.times))):
                        place = at * len(single.names) + k
                        self.variables[place] = replace(self.variables[place], start=0.0, upper=0.0)

    def whole_intervals(self, outages: Sequence[Outage]) -> tuple[Outage, ...]:
        """A scheduled link is out for the whole of each interval that its outage touches."""
        return tuple(
            Outage(link, begins - begins % self.every, ends + -ends % self.every) if link in self.elements else each
            for each in outages
            for link, begins, ends in [each]
        )

    def _as_in(self, own: Trajectory) -> list[Floats]:
        bounds = np.array([*self.times, self.duration])
        seconds = np.diff(
            np.clip(bounds[:, None], own.time, own.time + own.length), axis=0
        )  # of each step, by interval
        columns, links = [], len(own.network.links)
        for k, variable in enumerate(self.single.variables):
            link = int(self.elements[self.owner == k][0])
            status = np.concatenate([steps.solution.commanded[link::links] for steps in own])
            setting = np.concatenate([steps.solution.knowns.setting[link::links] for steps in own])
            if self.kind == "status":  # rounded so that the hours run so far stay near the true ones
                run = np.floor(np.cumsum(seconds @ (status != Status.CLOSED)) / self.every + 0.5)
                columns.append(np.diff(run, prepend=0))
                continue
            weights = seconds * (status == (Status.OPEN if self.kind == "speed" else Status.ACTIVE))
            per_unit = self.single.effects(np.ones(len(self.single.names)), own.step(0).solution.knowns)[0].slope
            mean = weights @ setting / np.maximum(weights.sum(axis=1), 1e-9) / per_unit[self.owner == k][0]
            values = np.where(weights.any(axis=1), mean.round(9), variable.start)
            columns.append(values if variable.choices is None else [nearest(variable.choices, x) for x in values])
        return list(np.transpose(columns))

    def by_interval(self, values: Floats) -> Floats:
        """Return a view with a row for each interval."""
        return values.reshape(len(self.times), -1)

    def intervals_in(self, text: str) -> Ints:
        """Return those at a time, or in a range like 7:00-10:00, which may run over the period's end; or else all."""
        times = [parse_moment(part, self._start_clock) for part in text.split("-", 1)] if text else [0, self.duration]
        if max(times) > self.duration or times == [self.duration]:
            raise InputError(f"the schedule's last interval is from {clock(self.times[-1])} to {clock(self.duration)}")
        first, count = times[0] // self.every, len(self.times)
        if len(times) == 1:
            return np.array([first])
        return np.unique(np.arange(first, -(-times[1] // self.every) + count * (times[1] <= times[0])) % count)

    def prepare(self, knowns: Knowns) -> Knowns:
        """A pump that is on runs at full speed, as when a control opens it, unless its speed is given."""
        setting = knowns.setting.copy()
        setting[[pump for pump in self._pumps.tolist() if pump not in knowns.locked]] = 1.0
        return self.single.prepare(replace(knowns, setting=setting))

    def effects(self, values: Floats, knowns: Knowns) -> list[Effect]:
        interval = int(knowns.time // self.every) % len(self.times)
        effects = self.single.effects(self.by_interval(values)[interval], knowns)
        return [each._replace(owner=each.owner + interval * len(self.single.names)) for each in effects]

    def switching(self, values: Floats, loading: int) -> dict[int, Switching]:
        """Return how each link is switched."""
        on = self.by_interval(values).T > 0.5
        return {
            link: switching_of(on[k], self.every, self.repeats, self.past(link, loading))
            for link, k in zip(self.elements.tolist(), self.owner.tolist(), strict=True)
        }


def _interval(entry: Entry, duration: int, links: int) -> int:
    every = seconds_of(entry, "every")
    if not every or every % MINUTE or duration % every:
        raise entry.error(
            "every", f"every must be whole minutes that divide the period's {clock(duration)}, not {clock(every)}"
        )
    if duration // every * links > ceilings.SCHEDULED:
        raise entry.error("every", f"this gives more than {ceilings.SCHEDULED:,} decisions; choose longer intervals")
    return every


def is_timed(entry: Entry, kind: str) -> bool:
    """Also refuse the keys of a timetable where they do not fit."""
    if "every" not in entry:
        for key in (key for key in ("every", *SWITCHING_KEYS) if entry.has_key(key)):
            raise entry.error(key, f"{key} is for a schedule, which needs the length of its intervals, like every 1:00")
        return False
    if kind not in TIMED_KINDS:
        raise entry.error("every", f"a {kind} cannot be scheduled; a status, a speed or a setting can")
    return True
