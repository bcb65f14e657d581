"""Time and memory of reading, writing and reporting long recordings: python benchmarks/files.py"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RATE = 60
HOUR = 3600 * RATE


def write_inputs(folder, hours):
    """Write steady, noisy recordings of the 68-bus system's generators."""
    import numpy as np
    import pandas as pd

    import rotorwatch as rw
    from rotorwatch.formats.writer import table_writer

    names, random = list(rw.read_machines("ne68")), np.random.default_rng(0)

    def samples(first, count):
        seconds = (first + np.arange(count)) / RATE
        levels = {"u": 1.02, "phi": np.sin(seconds / 50), "p": 0.7, "q": 0.15}
        noisy = {name: level + random.normal(0, 1e-3, count) for name, level in levels.items()}
        return pd.DataFrame({"time": seconds, **noisy}).round(6)

    def write(name, rows, arrange):
        with table_writer(folder / name) as append:
            for first in range(0, rows, HOUR // 4):
                append(arrange(first, HOUR // 4))

    def by_row(first, count):
        frames = [samples(first, count).assign(generator=name) for name in names]
        return pd.concat(frames).sort_values("time", kind="stable")

    def by_column(first, count):
        columns = {}
        for name in names:
            own = samples(first, count)
            columns["Timestamp"] = pd.Timestamp("2024-03-21") + pd.to_timedelta(own["time"], "s")
            columns |= {f"{name} V [pu]": own["u"], f"{name} angle [deg]": np.degrees(own["phi"])}
            columns |= {f"{name} P [pu]": own["p"], f"{name} Q [pu]": own["q"]}
        return pd.DataFrame(columns).round(dict.fromkeys(list(columns)[1:], 6))

    write("native.csv", HOUR, by_row)
    write("historian.csv", HOUR, by_column)
    write("day.csv", hours * HOUR, samples)
    samples(0, RATE).to_csv(folder / "second.csv", index=False)


def run(*arguments):
    """Return a command's seconds, and its peak memory in MB."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "rotorwatch", *map(str, arguments), "--machines", "ne68"]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    return time.perf_counter() - start, usage.ru_maxrss / (
        1024 if sys.platform == "linux" else 2**20
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=24, help="length of the longest recording")
    hours = parser.parse_args().hours
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # A child counts its parent's memory as its own, so the parent stays small.
        writer = multiprocessing.Process(target=write_inputs, args=(folder, hours))
        writer.start()
        writer.join()
        parquet, page = ("--out", folder / "out.parquet"), ("--report", folder / "out.html")
        one = ("--generator", "G1")
        run("estimate", folder / "second.csv", *one)  # compiles, if need be
        jobs = {
            "`convert`, an hour of 16 generators, native CSV": ("convert", "native.csv", *parquet),
            "`convert`, the same with a column for each channel": (
                "convert",
                "historian.csv",
                *parquet,
            ),
            "`estimate --report`, an hour of 16 generators": ("estimate", "native.csv", *page),
            f"`estimate`, {hours} hours of one generator": ("estimate", "day.csv", *one, *parquet),
        }
        print("| Job, at 60 samples a second | Input | Output | Time | Peak memory |")
        print("|---|---:|---:|---:|---:|")
        for job, (command, file, *options) in jobs.items():
            seconds, memory = run(command, folder / file, *options)
            read, written = (path.stat().st_size / 1e6 for path in (folder / file, options[-1]))
            print(
                f"| {job} | {read:.0f} MB | {written:.1f} MB | {seconds:.1f} s | {memory:.0f} MB |"
            )


if __name__ == "__main__":
    main()
