"""Paths and data that tests share."""

import os
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

from rotorwatch._base.schema import read_toml
from rotorwatch.models.parameters import MachineFile

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
SHARED = ROOT.parent / "shared"
FIELD = Path(os.environ.get("ROTORWATCH_FIELD") or SHARED / "field")  # for the benchmarks

needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the field recordings and format samples are not in ../shared"
)


def machine_path(case):
    packaged = ROOT / "src" / "rotorwatch" / "network" / "cases" / f"{case}.toml"
    return packaged if packaged.exists() else DATA / f"{case}.toml"


@cache
def reference_machines(case):
    return read_toml(machine_path(case), MachineFile).machines()


def reference_trace(case):
    return _read_trace(case).copy()


@cache
def _read_trace(case):
    return pd.read_csv(DATA / f"{case}.csv.gz")
