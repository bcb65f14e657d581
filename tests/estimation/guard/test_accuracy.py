"""`guard` on clean data: other simulators' traces, real time bases, and wrong machine data."""

import numpy as np
import pytest

import rotorwatch as rw
from rotorwatch.models.parameters import Machines, Noise, Transformer
from tests.estimation.recordings import (
    BARE,
    changed,
    coverage,
    during,
    noisy,
    observed,
    rms,
    steady,
)
from tests.support import reference_machines


@pytest.mark.parametrize("bare", [False, True], ids=["controllers", "bare"])
@pytest.mark.parametrize("case", ["wscc9", "ne68", "ne68-detailed", "kundur", "controllers"])
def test_it_follows_a_fault_with_an_honest_band_and_no_alarm(case, bare):
    truth, recording, machines = observed(case)
    states = rw.estimate(recording, changed(machines, **BARE) if bare else machines).states
    assert rms(states, truth, "delta") < 2.5e-3  # the manual's 0.0021 is a mean of five seeds
    assert rms(states, truth, "omega", during(truth, 0.25)) < 1.5e-4
    assert coverage(states, truth) > 0.9
    assert states.delta_std.median() < 3e-3
    assert not states.alarm.any()


def test_saturation_is_worth_three_degrees():
    truth, recording, machines = observed("kundur")
    unsaturated = rw.estimate(recording, changed(machines, s10=0.0, s12=0.0)).states
    assert 0.04 < rms(unsaturated, truth, "delta") < 0.07


@pytest.mark.parametrize("rate", [10, 25, 30, 60, 120, 240])
def test_any_rate(rate):
    truth = rw.simulate("wscc9", faults=["7:2.01:2.12"], duration=8, rate=rate)
    states = rw.estimate(rw.measure(truth), reference_machines("wscc9")).states
    assert rms(states, truth, "delta") < (0.012 if rate == 10 else 5e-3)
    assert coverage(states, truth) > 0.9
    assert not states.alarm.any()


@pytest.mark.parametrize("fault", ["16:1.107:1.2", "6:2.01:2.09"])
def test_a_fault_between_two_slow_samples_is_not_held_as_a_clock_step(fault):
    truth = rw.simulate("ne68", faults=[fault], duration=8, rate=10)
    states = rw.estimate(rw.measure(truth, channels=()), reference_machines("ne68")).states
    assert states.alarm.mean() < 0.01
    assert not states.alarm[during(states, 3.5)].any()


def test_fifty_hertz():
    case = rw.load_case("wscc9").model_copy(update={"frequency": 50.0})
    truth = rw.simulate(case, faults=["7:2:2.1"], duration=6)
    right, wrong = (
        rms(rw.estimate(rw.measure(truth), machines).states, truth, "omega", during(truth, 1))
        for machines in (case.machines(), reference_machines("wscc9"))
    )
    assert right < 1.5e-4 < wrong


def test_jitter_lost_frames_and_lost_values():
    fine = rw.simulate("wscc9", faults=["7:2:2.1"], duration=8, rate=240)
    random = np.random.default_rng(0)
    truth = fine[random.random(len(fine)) < 0.2].reset_index(drop=True)
    recording = rw.measure(truth)
    for channel in ("u", "phi", "p", "q"):
        recording.loc[(random.random(len(truth)) < 0.05) & during(truth, 0.2), channel] = np.nan
    states = rw.estimate(recording, reference_machines("wscc9")).states
    assert rms(states, truth, "delta") < 0.012
    assert coverage(states, truth) > 0.9
    assert states.alarm.mean() < 0.005


@pytest.mark.parametrize("gap", [0.4, 1.2, 3.0])
def test_a_gap_in_the_swings_is_no_alarm(gap):
    truth, recording, machines = observed("ne68")
    kept = ~during(truth, 2, 2 + gap)
    states = rw.estimate(recording[kept], machines).states
    assert rms(states, truth[kept], "delta", during(states, 3.5 + gap)) < 0.012
    assert states.alarm.mean() < 0.002


def test_a_lost_voltage_widens_the_band_and_then_is_an_alarm():
    truth, recording, machines = observed("ne68")
    lost = during(truth, 5, 7)
    recording.loc[lost, ["u", "phi", "p", "q"]] = np.nan
    states = rw.estimate(recording, machines).states
    assert coverage(states, truth, lost) > 0.9
    assert not states.alarm[during(truth, 5, 5.9) | during(truth, 7.1)].any()
    assert set(states.cause[during(truth, 6.1, 7)]) == {
        "u, phi: lost for over a second, so the estimate is coasting"
    }


def test_a_start_in_mid_swing():
    truth, recording, machines = observed("ne68")
    late = during(truth, 1.7)
    states = rw.estimate(recording[late], machines).states
    assert coverage(states, truth[late], during(states, 0, 2.7)) > 0.8
    assert rms(states, truth[late], "delta", during(states, 3.7)) < 0.012
    assert states.alarm.mean() < 0.002


