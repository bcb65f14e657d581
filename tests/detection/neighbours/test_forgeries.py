import numpy as np
import pytest

import rotorwatch as rw
from tests.detection.neighbours.grids import (
    WINDOW,
    checked,
    forged,
    in_alarm,
    machines,
    recording,
    truth,
)

START, END = WINDOW
VICTIMS = ["G2", "G7"]


@pytest.mark.parametrize(
    ("kind", "strength", "channels", "grace", "words"),
    [
        ("clock-drift", 1, None, 4, "phi: the clock drifts by +1° a second"),
        ("clock-drift", -3, None, 2, "phi: the clock drifts by -3° a second"),
        ("smooth-replay", 10, None, 4, "data of another time"),
        ("ramp", 0.02, ["i"], 6, "power that the grid does not answer"),
        ("ramp", 0.008, ["v"], 7, "u: left the other generators' voltage"),
    ],
)
def test_a_forgery_that_obeys_the_physics_is_named_covered_and_let_go(
    kind, strength, channels, grace, words
):
    rows = forged(recording(), kind, strength, VICTIMS, channels=channels)
    states = rw.estimate(rows, machines()).states
    assert in_alarm(states) == set(VICTIMS)
    assert states.time[states.alarm > 0].between(START, END + 2).all()
    during = states.generator.isin(VICTIMS) & states.time.between(START + grace, END - 0.01)
    assert states.alarm[during].all()
    assert any(words in cause for cause in states.cause[during].unique())
    error = (states.delta - truth().delta + np.pi) % (2 * np.pi) - np.pi
    assert (error.abs() < 2 * states.delta_std)[during].all()
    assert (states.delta_total_std >= states.delta_std).all()
    assert error[states.time > END + 2].abs().max() < 0.01


def test_a_drifting_clock_is_corrected_unless_the_check_is_off():
    rows = forged(recording(), "clock-drift", 2, "G3")
    last = (rows.generator == "G3") & rows.time.between(END - 1, END - 0.01)
    on, off = (
        rw.estimate(rows, machines(), neighbours=flag).states[last] for flag in (True, False)
    )
    assert (on.delta - truth().delta[last]).abs().max() < 0.02
    assert (off.delta - truth().delta[last]).min() > 0.3
    assert not off.alarm.any()


def test_a_drift_is_named_from_its_first_alarm():
    found = checked(forged(recording(), "clock-drift", 1, "G3"))
    assert "the clock drifts" in found.cause[found.alarm].iloc[0]


@pytest.mark.parametrize("count", [1, 4, 7])
def test_only_the_forged_are_blamed_while_they_are_fewer_than_half(count):
    rows = forged(recording(), "clock-drift", 2, None, forged=count)
    found = checked(rows)
    assert in_alarm(found) == set(rows.generator[rows.tampered > 0])
    assert not found.cause.dropna().str.contains("disagree").any()


def test_two_halves_that_drift_apart_are_said_to_disagree():
    names = ["G2", "G3", "G4", "G5", "G6", "G7"]
    rows = recording()
    found = checked(forged(rows[rows.generator.isin(names)], "clock-drift", 2, names[::2]))
    late = found[found.time.between(END - 3, END - 0.01)]
    assert late.cause.fillna("").str.contains("disagree").all()
    assert not found.alarm[found.time > END + 2].any()


def test_the_alarm_outlasts_a_real_fault_and_still_ends():
    rows = recording(faults=("16:30:30.08",), trips=("16:17",))
    found = checked(forged(rows, "clock-drift", 3, "G4"))
    own = found[found.generator == "G4"]
    assert in_alarm(found) == {"G4"}
    assert own.alarm[own.time.between(START + 2, END)].all()
    assert not own.alarm[own.time > END + 2].any()


def test_a_replay_that_hides_a_real_event_is_caught():
    true = rw.simulate("wscc9", duration=38, faults=["4:1.2:1.5"], load_steps=["5:30:20"])
    rows = forged(rw.measure(true, channels=()), "smooth-replay", 3, "G2", "wscc9", (28, 37))
    found = checked(rows, machines("wscc9"))
    assert in_alarm(found) == {"G2"}
    assert found.alarm[(found.generator == "G2") & found.time.between(31.5, 37)].all()


def test_a_current_that_is_ramped_through_zero_stays_in_alarm():
    found = checked(forged(recording(), "ramp", -0.1, "G3", channels=["i"]))
    assert found.alarm[(found.generator == "G3") & found.time.between(START + 3, END)].all()


def test_a_clock_step_is_not_taken_for_a_drift():
    for start in (26, 26.1):
        found = checked(forged(recording(), "clock-step", 3, "G3", window=(start, END)))
        assert in_alarm(found) == {"G3"}
        assert not found.cause.dropna().str.contains("drifts").any()


def test_a_lasting_offset_is_accepted_with_a_wide_band_and_its_end_is_no_alarm():
    rows = forged(recording("wscc9", duration=75), "clock-step", 8, "G3", "wscc9", (20, 65))
    own = checked(rows, machines("wscc9")).query("generator == 'G3'")
    assert own.alarm[own.time.between(20.1, 49)].all() and not own.alarm[own.time < 20].any()
    assert "new level" in own.cause[own.alarm & (own.time < 60)].iloc[-1]
    accepted = own[own.time.between(55, 64.9)]
    assert not accepted.alarm.any() and (1.96 * accepted.delta_std > np.radians(8)).all()
    after = own[own.time > 67]
    assert not after.alarm.any() and (after.delta_std < 0.003).all()
