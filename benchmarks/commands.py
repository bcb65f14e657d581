"""Time whole commands, start-up included, and measure their memory.

python benchmarks/commands.py [--write]    # needs 7 GB of temporary files
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from doc_tables import markdown, publish, wants_writing

RATE = 60
HOUR = 3600 * RATE
PIECE = HOUR // 4


def write_inputs(folder):
    """Write steady, noisy recordings of the 68-bus system's generators."""
    import numpy as np
    import pandas as pd

    import rotorwatch as rw
    from rotorwatch.io.writer import table_writer

    names, random = list(rw.read_machines("ne68")), np.random.default_rng(0)

    def samples(first, count=PIECE):
        seconds = (first + np.arange(count)) / RATE
        levels = {"u": 1.02, "phi": np.sin(seconds / 50), "p": 0.7, "q": 0.15}
        noisy = {name: level + random.normal(0, 1e-3, count) for name, level in levels.items()}
        return pd.DataFrame({"time": seconds, **noisy}).round(6)

    def by_row(first):
        frames = [samples(first).assign(generator=name) for name in names]
        return pd.concat(frames).sort_values("time", kind="stable")

    def by_column(first):
        columns = {}
        for name in names:
            own = samples(first)
            columns["Timestamp"] = pd.Timestamp("2024-03-21") + pd.to_timedelta(own["time"], "s")
            columns |= {f"{name} V [pu]": own["u"], f"{name} angle [deg]": np.degrees(own["phi"])}
            columns |= {f"{name} P [pu]": own["p"], f"{name} Q [pu]": own["q"]}
        return pd.DataFrame(columns).round(dict.fromkeys(list(columns)[1:], 6))

    files = {"hour": (1, by_row), "ten": (10, by_row), "wide": (1, by_column), "day": (24, samples)}
    for name, (hours, arrange) in files.items():
        with table_writer(folder / f"{name}.csv") as append:
            for first in range(0, hours * HOUR, PIECE):
                append(arrange(first))
    samples(0, 20 * RATE).to_csv(folder / "small.csv", index=False)


def run(arguments, folder):
    """Return a command's seconds, and its peak memory in MB."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "rotorwatch", *arguments.split()]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder, **quiet).pid, 0)
    if status:
        sys.exit(f"failed: rotorwatch {arguments}")
    return time.perf_counter() - start, usage.ru_maxrss / 2 ** (
        10 if sys.platform == "linux" else 20
    )


def main():
    write = wants_writing(__doc__)
    known, parquet, one = "--machines ne68", "--out out.parquet", "--generator G1"
    jobs = [  # the last figure is how many runs the best is taken from
        ("`--help`", "--help", 5),
        ("`estimate`, 20 s of one generator", f"estimate small.csv {known} {one} --out out.csv", 5),
        ("`estimate`, an hour of 16 generators", f"estimate hour.csv {known} {parquet}", 1),
        ("The same, ten hours", f"estimate ten.csv {known} {parquet}", 1),
        ("The hour, with a column for each channel", f"estimate wide.csv {known} {parquet}", 1),
        ("The hour, to an HTML report", f"estimate hour.csv {known} --report out.html", 1),
        ("`estimate`, a day of one generator", f"estimate day.csv {known} {one} {parquet}", 1),
        ("`convert`, an hour of 16 generators", f"convert hour.csv {known} {parquet}", 1),
    ]
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        # A child counts its parent's memory as its own, so the parent stays small.
        writer = multiprocessing.Process(target=write_inputs, args=(Path(folder),))
        writer.start()
        writer.join()
        for title, arguments, runs in jobs:
            seconds, memory = min(run(arguments, folder) for _ in range(runs))
            rows.append([title, f"{seconds:.{2 if seconds < 2 else 1}f} s", f"{memory:.0f} MB"])
            for output in Path(folder).glob("out.*"):
                output.unlink()
    publish([markdown(["Command", "Time", "Peak memory"], rows)], "measurements.md", write)


if __name__ == "__main__":
    main()