def test_hours_off_nominal_frequency():
    recording = noisy(steady(3 * 3600, rate=10, speed=0.995))
    states = rw.estimate(recording, reference_machines("wscc9")).states
    first, last = states[100:1100], states[-1000:]
    assert last.omega.mean() == pytest.approx(0.995, abs=2e-6)
    assert last.load_angle.mean() == pytest.approx(first.load_angle.mean(), abs=1e-3)
    assert last.delta_std.median() == pytest.approx(first.delta_std.median(), rel=0.3)
    assert states.alarm.mean() < 1e-4


@pytest.mark.parametrize("scale", [0, 1])
def test_a_unit_at_zero_output(scale):
    states = rw.estimate(noisy(steady(5, p=0.0, q=0.0), scale), reference_machines("wscc9")).states
    assert states.load_angle[50:].abs().max() < 0.01
    assert not states.alarm.any()


def test_a_unit_that_trips_is_followed_as_it_speeds_up():
    machine = changed(reference_machines("wscc9"), d=0.0, **BARE)["G2"]
    recording = steady(6)
    before = rw.estimate(recording[:1], machine).states.iloc[0]
    elapsed = (recording.time - 4).clip(lower=0)
    # With the breaker open the terminals show the internal voltage, which relaxes toward Ef.
    eq = before.ef + (before.eq_prime - before.ef) * np.exp(-elapsed / machine.td0_prime)
    ed = before.ed_prime * np.exp(-elapsed / machine.tq0_prime)
    slip = 0.7 / (2 * machine.h) * np.minimum(elapsed, 0.5)  # the valves shut after 0.5 s
    delta = before.delta + 2 * np.pi * 60 * (slip - slip.diff().fillna(0) / 2).cumsum() / 50
    opened = during(recording, 4)
    recording.loc[opened, "u"] = np.hypot(eq, ed)
    recording.loc[opened, "phi"] = delta - np.arctan2(ed, eq)
    recording = noisy(recording)
    recording.loc[opened, ["p", "q"]] = 0.0
    states = rw.estimate(recording, machine).states
    assert np.abs(states.omega - 1 - slip)[during(states, 5.5)].max() < 1e-3
    assert not states.alarm[during(states, 0, 4.5) | during(states, 5.5)].any()


def test_a_transformer_between_the_pmu_and_the_machine():
    truth, _, machines = observed("wscc9", "G2")
    voltage = truth.u * np.exp(1j * truth.phi)
    current = np.conj((truth.p + 1j * truth.q) / voltage)
    beyond = voltage - (0.002 + 0.05j) * current
    power = (beyond * np.conj(current)).to_numpy()
    measured = truth.assign(u=abs(beyond), phi=np.angle(beyond), p=power.real, q=power.imag)
    stepped_up = changed(machines, transformer=Transformer(r=0.002, x=0.05))
    states = rw.estimate(rw.measure(measured), stepped_up).states
    assert rms(states, truth, "delta") < 5e-3
    assert rms(states, truth.assign(load_angle=truth.delta - truth.phi), "load_angle") < 6e-3
    assert not states.alarm.any()


def test_recorded_inputs_are_used_in_place_of_the_models():
    truth, recording, machines = observed("ne68", channels=("tm", "ef"))
    attacked = rw.attack(recording, machines, "fdi", strength=0.1, window=(3, 7))
    states = rw.estimate(attacked, changed(machines, **BARE)).states
    assert rms(states, truth, "delta", during(truth, 3, 7)) < 0.012


@pytest.mark.parametrize("scale", [0.2, 1, 4])
def test_the_noise_is_learned_unless_it_is_given(scale):
    machines, recording = reference_machines("wscc9"), noisy(steady(20), scale)
    noise = rw.estimate(recording, machines).fits["G2"].noise
    assert noise["u"] == pytest.approx(1e-3 * scale, rel=0.2)
    assert noise["p"] == pytest.approx(2e-3 * scale, rel=0.2)
    given = rw.estimate(recording, changed(machines, noise=Noise(u=0.01))).fits["G2"].noise
    assert given["u"] == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("factors", "bare"),
    [
        ({"h": 1.3}, False),
        ({"td0_prime": 0.4}, False),
        ({"h": 2.0}, True),
        ({"xd_prime": 0.6, "xq_prime": 0.6}, True),
        ({"xd_prime": 1.5, "xq_prime": 1.5}, True),
    ],
)
def test_wrong_parameters_are_a_poor_fit_and_no_attack(factors, bare):
    truth, recording, machines = observed("wscc9", "G2")
    right = (changed(machines, **BARE) if bare else machines)["G2"]
    wrong = right.model_copy(update={key: getattr(right, key) * by for key, by in factors.items()})
    result = rw.estimate(recording, Machines([wrong]))
    assert rw.estimate(recording, right).fits["G2"].verdict == "good"
    assert result.fits["G2"].verdict == "poor"
    assert result.states.alarm.mean() < 0.02
    assert rms(result.states, truth, "omega") < 1e-3
