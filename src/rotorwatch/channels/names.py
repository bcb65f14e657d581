"""Recognise a channel from a name, type and unit, or as a particular program writes it."""

import re
from functools import lru_cache

from rotorwatch.channels import meaning as words
from rotorwatch.channels.meaning import (
    CURRENT,
    FAMILIES,
    PHASOR_PARTS,
    PLACES,
    VOLTAGE,
    Mark,
    Meaning,
    Role,
)
from rotorwatch.io.raw import LOOKALIKES, RawColumn
from rotorwatch.io.units import family, find_unit

_PSSE = re.compile(r"(?:\d+ ?- ?)?([A-Z]{3,4}) +(\d+) ?\[([^\]]*)\] ?(\w{0,2})", re.I)
_PSSE_CHANNELS = {
    "POWR": ("p", "pu_system"),
    "VARS": ("q", "pu_system"),
    "ETRM": ("u", "pu"),
    "VOLT": ("u", "pu"),
    "ANGL": ("phi", "deg"),
    "SPD": ("omega", "pu"),
    "FREQ": ("frequency", "pu"),
    "PMEC": ("tm", "pu"),
    "EFD": ("ef", "pu"),
}
_POWERFACTORY = re.compile(r"(?:^|[ :])[bcemsn]:([A-Za-z]+\d?)(?::bus\w+)?(?::([ABC]))?$", re.I)
_POWERFACTORY_KEY = re.compile(r"(?:^|(\w*)[ :])([bcemsn]):[a-z]", re.I)
_POWERFACTORY_VARIABLES = {
    "tnow": "time",
    **dict.fromkeys(("ut", "u", "u1", "ul", "u1l"), "u"),
    **dict.fromkeys(("phiu", "phiu1"), "phi"),
    **dict.fromkeys(("utr", "ur", "u1r"), "u_real"),
    **dict.fromkeys(("uti", "ui", "u1i"), "u_imag"),
    **dict.fromkeys(("cur1", "i", "i1"), "i"),
    **dict.fromkeys(("phii", "phii1"), "i_angle"),
    **dict.fromkeys(("cur1r", "i1r"), "i_real"),
    **dict.fromkeys(("cur1i", "i1i"), "i_imag"),
    **dict.fromkeys(("p", "p1", "psum"), "p"),
    **dict.fromkeys(("q", "q1", "qsum"), "q"),
    **dict.fromkeys(("speed", "xspeed"), "omega"),
    **dict.fromkeys(("fe", "fehz"), "frequency"),
}
_POWERWORLD_BUS = re.compile(r"Bus '?(.+?)'? (V angle.*|V pu|V \(pu\)|V kV|Frequency.*)", re.I)
_OF_A_CURRENT = re.compile(r"[ _:](I|Current)$", re.I)  # whose phase V is no voltage
_POWERWORLD_GENERATOR = re.compile(r"Gen (?:Bus )?'?(.+?)'? (?:#|')(\w{1,2})'? (.+)", re.I)
# openHistorian's tags end in a vendor's letters and a signal code, as in SHELBY-PA1:ABBVH.
_HISTORIAN_PHASOR = re.compile(r"(.*?)[-_: ]P([MA])(\d+):[A-Z]{0,3}?([VI])H?", re.I)
_HISTORIAN_SIGNAL = re.compile(r"(.*?)(?:-(FQ|SF)|:[A-Z]{3}(F|S)|:(S))", re.I)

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


def is_dialect(name: str) -> bool:
    """Whether a name is of one of these programs, which say themselves what is a phase."""
    return bool(psse(name) or historian(name) or powerworld(name) or _has_powerfactory_key(name))


def psse(name: str) -> Meaning | None:
    """Read a name such as `POWR 101[NUC-A 21.600]1`. A machine's channels end in its ID."""
    match = _PSSE.fullmatch(name)
    if not match or find_unit(match[3]):  # as in `Volt 1 [kV]`
        return None
    code, bus, label, machine_id = match.groups()
    quantity, usual = _PSSE_CHANNELS.get(code.upper(), ("", ""))
    if quantity == "phi" and machine_id:
        quantity = "delta"
    owner = re.sub(r"\d{1,3}\.\d+$", "", label.strip()).strip()
    return Meaning(quantity, "", "", usual, owner or bus, bus, machine_id.upper())


