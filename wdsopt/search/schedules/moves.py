"""The neighbourhood of a schedule: random moves that mostly keep its hours of pumping and its count of starts.

A schedule has a row for each slot and a column for each switch, with 1 for on. Slots are counted round the period.
"""

from __future__ import annotations

from wdsopt.arrays import CodeRows, Floats, Ints
from wdsopt.compiled.language import Struct, entry, kernel

DRAWS_A_MOVE = 64  # more random numbers than any move takes
_AT_AN_EDGE, _WHOLE_SPELL, _LONGER = 0.85, 0.1, 0.25  # probabilities
# Cumulative probabilities: of the kinds of move, of the switch that takes over in a transfer, and of what is shifted
_EXTENSION, _TWO_AT_A_STATION, _TWO_TRANSFERS, _TRANSFER, _EXCHANGE, _RECOMBINATION = 0.15, 0.23, 0.3, 0.75, 0.82, 0.825
_ITSELF, _ITS_STATION, _UNEQUAL = 0.6, 0.9, 0.2  # the last is for a transfer that changes the hours of pumping
_ALL_SHIFTED, _STATION_SHIFTED = 0.15, 0.6
_REVERSION = 0.2  # the share of the moves that go back to an earlier plan, if there is one


class Schedule(Struct):
    on: CodeRows
    free: CodeRows
    stride: Ints  # of each switch: the slots in one of its intervals
    station: Ints
    movable: Ints  # the switches that moves begin at
    most_starts: Ints
    shortest: Ints  # rest and run of each switch in turn, in slots
    repeats: bool
    # If the period continues a day:
    was_on: Ints  # each switch before it; or -1
    lasted: Ints  # the slots for which it had been so
    started: Ints  # in that day
    day: Ints  # of each slot
    donors: CodeRows  # other good schedules, one after another
    plan: CodeRows  # an earlier one, from which each change has a price; -1 where it has no value
    flipped: Ints  # by the present move, as slot * switches + switch
    flips: int
    draws: Floats  # uniform random numbers
    drawn: int


@kernel
def draw(schedule: Schedule) -> float:
    schedule.drawn += 1
    return float(schedule.draws[schedule.drawn - 1])


@kernel
def _one_of(schedule: Schedule, count: int) -> int:
    return int(draw(schedule) * count)


@kernel
def _beside(schedule: Schedule, slot: int, direction: int) -> int:
    slot += direction
    return 0 if slot == len(schedule.on) else len(schedule.on) - 1 if slot < 0 else slot


@kernel
def _set(schedule: Schedule, slot: int, switch: int, value: int) -> None:
    """Set the whole interval that a slot lies in, unless it is held."""
    if schedule.on[slot][switch] != value and schedule.free[slot][switch]:
        stride = schedule.stride[switch]
        first = slot if stride == 1 else slot - slot % stride
        for each in range(first, min(first + stride, first + len(schedule.flipped) - schedule.flips)):
            schedule.on[each][switch] = value
            schedule.flipped[schedule.flips] = each * len(schedule.stride) + switch
            schedule.flips += 1


@kernel
def undo(schedule: Schedule) -> None:
    for k in range(schedule.flips):
        slot, switch = divmod(schedule.flipped[k], len(schedule.stride))
        schedule.on[slot][switch] = 1 - schedule.on[slot][switch]
    schedule.flips = 0


@kernel
def _extend(schedule: Schedule, switch: int, value: int, count: int) -> int:
    """Give a switch a value in `count` more slots, or in a whole spell if that is 0. Return in how many it was."""
    on, before = schedule.on, schedule.flips
    slot, direction = _one_of(schedule, len(on)), 2 * _one_of(schedule, 2) - 1
    at_an_edge = count == 0 or draw(schedule) < _AT_AN_EDGE
    for _ in range(len(on) if at_an_edge else 0):
        if on[slot][switch] != value and on[_beside(schedule, slot, -direction)][switch] == value:
            break
        slot = _beside(schedule, slot, direction)
    for _ in range(len(on)):
        if schedule.flips - before >= count if count else on[slot][switch] == value:
            break
        _set(schedule, slot, switch, value)
        for _ in range(schedule.stride[switch]):
            slot = _beside(schedule, slot, direction)
    return schedule.flips - before


@kernel
def _length(schedule: Schedule) -> int:
    chance = draw(schedule)
    return 0 if chance < _WHOLE_SPELL else 2 + _one_of(schedule, 2) if chance < _WHOLE_SPELL + _LONGER else 1


@kernel
def _partner(schedule: Schedule, switch: int) -> int:
    """Return a switch of the same station, which may be this one."""
    count = 0
    for other in schedule.movable:
        count += schedule.station[other] == schedule.station[switch]
    count = _one_of(schedule, count)
    for other in schedule.movable:
        count -= schedule.station[other] == schedule.station[switch]
        if count < 0:
            return int(other)
    return switch


@kernel
def _any_switch(schedule: Schedule) -> int:
    return int(schedule.movable[_one_of(schedule, len(schedule.movable))])


