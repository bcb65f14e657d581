import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from rotorwatch.recording.coverage import CoverageLog
from rotorwatch.recording.table import normalise
from tests.support import reference_machines

MACHINES = reference_machines("wscc9")


def table(**changes):
    columns = {"time": [0, 0.02, 0.04], "generator": "G1", "u": 1, "phi": 0, "p": 0.7, "q": 0.2}
    return pd.DataFrame(columns | changes)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (table()[:0], "no samples"),
        (table(generator="g1x"), "no generator 'g1x'. Did you mean 'G1'"),
        (table(generator=["G1", None, "G1"]), "sample 2 names no generator"),
        (table().drop(columns="generator"), "no column 'generator'"),
        (table(time=[0, 0.04, 0.02]), "backwards for generator 'G1', from 0.04 to 0.02"),
        (table(time=[0, np.nan, 1]), "sample 2 has no time"),
        (table(time=["noon", "a", "b"]), "neither seconds nor"),
        (
            table(time=["2024-01-01T00:00:00Z", "2024-01-01T00:00:01", "2024-01-01T00:00:02"]),
            "zone",
        ),
        (table(p=["0.7", "0,7", ""]), "holds '0,7'"),
        (table(u=1 + 0j), "real numbers"),
    ],
)
def test_a_table_that_cannot_be_used_is_refused(frame, message):
    with pytest.raises(rw.InputError, match=message):
        rw.estimate(frame, MACHINES)


def test_the_callers_table_is_left_as_it_was():
    frame = table(p=["0.7", "", "0.7"]).set_axis([7, 3, 5])
    before = frame.copy()
    assert list(rw.estimate(frame, MACHINES).states.index) == [7, 3, 5]
    pd.testing.assert_frame_equal(frame, before)


def test_lost_frames_and_values_are_counted_across_pieces():
    time = np.delete(np.round(np.arange(600) / 60, 3), [100, 299, 300, 301])
    recording = normalise(table(time=time, p=np.where(time < 0.04, np.nan, 1)), MACHINES)
    log = CoverageLog()
    log.add(recording[:298])
    log.add(recording[298:])
    found = log.generators["G1"]
    assert (found.samples, found.lost_frames, found.incomplete) == (596, 4, 3)
    assert found.longest_gap == pytest.approx(4 / 60, abs=1e-3)
    assert found.interval == pytest.approx(1 / 60, rel=1e-3)
