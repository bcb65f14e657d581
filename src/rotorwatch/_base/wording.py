"""Phrases that messages and remarks share."""

import re
from collections.abc import Sequence

_MOST_LISTED = 6
_FIGURE = re.compile(r"(?<= )-?\d[\d.e+-]*(?= (?:%|pu|is |in |Mvar))|(?<= = )\d[\d.]*(?= in )")


def listed(names: Sequence[str]) -> str:
    """Quote the first few names, and count the rest."""
    more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(f"'{name}'" for name in names[:_MOST_LISTED]) + more


def how_many(count: int, noun: str) -> str:
    """Word a count, as in `1 episode` and `2 episodes`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def rating(mva: float, kv: float | None, frequency: float) -> str:
    """Word a nameplate."""
    return f"{mva:g} MVA, {f'{kv:g} kV, ' if kv else ''}{frequency:g} Hz"


def without_figures(text: str) -> str:
    """Return a remark without its measured figures, to tell that it says the same as another."""
    return _FIGURE.sub("", text)