@kernel
def _transfer(schedule: Schedule, switch: int) -> None:
    """Stop a switch in some slots, and run it or another in as many others, or the other way round."""
    chance, value = draw(schedule), _one_of(schedule, 2)
    other = (
        switch if chance < _ITSELF else _partner(schedule, switch) if chance < _ITS_STATION else _any_switch(schedule)
    )
    count = _extend(schedule, switch, value, _length(schedule))
    if draw(schedule) < _UNEQUAL:
        count = _length(schedule)
    _extend(schedule, other, 1 - value, max(count, 1))


@kernel
def _exchange(schedule: Schedule, switch: int, other: int) -> None:
    """Let two switches take over each other's duties in some slots."""
    on, slot = schedule.on, _one_of(schedule, len(schedule.on))
    for _ in range(1 + _one_of(schedule, len(on))):
        mine, theirs = on[slot][switch], on[slot][other]
        _set(schedule, slot, switch, theirs)
        _set(schedule, slot, other, mine)
        slot = _beside(schedule, slot, 1)


@kernel
def _shift(schedule: Schedule, switch: int) -> None:
    """Rotate a range of slots by one, for a switch, for its station or for all."""
    on, scope, direction = schedule.on, draw(schedule), 2 * _one_of(schedule, 2) - 1
    first, count = _one_of(schedule, len(on)), 1 + int(draw(schedule) ** 2 * (len(on) - 1))
    for other in schedule.movable:
        same_station = schedule.station[other] == schedule.station[switch]
        if other == switch or (scope < _STATION_SHIFTED and same_station) or scope < _ALL_SHIFTED:
            slot, carried = first, on[first][other]
            for _ in range(count):
                following = _beside(schedule, slot, direction)
                _set(schedule, slot, other, on[following][other])
                slot = following
            _set(schedule, slot, other, carried)


@kernel
def _recombine(schedule: Schedule, switch: int) -> None:
    """Take a station's whole schedule from a donor."""
    slots = len(schedule.on)
    first = slots * _one_of(schedule, len(schedule.donors) // slots)
    for other in schedule.movable:
        for slot in range(slots if schedule.station[other] == schedule.station[switch] else 0):
            _set(schedule, slot, other, schedule.donors[first + slot][other])


@kernel
def _revert(schedule: Schedule, switch: int) -> None:
    """Return a switch, or its station, to the earlier plan in a range of slots."""
    slots, whole_station = len(schedule.on), draw(schedule) < 0.5
    first, last = _one_of(schedule, 2 * slots) - slots, _one_of(schedule, 2 * slots)
    for other in schedule.movable:
        if other == switch or (whole_station and schedule.station[other] == schedule.station[switch]):
            for slot in range(max(first, 0), min(last + 1, slots)):
                if schedule.plan[slot][other] >= 0:
                    _set(schedule, slot, other, schedule.plan[slot][other])


@kernel
def move(schedule: Schedule) -> None:
    """Make a random move, and note its flips."""
    schedule.flips = 0
    switch, chance = _any_switch(schedule), draw(schedule)
    if len(schedule.plan) and draw(schedule) < _REVERSION:
        _revert(schedule, switch)
    elif chance < _EXTENSION:
        _extend(schedule, switch, _one_of(schedule, 2), _length(schedule))
    elif chance < _TRANSFER:
        _transfer(schedule, switch)
        if chance < _TWO_TRANSFERS:
            _transfer(schedule, _partner(schedule, switch) if chance < _TWO_AT_A_STATION else _any_switch(schedule))
    elif chance < _EXCHANGE:
        _exchange(schedule, switch, _partner(schedule, switch))
    elif chance < _RECOMBINATION and len(schedule.donors):
        _recombine(schedule, switch)
    else:
        _shift(schedule, switch)


@kernel
def missed(schedule: Schedule, switch: int) -> int:
    """Return by how many starts and slots a switch misses its rules."""
    on, slots, has_past = schedule.on, len(schedule.on), schedule.was_on[switch] >= 0
    before = schedule.was_on[switch] if has_past else on[slots - 1 if schedule.repeats else 0][switch]
    starts, total, first, last = schedule.started[switch], 0, -1, -schedule.lasted[switch]  # slots of changes
    for slot in range(slots):
        if has_past and slot and schedule.day[slot] != schedule.day[slot - 1]:
            starts, total = 0, total + max(starts - schedule.most_starts[switch], 0)
        if on[slot][switch] != before:
            starts += 1 - before
            if has_past or first >= 0:
                total += max(schedule.shortest[2 * switch + before] - (slot - last), 0)
            first, last, before = slot if first < 0 else first, slot, on[slot][switch]
    if schedule.repeats and first >= 0:
        total += max(schedule.shortest[2 * switch + before] - (slots + first - last), 0)
    return int(total + max(starts - schedule.most_starts[switch], 0))


@entry
def missed_in_all(schedule: Schedule) -> int:
    total = 0
    for switch in range(len(schedule.most_starts)):
        total += missed(schedule, switch)
    return total
