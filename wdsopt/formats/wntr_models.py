"""WNTR's models, by way of .inp text. WNTR is imported only when it is asked for.

Its reader and its writer both change or drop things without a word. So each way mends what it can, and returns
warnings that name the rest.
"""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from wdsopt.errors import InputError
from wdsopt.formats.wntr_controls import is_a, operation_of
from wdsopt.formats.wntr_text import WntrText
from wdsopt.hydraulics.diagnosis import listed
from wdsopt.inp.document import Row
from wdsopt.inp.editor import Editor, number
from wdsopt.inp.reader import parse_inp, read_inp
from wdsopt.network.edits import unused_id
from wdsopt.network.model import Network, SourceText
from wdsopt.network.units import METRES_PER_FOOT, Units
from wdsopt.text import read_text

_GRAVITY = 9.81  # m/s2, as in WNTR's law of leaks
_JOULES_A_KWH = 3.6e6
_FACTORS_A_LINE = 12


def is_model(thing: object) -> bool:
    return is_a(thing, "WaterNetworkModel")


def _wntr() -> Any:
    try:
        import wntr
    except ImportError:
        raise InputError("a WNTR model needs WNTR: install wdsopt with its `notebook` extra") from None
    return wntr


def write_model(model: Any, folder: Path) -> tuple[Path, list[str]]:
    """The file is in the units that the model was read from, and has its name."""
    wntr, path, options = _wntr(), folder / f"{Path(model.name or 'model').stem}.inp", model.options.hydraulic
    without_controls = copy.copy(model)
    without_controls._controls = {}
    try:
        wntr.network.write_inpfile(without_controls, str(path), force_coordinates=True)
    except Exception as error:  # its writer raises whatever it meets
        raise InputError(f"WNTR cannot write this model ({type(error).__name__}: {error})") from None
    editor = Editor(SourceText(str(path), read_text(path).text))
    flow_label = (options.inpfile_units or "GPM").upper()
    units = Units(flow_label, "m" if Units(flow_label).metric else "psi", options.specific_gravity)
    flow_factor = 1 / wntr.epanet.util.FlowUnits[flow_label].factor
    operation = operation_of(model, units, flow_factor)
    for section, lines in (("CONTROLS", operation.controls), ("RULES", operation.rules)):
        for line in lines:
            editor.add(section, *line.split())
    _write_patterns(editor, model)
    _write_prices(editor, model)
    notes = [*operation.warnings, *_write_leaks(editor, model, units, flow_factor), *_beyond_epanet(model)]
    path.write_bytes(editor.text().encode())
    return path, notes


