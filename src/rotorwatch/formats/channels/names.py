"""Recognise a channel from its column's name, type and unit."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from rotorwatch.formats.channels import dialects
from rotorwatch.formats.channels import vocabulary as words
from rotorwatch.formats.channels.meaning import CURRENT, FAMILIES, PHASOR_PARTS, VOLTAGE, Meaning
from rotorwatch.formats.raw import RawColumn
from rotorwatch.formats.units import family, find_unit

_BY_KIND = {
    **dict(
        zip(("VPM", "VPA", "VPR", "VPI", "IPM", "IPA", "IPR", "IPI"), PHASOR_PARTS, strict=True)
    ),
    "T": "time",
    "F": "frequency",
    "P": "p",
    "Q": "q",
    "PRESENT": "present",
    "STAT": "status",
    "INVALID": "status",
}
_BY_UNIT = {"active": "p", "reactive": "q", "frequency": "frequency", "speed": "omega"}
_BY_UNIT |= {"voltage": "voltage", "current": "current"}
_TRAILING_UNIT = re.compile(r"[\[(] ?(?:in )?([^\[\]()]*)[\])]$|(?: in | ?/ ?|, )([^ ,]+)$", re.I)
_POINT_ID = re.compile(r"^\[[^\]]*\] *(?=\S)| #\d+$")
_WORD_BREAK = re.compile(r"[\W_]+|(?<=[a-z]{2})(?=[A-Z])|(?<=\d)(?=[A-Z][a-z]{2})|(?=winkel)")
# Notation that splitting into words would lose or misread.
_NOTATION = [
    (re.compile(pattern), words_for_it)
    for pattern, words_for_it in {
        r"\bRe\(([VUI]\w*)\)": r"\1 real",
        r"\bIm\(([VUI]\w*)\)": r"\1 imaginary",
        r"(?<![A-Za-z])([VUI])\+": r"\1 positive ",
        r"(?<![A-Za-z])([VUI])-(?=[ _]|$)": r"\1 negative ",
        r"\b([PQ])(?=M[WV])": r"\1 ",
        r"(?i)\b(line|phase)[ -](to[ -])?(line|phase|neutral|ground)\b(?![)\]])": " ",
        r"(?i)\b(l|ph)-([lng]|ph)\b(?![)\]])": " ",
        "∠": " angle ",
        r"^UTC$": "time",
    }.items()
]


class Style(NamedTuple):
    """How a file names its phases, which decides what VA, I2 or a lone A mean."""

    lettered: bool = False
    numbered: bool = False


def find_style(columns: Iterable[RawColumn]) -> Style:
    """Tell from all of a file's names whether it has three phases."""
    seen = {word.lower() for column in columns for word in _split(column.name)}
    symbols = {match["phase"] for word in seen if (match := words.SYMBOL.fullmatch(word))}
    letters = {words.PHASES.get(word) for word in (seen - {"s", "t"}) | symbols}
    return Style({"B", "C"} <= letters, {"1", "2", "3"} <= symbols)


def recognise(column: RawColumn, style: Style = Style()) -> Meaning | None:  # noqa: B008
    """Return what a column holds, or None if it is no channel that can be used."""
    if column.kind == "OTHER":
        return None
    unit = find_unit(column.unit)
    named = _read_name(_POINT_ID.sub("", column.name), unit, column.kind.lower(), style)
    if column.description and not (named.quantity and named.phase):
        described = _read_name(column.description, unit, column.kind.lower(), style)
        named = named._replace(
            quantity=named.quantity or described.quantity, phase=named.phase or described.phase
        )
    quantity = _BY_KIND.get(column.kind, named.quantity)
    phase = column.phase or named.phase
    if not quantity or phase in ("-", "0", "N") or (quantity in ("p", "q") and phase not in "+"):
        return None
    if named.unit and family(named.unit) not in FAMILIES.get(quantity, ()):
        return None
    return named._replace(
        quantity=quantity,
        phase=phase if quantity in PHASOR_PARTS else "",
        usual=named.usual or ("deg" if column.kind in ("VPA", "IPA") else ""),
        owner=column.owner or named.owner,
    )


def stated_unit(column: RawColumn) -> str:
    """Return the unit that a column's header gives, in its own row or after the name."""
    return find_unit(column.unit) or _split_unit(column.name)[1]


def names_a_quantity(name: str) -> bool:
    """Whether a name says what is measured, as `V angle` does and `Angle` does not."""
    lower = [word.lower() for word in _split(_split_unit(name)[0])]
    return any(word in words.QUANTITIES or words.SYMBOL.fullmatch(word) for word in lower)


def _split(name: str) -> list[str]:
    return [word for word in _WORD_BREAK.split(name) if word]


def _split_unit(name: str) -> tuple[str, str]:
    match = _TRAILING_UNIT.search(name)
    unit = find_unit(match[1] or match[2] or "") if match else ""
    return (name[: match.start()].strip(), unit) if match and unit else (name, "")


def _read_name(name: str, unit: str, part: str, style: Style) -> Meaning:
    if meaning := dialects.psse(name) or dialects.historian(name):
        return meaning._replace(unit=unit)
    for notation, words_for_it in _NOTATION:
        name = notation.sub(words_for_it, name)
    name, written = _split_unit(name)
    unit = unit or written
    if meaning := dialects.powerfactory(name):
        return meaning._replace(unit=unit)
    if split := dialects.powerworld(name):
        text, place = split
        meaning = _read_words(_split(text), unit, part, style)
        usual = "deg" if meaning.quantity in ("phi", "delta") else ""
        return place._replace(quantity=meaning.quantity, unit=meaning.unit, usual=usual)
    if words.GENERATOR_COLUMN.fullmatch(name):
        return Meaning("generator")
    return _read_words(_split(name.replace("p.u.", "pu")), unit, part, style)


