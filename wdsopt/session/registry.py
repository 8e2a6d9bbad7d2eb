"""A command with its own syntax, help and completion, and the table in which a session looks commands up."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, Generic, TypeVar

from wdsopt.errors import InputError, did_you_mean
from wdsopt.session.results import CommandResult
from wdsopt.session.words import Arguments

Target = TypeVar("Target")  # what a command acts on


@dataclass(frozen=True)
class Command(Generic[Target]):
    """`completes` holds plain words, and <decision>, <limit>, <quantity>, <file> and the like for what fits."""

    syntax: str
    examples: Sequence[str]
    completes: Sequence[str]
    aliases: Sequence[str]
    action: Callable[[Target, Arguments], CommandResult]
    recorded: bool  # false for those that only run other commands, or act on the recording
    verbatim: bool  # takes the rest of its line as it stands
    measures: bool  # its numbers may have units
    drafts: bool  # it works on a network that is still without a source or a link

    def __call__(self, target: Target, arguments: Arguments) -> CommandResult:
        return self.action(target, arguments)

    @property
    def name(self) -> str:
        return self.syntax.split()[0]

    @property
    def summary(self) -> str:
        return (self.action.__doc__ or "").partition("\n")[0]

    @property
    def details(self) -> list[str]:
        return [" ".join(part.split()) for part in (self.action.__doc__ or "").split("\n\n")[1:]]


def command(
    syntax: str,
    *examples: str,
    completes: str = "",
    aliases: Sequence[str] = (),
    recorded: bool = True,
    verbatim: bool = False,
    measures: bool = False,
    drafts: bool = False,
) -> Callable[[Callable[[Target, Arguments], CommandResult]], Command[Target]]:
    """Make a function a command. Its docstring is its help."""
    return lambda action: Command(
        syntax, examples, completes.split(), aliases, action, recorded, verbatim, measures, drafts
    )


class Registry:
    """The commands that some modules define, under the headings and in the order that `help` lists them."""

    def __init__(self, modules: Mapping[str, Sequence[ModuleType]]) -> None:
        self.groups = {
            heading: [each for module in own for each in _defined_in(module)] for heading, own in modules.items()
        }
        self.by_name = {each.name: each for group in self.groups.values() for each in group}

    def lookup(self, word: str) -> Command[Any] | None:
        name = word.lower()
        return self.by_name.get(name) or next((each for each in self.by_name.values() if name in each.aliases), None)

    def find(self, word: str) -> Command[Any]:
        if found := self.lookup(word):
            return found
        hint = did_you_mean(word, self.by_name) or "; `help` lists them"
        raise InputError(f"there is no command {word[:60]}{hint}")


def _defined_in(module: ModuleType) -> list[Command[Any]]:
    commands = [each for each in vars(module).values() if isinstance(each, Command)]
    return [each for each in commands if each.action.__module__ == module.__name__]
