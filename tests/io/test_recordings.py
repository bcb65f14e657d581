import numpy as np
import pandas as pd

import rotorwatch as rw
from rotorwatch.channels.recordings import read_table
from rotorwatch.io.tables import delimited
from tests.io.event import assert_is_event, event, machines, physical


def test_a_frame_with_its_time_as_the_index():
    frame = event("G1").drop(columns=["time", "generator"]).set_index(physical().stamps)
    assert_is_event(rw.read_recording(frame, machines("G1")), "G1")


def test_one_generator_is_chosen_though_the_others_have_no_machine():
    assert_is_event(rw.read_recording(event(), machines("G3"), generator="G3"), "G3")


def test_estimates_are_read_back_beside_columns_that_people_add(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 2048)
    late = event()["time"] > 1.5
    written = event()[["time", "generator"]].assign(
        **{"Delta Std": 0.01, "Eq Prime": 1.1, "Remarks": "checked", "alarm": late.astype(int)},
        cause=np.where(late, "p: frozen", ""),
        p_predicted=np.where(late, 0.8, np.nan),
    )
    written.to_csv(tmp_path / "e.csv", index=False)
    read = read_table(tmp_path / "e.csv")
    assert list(read["cause"]) == list(written["cause"])
    assert list(read["alarm"]) == list(late)
    pd.testing.assert_series_equal(read["p_predicted"], written["p_predicted"])
    assert set(read["eq_prime"]) == {1.1}
