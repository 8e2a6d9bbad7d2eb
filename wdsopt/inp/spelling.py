"""wdsopt reads the lines of an .inp file more freely than EPANET does. These mends make both read the same.

Each takes the network that the text was read as, and leaves alone a line that EPANET reads rightly already.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

from wdsopt.inp.differences import MOST_WORDS, is_taken_for_gravity, opens_past_its_curve
from wdsopt.inp.document import LINK_SECTIONS, NODE_SECTIONS, Row, time_words, value_among
from wdsopt.inp.editor import Editor, number
from wdsopt.inp.ids import id_uses
from wdsopt.inp.operation import is_disabled, is_timed, rule_rows, status_links
from wdsopt.inp.options import NOT_USED, PRESSURE_LABELS, is_multiplier, option_of, time_of
from wdsopt.inp.tables import disordered_curves, point_of
from wdsopt.network.elements import LinkKind
from wdsopt.network.model import Network
from wdsopt.network.numbers import parse_number, parse_time
from wdsopt.network.units import clock

NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)(E[-+]?\d+)?"
TIME = r"[\d.]+( (SEC|MIN|HOU|DAY)\w*| [AP]M)?|[\d.]+(:[\d.]+){1,2}( [AP]M)?"
_FACTORS_A_LINE, _LONGEST_CODE = 12, 900
_NEXT_TO_NOTHING = "1e-9"  # for a 0 that EPANET refuses
# EPANET wants more of these than the four letters that wdsopt goes by.
_LONG_WORDS = (
    *("CLOSED", "ACTIVE", "ABOVE", "BELOW", "CLOCKTIME", "POWER", "PRICE", "DEMAND", "SYSTEM", "RESERVOIR", "VALVE"),
    *("GRADE", "LEVEL", "PRESSURE", "STATUS", "SETTING", "FILLTIME", "DRAINTIME"),
)
_SOUND_OPTIONS = (
    r"UNIT\S* (?!SI).*|(HEADL|PATT).*|PRESSURE\S* (PSI|KPA|METERS|BAR|FEET).*|DEMAND\S* MODEL\S* [DP]DA.*"
    rf"|(VISC|CHECKFREQ|MAXCHECK)\S* {NUMBER}( .*)?|BACK\S* ALLOW\S* NO.*"
    rf"|(SPEC|DEMAND|EMIT|MINI|REQ|PRESSURE)\S* \S+ {NUMBER}( .*)?"
)


def fits(pattern: str, words: Iterable[str]) -> bool:
    return re.fullmatch(pattern, " ".join(words).upper(), re.ASCII) is not None


def has_pressure_range(network: Network) -> bool:
    """EPANET wants the required pressure at least 0.1 above the minimum."""
    options = network.options
    return (options.required_pressure - options.minimum_pressure) * network.units.pressure.factor >= 0.1 - 1e-9


def _switched_off(editor: Editor, _: Network) -> None:
    """Only EPANET 2.3 knows DISABLED, and it obeys some such controls all the same."""
    for row in editor.document["CONTROLS"]:
        if is_disabled(row[1]):
            editor.comment_out(row)
    rules: list[list[tuple[str, Row]]] = []
    for part, row in rule_rows(editor.document):
        if part == "RULE":
            rules.append([])
        rules[-1].append((part, row))
    for rule in rules:
        if any(part == "DISABLED" for part, _ in rule):
            for _part, row in rule:
                editor.comment_out(row)


def _keywords(editor: Editor, _: Network) -> None:
    whole = {word[:4]: word for word in _LONG_WORDS}
    for row, ids in id_uses(editor.document, ("PIPES", "PUMPS", "STATUS", "CONTROLS", "RULES", "ENERGY")):
        for field, token in enumerate(row[1] if row[1][0].upper() != "RULE" or ids else ()):
            word = whole.get(token[:4].upper())
            if word and field not in ids and not token.upper().startswith(word):
                editor.set(row, field, word)


def _odd_numbers(editor: Editor, _: Network) -> None:
    """Empty quotes, and a minus sign or digits that are not ASCII."""
    if editor.source.text.isascii() and '""' not in editor.source.text:
        return
    sections = (*NODE_SECTIONS, *LINK_SECTIONS, "DEMANDS", "EMITTERS", "PATTERNS", "CURVES", "CONTROLS", "RULES")
    for row, ids in id_uses(editor.document, (*sections, "LEAKAGE", "STATUS", "ENERGY", "OPTIONS")):
        for field, token in enumerate(row[1]):
            plain = unicodedata.normalize("NFKC", token).replace("\N{MINUS SIGN}", "-").strip() or "0"
            if plain != token and field not in ids and fits(NUMBER, [plain]):
                editor.set(row, field, plain)


def _option_value(name: str, value: str, network: Network) -> str | None:
    """Return the value as EPANET takes it, or None if the option is better left out."""
    options = network.options
    match name:
        case "UNITS" if value.upper().startswith("SI"):
            return "LPS"
        case "PRESSURE":
            return next(word for word in PRESSURE_LABELS if word[:3] == value[:3].upper())
        case "BACKFLOW ALLOWED":  # which only 2.3 knows
            return None if options.emitter_backflow else "NO"
        case "CHECKFREQ" | "MAXCHECK" | "DEMAND MULTIPLIER" if parse_number(value, name) <= 0:
            return _NEXT_TO_NOTHING
        case "EMITTER EXPONENT" if parse_number(value, name) <= 0:
            return None
        case "MINIMUM PRESSURE" | "REQUIRED PRESSURE" if not options.pressure_driven:
            return value if has_pressure_range(network) else None
    return value


def _options(editor: Editor, network: Network) -> None:
    for row in editor.document["OPTIONS"]:
        name, values = option_of(row[1])
        if not name or name in NOT_USED or len(row[1]) == 1:
            continue
        value = _option_value(name, values[0], network) if values else None
        if value is None:
            editor.comment_out(row)
        elif (
            value.upper() != values[0].upper()
            or is_taken_for_gravity(row[1], network)
            or not fits(_SOUND_OPTIONS, row[1])
        ):
            editor.rewrite_from(row, 0, [*name.split(), value])
    multipliers = [row for row in editor.document["DEMANDS"] if is_multiplier(row[1])]
    for row in multipliers:
        editor.comment_out(row)
    if multipliers:
        editor.add("OPTIONS", "Demand", "Multiplier", number(network.options.demand_multiplier))


def _times(editor: Editor, _: Network) -> None:
    document = editor.document
    fields = [(row, 5) for row in document["CONTROLS"] if is_timed(row[1])]
    fields += [
        (row, 4) for part, row in rule_rows(document) if part == "IF" and fits("SYST.* (TIME|CLOC).*", row[1][1:3])
    ]
    for row in document["TIMES"]:
        name, value = time_of(row[1])
        if name and value:
            fields.append((row, row[1].index(value[0])))
        elif name:
            editor.comment_out(row)
    for row, field in fields:
        if not fits(TIME, row[1][field:]):
            editor.rewrite_from(row, field, [clock(parse_time(" ".join(time_words(row[1][field:]))))])


def _statuses(editor: Editor, network: Network) -> None:
    """EPANET has no word ACTIVE outside its rules, and an idea of its own of what lies in a range of IDs."""
    links = network.links

    def is_active(word: str) -> bool:
        return word.upper().startswith("ACTIVE")

    def word_for(link: int, word: str) -> str:
        kind = int(links.kind[link])
        if is_active(word) and kind > LinkKind.PUMP and kind != LinkKind.GPV:
            return number(links.setting[link] * network.units.setting(kind).factor)
        return "OPEN" if is_active(word) else word

    for row in editor.document["STATUS"]:
        tokens = row[1]
        if len(tokens) > 2 or is_active(tokens[1]):
            editor.replace(row, [[links.ids[link], word_for(link, tokens[-1])] for link in status_links(links, tokens)])
    for row in editor.document["CONTROLS"]:
        if is_active(row[1][2]):
            editor.set(row, 2, word_for(links.index[row[1][1]], row[1][2]))


def _stray_words(editor: Editor, _: Network) -> None:
    """A rule's name is one word, and nothing stands beside a value."""
    for part, row in rule_rows(editor.document):
        tokens = row[1]
        if part == "RULE" and (len(tokens) != 2 or " " in tokens[1]):
            editor.rewrite_from(row, 1, ["_".join(" ".join(tokens[1:]).split()) or f"line-{row[0]}"])
        elif part == "PRIORITY" and len(tokens) > 2:
            editor.rewrite_from(row, 1, [value_among(tokens[1:])])
        elif part == "IF" and fits("SYSTEM.* DEMAND.*|(?!SYSTEM).*", tokens[1:3]):
            value = 4 if tokens[1].upper().startswith("SYSTEM") else 5
            if len(tokens) > value + 1:
                editor.rewrite_from(row, value, [tokens[value]])
    for row in editor.document["ENERGY"]:
        if row[1][0].upper().startswith("DEMAND") and len(row[1]) > 3:
            editor.rewrite_from(row, 2, [value_among(row[1][2:])])


