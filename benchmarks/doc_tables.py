"""Print a benchmark's Markdown tables, and put them into the page that holds them."""

import argparse
import re
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"


def wants_writing(description: str) -> bool:
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("--write", action="store_true", help="replace the tables in docs/")
    return parser.parse_args().write


def markdown(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---", *["--:"] * (len(header) - 1)], *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def publish(tables: list[str], page: str, write: bool) -> None:
    """Print the tables. With `write`, each replaces the one in the page with the same header."""
    print(*tables, sep="\n\n", end="\n\n")
    if write:
        text = (DOCS / page).read_text(encoding="utf-8")
        for table in tables:
            header = table.splitlines()[0]
            text, found = re.subn(rf"(?m)^{re.escape(header)}(\n\|.*)*", table, text)
            if found != 1:
                raise SystemExit(f"docs/{page} has no table headed {header}")
        (DOCS / page).write_text(text, encoding="utf-8")
