"""Tables of figures on the terminal and in JSON."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from rotorwatch.cli.terminal import printable

if TYPE_CHECKING:
    import pandas as pd


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1) -> None:
    """Print columns of text, never cut short: `labels` to the left, then figures to the right."""
    lines = [[printable(cell).replace("\n", " ") for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        cells = (
            cell.ljust(width) if column < labels else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        print("  ".join(cells).rstrip())


def json_rows(table: "pd.DataFrame") -> list[dict[str, Any]]:
    """Return a table's rows, with None for what JSON cannot hold."""
    return [
        {
            key: None if isinstance(value, float) and not math.isfinite(value) else value
            for key, value in row.items()
        }
        for row in table.to_dict("records")
    ]
