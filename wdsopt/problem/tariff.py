"""A tariff of the analyst's own. It is built into the network, so that simulations and exports have it too."""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import replace

from wdsopt.errors import Faults, InputError
from wdsopt.network.edits import unused_id
from wdsopt.network.elements import NO_PATTERN, Pattern
from wdsopt.network.model import Network
from wdsopt.network.numbers import parse_number, parse_time
from wdsopt.network.units import DAY, clock
from wdsopt.problem.building import with_pattern_step, with_steps_at
from wdsopt.problem.spec import Entry, place_of

_MINUTE = 60


def time_of_day(text: str) -> int:
    time = parse_time(text, "the time of a price")
    if time >= DAY or time % _MINUTE:
        raise InputError(f"a price has the time of day at which it begins, from 0:00 to 23:59; not {text}")
    return time


def read_tariff(top: Entry, faults: Faults) -> dict[int, float]:
    """Return the price of a kWh from each time of day on."""
    prices: dict[int, float] = {}
    with faults.catching():
        table = top.mapping("tariff")
        for text, price in table.items():
            with faults.catching(place_of(table, text)):
                if (time := time_of_day(text)) in prices:
                    raise InputError(f"the tariff has two prices from {clock(time)}")
                prices[time] = parse_number(price, f"the price from {text}")
    return dict(sorted(prices.items()))


def with_tariff(network: Network, prices: dict[int, float]) -> Network:
    """Every pump pays these prices. The last holds over midnight, until the first."""
    if not prices:
        return network
    shift = network.times.pattern_start - network.times.start_clock  # from the clock to the patterns' time
    changes = [time + shift for time in prices] if len(prices) > 1 else []
    network = with_pattern_step(network, math.gcd(network.times.pattern_step, DAY, *changes))
    if changes:
        network = with_steps_at(network, [DAY, *(time - network.times.start_clock for time in prices)])
    begins, values = list(prices), list(prices.values())
    clocks = ((time - shift) % DAY for time in range(0, DAY, network.times.pattern_step))
    factors = tuple(values[bisect_right(begins, time) - 1] for time in clocks)
    pattern = Pattern(unused_id("tariff", {each.id for each in network.patterns}), factors)
    return replace(
        network,
        patterns=(*network.patterns, pattern),
        energy=replace(network.energy, price=1.0, price_pattern=len(network.patterns)),
        pumps=tuple(replace(pump, price=0.0, price_pattern=NO_PATTERN) for pump in network.pumps),
    )
