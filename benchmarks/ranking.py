"""Run `rotorwatch rank`, and print the tables of docs/ranking.md.

python benchmarks/ranking.py [--write]    # --write also replaces the figure
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from doc_tables import DOCS, markdown, publish, wants_writing

from rotorwatch.lab.ranking import rank
from rotorwatch.report.tables import error_lines, loss_lines, overall_lines


def main():
    write = wants_writing(__doc__)
    with tempfile.TemporaryDirectory() as name:
        command = [sys.executable, "-m", "rotorwatch", "rank", "--out", name]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        ranking = rank(pd.read_parquet(Path(name) / "results.parquet"))
        if write:
            shutil.copy(Path(name) / "ranking.png", DOCS / "images" / "ranking.png")
    tables = (overall_lines(ranking), loss_lines(ranking, "guard"), error_lines(ranking))
    publish([markdown(header, rows) for header, *rows in tables], "ranking.md", write)


if __name__ == "__main__":
    main()
