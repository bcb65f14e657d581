"""Read all of a table's names together, as one name often explains another.

Siblings are names that differ in nothing but one mark, and whose marks letter three phases or at
least two line voltages in one way: `VR Mag`, `VY Mag` and `VB Mag`, or `U21` and `U32`.
"""

import re
from collections.abc import Hashable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import pairwise, permutations
from typing import NamedTuple

from rotorwatch.channels import meaning as words
from rotorwatch.channels.meaning import PHASOR_PARTS, Mark, Meaning
from rotorwatch.channels.names import bare_name, is_dialect, names_a_quantity, recognise
from rotorwatch.io.raw import LETTERINGS, RawColumn, lettered

_WORD = re.compile(r"[^\W_]+")
_CAMEL = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=\d)(?=[A-Z][a-z]{2})")
# The two ends of a line voltage, written apart: `L1-L2`, `V A B`, `Va-n`.
_ENDS = re.compile(
    r"(?i)(?<![^\W_])(?:([vu]?l[123])(?: ?- ?| to | |/)(l[123]|n)"
    + "".join(
        rf"|([vu]?[{letters}])(?: ?- ?| to |/)([{letters}n])"
        rf"|((?:[vu]|voltage) ?[{letters}]) ([{letters}n])"
        for letters in LETTERINGS
    )
    + r")(?![^\W_])"
)
_COLOUR = re.compile(r"(?i)\b(red|yellow|blue)\b")
_ONE, _TWO = r"l[123]|[123abcrstyuvw]", r"l?[123]l?[123]|[abcrstyuvw]{2}"
_SITES = [
    re.compile(pattern)
    for pattern in (
        rf"(?P<before>|ph|phs|phase)(?P<mark>{_ONE})[ng]?(?P<after>)",
        rf"(?P<before>[vui]\d?|[pq]|mw|mvar)(?P<mark>{_ONE})[ng]?(?P<after>\w{{0,8}})",
        rf"(?P<before>|ph|phase)(?P<mark>{_TWO})(?P<after>)",
        rf"(?P<before>[vu])(?P<mark>{_TWO})(?P<after>\w{{0,8}})",
    )
]
# A line voltage needs no siblings, except that V21 is likelier of bus 21.
_LONE_LINES = {
    letters[one] + letters[other]: "ABC"[one] + "ABC"[other]
    for letters in LETTERINGS
    for one, other in permutations(range(3), 2)
}
_ALSO_WORDS = ("ac", "ba", "st", "tr", "rt", "13", "21", "32")  # as in Vac, and VBA beside VBM
_MOST_WORDS = 24  # of a name that are looked at


class Phased(NamedTuple):
    """A name without its phase's mark, and that phase. `BA` is a line voltage from B to A."""

    rest: str
    phase: str
    mark: Mark


class _Site(NamedTuple):
    """Where a name may have a phase's mark. Siblings have the same `template`."""

    letters: str
    template: str
    rest: str
    mark: Mark
    is_attached: bool


def find_phases(names: Sequence[str], scopes: Sequence[Hashable]) -> list[Phased | None]:
    """Return the phase of each name that has one. Siblings must also share their scope."""
    sites = [_sites(name) for name in names]
    groups: dict[Hashable, set[str]] = {}
    for own, scope in zip(sites, scopes, strict=True):
        for site in own:
            groups.setdefault((scope, site.template), set()).add(site.letters)
    phases = {key: lettered(marks) for key, marks in groups.items() if len(marks) > 1}
    in_use = {k: v for found in phases.values() for k, v in found.items() if k in [*"abcsyvw"]}
    return [
        next(_readings(own, [phases.get((scope, s.template), {}) for s in own], in_use), None)
        for own, scope in zip(sites, scopes, strict=True)
    ]


def _readings(
    sites: Sequence[_Site], phases: Sequence[dict[str, str]], in_use: dict[str, str]
) -> Iterator[Phased]:
    """Yield a name's possible phases, the likeliest first."""
    for site, found in zip(sites, phases, strict=True):
        if site.letters in found:
            yield Phased(site.rest, found[site.letters], site.mark)
    # Beside IR, IY and IB, a lone VB is the third phase and not the second.
    for site in sites:
        if site.is_attached and site.letters in in_use:
            yield Phased(site.rest, in_use[site.letters], Mark.LETTER)
        elif site.is_attached and site.letters in _LONE_LINES:
            is_sure = site.letters not in _ALSO_WORDS
            yield Phased(
                site.rest, _LONE_LINES[site.letters], Mark.SURE if is_sure else Mark.LETTER
            )


@lru_cache(4096)
def _sites(name: str) -> tuple[_Site, ...]:
    if is_dialect(name):
        return ()
    name = _COLOUR.sub(lambda colour: colour[0][0], _CAMEL.sub(" ", name).replace("_", " "))
    # The W of `VU W` is a line's other end, unless `VV W` and `VW W` show that it is not.
    apart, joined = (_ENDS.sub(partial(_joined, lines=lines), name) for lines in (False, True))
    found = _sites_in(apart) + (_sites_in(joined) if joined != apart else [])
    # VAA, VBA and VCA are the angles of three phases before they are line voltages.
    return tuple(sorted(found, key=lambda site: (len(site.letters), site.mark.value)))


