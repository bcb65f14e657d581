"""What a column can hold, and the words with which people name it."""

import re
from enum import Enum, IntEnum, auto
from typing import NamedTuple

from rotorwatch.io.raw import RawColumn

VOLTAGE = {"magnitude": "u", "angle": "phi", "real": "u_real", "imaginary": "u_imag"}
CURRENT = {"magnitude": "i", "angle": "i_angle", "real": "i_real", "imaginary": "i_imag"}
PHASOR_PARTS = (*VOLTAGE.values(), *CURRENT.values())
FLAGS = ("status", "present")  # a generator may have several of these

FROM_WAVEFORM = "WAVEFORM ANGLE"  # the kind of an angle's column that is worked out, not read

IN_WORDS = {
    "time": "time",
    "date": "date",
    "generator": "generator's name",
    **{quantity: f"voltage {part}" for part, quantity in VOLTAGE.items()},
    **{quantity: f"current {part}" for part, quantity in CURRENT.items()},
    "p": "active power",
    "q": "reactive power",
    "delta": "rotor angle",
    "omega": "rotor speed",
    "tm": "mechanical torque",
    "ef": "field voltage",
    "frequency": "frequency",
    "status": "status",
    "present": "presence",
}
_VOLTS, _AMPERES = ("voltage", "pu"), ("current", "pu")
# The families of units in which each quantity may come.
FAMILIES = {
    **dict.fromkeys(VOLTAGE.values(), _VOLTS),
    **dict.fromkeys(CURRENT.values(), _AMPERES),
    **dict.fromkeys(("phi", "i_angle", "delta"), ("angle",)),
    **dict.fromkeys(("p", "tm"), ("active", "apparent", "pu", "system")),
    **dict.fromkeys(("omega", "frequency"), ("frequency", "speed", "pu")),
    "q": ("reactive", "active", "apparent", "pu", "system"),
    "ef": ("pu",),
    "time": ("time",),
}


def _words(**groups: str) -> dict[str, str]:
    return {word: meaning for meaning, words in groups.items() for word in words.split()}


# "voltage" and "current" still need a part, such as the angle.
QUANTITIES = _words(
    voltage="voltage voltages volt volts vterm eterm etrm vbus vgen ugen "
    "spannung spannungs tension tensão напряжение напряжения напр",
    current="current currents curr cur iterm igen strom courant corrente corriente ток тока",
    p="p pe pg pt pel pgen pelec pout ptot ptotal power watts wirkleistung мощность",
    q="q qe qg qt qel qgen qelec qout qtot qtotal reactive blindleistung",
    frequency="f fq freq frequency frequenz fréquence frecuencia frequência частота",
    omega="omega ω speed spd drehzahl",
    delta="delta δ",
    tm="tm pm pmech pmec tmech mech mechanical",
    ef="ef efd vf vfd",
    status="status stat quality qual flag flags valid validity invalid",
    time="time timestamp datetime t epoch "
    "zeit uhrzeit zeitstempel temps heure hora tiempo tempo время",
    date="date datum fecha дата",
)
PARTS = _words(
    magnitude="magnitude mag magn abs amplitude rms betrag module модуль амплитуда",
    angle="angle angles ang phi φ theta θ arg winkel ángulo ângulo угол",
    real="real re",
    imaginary="imag im imaginary",
)
# One of these makes a column something that is not used, whatever else its name says.
UNUSED = frozenset(
    {"rocof", "dfdt", "df", "dt", "ref", "reference", "setpoint", "limit", "factor", "pf"}
    | {"apparent", "dc", "vdc", "idc", "std", "predicted", "breaker", "cb", "prime", "internal"}
    | {"accel", "accelerating", "loss", "losses", "полная"}
)
FILLERS = frozenset(
    {"terminal", "term", "sequence", "seq", "phasor", "phase", "ph", "total", "active", "in"}
    | {"electrical", "electric", "output", "rotor", "shaft", "stator", "field", "of", "value"}
    | {"measured", "deviation", "torque", "input", "ll", "ln", "utc", "stamp", "no", "shift"}
    | {"активная", "фаза", "фазы", "статора", "последовательности", "последовательность"}
)
PHASE_WORDS = frozenset({"phase", "ph", "fase", "фаза", "фазы"})
SEQUENCES = _words(
    **{"+": "positive pos posseq прямой", "-": "negative neg negseq обратной"},
    **{"0": "zero zeroseq нулевой", "N": "neutral"},
)
# A letter or a number after one of these names a thing, and not a phase.
PLACES = frozenset(
    {"bus", "busbar", "bar", "bb", "unit", "gen", "generator", "machine", "gsu", "xfmr", "tr"}
    | {"transformer", "trafo", "line", "feeder", "fdr", "bay", "src", "source", "winding", "wdg"}
    | {"block", "station", "plant", "pmu", "ct", "vt", "pt", "side", "section", "circuit", "ckt"}
)
ROLES = _words(
    AUXILIARY="aux auxiliary auxiliaries uat uast sat sst ust house houseload eigenbedarf тсн сн "
    "sync synch vs vsync vsyn usync usyn",
    NETWORK="line tie grid feeder fdr leitung вл",
    GENERATOR="gen generator stator terminal генератора статора",
)
PHASES = _words(
    A="a an l1 r",
    B="b bn l2 s",
    C="c cn l3 t",
    AB="ab l12 l1l2 12",
    BC="bc l23 l2l3 23",
    CA="ca l31 l3l1 31",
    N="n g",
)
PHASOR_NUMBER = re.compile(r"p[ma]\d+")  # openPDC's PM1 and PA1
GENERATOR_COLUMN = re.compile(r"(generator|gen|unit|machine|pmu|station)([ _]?(name|id))?", re.I)

