"""Measure what is caught of every attack on the 68-bus system, and print it as Markdown.

python benchmarks/detection.py            # print the tables
python benchmarks/detection.py --write    # put them into docs/detection.md
"""

import argparse
import re
import tempfile
from pathlib import Path

import pandas as pd

from rotorwatch.report.numbers import duration, percent
from rotorwatch.study.sweep import sweep

STUDY = Path(__file__).with_suffix(".toml")
PAGE = Path(__file__).parent.parent / "docs" / "detection.md"

MOST = 0.9  # of the runs, or of the tampered samples
PROMPT = 0.3  # s


def markdown(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---", *["--:"] * (len(header) - 1)], *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def figures(results: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each attack and strength."""
    keys = ["attack", "strength"]
    guard = results[results["filter"] == "guard"]
    attacked = guard["detection_rate"].notna()
    guard = guard.assign(
        noticed=guard["delay"].notna().astype(float).where(attacked),
        prompt=(guard["delay"] <= PROMPT).astype(float).where(attacked),
    )
    table = guard.groupby(keys, sort=False, observed=True).agg(
        noticed=("noticed", "mean"),
        prompt=("prompt", "mean"),
        caught=("detection_rate", "mean"),
        delay=("delay", "median"),
        error=("delta_tau3", "median"),
        worst=("delta_tau3", "max"),
        coverage=("delta_coverage", "mean"),
    )
    return table.join(results.pivot_table("detection_rate", keys, "filter", observed=True))


def smallest_caught(table: pd.DataFrame) -> str:
    def smallest(shares: pd.Series) -> str:
        """The least strength from which every stronger one is caught too."""
        caught = (shares >= MOST)[::-1].cummin()
        if not caught.any():
            return "**missed**"
        strength = caught[caught].index.get_level_values("strength").min()
        return f"{strength:g}" if strength else "caught"

    columns = ["prompt", "noticed", "caught", "B_J", "D_J"]
    rows = [
        [attack, *(smallest(levels[column]) for column in columns)]
        for attack, levels in table.groupby("attack", sort=False, observed=True)
        if levels["caught"].notna().any()
    ]
    header = ["Attack", f"guard, within {PROMPT} s", "guard, at all", "guard, throughout"]
    return markdown([*header, "B_J, throughout", "D_J, throughout"], rows)


def every_strength(table: pd.DataFrame) -> str:
    rows = [
        [
            attack,
            f"{strength:g}" if strength else "-",
            percent(row.noticed),
            percent(row.caught),
            duration(row.delay),
            f"{row.error:.4f}",
            f"{row.worst:.3f}",
            percent(row.coverage),
            percent(row.B_J),
            percent(row.D_J),
        ]
        for (attack, strength), row in table.iterrows()
    ]
    header = ["Attack", "Strength", "Runs noticed", "Samples caught", "Delay", "δ error", "Worst"]
    return markdown([*header, "In band", "B_J caught", "D_J caught"], rows)


def false_alarms(results: pd.DataFrame) -> str:
    clean = results[results["attack"] == "none"]
    shares = clean.groupby("filter", observed=True)["false_alarm_rate"].agg(["mean", "max"])
    rows = [[name, *map(percent, row)] for name, row in shares.iterrows()]
    return markdown(["Detector", "Clean samples in alarm", "In the worst run"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--write", action="store_true", help=f"replace the tables in {PAGE.name}")
    write = parser.parse_args().write
    with tempfile.TemporaryDirectory() as folder:
        results = sweep(STUDY, folder)
    table = figures(results)
    blocks = [smallest_caught(table), false_alarms(results), every_strength(table)]
    print(*blocks, sep="\n\n")
    if write:
        page = PAGE.read_text(encoding="utf-8")
        for block in blocks:
            header = re.escape(block.splitlines()[0])
            page, found = re.subn(rf"^{header}(\n\|.*)*", block, page, flags=re.MULTILINE)
            if found != 1:
                raise SystemExit(f"{PAGE} has no table headed {block.splitlines()[0]}")
        PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