def _sites_in(name: str) -> list[_Site]:
    found, spans = [], list(_WORD.finditer(name))[:_MOST_WORDS]
    lower = ["", *(span[0].lower() for span in spans), ""]
    for index, span in enumerate(spans, 1):
        for match in filter(None, (pattern.fullmatch(lower[index]) for pattern in _SITES)):
            head, tail = name[: span.start()], name[span.end() :]
            if site := _site(match, head, tail, lower[index - 1], lower[index + 1]):
                found.append(site)
    return found


def _joined(ends: re.Match[str], *, lines: bool) -> str:
    one, other = filter(None, ends.groups())
    is_line = one[-1].lower() != other[-1].lower()
    return one + other if other in "nN" or (lines and is_line) else ends[0]


def _site(
    match: re.Match[str], head: str, tail: str, previous: str, following: str
) -> _Site | None:
    before, written, after = match["before"], match["mark"], match["after"]
    symbol = "" if before.startswith("ph") else before
    is_numbered = symbol[-1:].isdigit()
    is_spelt = before != symbol or bool({previous, following} & words.PHASE_WORDS)
    follows_quantity = (
        previous in words.QUANTITIES or previous in words.PARTS or words.SYMBOL.fullmatch(previous)
    )
    if is_spelt and previous not in words.PLACES:
        mark = Mark.SURE
    elif written.isdigit():
        if not (symbol or follows_quantity) or is_numbered or after[:1].isdigit():
            return None
        mark = Mark.NUMBER
    elif is_numbered or (not symbol and previous in words.PLACES):
        mark = Mark.PLACE
    else:
        mark = Mark.SURE if symbol else Mark.LETTER
    # A neutral symbol keeps the place of the word, so that its winding and its part are read.
    word = symbol + "1" * (symbol in ("v", "u", "i"))
    is_whole = bool(words.SYMBOL.fullmatch(word + after))
    word += after if is_whole else f" {after}"
    if previous in words.PHASE_WORDS:
        head = head[: head.lower().rindex(previous)]
    elif following in words.PHASE_WORDS and not symbol:
        tail = tail[tail.lower().index(following) + len(following) :]
    rest = re.sub(r"\(\s*\)|\[\s*\]", "", f"{head}{word}{tail}").strip()
    if written.isalpha():
        head, tail = (re.sub(r"\d+", "", text) for text in (head, tail))  # as in `CH1 VA`, `CH2 VB`
    template = f"{head}{before}#{after}{tail}".lower()
    is_attached = symbol in ("v", "u", "i") and is_whole and (symbol != "v" or written.isalpha())
    is_attached &= match[0] not in words.ROLES
    return _Site(written.replace("l", ""), template, rest, mark, is_attached)


def read_names(
    columns: Sequence[RawColumn], generators: Sequence[Hashable] | None = None
) -> list[Meaning | None]:
    """Return what each column holds. Columns of different `generators` are no siblings."""
    names = [bare_name(column) for column in columns]
    phases = find_phases(names, generators or [""] * len(columns))
    meanings = [_meaning(column, phased) for column, phased in zip(columns, phases, strict=True)]
    return _with_angles_by_place(columns, meanings)


def _meaning(column: RawColumn, phased: Phased | None) -> Meaning | None:
    meaning = recognise(column, phased.rest) if phased else None
    if not (phased and meaning) or meaning.quantity not in (*PHASOR_PARTS, "p", "q"):
        return recognise(column)
    alone = recognise(column) if phased.mark is Mark.LETTER and len(phased.phase) == 2 else None
    if alone and (alone.quantity, meaning.quantity) == ("phi", "u"):
        return alone  # VBA beside VBM
    if meaning.quantity in ("p", "q") and phased.mark is Mark.PLACE:
        return recognise(column)  # three units' powers can be as equal as three phases'
    # A format may have room for one letter only, and then states VAB as of phase A.
    if column.phase and not (len(phased.phase) == 2 and column.phase == phased.phase[0]):
        return meaning
    return meaning._replace(phase=phased.phase, mark=phased.mark)


def _with_angles_by_place(
    columns: Sequence[RawColumn], meanings: list[Meaning | None]
) -> list[Meaning | None]:
    """Give each bare `Angle` of `Voltage, Angle, Current, Angle` to the magnitude before it.

    Only where a voltage is followed in that way: in `U, I, phi` it could be either's.
    """
    followers = {}
    for index, (before, angle) in enumerate(pairwise(meanings), 1):
        column = columns[index]
        if before and angle and before.quantity in ("u", "i") and angle.quantity == "phi":
            said = f"{bare_name(column)} {column.description}".strip()
            is_bare = column.kind in ("", "ANGLE") and not names_a_quantity(said)
            if is_bare and angle.phase in ("", before.phase) and angle.circuit in before.circuit:
                followers[index] = before._replace(unit=angle.unit, usual=angle.usual)
    if len(followers) > 1 and any(before.quantity == "u" for before in followers.values()):
        for index, before in followers.items():
            meanings[index] = before._replace(
                quantity="phi" if before.quantity == "u" else "i_angle"
            )
    return meanings