def powerfactory(name: str) -> Meaning | None:
    """Read a name such as `G1 s:P1`, without its unit."""
    match = _POWERFACTORY.search(name)
    if not match or not _has_powerfactory_key(name):
        return None
    quantity = _POWERFACTORY_VARIABLES.get(match[1].lower(), "")
    return Meaning(quantity, (match[2] or "").upper(), owner=name[: match.start()].strip())


def _has_powerfactory_key(name: str) -> bool:
    """The B of `BUS B:V` is a bus's letter, and no class of variables."""
    keys = _POWERFACTORY_KEY.findall(name)
    return any(letter.islower() or before.lower() not in PLACES for before, letter in keys)


def powerworld(name: str) -> tuple[str, Meaning] | None:
    """Split a name such as `Gen Bus 1 #1 MW` into the words for its quantity, and its object."""
    if match := _POWERWORLD_GENERATOR.fullmatch(name):
        label, machine_id, words = match.groups()
    elif (match := _POWERWORLD_BUS.fullmatch(name)) and not _OF_A_CURRENT.search(match[1]):
        label, machine_id, words = match[1], "", match[2]
    else:
        return None
    numbered = re.fullmatch(r"(.*?) ?\((\d+)\)", label)
    owner, bus = (numbered[1], numbered[2]) if numbered else (label, label)
    return words, Meaning("", owner=owner, bus=bus, machine_id=machine_id)


def historian(name: str) -> Meaning | None:
    """Read an openHistorian point tag."""
    if match := _HISTORIAN_PHASOR.fullmatch(name):
        magnitude, angle = ("u", "phi") if match[4] in "Vv" else ("i", "i_angle")
        circuit = f"{match[1]} {match[3]}".lower()
        if match[2] in "Mm":
            return Meaning(magnitude, owner=match[1], circuit=circuit)
        return Meaning(angle, usual="deg", owner=match[1], circuit=circuit)
    if match := _HISTORIAN_SIGNAL.fullmatch(name):
        code = match[2] or match[3] or match[4]
        return Meaning("frequency" if code[0] in "Ff" else "status", owner=match[1])
    return None


_BY_UNIT |= {"voltage": "voltage", "current": "current"}
# Words that turn a power or a date into something else.
_OVERRIDES = {"reactive": "q", "реактивная": "q", "mech": "tm", "mechanical": "tm", "time": "time"}
_TRAILING_UNIT = re.compile(r"[\[(] ?(?:in )?([^\[\]()]*)[\])]$|(?: in | ?/ ?|, )([^ ,]+)$", re.I)
_LOOKALIKE_WORD = re.compile(
    r"(?<![^\W_])(?:[UVIPQ]\d?[АВСавс]{1,2}|Р[АВСавс]?|[АВС]{1,2})(?![^\W_])"
)
_UNIT_NUMBER = re.compile(r"u\d")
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
        r"(?i)\+S([VI])(?![A-Za-z])": r" \1 positive ",  # openPDC's suffixes
        r"(?i)-S([VI])(?![A-Za-z])": r" \1 negative ",
        r"(?i)0S([VI])(?![A-Za-z])": r" \1 zero ",
        r"([ABC])P([VI])(?![A-Za-z])": r" \2 phase \1 ",
        r"(?<![a-z])([abc])p([vi])(?![a-z])": r" \2 phase \1 ",
        r"(?i)(?<![^\W_])([VUI])(?=seq)": r"\1 ",
        r"(?i)(?<![^\W_])([VUI])[ _.\[(-]([0-3])(?![^\W_]|\.\d)[\])]?": r"\1\2",
        r"(?i)(?<![^\W_])seq(?:uence)?[ _]?1(?![^\W_])": " positive ",
        r"(?i)(?<![^\W_])seq(?:uence)?[ _]?[02](?![^\W_])": " negative ",
        r"(?i)station[ _]service": "auxiliary",
        r"\b([PQ])(?=M[WV])": r"\1 ",
        r"(?i)\b(line|phase)[ -](to[ -])?(line|phase|neutral|ground)\b(?![)\]])": " ",
        r"(?i)\b(l|ph)-([lng]|ph)\b(?![)\]])": " ",
        "∠": " angle ",
        r"^UTC$": "time",
    }.items()
]


