import csv
import io
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from rotorwatch.estimation.causes import SUSPECT_P, SUSPECT_Q, Kind
from rotorwatch.estimation.estimates import VALUE_COLUMNS, Estimates
from rotorwatch.io.writer import write_table
from rotorwatch.live.text_table import EstimateRows, Lines, as_table, joined


def text(batches, columns, names=("G1",), separator=","):
    return b"".join(map(bytes, Lines(names, separator)(batches, columns)))


def cells(values):
    codes = np.zeros(len(values), np.int8)
    estimates = Estimates(np.array([values]), codes.astype(np.int16), codes, codes)
    batch = EstimateRows(codes.astype(np.int32), codes.astype(np.int64), estimates)
    return list(csv.reader(io.StringIO(text([batch], ["delta", "alarm"]).decode())))


@given(st.lists(st.floats() | st.floats(-10, 10), min_size=1, max_size=40))
@example([0.0, -1e-12, 0.9999999996, -999_999_999.9999999, 1e9, -9.9999999999e307, -math.inf])
def test_any_number_comes_back_to_nine_decimals_or_nine_digits(values):
    for value, (cell, _) in zip(values, cells(values), strict=True):
        assert len(cell) < 22
        if math.isnan(value):
            assert cell == ""
        elif abs(value) < 1e5:
            assert abs(float(cell) - value) <= 5.2e-10
        elif abs(value) < 1.7e308 or math.isinf(value):
            assert math.isclose(float(cell), value, rel_tol=1e-9)


@pytest.mark.parametrize("sizes", [[4], [1, 2, 3], [700, 5000, 1, 400]])
def test_times_and_words_are_as_in_any_other_table(sizes, tmp_path):
    names, random = ["=1+1", 'a "b",\tc', "Générateur\n2", "G" * 900], np.random.default_rng(0)
    batches = [
        EstimateRows(
            random.integers(len(names), size=size, dtype=np.int32),
            random.choice([1_700_000_000_016_667, 10**15], size),
            Estimates(
                np.full((len(VALUE_COLUMNS), size), np.nan),
                random.choice([0, Kind.ZEROS | SUSPECT_P | SUSPECT_Q], size).astype(np.int16),
                *random.integers(4, size=(2, size), dtype=np.int8),
            ),
        )
        for size in sizes
    ]
    table = as_table(joined(batches), pd.CategoricalDtype(names))
    write_table(table, tmp_path / "a.tsv")
    expected = (tmp_path / "a.tsv").read_bytes().partition(b"\n")[2]
    assert text(batches, list(table), names, "\t") == expected
