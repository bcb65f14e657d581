"""Time the compilation of each controller model, and replay the plants of ../shared through them.

python benchmarks/controllers.py [--write]
"""

import os
import statistics
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from doc_tables import markdown, publish, wants_writing

sys.path.append(str(Path(__file__).parent.parent))  # the samples and the replay live with the tests

EVENTS = {"gentrip": "Unit trip", "fault": "Fault"}
RATES = {1: "1/120 s", 4: "1/30 s"}  # by the trace's samples to a step


def compile_times():
    from rotorwatch.models.library import ROLES
    from rotorwatch.models.records import pack
    from tests.models.samples import ALL, machine_with

    def seconds(role, model):
        machine, start = machine_with(role, model), time.process_time()
        pack([machine], detailed=True)
        return time.process_time() - start

    seconds("stabilizer", "pst")  # Numba's own start, which a kernel pays anyway
    rows = []
    for role in ROLES:
        times = [seconds(*pair) for pair in ALL if pair[0] == role and pair[1] != "pst"]
        rows.append([role.capitalize(), f"{statistics.median(times):.1f} s", f"{max(times):.1f} s"])
    return markdown(["Compiling one model", "Median", "Longest"], rows)


def plant_errors(folder):
    import rotorwatch as rw
    from tests.models.samples import replay_errors

    machines = rw.read_machines(folder / "fleet.dyr", raw=folder / "fleet.raw")
    columns, worst = [], {}
    for event, title in EVENTS.items():
        traces = pd.read_csv(folder / f"{event}.csv.gz")
        for samples, step in RATES.items():
            columns.append(f"{title}, {step}")
            for name, trace in traces.groupby("generator"):
                if (event, name) == ("gentrip", "G7"):  # the unit that trips
                    continue
                m = machines[f"10{name[1]}:1"]
                field = " with ".join(c.model.upper() for c in (m.exciter, m.stabilizer) if c)
                errors = replay_errors(m, trace, samples)
                for key, error in zip(
                    ((0, m.governor.model.upper()), (1, field)), errors, strict=True
                ):
                    row = worst.setdefault(key, {})
                    row[columns[-1]] = max(row.get(columns[-1], 0), error)
    rows = [
        [name, *(f"{100 * row[column]:.1f} %" if column in row else "–" for column in columns)]
        for (_, name), row in sorted(worst.items())
    ]
    return markdown(["Error against ANDES", *columns], rows)


def main():
    write = wants_writing(__doc__)
    with tempfile.TemporaryDirectory() as cache:
        os.environ["ROTORWATCH_CACHE"] = cache
        tables = [compile_times()]
        plants = Path(__file__).parents[2] / "shared" / "plants"
        tables += [plant_errors(plants)] if plants.is_dir() else []
    publish(tables, "machines.md", write)


if __name__ == "__main__":
    main()