def recognise(column: RawColumn, name: str | None = None) -> Meaning | None:
    """Return what a column holds, or None if it is no channel that can be used.

    `name` is read in place of the column's own.
    """
    if column.kind == "OTHER":
        return None
    unit, part = find_unit(column.unit), column.kind.lower()
    named = _read_name(bare_name(column) if name is None else name, unit, part)
    if column.description and not (named.quantity and named.phase):
        described = _read_name(column.description, unit, part)
        phased = named if named.phase else described
        named = named._replace(
            quantity=named.quantity or described.quantity, phase=phased.phase, mark=phased.mark
        )
    quantity = _BY_KIND.get(column.kind, named.quantity)
    phase, mark = (column.phase, Mark.SURE) if column.phase else (named.phase, named.mark)
    if not quantity or phase == "N" or (phase in ("-", "0") and mark is Mark.SURE):
        return None
    if named.unit and family(named.unit) not in FAMILIES.get(quantity, ()):
        return None
    if quantity not in PHASOR_PARTS and not (quantity in ("p", "q") and phase.isalpha()):
        phase, mark = "", Mark.SURE
    return named._replace(
        quantity=quantity,
        phase=phase,
        mark=mark,
        usual=column.usual or named.usual or ("deg" if column.kind in ("VPA", "IPA") else ""),
        owner=column.owner or named.owner,
        circuit=named.circuit or named.owner.casefold(),
        role=named.role or role_of(column.owner),
    )


def bare_name(column: RawColumn) -> str:
    """Return a name without its station and its point number, and with its symbols in Latin."""
    name = _POINT_ID.sub("", column.own_name)
    if name.isascii():
        return name
    words_end = len(_split_unit(name)[0])
    latin = _LOOKALIKE_WORD.sub(lambda m: m[0].translate(LOOKALIKES), name[:words_end])
    return latin + name[words_end:]


def stated_unit(column: RawColumn) -> str:
    """Return the unit that a column's header gives, in its own row or after the name."""
    return find_unit(column.unit) or _split_unit(column.name)[1]


@lru_cache(4096)
def names_a_quantity(name: str) -> bool:
    """Whether a name says what is measured, as `V angle` does and `Angle` does not."""
    return any(_gives_quantity(word.lower()) for word in _split(_plain(name)[0]))


@lru_cache(4096)
def role_of(text: str) -> Role:
    """Return where a name says that it is measured. `GEN AUX` is an auxiliary."""
    said = (words.ROLES.get(word.lower().rstrip("0123456789")) for word in _split(text))
    role = min((Role[name] for name in said if name), default=Role.UNKNOWN)
    # `GEN 2` may be this generator or its neighbour.
    is_numbered = role is Role.GENERATOR and re.search(r"(?i)gen(erator)?[\W_]?\d", text)
    return Role.UNKNOWN if is_numbered else role


def _split(name: str) -> list[str]:
    return [word for word in _WORD_BREAK.split(name) if word]


def _split_unit(name: str) -> tuple[str, str]:
    match = _TRAILING_UNIT.search(name)
    unit = find_unit(match[1] or match[2] or "") if match else ""
    return (name[: match.start()].strip(), unit) if match and unit else (name, "")


def _plain(name: str) -> tuple[str, str]:
    """Return a name with its notation in words, and its unit."""
    for notation, words_for_it in _NOTATION:
        name = notation.sub(words_for_it, name)
    return _split_unit(name.strip())


def _gives_quantity(word: str) -> bool:
    is_symbol = bool(words.SYMBOL.fullmatch(word)) and word not in words.ROLES  # UAT is none
    return is_symbol or word in words.QUANTITIES


