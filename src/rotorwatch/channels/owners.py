"""Tell from a column's name which generator it belongs to."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

from rotorwatch.channels.meaning import Meaning
from rotorwatch.channels.names import recognise
from rotorwatch.io.raw import RawColumn
from rotorwatch.models.parameters import Machine

_WORD = re.compile(r"[^\W_]+")
_MOST_WORDS = 12  # in a generator's name


@lru_cache(2**14)
def name_key(name: str) -> str:
    """Make `GC 1`, `gc_1` and `GC1` the same, but not `1:11` and `11:1`."""
    return re.sub(r"(?<!\d) | (?!\d)", "", " ".join(_WORD.findall(name.casefold())))


class Owners:
    """Looks machines up by name, by station, and by bus."""

    def __init__(self, machines: Mapping[str, Machine]) -> None:
        self._by_key: dict[str, list[str]] = {}
        self._by_bus: dict[str, list[tuple[str, str]]] = {}
        for name, machine in machines.items():
            for key in {name_key(name), name_key(machine.station or "")} - {""}:
                self._by_key.setdefault(key, []).append(name)
            bus, _, machine_id = name.partition(":")
            if not (bus.isdigit() and machine_id):
                bus, machine_id = str(machine.bus), ""
            self._by_bus.setdefault(bus, []).append((name, machine_id))

    def claim(self, column: RawColumn) -> tuple[list[str], RawColumn]:
        """Return the generators that a column names, and the column without that name.

        A name such as U2 or A would otherwise be read as a sequence or a phase.
        """
        meaning = recognise(column)
        if meaning and meaning.bus:
            return self._at_bus(meaning), column
        label = re.sub(r"^\[[^\]]*\] *", "", column.own_name)
        for names, owner in self._named_in(column.owner):
            rest = next((rest for found, rest in self._named_in(label) if found == names), label)
            without = replace(column, name=rest, owner=owner)
            return names, without if recognise(without) else replace(without, name=label)
        for names, rest in self._named_in(label):
            if not meaning or recognise(replace(column, name=rest)):
                return names, replace(column, name=rest)
        return next((names for names, _ in self._named_in(column.description)), []), column

    def _at_bus(self, meaning: Meaning) -> list[str]:
        named = self._by_key.get(name_key(meaning.owner), [])
        at_bus = self._by_bus.get(meaning.bus, [])
        wanted = meaning.machine_id
        return [name for name, id_ in at_bus if not wanted or id_ in ("", wanted)] or named

    def _named_in(self, text: str) -> Iterator[tuple[list[str], str]]:
        """Yield generators whose name is in the text, longest first, with the rest of the text."""
        spans = [match.span() for match in _WORD.finditer(text)]
        for length in range(min(len(spans), _MOST_WORDS), 0, -1):
            for (start, _), (_, end) in zip(spans, spans[length - 1 :], strict=False):
                if names := self._by_key.get(name_key(text[start:end])):
                    yield names, f"{text[:start]}x{text[end:]}"