def _patterns(editor: Editor, _: Network) -> None:
    given = {tokens[0] for _line, tokens in editor.document["PATTERNS"] if len(tokens) > 1}
    for row in editor.document["PATTERNS"]:
        name, *factors = row[1]
        if not factors:
            editor.replace(row, [] if name in given else [[name, "1"]])
            given.add(name)
        elif len(row[1]) > MOST_WORDS or len(" ".join(row[1])) > _LONGEST_CODE:
            firsts = range(0, len(factors), _FACTORS_A_LINE)
            editor.replace(row, [[name, *factors[first:][:_FACTORS_A_LINE]] for first in firsts])


def _curves(editor: Editor, _: Network) -> None:
    for name, rows in disordered_curves(editor.document).items():
        points = sorted(set(map(point_of, rows)))
        if len(dict(points)) == len(points):
            for row in rows[1:]:
                editor.comment_out(row)
            editor.replace(rows[0], [[name, number(x), number(y)] for x, y in points])


def _valve_curves(editor: Editor, network: Network) -> None:
    """Write out the end points that a valve's curve is read with."""
    for link, curve in network.valve_curves.items():
        rows = [row for row in editor.document["CURVES"] if row[1][0] == curve.id]
        if len(rows) < len(curve.x):
            editor.replace(rows[0], [[curve.id, "0", "0"], rows[0][1]])
        elif opens_past_its_curve(network, link):
            editor.replace(rows[-1], [rows[-1][1], [curve.id, "100", "100"]])


