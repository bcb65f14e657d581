"""Measure the laboratory's accuracy and speed, and print them as Markdown.

python benchmarks/laboratory.py            # print the tables
python benchmarks/laboratory.py --write    # put them into docs/laboratory.md and reproduction.md
"""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from functools import partial
from pathlib import Path

import pandas as pd
from doc_tables import markdown, publish, wants_writing

import rotorwatch as rw
from rotorwatch.study.paper import SYSTEMS, published_indices

DATA = Path(__file__).parent.parent / "tests" / "data"
TEN_THOUSAND_RUNS = """
seeds = 125
filters = "guard"
case = { name = "ne68", duration = 10, faults = "6:1:1.2" }
attack = { kind = "fdi", strengths = [1e-4, 1e-3, 0.01, 0.1, 1], window = [4, 8] }
"""


def simulator() -> str:
    rows = []
    for system in SYSTEMS:
        run = partial(rw.simulate, system.case, faults=[system.fault], duration=system.duration)
        reference = pd.read_csv(DATA / f"{system.case}.csv.gz")
        both = run().merge(reference, on=["time", "generator"])
        assert len(both) == len(reference)
        delta, omega = (abs(both[f"{x}_x"] - both[f"{x}_y"]).max() for x in ("delta", "omega"))
        seconds = min(timeit.repeat(run, number=1, repeat=3))
        title = f"`{system.case}`, {system.duration:g} s"
        rows.append([title, f"{delta:.4f} rad", f"{omega:.1e} pu", f"{seconds:.2f} s"])
    return markdown(["Case", "Largest difference in δ", "In ω", "Time"], rows)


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
        publish([simulator(), commands(folder)], "laboratory.md", write)
        indices = pd.read_csv(folder / "paper" / "indices.csv")
    publish([angle_errors(indices)], "reproduction.md", write)


if __name__ == "__main__":
    main()