def _write_patterns(editor: Editor, model: Any) -> None:
    """WNTR writes six decimals, and lets a pattern repeat that should fall to 0 after its end."""
    time = model.options.time
    steps = int((time.duration + time.pattern_start) // time.pattern_timestep) + 1
    written: dict[str, list[Row]] = {name: [] for name in model.pattern_name_list}
    for row in editor.document["PATTERNS"]:
        written[row[1][0]].append(row)
    for name, pattern in model.patterns():
        factors = list(map(float, pattern.multipliers))
        if not pattern.wrap and len(factors) > 1:
            factors += [0.0] * (steps - len(factors))
        if factors != [float(word) for _, tokens in written[name] for word in tokens[1:]] or not factors:
            for row in written[name]:
                editor.comment_out(row)
            for first in range(0, len(factors) or 1, _FACTORS_A_LINE):
                editor.add("PATTERNS", name, *map(number, factors[first : first + _FACTORS_A_LINE] or [1.0]))


def _write_prices(editor: Editor, model: Any) -> None:
    """WNTR keeps the price of a joule, and writes that of a kWh with four decimals."""
    for row in editor.document["ENERGY"]:
        scope, name, *rest = row[1]
        if (scope, name) == ("GLOBAL", "PRICE"):
            editor.set(row, 2, number(model.options.energy.global_price * _JOULES_A_KWH))
        elif (scope, rest[0]) == ("PUMP", "PRICE"):
            editor.set(row, 3, number(model.get_link(name).energy_price * _JOULES_A_KWH))


def _write_leaks(editor: Editor, model: Any, units: Units, flow_factor: float) -> Iterator[str]:
    """A leak of Cd A sqrt(2 g p) is an emitter with the exponent 0.5, provided that it is always open."""
    emitters = {row[1][0]: row for row in editor.document["EMITTERS"]}
    left_out: dict[str, list[str]] = {}
    per_metre, carried = units.emitter_pressure.factor / METRES_PER_FOOT, False
    for name, always in _leaks(model).items():
        node = model.get_node(name)
        if node.node_type != "Junction":
            left_out.setdefault("EPANET has no leak from a tank", []).append(name)
        elif not always:
            left_out.setdefault("an emitter cannot start or stop during a simulation", []).append(name)
        elif emitters and model.options.hydraulic.emitter_exponent != 0.5:
            left_out.setdefault("the model's emitters have another exponent than a leak's 0.5", []).append(name)
        else:
            coefficient = node.leak_discharge_coeff * node.leak_area * math.sqrt(2 * _GRAVITY / per_metre) * flow_factor
            if name in emitters:
                editor.set(emitters[name], 1, number(coefficient + float(emitters[name][1][1])))
            else:
                editor.add("EMITTERS", name, number(coefficient))
            carried = True
    if carried and not emitters:
        editor.add("OPTIONS", "EMITTER", "EXPONENT", "0.5")
        editor.add("OPTIONS", "BACKFLOW", "ALLOWED", "NO")
    for why, names in left_out.items():
        yield f"the leak at {listed(names, 20)} is left out, as {why}"


def _leaks(model: Any) -> dict[str, bool]:
    """Return the nodes whose leaks are open at some time, each with whether that is throughout the simulation."""
    switches: dict[str, list[tuple[float, bool]]] = {}  # when, or nan if at no set time; and whether the leak opens
    for _, control in model.controls():
        condition = control.condition
        timed = is_a(condition, "SimTimeCondition") and condition._relation.symbol == "=" and not condition._repeat
        for action in control.actions():
            node, attribute = action.target()
            if attribute == "leak_status":
                when = condition._threshold if timed else math.nan
                switches.setdefault(node.name, []).append((when, bool(action._value)))
    leaks = {}
    for name, node in (*model.junctions(), *model.tanks()):
        own = [(0.0, True)] * bool(node.leak_status and name not in switches) + switches.get(name, [])
        if node.leak_area and any(opens for _, opens in own):
            ends = any(not (opens or when > model.options.time.duration) for when, opens in own)
            leaks[name] = (0, True) in own and not ends
    return leaks


def _beyond_epanet(model: Any) -> Iterator[str]:
    """Name the other things that only WNTR's own simulator knows."""
    options = model.options.hydraulic
    if options.demand_model in ("PDA", "PDD"):
        for attribute in ("minimum_pressure", "required_pressure", "pressure_exponent"):
            usual = (None, getattr(options, attribute))
            if names := [name for name, node in model.junctions() if getattr(node, attribute, None) not in usual]:
                what = attribute.replace("_", " ")
                yield f"the {what} of junction {listed(names, 20)} is left out, as EPANET has one for all junctions"
    if model.options.time.pattern_interpolation:
        yield "the interpolation of patterns is left out, as in EPANET each factor holds for its whole step"


def read_model(path: Path, original: Network) -> tuple[Any, list[str]]:
    """Read an export of the `original` network from a temporary file, which is written over."""
    wntr, network = _wntr(), _without_odd_spaces(read_inp(path, original.source.encoding))
    written = WntrText(network)
    notes = list(written.warnings)
    for ours, theirs in ((original.nodes, network.nodes), (original.links, network.links)):
        if renamed := [name for name in ours.ids if name not in theirs.index]:
            notes.append(f"WNTR takes only short IDs without spaces, so {ours.noun} {listed(renamed)} is renamed")

    def read(*extras: str) -> Any:
        path.write_bytes("".join([written.text, *extras]).encode())
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of curves that nothing uses, and of a head loss law that is set
            return wntr.network.WaterNetworkModel(str(path))

    try:
        return read(*written.extras.values()), notes
    except Exception:  # its reader raises whatever it meets, so each part is tried in turn
        kept: list[str] = []
    try:
        model = read()
    except Exception as error:
        cause = error.__cause__ or error
        raise InputError(f"WNTR cannot read this model ({cause}); `export` writes it for EPANET") from None
    for name, text in written.extras.items():
        try:
            model = read(*kept, text)
            kept.append(text)
        except Exception:
            notes.append(f"WNTR cannot read {name}, so that is left out; it has no part in the hydraulics")
    return model, notes


def _without_odd_spaces(network: Network) -> Network:
    """WNTR parts words at spaces that EPANET takes for letters, like the no-break space."""
    text, taken = network.source.text, {*network.nodes.ids, *network.links.ids}
    odd = {name for name in (*taken, *(pattern.id for pattern in network.patterns)) if name.split() != [name]}
    for name in sorted(odd, key=lambda name: (-len(name), name)):
        taken.add(plain := unused_id("".join("_" if letter.isspace() else letter for letter in name), taken))
        text = text.replace(name, plain)
    return parse_inp(SourceText(network.source.name, text)) if odd else network