def _pipes(editor: Editor, network: Network) -> None:
    for row, roughness in zip(editor.document["PIPES"], network.links.roughness, strict=False):
        if not roughness:
            editor.set(row, 5, _NEXT_TO_NOTHING)
        if len(row[1]) > 8:
            editor.rewrite_from(row, 7, row[1][7:8])


def _nodes(editor: Editor, network: Network) -> None:
    patterns = {"", *(pattern.id for pattern in network.patterns)}
    for row in editor.document["JUNCTIONS"]:
        _, *values = row[1]
        if not values:
            editor.set(row, 1, "0")
        elif len(values) > 1 and not (fits(NUMBER, values[1:2]) and patterns.issuperset(values[2:3])):
            editor.rewrite_from(row, 2, ["0"])  # a demand that [DEMANDS] replaces, and so was never read
    for row in editor.document["RESERVOIRS"] + editor.document["TANKS"]:
        if len(row[1]) > 6 and not fits(f"(?!-){NUMBER}", row[1][6:7]):  # the least volume, which only quality needs
            editor.set(row, 6, "0")
        if len(row[1]) > 8 and not fits("(YES|NO).*", row[1][8:9]):
            editor.set(row, 8, "NO")


RESPELLINGS = (
    *(_switched_off, _keywords, _odd_numbers, _options, _times, _statuses, _stray_words, _patterns),
    *(_curves, _valve_curves, _nodes, _pipes),
)
