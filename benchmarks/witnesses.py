"""Time `estimate` with other PMUs on large grids, through a fault, a line trip and forgeries.

Each grid has 2.5 other PMUs for each generator, at 30 samples a second. Power flows named on the
command line, such as MATPOWER's case_ACTIVSg2000.m, are measured after the generated ones.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from doc_tables import markdown, publish
from large_grid import write_grid

import rotorwatch as rw
from rotorwatch.io.grids.cases import case_file_text
from rotorwatch.network.placement import placement_text

SIDES = (20, 40)
DURATION, RATE, WINDOW = 30.0, 30, (10.0, 20.0)
FORGED = 0.05  # of the generators, whose clocks drift
HEADER = ["Grid", "Buses", "Generators", "Other PMUs", "CPU for 30 s", "Memory", "Seen", "Blamed"]


def placement(case) -> list[dict]:
    """The plants' high sides, then whole substations, those of the plants first."""
    plants, wanted = rw.place_pmus(case, "plants"), round(2.5 * len(case.running))
    rank = np.random.default_rng(0).permutation(max(case.buses) + 1)
    near = {pmu["bus"] for pmu in plants}
    rest = [pmu for pmu in rw.place_pmus(case, "grid") if pmu not in plants]
    return [*plants, *sorted(rest, key=lambda p: (p["bus"] not in near, rank[p["bus"]]))][:wanted]


def measure(name: str, case, folder: Path) -> list[str]:
    pmus, machines = placement(case), case.machines()
    fed = {machine.bus for machine in case.running}
    line = next(p for p in reversed(pmus) if p["to"] not in fed and p["bus"] not in fed)
    events = {"faults": [(line["bus"], 5, 5.1, 0.02)], "trips": [(line["bus"], line["to"])]}
    truth = rw.simulate(case, duration=DURATION, rate=RATE, pmus=pmus, **events)
    errors = {"noise": 0.1, "ratio_error": 0.003, "phase_error": 0.15}
    recording = rw.measure(truth, machines, channels=(), **errors)
    forged = [machine.name for machine in case.running][:: round(1 / FORGED)]
    drifting = recording["generator"].isin(forged) & recording["time"].between(*WINDOW)
    recording.loc[drifting, "phi"] += np.radians(recording["time"][drifting] - WINDOW[0])
    recording.to_parquet(folder / "in.parquet")
    (folder / "case.toml").write_text(case_file_text(case))
    (folder / "pmus.toml").write_text(placement_text(pmus))
    command = "estimate in.parquet --machines case.toml --grid case.toml --pmus pmus.toml --json"
    with (folder / "summary.json").open("w") as out:
        arguments = [sys.executable, "-m", "rotorwatch", *command.split(), "--out", "out.parquet"]
        _, status, usage = os.wait4(subprocess.Popen(arguments, cwd=folder, stdout=out).pid, 0)
    if status:
        raise SystemExit("the estimate failed")
    sites = json.loads((folder / "summary.json").read_text())["sites"]
    alarms = {site["name"]: site["alarms"] for site in sites if site["alarms"]}
    named = {site for site, own in alarms.items() if any("set aside" in a["cause"] for a in own)}
    return [
        name,
        *(f"{count:,}" for count in (len(case.buses), len(case.running), len(pmus))),
        f"{usage.ru_utime + usage.ru_stime:.0f} s",
        f"{usage.ru_maxrss / 1024:,.0f} MB",
        f"{len(alarms.keys() & forged)} of {len(forged)}",
        str(len(named - set(forged))),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("grids", nargs="*", type=Path, help="further power flows")
    parser.add_argument("--write", action="store_true", help="replace the table in docs/")
    arguments, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for side in SIDES:
            write_grid(folder / "grid.raw", folder / "grid.dyr", side)
            case = rw.load_case(folder / "grid.dyr", raw=folder / "grid.raw")
            rows.append(measure("Generated mesh", case, folder))
        rows += [measure(path.stem, rw.load_case(path), folder) for path in arguments.grids]
    publish([markdown(HEADER, rows)], "witnesses.md", arguments.write)


if __name__ == "__main__":
    main()