@lru_cache(4096)
def _read_name(name: str, unit: str, part: str) -> Meaning:
    if meaning := psse(name) or historian(name):
        return meaning._replace(unit=unit)
    name, written = _plain(name)
    unit = unit or written
    if meaning := powerfactory(name):
        return meaning._replace(unit=unit)
    if split := powerworld(name):
        text, place = split
        meaning = _read_words(_split(text), unit, part)
        usual = "deg" if meaning.quantity in ("phi", "delta") else ""
        return place._replace(quantity=meaning.quantity, unit=meaning.unit, usual=usual)
    if words.GENERATOR_COLUMN.fullmatch(name):
        return Meaning("generator")
    meaning = _read_words(_split(name.replace("p.u.", "pu")), unit, part)
    return meaning._replace(role=role_of(name))


def _read_words(tokens: list[str], unit: str, part: str) -> Meaning:
    lower = [token.lower() for token in tokens]
    if not unit and (position := _unit_word(lower)) is not None:
        unit = find_unit(lower.pop(position))
        del tokens[position]
    part = part if part in VOLTAGE else ""
    giver = _quantity_word(lower, bool(part))
    quantity, phase, mark, usual, winding = "", "", Mark.SURE, "", ""
    owner, numbers = [], []
    for index, (token, word) in enumerate(zip(tokens, lower, strict=True)):
        before = lower[index - 1] if index else ""
        if index == giver:
            quantity = words.QUANTITIES.get(word, "")
        elif before in words.PHASE_WORDS and word in words.PHASES:
            phase, mark = words.PHASES[word], Mark.SURE
        elif not phase and (lone := _lone_phase(word, index, giver, lower, unit)):
            phase, mark = lone, Mark.LETTER
        elif word in words.PARTS:
            part = words.PARTS[word]
        elif word in words.SEQUENCES:
            phase, mark = words.SEQUENCES[word], Mark.SURE
        elif words.PHASOR_NUMBER.fullmatch(word):
            numbers.append(word[2:])
        elif word not in words.FILLERS and not (len(word) > 2 and _gives_quantity(word)):
            owner.append(token)
    if giver is not None and not quantity and (symbol := words.SYMBOL.fullmatch(lower[giver])):
        quantity = "current" if symbol["letter"] == "i" else "voltage"
        own_phase, own_mark, part = _read_symbol(symbol, unit, part)
        if own_phase and not (phase and mark is Mark.SURE):
            phase, mark = own_phase, own_mark
        usual, winding = "deg" if "p" in (symbol["part"] or "") else "", symbol["winding"] or ""
    quantity = _settle(quantity, part, unit, lower)
    usual = usual if quantity in ("phi", "i_angle") else ""
    circuit = " ".join(filter(None, [*owner, winding, *numbers])).casefold()
    return Meaning(quantity, phase, unit, usual, " ".join(owner), circuit=circuit, mark=mark)


def _quantity_word(lower: list[str], has_part: bool) -> int | None:
    """Find the word that says what is measured: the last, as in U1_P, that is not just a name."""
    has_part = has_part or any(word in words.PARTS for word in lower)
    giver = None
    for index, word in enumerate(lower):
        before = lower[index - 1] if index else ""
        if not _gives_quantity(word) or (before in words.PHASE_WORDS and word in ("t", "u", "v")):
            continue
        if giver is not None:
            is_phasor = words.QUANTITIES.get(lower[giver], "voltage") in ("voltage", "current")
            is_marked = len(lower[giver]) > 1 and not _UNIT_NUMBER.fullmatch(lower[giver])
            is_name = (
                word in words.PARTS
                or (word == "pm" and is_phasor)
                or (len(word) == 1 and is_phasor and is_marked and (has_part or word in "uvi"))
                or (len(word) == 1 and before in words.PLACES and is_phasor)
                or (len(word) == 2 and has_part and lower[giver] in ("v1", "i1"))
                # U2 is unit 2 wherever another word gives the quantity.
                or (_UNIT_NUMBER.fullmatch(word) and (word != "u1" or is_marked))
            )
            if is_name:
                continue
        giver = index
    return giver


