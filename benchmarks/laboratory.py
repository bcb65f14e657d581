"""Measure the laboratory's accuracy and speed, and print them as Markdown.

python benchmarks/laboratory.py            # print the tables
python benchmarks/laboratory.py --write    # put them into docs/simulation.md and reproduction.md
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from doc_tables import markdown, publish, wants_writing

from rotorwatch.lab.reproduction import published_indices

TEN_THOUSAND_RUNS = """
seeds = 125
filters = "guard"
case = { name = "ne68", duration = 10, faults = "6:1:1.2" }
attack = { kind = "fdi", strengths = [1e-4, 1e-3, 0.01, 0.1, 1], window = [4, 8] }
"""


def commands(folder: Path) -> str:
    """Time whole commands. The first of them finds an empty kernel cache, and fills it."""
    (folder / "study.toml").write_text(TEN_THOUSAND_RUNS)
    environment = os.environ | {"ROTORWATCH_CACHE": str(folder / "cache")}
    rows = []
    for title, line in (
        ("`demo`, the first time ever", "demo"),
        ("`demo`, once compiled", "demo"),
        ("`reproduce`, 10 seeds", "reproduce --out paper"),
        ("`sweep`, 10,000 runs of `guard` on 501 samples", "sweep study.toml --out sweep"),
    ):
        started = time.perf_counter()
        command = [sys.executable, "-m", "rotorwatch", *line.split()]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        rows.append([title, f"{time.perf_counter() - started:.1f} s"])
    assert len(pd.read_parquet(folder / "sweep" / "results.parquet")) == 10_000
    return markdown(["Command", "Time"], rows)


def angle_errors(indices: pd.DataFrame) -> str:
    ours = indices.query("state == 'delta' and span == 'attack'")
    ours = ours.set_index(["system", "scenario", "filter"])["tau3"].unstack(sort=False)
    paper = published_indices().xs(("delta", "tau3"), level=("state", "index"))
    both = paper.add_prefix("Paper's ").join(ours.rename(columns="`{}`".format))
    rows = [[" ".join(key), *map("{:.1e}".format, row)] for key, row in both.iterrows()]
    return markdown(["Scenario", *both.columns], rows)


def main() -> None:
    write = wants_writing(__doc__)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        publish([commands(folder)], "simulation.md", write)
        indices = pd.read_csv(folder / "paper" / "indices.csv")
    publish([angle_errors(indices)], "reproduction.md", write)


if __name__ == "__main__":
    main()
