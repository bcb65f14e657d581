"""The units that files and `channels` tables name, in the ways people spell them."""

import math
import re
from typing import NamedTuple


class Unit(NamedTuple):
    """`size` is in the family's own unit: kV, kA, MW, Mvar, rad, Hz, s or pu."""

    family: str
    size: float


UNITS = {
    "pu": Unit("pu", 1.0),
    "%": Unit("pu", 0.01),
    "pu_system": Unit("system", 1.0),
    "V": Unit("voltage", 1e-3),
    "kV": Unit("voltage", 1.0),
    "V_ll": Unit("voltage", 1e-3),
    "kV_ll": Unit("voltage", 1.0),
    "V_ln": Unit("voltage", 1e-3 * math.sqrt(3)),
    "kV_ln": Unit("voltage", math.sqrt(3)),
    "A": Unit("current", 1e-3),
    "kA": Unit("current", 1.0),
    "W": Unit("active", 1e-6),
    "kW": Unit("active", 1e-3),
    "MW": Unit("active", 1.0),
    "GW": Unit("active", 1e3),
    "var": Unit("reactive", 1e-6),
    "kvar": Unit("reactive", 1e-3),
    "Mvar": Unit("reactive", 1.0),
    "MVA": Unit("apparent", 1.0),
    "rad": Unit("angle", 1.0),
    "deg": Unit("angle", math.pi / 180),
    "Hz": Unit("frequency", 1.0),
    "mHz": Unit("frequency", 1e-3),
    "rad/s": Unit("speed", 1 / math.tau),
    "rpm": Unit("speed", 1 / 60),
    "Hz/s": Unit("rocof", 1.0),
    "ns": Unit("time", 1e-9),
    "ticks": Unit("time", 1e-7),
    "us": Unit("time", 1e-6),
    "ms": Unit("time", 1e-3),
    "s": Unit("time", 1.0),
    "min": Unit("time", 60.0),
    "h": Unit("time", 3600.0),
    "days": Unit("time", 86400.0),
}
_SPELLINGS = {
    "pu": "perunit",
    "%": "percent",
    "V": "volt volts vrms в",
    "kV": "kilovolt kilovolts kvrms кв",
    "kV_ll": "kvphph kvlinetoline",
    "kV_ln": "kvlg kvphn kvlinetoneutral",
    "V_ln": "vlg",
    "A": "amp amps ampere amperes arms а",
    "kA": "ка",
    "W": "watt watts",
    "MW": "мвт",
    "var": "vars",
    "Mvar": "mvars mvr мвар",
    "rad": "rads radian radians",
    "deg": "degs degree degrees ° º ˚ â° grad grados graus град",
    "Hz": "hertz гц",
    "Hz/s": "hz/sec",
    "rpm": "1/min r/min",
    "us": "μs usec microseconds",
    "ms": "msec millis milliseconds",
    "s": "sec secs second seconds",
    "min": "minutes",
    "h": "hours",
    "days": "day",
}
_PREFIXES = {"p": 1e-12, "n": 1e-9, **dict.fromkeys("µμu", 1e-6), "m": 1e-3}
_PREFIXES |= {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_MULTIPLES = {"k": 1e3, "K": 1e3, "Mil": 1e6, "Bil": 1e9}  # Grafana's short numbers


def _key(text: str) -> str:
    return re.sub(r"[\s._\-,()\[\]]", "", text).casefold()


_BY_SPELLING = {_key(name): name for name in UNITS} | {
    spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings.split()
}


def find_unit(text: str) -> str:
    """Return the key in `UNITS` for a spelling, or nothing if it is no known unit."""
    return _BY_SPELLING.get(_key(text), "")


def prefixed_unit(text: str) -> Unit | None:
    """Read a unit by the letter case of its prefix, so that mW is no MW. A prefix may be alone."""
    if text in _MULTIPLES:
        return Unit("", _MULTIPLES[text])
    base = find_unit(text[1:])
    if text[:1] in _PREFIXES and base in ("V", "A", "W", "var", "Hz"):
        return Unit(UNITS[base].family, UNITS[base].size * _PREFIXES[text[0]])
    return UNITS.get(find_unit(text))


def family(unit: str) -> str:
    """Return what a key of `UNITS` measures, or nothing for no unit."""
    return UNITS[unit].family if unit else ""
