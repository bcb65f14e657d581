import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rotorwatch as rw
from rotorwatch.detection.neighbours.check import NeighbourCheck
from rotorwatch.estimation import causes
from rotorwatch.estimation.settings import Settings
from rotorwatch.pipeline import recorded
from rotorwatch.pipeline.stages import Pipeline
from tests.detection.neighbours import grids
from tests.support import machine_path

KNOWN = grids.machines("wscc9")


@pytest.fixture(scope="module")
def rows():
    return grids.forged(grids.recording("wscc9"), "clock-drift", 2, "G2", "wscc9")


@pytest.fixture(scope="module")
def whole(rows):
    states = rw.estimate(rows, KNOWN).states
    assert grids.in_alarm(states) == {"G2"}
    return states


def assert_same(states, whole):
    for column in ("delta", "delta_std", "alarm"):
        np.testing.assert_allclose(states[column].sort_index(), whole[column], atol=1e-6)


def in_chunks(rows, size):
    pipeline, states = Pipeline(KNOWN, Settings(neighbours=True)), []
    chunks = (rows.iloc[start : start + size] for start in range(0, len(rows), size))
    pipeline.run_recording(chunks, [lambda block: states.append(block.states)])
    return pd.concat(states), pipeline.remarks


def test_clean_data_gives_the_numbers_of_one_generator_alone():
    clean = grids.recording("wscc9")
    own, estimator = clean[clean.generator == "G2"], rw.Estimator(KNOWN["G2"])
    steps = [estimator.step(*row) for row in own[["time", *grids.CHANNELS]].to_numpy().tolist()]
    states = rw.estimate(clean, KNOWN).states.loc[own.index]
    for column in ("delta", "delta_std", "alarm"):
        assert [getattr(step, column) for step in steps] == states[column].tolist()


def test_no_later_sample_is_used(rows, whole):
    early = rows.time < 30.07
    assert_same(rw.estimate(rows[early], KNOWN).states, whole[early])


@pytest.mark.parametrize("order", [["time"], ["generator", "time"]])
@pytest.mark.parametrize("size", [301, 10_000])
def test_neither_the_order_nor_the_chunks_matter(rows, whole, order, size):
    shuffled = rows.sample(frac=1, random_state=0).sort_values(order, kind="stable")
    states, remarks = in_chunks(shuffled, size)
    assert_same(states, whole)
    assert not remarks


def test_with_timestamps_the_first_row_does_not_matter(rows):
    stamped = rows[(rows.generator != "G1") | (rows.time > 0.09)]
    stamped = stamped.assign(time=pd.Timestamp("2024-03-01") + pd.to_timedelta(stamped.time, "s"))
    by_name = stamped.sort_values("generator", kind="stable")
    assert_same(rw.estimate(by_name, KNOWN).states, rw.estimate(stamped, KNOWN).states)


def test_a_remark_says_when_the_order_does_not_fit_in_memory(rows, whole, monkeypatch):
    monkeypatch.setattr(recorded, "MOST_HELD", 600)
    states, remarks = in_chunks(rows, 301)
    assert_same(states, whole)
    assert not remarks
    _, [remark] = in_chunks(rows.sort_values("generator", kind="stable"), 301)
    assert "were not checked against the other generators" in remark.text


@pytest.mark.parametrize(("delay", "wrong_clock"), [(0, 0), (1.2, 0), (0, 3600), (0, -3600)])
def test_live_rows_wait_for_a_late_stream_but_not_for_a_wrong_clock(delay, wrong_clock):
    rows = grids.forged(grids.recording(), "clock-drift", 2, ["G2", "G5"])
    known, odd = grids.machines(), rows.generator.isin(["G4", "G5"])
    arrival = rows.time + delay * odd
    rows["time"] += wrong_clock * (rows.generator == "G4")
    check = NeighbourCheck(known)
    batches = [batch for _, batch in rows.groupby((arrival * 10).round())]
    found = [check.take_live(*grids.arrays(batch, known)) for batch in batches]
    live = grids.with_findings(pd.concat(batches), np.concatenate(found))
    assert grids.in_alarm(live) == {"G2", "G5"}
    assert (live.time[live.alarm] > grids.WINDOW[0]).all()


def test_working_ahead_changes_no_finding(rows):
    random = np.random.default_rng(0)
    kept = [time for time in rows.time.unique() if time < 1 or random.random() > 0.1]
    rows = rows[rows.time.isin(kept)]
    check, found, ahead = NeighbourCheck(KNOWN), [], 0
    for _, batch in rows.groupby("time"):
        found.append(check.take_live(*grids.arrays(batch, KNOWN)))
        before = check.apart
        check.work_ahead()
        ahead += not np.array_equal(before, check.apart, equal_nan=True)
    recorded = NeighbourCheck(KNOWN).take_recorded(*grids.arrays(rows, KNOWN))
    assert ahead > 20 and not check.late_rows and recorded["cause"].any()
    for name in recorded.dtype.names:
        np.testing.assert_array_equal(np.concatenate(found)[name], recorded[name])


def test_live_rows_whose_clocks_all_go_back_are_checked_again(rows):
    check = NeighbourCheck(KNOWN)
    batches = [grids.arrays(batch, KNOWN) for _, batch in rows.groupby(rows.time // 0.5)]
    first, second = ([check.take_live(*b)["cause"].any() for b in batches] for _ in range(2))
    assert any(first)
    assert first == second


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(600, 3000), st.sampled_from(grids.CHANNELS), st.floats())))
def test_wild_values_from_one_generator_never_blame_another(rows, changes):
    index, time, channels = grids.arrays(grids.recording("wscc9"), KNOWN)
    channels = {name: values.copy() for name, values in channels.items()}
    for row, name, value in changes:
        channels[name][row - row % 3 : row + 90 : 3] = value
    found = NeighbourCheck(KNOWN).take_recorded(index, time, channels)
    assert not found["cause"][index > 0].any()


def test_a_drift_is_worded_with_its_rate():
    codes = causes.drift_codes(np.array([0.26, -1.02, 37.5, 1e4]))
    assert codes.max() < 2**15
    words = [causes.describe(code).split()[5] for code in codes.tolist()]
    assert words == ["+0.3°", "-1°", "+38°", "+500°"]
    assert causes.channels(codes[0]) == ("phi",)


def test_the_flag_turns_the_check_off(cli, rows, tmp_path):
    rows[rows.time < grids.WINDOW[1]].to_csv(tmp_path / "hit.csv", index=False)
    command = ("estimate", tmp_path / "hit.csv", "--machines", machine_path("wscc9"), "--json")
    assert "the clock drifts by +2" in json.dumps(json.loads(cli(*command).out))
    assert cli(*command, "--fail-on-alarm", "--no-neighbours").code == 0
