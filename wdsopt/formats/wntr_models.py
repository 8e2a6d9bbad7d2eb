"""WNTR's models, by way of the .inp text that both read and write. WNTR is imported only when it is asked for."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from wdsopt.errors import InputError


def is_model(thing: object) -> bool:
    return any(kind.__name__ == "WaterNetworkModel" for kind in type(thing).__mro__)


def _wntr() -> Any:
    try:
        import wntr
    except ImportError:
        raise InputError("a WNTR model needs WNTR: install wdsopt with its `notebook` extra") from None
    return wntr


def write_model(model: Any, folder: Path) -> Path:
    """The file is in the units that the model was read from, and has its name."""
    path = folder / f"{Path(model.name or 'model').stem}.inp"
    _wntr().network.write_inpfile(model, str(path))
    return path


def read_model(path: Path) -> Any:
    wntr = _wntr()
    try:
        return wntr.network.WaterNetworkModel(str(path))
    except Exception as error:  # its reader raises whatever it meets
        raise InputError(f"WNTR cannot read this model ({error}); `export` writes it for EPANET") from None
