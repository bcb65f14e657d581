"""Run `rotorwatch rank`, and print its table for docs/studies.md.

python benchmarks/ranking.py [--write]
"""

import subprocess
import sys
import tempfile
from operator import attrgetter
from pathlib import Path

import pandas as pd
from doc_tables import markdown, publish, wants_writing

from rotorwatch.report.tables import fixed, percent

HEADER = ["Filter", "Error", "Best detector", "ROC area", "Caught at 1 %", "Alarms in events"]
shares = attrgetter("detection_rate", "event_alarm_rate")


def main():
    write = wants_writing(__doc__)
    with tempfile.TemporaryDirectory() as name:
        command = [sys.executable, "-m", "rotorwatch", "rank", "--out", name]
        subprocess.run(command, check=True, stdout=sys.stderr)
        order = pd.read_csv(Path(name) / "ranking.csv")[["filter", "ratio"]]
        best = pd.read_csv(Path(name) / "detectors.csv").drop_duplicates("filter")
    rows = [
        [f"`{r.filter}`", f"{r.ratio:.2f}", r.detector, fixed(r.auc), *map(percent, shares(r))]
        for r in order.merge(best, on="filter").itertuples()
    ]
    publish([markdown(HEADER, rows)], "studies.md", write)


if __name__ == "__main__":
    main()
