import numpy as np
import pandas as pd
import pytest

from rotorwatch.analysis.activity import ActivityLog, modes_in_words
from rotorwatch.estimation.rows import DISTURBANCE_WORDS
from rotorwatch.live.events import Disturbances
from rotorwatch.report.event_verdict import about_rating, finding

# Two generators at 10 samples a second. A has a fault, its reclosure and a later step; B the fault.
CODES = np.zeros((100, 2), np.int8)
CODES[10:13], CODES[18:20, 0], CODES[60:65, 0] = 3, 4, 2
INDEX, TENTHS = np.tile(np.arange(2, dtype=np.int32), 100), np.repeat(np.arange(100), 2)


@pytest.mark.parametrize("pieces", [1, 7, 200])
def test_a_file_and_a_stream_find_the_same_disturbances_however_the_rows_come(pieces):
    table = pd.DataFrame({"time": TENTHS / 10, "generator": np.array(["A", "B"])[INDEX]})
    table["disturbance"] = np.array(DISTURBANCE_WORDS)[CODES.ravel()]
    table["mode"] = np.where(TENTHS < 90, "tracking", "offline")
    noticed = []
    log, live = ActivityLog(), Disturbances("AB", lambda who, time: noticed.extend(who))
    for rows in np.array_split(np.arange(200), pieces):
        log.add(table.iloc[rows])
        live.add(INDEX[rows], 10**15 + 10**5 * TENTHS[rows], CODES.ravel()[rows])
    assert log.disturbances().to_numpy().tolist() == [
        ["A", 1.0, 1.9, 5, DISTURBANCE_WORDS[4]],
        ["B", 1.0, 1.2, 3, DISTURBANCE_WORDS[3]],
        ["A", 6.0, 6.4, 5, DISTURBANCE_WORDS[2]],
    ]
    assert noticed == [0, 1, 0]
    assert [entry["generators"] for entry in live.log] == [["A", "B"], ["A"]]
    assert modes_in_words(log.modes("B")) == "tracking 90.0 %, offline 10.0 % (no current flows)"


def test_the_likeliest_wrong_value_is_named_once():
    assert finding("It departs.", "h") == "It departs. The likeliest wrong value is h."
    assert finding("Check h.", "h") == "Check h."


def test_only_a_seeming_overload_is_explained():
    assert "163 MW" in about_rating(1.63, 100)
    assert about_rating(1.0, 100) == about_rating(np.nan, 100) == ""
