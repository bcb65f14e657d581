import math

import numpy as np
import pytest

import rotorwatch as rw
from tests.estimation import reference
from tests.estimation.recordings import BARE, STATES, changed, during, observed, rms
from tests.estimation.stone_soup import run_stone_soup

SHAFT = ("delta", "omega")


@pytest.fixture(scope="module")
def forged():
    """G1 of the 9-bus system through its fault, then two seconds of false data."""
    _, recording, machines = observed("wscc9", "G1", (*SHAFT, "tm", "ef"))
    recording = rw.attack(recording[:300], machines, "fdi", strength=0.01, window=(3, 5))
    return recording, changed(machines, **BARE)["G1"]


def huber(standardised, c=1.5):
    return min(1, c / abs(standardised))


@pytest.mark.parametrize(
    ("options", "weight"),
    [
        ({"filter": "ckf"}, lambda r, v: 1.0),
        ({"filter": "rckf"}, lambda r, v: huber(r / math.sqrt(v))),
        ({"filter": "rckf", "huber_c": 0.7}, lambda r, v: huber(r / math.sqrt(v), 0.7)),
        ({"filter": "rckf", "as_printed": True}, lambda r, v: huber(r / v)),
        ({"filter": "rckf", "weight": lambda s: 1 / (1 + s * s)}, lambda r, v: 1 / (1 + r * r / v)),
    ],
    ids=["ckf", "rckf", "own C", "as printed", "own weight"],
)
def test_the_kernel_matches_the_slow_reference(forged, options, weight):
    states = rw.estimate(*forged, **options).states[1:]
    _, steps = reference.run(*forged, weight)
    np.testing.assert_allclose(states[STATES], [step.mean for step in steps], rtol=0, atol=1e-9)
    deviations = [np.sqrt(np.diag(step.cov)) for step in steps]
    np.testing.assert_allclose(states[[f"{s}_std" for s in STATES]], deviations, rtol=1e-6)


def test_ckf_agrees_with_stone_soup(forged):
    theirs = run_stone_soup(reference.Model(forged[1]), *reference.run(*forged))
    ours = rw.estimate(*forged, "ckf").states[STATES][1:]
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-8)


@pytest.mark.parametrize("filter", ["ckf", "rckf"])
def test_p_and_q_serve_where_there_is_no_shaft_sensor(filter):
    truth, recording, machines = observed("wscc9")
    states = rw.estimate(recording, machines, filter).states
    assert rms(states, truth, "delta") < 0.02
    assert rms(states, truth, "omega") < 8e-4


def test_zeros_make_the_ckf_run_away_as_a_result_and_not_the_rckf():
    truth, recording, machines = observed("wscc9", "G1", SHAFT)
    zeros = rw.attack(recording, machines, "dos", strength=1, window=(4, 12))
    plain, robust = (rw.estimate(zeros, machines, name).states for name in ("ckf", "rckf"))
    assert np.isfinite(plain[STATES]).all(axis=None)
    assert rms(plain, truth, "omega") > 100 * rms(robust, truth, "omega")


@pytest.fixture(scope="module")
def calm():
    _, recording, machines = observed("wscc9", "G1", SHAFT)
    clean = recording[during(recording, 10)]
    return clean, rw.attack(clean, machines, "fdi", strength=0.1, window=(15, 17)), machines


class TestIdentification:
    def test_the_first_seconds_calibrate_it_and_raise_no_alarm(self, calm):
        _, attacked, machines = calm
        states = rw.estimate(attacked, machines, "ckf").states
        assert states.alarm[during(states, 10, 15)].mean() < 0.02
        assert not rw.estimate(attacked, machines, "ckf", calibration=8).states.alarm[:400].any()

    def test_it_flags_the_share_of_false_data_that_the_manual_gives(self):
        """That is 85 %, and no limit of 90 % can hold.

        The injection is drawn around zero, so some samples move the estimate no more than noise
        does. Over 40 seeds the share is 71 to 97 %. Its mean is 88 % even with no margin on D_J.
        """
        shares = []
        for seed in range(40):
            _, recording, machines = observed("wscc9", "G1", SHAFT, seed)
            clean = recording[during(recording, 10)]
            hit = rw.attack(clean, machines, "fdi", strength=0.1, window=(15, 17), seed=seed)
            states = rw.estimate(hit, machines, "ckf").states
            shares.append(states.alarm[during(states, 15, 17)].mean())
        assert np.mean(shares) == pytest.approx(0.85, abs=0.01)
        assert min(shares) > 0.7

    def test_a_fault_in_the_calibration_is_remarked_on(self, forged, calm):
        (remark,) = rw.estimate(*forged, "ckf").fits["G1"].remarks
        assert "while the threshold D_J was being learned" in remark
        assert not rw.estimate(*forged, "ckf", calibration=1).fits["G1"].remarks
        assert not rw.estimate(calm[1], calm[2], "ckf").fits["G1"].remarks

    def test_a_given_threshold_is_equation_42(self, calm):
        states = rw.estimate(calm[1], calm[2], "ckf", threshold=0.003).states[20:]
        assert 0 < states.alarm.sum() < len(states)
        assert (states.alarm == (states.correction > 0.003)).all()

    def test_a_clean_recording_calibrates_it(self, calm):
        clean, attacked, machines = calm
        assert not rw.estimate(clean, machines, "ckf", calibration=clean).states.alarm.any()
        late = attacked[during(attacked, 14.5)]
        states = rw.estimate(late, machines, "ckf", calibration=clean).states
        assert states.alarm[during(states, 15, 16.5)].mean() > 0.8


def test_a_weight_function_that_fails_is_reported(forged):
    with pytest.raises(ZeroDivisionError):
        rw.estimate(*forged, "rckf", weight=lambda residual: 1 / 0)
    with pytest.raises(rw.InputError, match="0 or more"):
        rw.estimate(*forged, "rckf", weight=lambda residual: -1)
