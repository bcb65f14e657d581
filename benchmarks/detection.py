"""Measure what is caught of every attack on the 68-bus system, and print it as Markdown.

python benchmarks/detection.py            # print the tables
python benchmarks/detection.py --write    # put them into docs/measurements.md too
"""

import tempfile
from pathlib import Path

import pandas as pd
from doc_tables import markdown, publish, wants_writing

import rotorwatch as rw
from rotorwatch.report.tables import duration, percent

STUDY = Path(__file__).with_suffix(".toml")
PATIENT = "eased|gap|fades"  # in the labels of the attacks that the manual lists in full
WITH_CONTROLLERS, WITHOUT_CONTROLLERS = "ne68", "no controller data"

MOST = 0.9  # of the runs, or of the tampered samples
PROMPT = 0.3  # s
TARGETS = (
    ("10° clock step", "clock-step", 10),
    ("Current × 1.3", "scale on i", 1.3),
    ("Voltage × 1.05", "scale on v", 1.05),
    ("Frozen stream", "freeze", 0),
    ("Replay of the last 2.5 s", "replay", 2.5),
)


def figures(results: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each attack and strength."""
    keys = ["attack", "strength"]
    guard = results[results["filter"] == "guard"]
    attacked = guard["detection_rate"].notna()
    guard = guard.assign(
        noticed=guard["delay"].notna().astype(float).where(attacked),
        prompt=(guard["delay"] <= PROMPT).astype(float).where(attacked),
        held=(guard["detection_rate"] >= MOST).astype(float).where(attacked),
    )
    table = guard.groupby(keys, sort=False, observed=True).agg(
        noticed=("noticed", "mean"),
        prompt=("prompt", "mean"),
        held=("held", "mean"),
        caught=("detection_rate", "mean"),
        false=("false_alarm_rate", "mean"),
        delay=("delay", "median"),
        error=("delta_tau3", "median"),
        worst=("delta_tau3", "max"),
        coverage=("delta_coverage", "mean"),
    )
    return table.join(results.pivot_table("detection_rate", keys, "filter", observed=True))


def targets(table: pd.DataFrame) -> str:
    rows = [
        [title, *map(percent, table.loc[(attack, strength), ["prompt", "held"]])]
        for title, attack, strength in TARGETS
    ]
    return markdown(["Attack", f"Runs with an alarm within {PROMPT} s", "Runs that hold it"], rows)


def smallest(shares: pd.Series) -> str:
    """Return the least strength from which every stronger one is caught too."""
    caught = (shares >= MOST)[::-1].cummin()
    if not caught.any():
        return "**missed**"
    strength = caught[caught].index.get_level_values("strength").min()
    return f"{strength:g}" if strength else "caught"


def smallest_caught(table: pd.DataFrame, bare: pd.DataFrame) -> str:
    columns = {
        f"Within {PROMPT} s": table["prompt"],
        "At all": table["noticed"],
        "Throughout": table["caught"],
        "Throughout, no controller data": bare["caught"],
        "B_J, throughout": table["B_J"],
        "D_J, throughout": table["D_J"],
    }
    rows = [
        [attack, *(smallest(shares.loc[attack]) for shares in columns.values())]
        for attack in table["caught"].dropna().index.unique("attack")
    ]
    return markdown(["Attack", *columns], rows)


def every_strength(table: pd.DataFrame) -> str:
    rows = [
        [
            attack,
            f"{strength:g}" if strength else "-",
            *map(percent, (row.noticed, row.caught)),
            duration(row.delay),
            f"{row.error:.4f}",
            f"{row.worst:.3f}",
            *map(percent, (row.coverage, row.false, row.B_J, row.D_J)),
        ]
        for (attack, strength), row in table.iterrows()
    ]
    header = ["Attack", "Strength", "Runs noticed", "Samples caught", "Delay", "δ error", "Worst"]
    return markdown([*header, "In band", "False alarms", "B_J caught", "D_J caught"], rows)


def false_alarms(results: pd.DataFrame) -> str:
    clean = results[results["attack"] == "none"]
    shares = clean.groupby("filter", observed=True)["false_alarm_rate"].agg(["mean", "max"])
    rows = [[name, *map(percent, row)] for name, row in shares.iterrows()]
    return markdown(["Detector", "Clean samples in alarm", "In the worst run"], rows)


def main() -> None:
    write = wants_writing(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        cases = dict(iter(rw.sweep(STUDY, folder).groupby("case", observed=True)))
    table, bare = figures(cases[WITH_CONTROLLERS]), figures(cases[WITHOUT_CONTROLLERS])
    tables = [
        targets(table),
        smallest_caught(table, bare),
        false_alarms(cases[WITH_CONTROLLERS]),
        every_strength(table[table.index.get_level_values("attack").str.contains(PATIENT)]),
    ]
    print(every_strength(table), end="\n\n")
    publish(tables, "measurements.md", write)


if __name__ == "__main__":
    main()
