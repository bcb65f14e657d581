"""What historians call the columns of a table that has a row for each tag and value."""

import re
from collections.abc import Iterable, Sequence

# The earlier pattern is the surer one.
TAG = (
    r"(pi|point)?(tag|point|signal|channel|attribute|variable|field|messstelle)(name)?",
    r"name|path|measurement|quantity",
    r"(tag|point|signal|channel|historian)id",
)
VALUE = (r"(tag|numeric)?value|val|(mess)?wert|valeur|valor",)
UNIT = (r"(eng(ineering)?)?units|engunit|uom|unitsofmeasure|einheit",)


def bare(name: str) -> str:
    """Return a name in lower case, without its spaces and marks."""
    return re.sub(r"[\W_]", "", name.lower())


def named(names: Iterable[str], patterns: Sequence[str]) -> str:
    """Return the name that fits the earliest pattern, or nothing."""
    keys = {bare(name): name for name in names}
    return next((keys[key] for p in patterns for key in keys if re.fullmatch(p, key)), "")
