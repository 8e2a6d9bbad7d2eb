"""What several commands do alike."""

from __future__ import annotations

from collections.abc import Sequence

from wdsopt.search.state import SearchState
from wdsopt.session.displays.screen import screen
from wdsopt.session.live import Session
from wdsopt.session.results import Block, Result
from wdsopt.session.words import Arguments


def moved(session: Session, state: SearchState, *lead: Block) -> Result:
    """Make this the present state, and return its screen with the changes marked."""
    result = screen(state, session.state, session.front.height, lead)
    session.commit(state)
    return result


def row_limit(session: Session, arguments: Arguments) -> int | None:
    """Take `top N` or `all`; by default a table fits the screen."""
    top = arguments.count("top")
    return None if arguments.flag("all") else top or max(session.front.height - 6, 10)


def loading_option(arguments: Arguments) -> str | None:
    """Take `loading NAME` or `@NAME`."""
    at: Sequence[str] = [word for word in arguments.words if word.startswith("@")][:1]
    arguments.words = [word for word in arguments.words if word not in at]
    return at[0][1:] if at else arguments.option("loading")
