"""Ordinary operation is no alarm, and the output says what the filter did with it."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from tests.estimation.recordings import BARE, changed, during, noisy, observed, steady
from tests.support import SHARED, needs_shared, reference_machines

MACHINES = reference_machines("wscc9")
EVENTS = {
    "fault": ({"faults": ["7:4.004:4.1"]}, "a fault or switching in the grid"),
    "voltage step": ({"voltage_steps": ["G2:4:0.05"]}, "a jump of the field voltage"),
    "power step": ({"power_steps": ["G2:4:0.1"]}, "a change of mechanical power"),
}


@functools.cache
def simulated(event):
    return rw.simulate("wscc9", duration=10, rate=240, **EVENTS[event][0])


def modes(states):
    return [mode for mode, _ in itertools.groupby(states["mode"])]


@pytest.mark.parametrize("event", EVENTS)
@pytest.mark.parametrize(("pmu", "rate"), [("P", 60), ("M", 30)])
@pytest.mark.parametrize("data", ["exact", "rough", "bare"])
def test_an_event_behind_a_real_pmu_is_a_disturbance_and_no_alarm(event, pmu, rate, data):
    recording = rw.measure(simulated(event), MACHINES, pmu=pmu, rate=rate, noise=0.1, channels=())
    machines = MACHINES if data == "exact" else rw.roughen(MACHINES, seed=rate)
    result = rw.estimate(recording, changed(machines, **BARE) if data == "bare" else machines)
    assert result.alarms.empty
    assert EVENTS[event][1] in set(result.states.query("generator == 'G2'").disturbance)
    assert result.states.disturbance[during(result.states, 0, 3.8)].isna().all()
    assert data != "exact" or all(fit.verdict != "poor" for fit in result.fits.values())


@pytest.mark.parametrize("scale", [0.1, 1])
def test_a_unit_is_started_loaded_unloaded_and_stopped(scale):
    time = np.arange(0, 120, 0.02)
    speed = np.interp(time, [0, 20, 35, 50, 90, 120], [0, 0.9, 1.002, 1, 1, 0.5])
    p = np.interp(time, [52, 62, 75, 88], [0, 0.8, 0.8, 0])
    u = np.interp(time, [20, 30, 100, 104], [0, 1, 1, 0])
    phi = np.cumsum(2 * np.pi * 60 * (speed - 1)) / 50 + 0.15 * p
    recording = noisy(pd.DataFrame({"time": time, "u": u, "phi": phi, "p": p, "q": p / 5}), scale)
    states = rw.estimate(recording.assign(u=recording.u.abs()), MACHINES["G2"]).states
    assert not states.alarm.any()
    assert modes(states) == ["offline", "tracking", "offline"]
    assert (states.omega - speed)[during(states, 24, 102)].abs().max() < 2e-3
    assert (states.omega_std[during(states, 0, 19)] == 1).all()


def test_an_open_breakers_instruments_may_stand_still():
    recording = noisy(steady(10, p=0.0, q=0.0), 0.1)
    recording.loc[during(recording, 5), ["phi", "p", "q"]] = 0.0, 0.002, 0.008
    states = rw.estimate(recording, MACHINES).states
    assert not states.alarm.any() and modes(states) == ["offline"]


def test_the_mode_says_when_data_is_set_aside_or_missing():
    recording = noisy(steady(12))
    recording.loc[during(recording, 4, 6), "p"] += 0.3
    recording.loc[during(recording, 9, 9.5), ["u", "phi", "p", "q"]] = np.nan
    states = rw.estimate(recording, MACHINES).states
    assert modes(states) == ["tracking", "riding", "tracking", "coasting", "tracking"]
    assert set(states["mode"][during(states, 4, 6)]) == {"riding"}


def test_a_current_that_answers_a_sample_late_is_no_alarm():
    recording = noisy(steady(8), 0.1)
    recording.loc[during(recording, 5, 5.1), "u"] -= 0.02
    recording.loc[during(recording, 5.02, 5.12), "q"] += 0.02 / MACHINES["G2"].xd_prime
    assert not rw.estimate(recording, MACHINES).states.alarm.any()


def test_a_unit_outside_its_governors_limits_gets_a_remark():
    governor = MACHINES["G2"].governor.model_copy(update={"t_max": 0.5})
    result = rw.estimate(noisy(steady(10)), changed(MACHINES, governor=governor))
    (remark,) = result.fits["G2"].remarks
    assert "limits of its governor" in remark and result.alarms.empty
    assert result.states.tm.iloc[-1] == pytest.approx(0.7, abs=0.005)
    assert not rw.estimate(noisy(steady(10)), MACHINES).fits["G2"].remarks


def test_a_quiet_recording_confirms_nothing():
    assert rw.estimate(noisy(steady(10)), MACHINES).fits["G2"].verdict == "unknown"


@pytest.mark.parametrize(("key", "factor"), [("h", 1.5), ("h", 0.6), ("xd_prime", 1.5)])
def test_a_fault_names_the_value_that_is_wrong(key, factor):
    _, recording, machines = observed("ne68", "G3")
    wrong = changed(machines, **BARE, **{key: factor * getattr(machines["G3"], key)})
    fit = rw.estimate(recording, wrong).fits["G3"]
    assert (fit.verdict, fit.suspect) == ("poor", key)
    assert f"{'smaller' if factor > 1 else 'larger'} {key}" in fit.text


@pytest.mark.parametrize("factor", [0.5, 2, 3])
def test_an_inertia_that_is_far_off_is_never_good(factor):
    truth = rw.simulate("ne68", faults=["16:2.004:2.087:0.02"], duration=6, rate=240)
    machines = reference_machines("ne68")
    recording = rw.measure(truth, machines, pmu="P", rate=60, noise=0.1, channels=())
    wrong = rw.Machines(m.model_copy(update={"h": factor * m.h}) for m in machines.values())
    verdicts = [fit.verdict for fit in rw.estimate(recording, changed(wrong, **BARE)).fits.values()]
    assert "good" not in verdicts and "poor" in verdicts


@needs_shared
@pytest.mark.parametrize("name", ["voltage-steps", "breaker-opens", "low-load"])
def test_commissioning_tests_of_a_real_unit_raise_no_alarm(name):
    recording = pd.read_csv(SHARED / "field" / f"mostar-{name}.csv")
    machines = rw.read_machines(SHARED / "field" / "mostar.toml")
    for given in (recording, recording.drop(columns="ef")):
        result = rw.estimate(given, machines)
        assert result.alarms.empty and len(result.disturbances)
    assert (result.states.ef - recording.ef).rolling(25).mean().std() < 0.15 * recording.ef.mean()
