"""What `rotorwatch inspect` found, for a terminal."""

import shutil
import textwrap
from collections.abc import Iterable
from typing import Any

from rotorwatch._base.wording import how_many, listed
from rotorwatch.channels.meaning import IN_WORDS
from rotorwatch.cli.tables import print_table
from rotorwatch.cli.terminal import printable

_MOST_ROWS = 60  # of a table of columns or machines
_WIDEST = 110  # columns; longer lines are hard to read
_LABEL_WIDTH = 22
_PHASES = {"": "", "+": "positive sequence"}


def print_recording(survey: dict[str, Any]) -> None:
    """Print a recording's columns, then each generator, then remarks and doubts."""
    _say(f"{survey['file']}: {survey['format']}")
    known = [column for column in survey["columns"] if column["quantity"] not in (None, "present")]
    print()
    print_table(
        ("Column", "Recognised as", "Phase", "Unit"),
        (
            (c["name"], IN_WORDS[c["quantity"]], _PHASES.get(c["phase"], c["phase"]), c["unit"])
            for c in known[:_MOST_ROWS]
        ),
        labels=4,
    )
    _print_rest(len(known))
    if unknown := [column["name"] for column in survey["columns"] if not column["quantity"]]:
        _say(f"Other columns: {listed(unknown)}")
    for generator in survey["generators"][:_MOST_ROWS]:
        _print_generator(generator)
    _print_rest(len(survey["generators"]))
    _print_witnesses(survey)
    _print_list("Remarks", survey["remarks"])
    _print_list("Doubts", survey["doubts"])


def print_machines(survey: dict[str, Any]) -> None:
    """Print a row for each machine."""
    _say(f"{survey['file']}: machine data at {survey['machines'][0]['frequency']:g} Hz")
    print()
    roles = ("governor", "exciter", "stabilizer")
    print_table(
        ("Generator", "Model", *map(str.capitalize, roles), "MVA", "kV", "H", "Xd", "Xq", "X'd"),
        (
            (
                machine["name"],
                _model(machine),
                *(machine.get(role, {}).get("model", "-").upper() for role in roles),
                *(
                    f"{machine[k]:g}" if k in machine else "-"
                    for k in ("mva", "kv", "h", "xd", "xq", "xd_prime")
                ),
            )
            for machine in survey["machines"][:_MOST_ROWS]
        ),
        labels=5,
    )
    _print_rest(len(survey["machines"]))
    _print_witnesses(survey)
    _print_list("Remarks", survey["remarks"])


def _print_witnesses(survey: dict[str, Any]) -> None:
    if not (found := survey.get("witnesses")):
        return
    lines = []
    for g in found["generators"][:_MOST_ROWS]:
        sources = ["its own PMU"] * g["own_pmu"] + [listed(g["witnesses"])] * bool(g["witnesses"])
        lines.append(f"{g['name']} rests on {' and '.join(sources) or 'nothing'}: {g['cover']}.")
        if g["next_pmu"]:
            lines[-1] += f" With {g['next_pmu']}: {g['cover_with_it']}."
    _print_list("Witnesses", lines)
    _print_rest(len(found["generators"]))
    if found["absent_pmus"]:
        _say(f"Placed, but not in the recording: {listed(found['absent_pmus'])}.")
    if found["next_pmu"]:
        _say(f"Of all, {found['next_pmu']} would help most.")


def _model(machine: dict[str, Any]) -> str:
    if "xd_subtransient" not in machine:
        return "two-axis"
    return "round rotor" if "tq0_prime" in machine else "salient pole"


def _print_generator(found: dict[str, Any]) -> None:
    print()
    _say(found["name"])
    start, end = (t if isinstance(t, str) else f"{t:.3f} s" for t in (found["start"], found["end"]))
    rate = f", {found['rate']:g} a second" if found["rate"] else ""
    _say(f"{start} to {end}", "time")
    _say(f"{found['samples']:,}{rate}", "samples")
    losses = [
        f"{how_many(found[key], noun)} {words}"
        for key, noun, words in (
            ("lost_frames", "frame", f"lost, the longest gap {found['longest_gap']:.3g} s"),
            ("incomplete_samples", "sample", "with lost values"),
            ("marked_bad", "sample", "marked bad"),
        )
        if found[key]
    ]
    _say("; ".join(losses) or "none", "gaps")
    if any(quantity != column for quantity, column in found["channels"].items()):
        for number, (quantity, column) in enumerate(found["channels"].items()):
            _say(f'{quantity} = "{column}"', " " if number else "channels")
    for quantity, seen in found["values"].items():
        first = f"{_figure(seen['first'])} {seen['unit']}".strip()
        least, most = _figure(seen["min"]), _figure(seen["max"])
        _say(f"{first} at first; from {least} to {most}", IN_WORDS[quantity])
    for remark in found["remarks"]:
        _say(remark, "inferred")


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.5g}"


def _print_rest(count: int) -> None:
    if count > _MOST_ROWS:
        print(f"and {count - _MOST_ROWS:,} more, which --json lists")


def _print_list(title: str, texts: Iterable[str]) -> None:
    for number, text in enumerate(texts):
        print(f"\n{title}\n" * (number == 0), end="")
        prose, _, table = text.partition("\n\n")
        _say(prose, "-", 4)
        print(printable(f"\n{table}\n") * bool(table), end="")


def _say(text: str, label: str = "", indent: int = _LABEL_WIDTH) -> None:
    width = max(60, min(shutil.get_terminal_size((_WIDEST, 0)).columns, _WIDEST))
    first, rest = (f"  {label}".ljust(indent), " " * indent) if label else ("", "")
    print(
        printable(
            textwrap.fill(
                text,
                width,
                initial_indent=first,
                subsequent_indent=rest,
                break_on_hyphens=False,
                break_long_words=False,
            )
        )
    )
