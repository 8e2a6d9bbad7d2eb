"""The Python API: the prompt's commands, run from a program. Import its names from `wdsopt`."""

from __future__ import annotations

import io
import os
import warnings
from concurrent.futures import Executor
from functools import cached_property
from typing import Any

from wdsopt.problem.terms.custom import TermFunction
from wdsopt.session import live, results
from wdsopt.session.displays.screen import summary
from wdsopt.session.values import value_named
from wdsopt.session.words import joined


class Result:
    """What a command gave."""

    def __init__(self, result: results.Result) -> None:
        self._result = result

    @property
    def ok(self) -> bool:
        """False where the command line would exit with status 1."""
        return self._result.ok

    @cached_property
    def data(self) -> dict[str, Any]:
        """What `--json` prints."""
        data: dict[str, Any] = results.strict(self._result.data)
        return data

    @cached_property
    def text(self) -> str:
        """What the terminal shows, 80 columns wide and without colour."""
        from wdsopt.rendering.views import View

        return View(io.StringIO()).text(self._result)

    def __str__(self) -> str:
        return self.text


class _Program(live.Front):
    def __init__(self) -> None:
        self.shown: list[results.Block] = []

    def show(self, result: results.Result) -> None:
        self.shown += result.blocks

    def warn(self, message: str) -> None:
        warnings.warn(message, stacklevel=2)


class Session:
    """A live optimization state on `file`, or on the paper's example.

    `terms` are objective terms of your own, by name. `optimize` runs its starts on `executor` if one is given.
    """

    def __init__(
        self,
        file: str | os.PathLike[str] | None = None,
        *,
        terms: dict[str, TermFunction] | None = None,
        executor: Executor | None = None,
    ) -> None:
        self._front = _Program()
        self._live = live.Session(self._front, executor=executor)
        for name, function in (terms or {}).items():
            self._live.add_term(name, function)
        if file is not None:
            self._live.execute(joined(["open", os.fspath(file)]))

    def run(self, command: str) -> Result:
        """Run one command as typed at the prompt. A mistake raises a WdsoptError and changes nothing."""
        self._front.shown = []
        try:
            result = self._live.execute(command)
        except live.QuitSession:
            result = results.Result()
        result.blocks[:0] = self._front.shown
        return Result(result)

    def value(self, name: str) -> float | str:
        """Return the value of a name that `print` knows, like `objective` or `head(20)@peak`."""
        return value_named(self._live.state, name, self._live.last_data)

    def series(self, name: str) -> dict[int, float | None]:
        """Return a quantity like `pressure(12)@day` at every step of a simulation, by its seconds since the start."""
        data = self.run(joined(["series", name])).data
        return dict(zip(data["times"], *data["series"].values(), strict=True))

    def summary(self) -> dict[str, Any]:
        """Return the present state as `wdsopt replay --json` prints it."""
        data: dict[str, Any] = results.strict(summary(self._live.state))
        return data