def _lone_phase(word: str, index: int, giver: int | None, lower: list[str], unit: str) -> str:
    """Return the phase that a word may stand for although it has no siblings."""
    if family(unit) in ("active", "reactive") and re.fullmatch("[pq][abc]", word):
        return word[1].upper()
    if giver is None or index < giver or word.isdigit() or word in ("r", "s", "t", "g"):
        return ""
    follows_quantity = index == giver + 1 and not lower[giver][-1].isdigit()
    is_phase = follows_quantity or (len(word) > 1 and lower[index - 1] not in words.PLACES)
    return words.PHASES.get(word, "") if is_phase else ""


def _unit_word(lower: list[str]) -> int | None:
    """Find a unit among the words. A single letter counts only at the end of a name."""
    for index in reversed(range(len(lower))):
        word = lower[index]
        if not find_unit(word) or word in ("h", "min", "volt", "volts", "day"):
            continue
        if len(word) > 1 and (len(lower) > 1 or word not in words.QUANTITIES):
            return index
        if 0 < index == len(lower) - 1 and _ends_in_unit(lower):
            return index
    return None


def _ends_in_unit(lower: list[str]) -> bool:
    before = {words.QUANTITIES.get(word) for word in lower[:-1]}
    if lower[-2] in words.PLACES | words.PHASE_WORDS or "angle" in map(words.PARTS.get, lower):
        return False
    if lower[-1] == "a":
        return "current" in before or bool({"i", "i1", "imag"} & {*lower})
    return {"s": "time", "w": "p", "v": "voltage"}.get(lower[-1], "") in before


def _read_symbol(symbol: re.Match[str], unit: str, part: str) -> tuple[str, Mark, str]:
    """Return a symbol's phase, how that is marked, and the phasor's part."""
    written, suffix = symbol["phase"] or "", symbol["part"] or ""
    if symbol[0][1:] == "a" and not part and family(unit) in ("", "angle"):
        return "", Mark.SURE, "angle"  # VA and IA, beside VM and IM
    if symbol[0] == "imag":
        return "", Mark.SURE, part or "magnitude"
    sequences = {"1": "+", "pos": "+", "2": "-", "0": "0", "t": ""}
    phase = sequences.get(written, words.PHASES.get(written, ""))
    mark = Mark.SURE
    if phase in ("-", "0") and not symbol[0].startswith("3"):
        mark = Mark.NUMBER
    elif written in ("b", "c") and not suffix.startswith("p"):
        mark = Mark.LETTER
    return phase, mark, part or words.SYMBOL_PARTS.get(suffix, "")


def _settle(quantity: str, part: str, unit: str, tokens: list[str]) -> str:
    """Choose the quantity from all that the words say together."""
    said = set(tokens)
    if said & words.UNUSED or (said & {"load", "power", "torque"} and part == "angle"):
        return ""
    if said & {"field", "excitation", "exciter", "возбуждения", "ротора"}:
        return "ef" if quantity in ("voltage", "ef") else ""
    if "rotor" in said and part == "angle":
        return "delta"
    for word, meant in _OVERRIDES.items():
        if word in said and quantity in ("p", "date"):
            return meant
    # A "voltage phase" is an angle, and a "phase voltage" or "phase A voltage" is not.
    named_after = "phase" in said and {"voltage", "current"} & {*tokens[tokens.index("phase") :]}
    is_phase = "phase" in said and not (part or named_after or said & {*words.PHASES})
    if family(unit) == "angle" or is_phase or ("фаза" in said and not said & {*words.PHASES}):
        part = "angle"
    if not quantity:
        if said & {"real"} and family(unit) == "active":
            return "p"
        quantity = _BY_UNIT.get(family(unit), "voltage" if part in ("angle", "magnitude") else "")
        quantity = "time" if family(unit) == "time" and not said else quantity
    if quantity in ("voltage", "current"):
        return (VOLTAGE if quantity == "voltage" else CURRENT)[part or "magnitude"]
    return "q" if quantity == "p" and family(unit) == "reactive" else quantity
