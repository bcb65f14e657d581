import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rotorwatch import InputError, score
from rotorwatch.lab.scoring import detection

STATES = ["delta", "omega", "eq_prime", "ed_prime"]


def table(time, **columns):
    return pd.DataFrame({"time": time, "generator": "G1", **columns})


@pytest.fixture
def truth():
    return table([0.0, 1.0, 2.0, 3.0], **dict.fromkeys(STATES, 1.0))


@pytest.fixture
def estimates(truth):
    return truth.assign(delta=[1.3, 0.6, 1.0, 1.0], delta_std=0.18, alarm=[0, 0, 1, 0])


@pytest.fixture
def recording(truth):
    return table(truth.time, delta=[2.0, 0.5, 0.0, 1.0], tampered=[0, 1, 1, 0])


def test_equations_43_to_45_worked_by_hand(estimates, truth, recording):
    found = score(estimates, truth, recording=recording).loc["G1"]
    assert found.delta_tau1 == pytest.approx(math.sqrt((0.15**2 + 0.8**2) / 3))
    assert found.delta_tau2 == pytest.approx(math.sqrt(0.25 / 2.25))
    assert found.delta_tau3 == pytest.approx(0.25)
    assert found.delta_coverage == 0.75
    assert (found.detection_rate, found.false_alarm_rate, found.delay) == (0.5, 0, 1)
    assert found.omega_tau3 == 0
    assert math.isnan(found.omega_tau1)


def test_a_window_leaves_out_its_end(estimates, truth):
    found = score(estimates, truth, window=(1, 3)).loc["G1"]
    assert found.delta_tau3 == pytest.approx(0.4 / math.sqrt(2))
    assert found.detection_rate == 0.5


def test_tau1_is_empty_when_every_measurement_is_zero(estimates, truth, recording):
    found = score(estimates, truth, recording=recording.assign(delta=0.0)).loc["G1"]
    assert math.isnan(found.delta_tau1)
    assert found.delta_tau2 == pytest.approx(0.25)


def test_whole_turns_count_only_when_they_are_gained_on_the_way(truth):
    turned = truth.assign(delta=1 + 4 * np.pi, alarm=0)
    assert score(turned, truth).delta_tau3["G1"] == pytest.approx(0)
    slipped = truth.assign(delta=1 + 2 * np.pi * np.array([0, 0, 0, 1]), alarm=0)
    assert score(slipped, truth).delta_tau3["G1"] == pytest.approx(np.pi)


def test_a_lost_estimate_is_not_left_out(estimates, truth):
    assert score(estimates.assign(omega=[1, np.nan, 1, 1]), truth).omega_tau3["G1"] == math.inf


def test_rows_are_matched_by_generator_and_time(estimates, truth):
    finer = table(np.arange(7) / 2 + 1e-5, **dict.fromkeys(STATES, (1.0, 9, 1, 9, 1, 9, 1)))
    mixed = pd.concat([finer.assign(generator="G2", delta=5.0), finer]).iloc[::-1]
    pd.testing.assert_frame_equal(score(estimates, mixed), score(estimates, truth))


def test_timestamps_score_as_seconds_do(estimates, truth, recording):
    start = pd.Timestamp("2025-03-01 12:00", tz="UTC")
    tables = (estimates, truth, recording)
    dated = [t.assign(time=start + pd.to_timedelta(t.time, "s")) for t in tables]
    pd.testing.assert_frame_equal(
        score(*dated[:2], recording=dated[2], window=(1, 3)),
        score(estimates, truth, recording=recording, window=(1, 3)),
    )


def test_the_papers_detectors_use_a_given_or_calibrated_threshold(estimates, recording):
    run = estimates.assign(residual=[0.1, 1.1, 1.3, 0.1], correction=[0.1, 1.1, 1.3, 0.1])
    clean = run.assign(residual=1.0, correction=1.0)
    asked = {"estimates": run, "recording": recording}
    columns = ["threshold", "detection_rate"]
    assert list(score(**asked, detector="residual", clean=clean).loc["G1", columns]) == [1.2, 0.5]
    assert list(score(**asked, detector="correction", clean=clean).loc["G1", columns]) == [1, 1]
    assert score(**asked, detector="residual", threshold=2.1).detection_rate["G1"] == 0


@given(st.lists(st.tuples(st.booleans(), st.booleans()), min_size=1, max_size=40))
def test_detection_equals_a_counting_loop(flags):
    alarm, tampered = np.array(flags).T
    time = 0.4 * np.arange(len(flags))
    hits = [k for k in range(len(flags)) if tampered[k]]
    clean = [k for k in range(len(flags)) if not any(0 <= k - hit <= 2 for hit in hits)]
    raised = [k for k in range(hits[0], hits[-1] + 1) if alarm[k]] if hits else []
    expected = [
        np.mean(alarm[hits]) if hits else np.nan,
        np.mean(alarm[clean]) if clean else np.nan,
        0.4 * (raised[0] - hits[0]) if raised else np.nan,
    ]
    np.testing.assert_allclose(list(detection(time, alarm, tampered).values()), expected)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda t: None, {}, "nothing to score against"),
        (lambda t: t, {"window": (2, 9)}, "outside the estimates"),
        (lambda t: t[:2], {}, "no sample at 2 s"),
        (lambda t: t[:0], {}, "no rows"),
        (lambda t: t.assign(generator="G2"), {}, "no generator 'G1'"),
        (lambda t: t.drop(columns="delta"), {}, "'delta' is missing"),
        (lambda t: t, {"detector": "residul"}, "Did you mean 'residual'"),
        (lambda t: t, {"detector": "residual"}, "threshold or a clean run"),
        (lambda t: t, {"detector": "residual", "threshold": 1}, "ckf and rckf"),
        (lambda t: t, {"threshold": 1}, "is for the detector"),
    ],
)
def test_bad_requests_are_named(estimates, truth, change, options, words):
    with pytest.raises(InputError, match=words):
        score(estimates, change(truth), **options)
