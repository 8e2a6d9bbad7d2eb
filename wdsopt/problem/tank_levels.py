"""A tank's level as the analyst writes it: a number, or a share like 80%."""

from __future__ import annotations

import numpy as np

from wdsopt.errors import InputError
from wdsopt.network.elements import Tank
from wdsopt.network.model import Network
from wdsopt.network.numbers import parse_number

_ROUNDING = 1e-6  # feet


def tank_named(network: Network, name: str) -> Tank:
    node = network.nodes.find(name)
    if (tank := next((tank for tank in network.tanks if tank.node == node), None)) is None:
        raise InputError(f"node {name} is not a tank")
    return tank


def level_of(network: Network, tank: Tank, text: str) -> float:
    """Return it in feet. A share is of the volume between the tank's least level and its greatest."""
    what = f"the level of {network.nodes.ids[tank.node]}"
    if not text.strip().endswith("%"):
        return parse_number(text, what) / network.units.length.factor
    if not 0 <= (share := parse_number(text.strip()[:-1], what) / 100) <= 1:
        raise InputError(f"{what} must be from 0% to 100%, not {text}")
    if curve := tank.volume_curve:
        least, most = tank.volume(tank.min_level), tank.volume(tank.max_level)
        return float(np.interp(least + share * (most - least), curve.y, curve.x))
    return tank.min_level + share * (tank.max_level - tank.min_level)


def level_within(network: Network, tank: Tank, text: str) -> float:
    """Return it in feet, if the tank can have it."""
    level, unit = level_of(network, tank, text), network.units.length
    if not tank.min_level - _ROUNDING <= level <= tank.max_level + _ROUNDING:
        side, bound = (
            ("above its top", tank.max_level) if level > tank.max_level else ("below its bottom", tank.min_level)
        )
        raise InputError(
            f"a level of {level * unit.factor:g} {unit.label} in tank {network.nodes.ids[tank.node]} is {side}, "
            f"{bound * unit.factor:g} {unit.label}; a level is measured from the tank's floor"
        )
    return min(max(level, tank.min_level), tank.max_level)
