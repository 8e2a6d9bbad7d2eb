"""What controls and rules do to links, as flat arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from wdsopt.arrays import Codes, Floats, Ints
from wdsopt.compiled.language import Struct, kernel
from wdsopt.network.controls import Action
from wdsopt.network.model import Network


class Actions(Struct):
    """The status that each leaves its link with, and the setting, which is nan if that stays as it is."""

    link: Ints
    status: Codes
    setting: Floats

    def __init__(self, network: Network, actions: Sequence[Action]) -> None:
        self.link = np.array([action.link for action in actions], dtype=np.intp)
        kinds = network.links.kind[self.link].tolist()
        outcomes = [action.outcome(kind, math.nan) for action, kind in zip(actions, kinds, strict=True)]
        self.status = np.array([int(status) for status, _ in outcomes], dtype=np.int8)
        self.setting = np.array([setting for _, setting in outcomes])


@kernel
def would_change(actions: Actions, k: int, status: Codes, setting: Floats) -> bool:
    link = actions.link[k]
    return bool(actions.status[k] != status[link] or abs(actions.setting[k] - setting[link]) > 0)


@kernel
def act(actions: Actions, k: int, status: Codes, setting: Floats) -> None:
    status[actions.link[k]] = actions.status[k]
    if not math.isnan(actions.setting[k]):
        setting[actions.link[k]] = actions.setting[k]
