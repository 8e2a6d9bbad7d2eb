"""Design, operate and calibrate water distribution networks by Shamir's reduced gradient method.

The names in `__all__` are the whole public API. Every submodule is internal and may change.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from wdsopt.errors import ConvergenceError, ExpectationError, InputError, WdsoptError

if TYPE_CHECKING:
    from wdsopt.api import Result, Session

__version__ = "1.0.0"
__all__ = ["ConvergenceError", "ExpectationError", "InputError", "Result", "Session", "WdsoptError", "__version__"]


def __getattr__(name: str) -> Any:
    """Load numpy only when it is needed, so that `wdsopt --help` answers at once."""
    if name not in __all__:
        raise AttributeError(f"module 'wdsopt' has no attribute {name!r}")
    from wdsopt import api

    return getattr(api, name)