# V1, 3I0, Ia, Uab, Vmag, IPM, VPHA, and with a relay's winding letter IAW or V1LPM.
SYMBOL = re.compile(
    r"(?:3(?=[vui]0))?(?P<letter>[vui])(?P<phase>ab|bc|ca|[abc]n?|l[123](?:l?[123])?|12|23|31|[0-3]|pos|[tng])?"
    r"(?P<winding>[a-z](?=pm)|(?<=[abc0-3])[lstuvwxyz])?"
    r"(?P<part>pm|pa|phm|pha|m|mag|a|ang|angle|re|r|real|im|i|imag|rms)?"
)
SYMBOL_PARTS = PARTS | _words(magnitude="m pm phm", angle="a pa pha", real="r", imaginary="i")


class Mark(Enum):
    """How a name shows its phase or sequence, from the surest way to the least."""

    SURE = auto()  # stated by the format or in words, or attached beside its siblings: VA, VB, VC
    LETTER = auto()  # a letter that may be something else, as in `Voltage B` or a lone VB
    NUMBER = auto()  # may count buses or units, as in V2
    PLACE = auto()  # likelier the name of a bus or a unit, as in `V BUS B`


class Role(IntEnum):
    """Where in a plant a name says that its channel is measured."""

    AUXILIARY = -2
    NETWORK = -1
    UNKNOWN = 0
    GENERATOR = 1


class Meaning(NamedTuple):
    """A quantity as a `channels` table names it, and what else a column's name says."""

    quantity: str
    phase: str = ""  # as in `RawColumn`
    unit: str = ""  # a key of `UNITS`, as the file states it
    usual: str = ""  # the unit that this kind of file has where it states none
    owner: str = ""  # what is left of the name: a station, a unit or a bus
    bus: str = ""
    machine_id: str = ""
    circuit: str = ""  # what the columns of one phasor or one set of phases have in common
    mark: Mark = Mark.SURE
    role: Role = Role.UNKNOWN


class Found(NamedTuple):
    """A recognised column."""

    column: RawColumn
    meaning: Meaning
