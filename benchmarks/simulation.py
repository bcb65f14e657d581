"""Measure the simulator's accuracy and speed, and print them as Markdown.

python benchmarks/simulation.py            # print the tables
python benchmarks/simulation.py --write    # put them into docs/simulation.md
"""

import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from commands import run
from doc_tables import markdown, publish, wants_writing
from large_grid import BUSES, UNITS, write_grid

import rotorwatch as rw
from rotorwatch.lab.reproduction import SYSTEMS

DATA = Path(__file__).parent.parent / "tests" / "data"


def paper_faults() -> str:
    rows = []
    for system in SYSTEMS:
        simulate = partial(
            rw.simulate, system.case, faults=[system.fault], duration=system.duration
        )
        reference = pd.read_csv(DATA / f"{system.case}.csv.gz")
        both = simulate().merge(reference, on=["time", "generator"])
        assert len(both) == len(reference)
        delta, omega = (abs(both[f"{x}_x"] - both[f"{x}_y"]).max() for x in ("delta", "omega"))
        seconds = min(timeit.repeat(simulate, number=1, repeat=3))
        title = f"`{system.case}`, {system.duration:g} s"
        rows.append([title, f"{delta:.4f} rad", f"{omega:.1e} pu", f"{seconds:.2f} s"])
    return markdown(["Case", "Largest difference in δ", "In ω", "Time"], rows)


def large_grid(folder: Path) -> str:
    """Time whole commands, from reading the PSS/E files to writing the truth and the recording."""
    write_grid(folder / "grid.raw", folder / "grid.dyr")
    command = "simulate grid.dyr --raw grid.raw --duration 10 --fault 820:1:1.08 --trip 820:821"
    command += " --truth truth.parquet --out recording.parquet"
    rows = []
    for title, flags in (
        ("A fault and a line trip", ""),
        ("The same, through M-class PMUs", "--pmu M --rate 30"),
    ):
        seconds, megabytes = run(f"{command} {flags}", folder)
        truth = pd.read_parquet(folder / "truth.parquet")
        spread = truth.groupby("time").omega.agg(np.ptp)
        if truth.generator.nunique() != UNITS or not spread.iloc[-1] < spread.max() / 3:
            sys.exit("the grid did not swing and settle")
        rows.append([title, f"{seconds:.1f} s", f"{megabytes:.0f} MB"])
    return markdown([f"10 s of {BUSES:,} buses and {UNITS} units", "Time", "Peak memory"], rows)


def main() -> None:
    write = wants_writing(__doc__)
    publish([paper_faults()], "simulation.md", write)
    with tempfile.TemporaryDirectory() as folder:
        publish([large_grid(Path(folder))], "simulation.md", write)


if __name__ == "__main__":
    main()