def _read_words(tokens: list[str], unit: str, part: str, style: Style) -> Meaning:
    lower = [token.lower() for token in tokens]
    if not unit and (position := _unit_word(lower, style)) is not None:
        unit = find_unit(lower.pop(position))
        del tokens[position]
    part = part if part in VOLTAGE else ""
    quantity, phase, usual, owner, giver = "", "", "", [], ""
    for index, (token, word) in enumerate(zip(tokens, lower, strict=True)):
        symbol = words.SYMBOL.fullmatch(word)
        after_phase = lower[index - 1 : index] in (["phase"], ["ph"])
        if word in words.PHASES and _is_phase(word, after_phase, quantity, style):
            phase = words.PHASES[word]
        elif word in words.PARTS and not (symbol and not quantity):
            part = words.PARTS[word]
        elif word in words.SEQUENCES:
            phase = words.SEQUENCES[word]
        elif word in words.QUANTITIES or symbol:
            if word == "pm" and quantity in ("voltage", "current"):
                continue
            # An earlier word that looked like a quantity was a name, as in U1_P.
            owner += [giver] if len(giver) == 2 and giver[1].isdigit() else []
            quantity, giver = words.QUANTITIES.get(word, ""), token
            if symbol and not quantity:
                quantity = "current" if symbol["letter"] == "i" else "voltage"
                phase, part = _read_symbol(symbol, unit, phase, part, style)
                usual = "deg" if "p" in (symbol["part"] or "") else ""
        elif word not in words.FILLERS and not words.PHASOR_NUMBER.fullmatch(word):
            owner.append(token)
    quantity = _settle(quantity, part, unit, lower)
    usual = usual if quantity in ("phi", "i_angle") else ""
    return Meaning(quantity, phase, unit, usual, " ".join(owner))


def _is_phase(word: str, after_phase: bool, quantity: str, style: Style) -> bool:
    if after_phase:
        return True
    if word.isdigit() or word in ("r", "s", "t", "g"):
        return False
    return (style.lettered and word != "n") or (len(word) > 1 and bool(quantity))


def _unit_word(lower: list[str], style: Style) -> int | None:
    """Find a unit among the words. A single letter counts only at the end of a name."""
    for index in reversed(range(len(lower))):
        word = lower[index]
        if not find_unit(word) or word in ("h", "min", "volt", "volts", "day"):
            continue
        if len(word) > 1 and (len(lower) > 1 or word not in words.QUANTITIES):
            return index
        if 0 < index == len(lower) - 1 and _ends_in_unit(lower, style):
            return index
    return None


def _ends_in_unit(lower: list[str], style: Style) -> bool:
    before = {words.QUANTITIES.get(word) for word in lower[:-1]}
    if lower[-1] == "a":
        is_current = "current" in before or bool({"i", "i1", "imag"} & {*lower})
        return is_current and not style.lettered and "phase" not in lower
    return {"s": "time", "w": "p", "v": "voltage"}.get(lower[-1], "") in before


def _read_symbol(
    symbol: re.Match[str], unit: str, phase: str, part: str, style: Style
) -> tuple[str, str]:
    mark, suffix = symbol["phase"] or "", symbol["part"] or ""
    if mark == "a" and not suffix and not style.lettered and family(unit) in ("", "angle"):
        return phase, part or "angle"  # VA and IA, beside VM and IM
    if symbol[0] == "imag":
        return phase, part or "magnitude"
    if style.numbered and mark in ("1", "2", "3"):
        mark = f"l{mark}"
    named = {"1": "+", "pos": "+", "2": "-", "0": "0", "t": ""}.get(mark, words.PHASES.get(mark))
    return named or phase, part or words.SYMBOL_PARTS.get(suffix, "")


def _settle(quantity: str, part: str, unit: str, tokens: list[str]) -> str:
    """Choose the quantity from all that the words say together."""
    said = set(tokens)
    if said & words.UNUSED or (said & {"load", "power", "torque"} and part == "angle"):
        return ""
    if said & {"field", "excitation", "exciter"}:
        return "ef" if quantity in ("voltage", "ef") else ""
    if "rotor" in said and part == "angle":
        return "delta"
    for word, meant in (("reactive", "q"), ("mech", "tm"), ("mechanical", "tm"), ("time", "time")):
        if word in said and quantity in ("p", "date"):
            return meant
    # A "voltage phase" is an angle, and a "phase voltage" or "phase A voltage" is not.
    named_after = "phase" in said and {"voltage", "current"} & {*tokens[tokens.index("phase") :]}
    is_phase = "phase" in said and not (part or named_after or said & {*words.PHASES})
    if family(unit) == "angle" or is_phase:
        part = "angle"
    if not quantity:
        if said & {"real"} and family(unit) == "active":
            return "p"
        quantity = _BY_UNIT.get(family(unit), "voltage" if part in ("angle", "magnitude") else "")
        quantity = "time" if family(unit) == "time" and not said else quantity
    if quantity in ("voltage", "current"):
        return (VOLTAGE if quantity == "voltage" else CURRENT)[part or "magnitude"]
    return "q" if quantity == "p" and family(unit) == "reactive" else quantity
