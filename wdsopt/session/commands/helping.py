"""Help, and the style of the screen."""

from __future__ import annotations

from wdsopt.problem.spec import named
from wdsopt.session.live import LiveSession
from wdsopt.session.registry import command
from wdsopt.session.results import Block, CommandResult, Table, Text, said
from wdsopt.session.words import Arguments

STYLES = ("modern", "ascii", "1973")


@command("help [COMMAND]", "help", "help try", completes="<command>", aliases=("?",), recorded=False, drafts=True)
def help_(session: LiveSession, arguments: Arguments) -> CommandResult:
    """List the commands, or explain one with examples."""
    if word := arguments.optional():
        found = session.commands.find(word)
        blocks: list[Block] = [Text(found.syntax, "heading"), Text(found.summary), *map(Text, found.details)]
        blocks += [Text("For example:", "note"), *(Text(f"  {example}", "formula") for example in found.examples)]
        blocks += [Text(f"Also typed as: {', '.join(found.aliases)}", "note")] if found.aliases else []
        return CommandResult(
            blocks, {"syntax": found.syntax, "summary": found.summary, "examples": list(found.examples)}
        )
    rows = [[heading, "  ".join(each.name for each in group)] for heading, group in session.commands.groups.items()]
    note = (
        "`help COMMAND` explains one, with examples. Tab completes commands and IDs.\nNew here? `step` makes a move, "
        "`explain` says why, and `lesson` teaches."
    )
    return CommandResult(
        [Table(("", ""), rows, note)],
        {"commands": {name: each.summary for name, each in session.commands.by_name.items()}},
    )


@command(
    "style modern | ascii | 1973 [slow]",
    "style 1973",
    "style modern",
    completes="modern ascii 1973 slow",
    recorded=False,
    drafts=True,
)
def style(session: LiveSession, arguments: Arguments) -> CommandResult:
    """Draw in colour, in plain ASCII, or as a teletype; `slow` is ten characters a second.

    The teletype is our imagining: the paper describes its terminal session but prints no transcript.
    """
    slow = arguments.flag("slow")
    name = named(arguments.next("the style"), STYLES, "style")
    arguments.done()
    session.frontend.restyle(name, slow)
    return said(f"Style {name}.")
