"""`guard` under attack: what it says, what it estimates meanwhile, and how it comes back."""

import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from rotorwatch.estimation.guard import tuning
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
from tests.estimation.reference import Model
from tests.support import SHARED, needs_shared, reference_machines

WINDOW = (4, 8)


def under(kind, case="ne68", generator=None, bare=False, shaft=(), **options):
    truth, recording, machines = observed(case, generator, shaft)
    attacked = rw.attack(recording, machines, kind, window=WINDOW, **options)
    return truth, rw.estimate(attacked, changed(machines, **BARE) if bare else machines)


@pytest.mark.parametrize(
    ("kind", "options", "channels", "cause"),
    [
        ("fdi", {"strength": 0.1}, "p, q", "not consistent"),
        ("dos", {"strength": 0.85}, "p, q", "zero-filled"),
        ("bias", {"strength": 0.2, "channels": "q"}, "q", "stayed offset"),
        ("scale", {"strength": 1.3, "channels": "i"}, "p, q", "stayed offset"),
        ("scale", {"strength": 1.05, "channels": "u"}, "u", "while the current did not"),
        ("clock-step", {"strength": 10}, "phi", "clock step"),
        ("freeze", {}, "u, phi, p, q", "frozen"),
        ("bias", {"strength": 1e6, "channels": "p"}, "p", "physical range"),
    ],
)
def test_it_names_the_channels_and_the_cause_and_recovers(kind, options, channels, cause):
    truth, result = under(kind, generator="G2", **options)
    (episode,) = result.alarms.itertuples()
    assert 4 <= episode.start <= 4.12 and 7.9 < episode.end < 9
    assert episode.channels == channels and cause in episode.cause
    assert coverage(result.states, truth, during(truth, *WINDOW)) > 0.9
    assert rms(result.states, truth, "delta", during(truth, 9)) < 5e-3


@pytest.mark.parametrize("case", ["ne68", "controllers"])
def test_controller_models_carry_the_estimate_through(case):
    truth, result = under("fdi", case, strength=0.1)
    assert rms(result.states, truth, "delta", during(truth, *WINDOW)) < 0.012


def test_without_them_the_band_widens_honestly():
    truth, result = under("fdi", bare=True, strength=0.1)
    states = result.states
    assert coverage(states, truth, during(truth, *WINDOW)) > 0.9
    assert (
        states.delta_std[during(truth, 7, 8)].median()
        > 10 * states.delta_std[during(truth, 3, 4)].median()
    )


def test_a_forged_shaft_sensor_is_set_aside_alone():
    truth, result = under(
        "bias", generator="G2", shaft=("delta", "omega"), strength=0.02, channels="omega"
    )
    assert list(result.alarms.channels) == ["omega"]
    assert rms(result.states, truth, "omega", during(truth, *WINDOW)) < 1e-4


@pytest.mark.parametrize("bare", [False, True], ids=["controllers", "bare"])
def test_the_end_of_a_ramp_is_not_refused(bare):
    truth, result = under("ramp", bare=bare, strength=0.3)
    states = result.states
    assert not states.alarm[during(truth, 9)].any()
    assert states.cause[during(truth, 6, 8)].str.contains("drifting|stood still").mean() > 0.9


def test_a_unit_being_loaded_is_no_ramp_attack():
    recording = steady(60)
    recording["p"] += 0.01 * (recording.time - 10).clip(0, 40)
    assert not rw.estimate(noisy(recording), reference_machines("wscc9")).states.alarm.any()


@pytest.mark.parametrize(("channel", "offset"), [("p", 0.4), ("phi", 0.2)])
def test_an_offset_that_never_ends_is_accepted_at_last_with_a_notice(channel, offset):
    recording = noisy(steady(50))
    recording.loc[during(recording, 10), channel] += offset
    (episode,) = rw.estimate(recording, reference_machines("wscc9")).alarms.itertuples()
    assert episode.end == pytest.approx(10 + tuning.HOLD, abs=0.5)
    assert "now taken as the new level" in episode.cause


def test_a_recording_that_starts_zero_filled_comes_back():
    recording = noisy(steady(8))
    recording.loc[during(recording, 0, 3), ["p", "q"]] = 0.0
    states = rw.estimate(recording, reference_machines("wscc9")).states
    assert not states.alarm[during(states, 4)].any()
    assert states.tm[during(states, 5)].mean() == pytest.approx(0.7, abs=0.01)


@pytest.mark.parametrize("bare", [False, True], ids=["controllers", "bare"])
def test_an_operators_step_of_the_voltage_set_point_is_no_attack(bare):
    machine = changed(reference_machines("ne68"), governor=None, stabilizer=None)["G3"]
    model, line, rows = Model(machine), 0.3, []
    x, tm, ef = model.start(steady(1).iloc[0])
    grid = 1.02 - 1j * line * (0.7 - 0.2j) / 1.02
    for step in range(4000):
        time = step / 500
        internal = (x[3] + 1j * x[2]) * np.exp(1j * (x[0] - np.pi / 2))  # X'q equals X'd here
        current = (internal - grid) / (1j * (machine.xd_prime + line))
        voltage = grid + 1j * line * current
        power = voltage * np.conj(current)
        rows.append((time, abs(voltage), np.angle(voltage), power.real, power.imag))
        field = ef + 20 * (1.02 + 0.03 * (time > 5) - abs(voltage))
        x = x + np.array(model.rates(x, *model.axes(x[0], *rows[-1][1:3]), tm, field)) / 500
    recording = noisy(pd.DataFrame(rows[::10], columns=["time", "u", "phi", "p", "q"]))
    regulator = {"model": "sexs", "ta/tb": 1, "tb": 1, "k": 20, "te": 0, "emin": -9, "emax": 9}
    known = rw.Machine(**dict(machine) | {"exciter": None if bare else regulator})
    assert recording.q.iloc[-1] > recording.q[0] + 0.03
    assert not rw.estimate(recording, known).states.alarm.any()


def test_one_outlier_is_soon_forgiven():
    recording = noisy(steady(10))
    recording.loc[300, "p"] += 1
    (episode,) = rw.estimate(recording, reference_machines("wscc9")).alarms.itertuples()
    assert episode.start == 6 and episode.samples <= 5


def test_a_fault_that_a_pmu_smears_unevenly_is_no_attack():
    """P and Q pass through a shorter window than the voltage, as in some real devices."""
    fine = rw.simulate("ne68", faults=["6:3:3.1"], duration=6, rate=240).sort_values(
        "time", kind="stable"
    )
    for channels, samples in ((["u", "phi"], 12), (["p", "q"], 6)):
        rolling = fine.groupby("generator", observed=True)[channels].rolling(samples, min_periods=1)
        fine[channels] = rolling.mean().droplevel(0)
    recording = noisy(
        fine[(fine.time * 240).round() % 4 == 0][["time", "generator", "u", "phi", "p", "q"]], 0.3
    )
    states = rw.estimate(recording, changed(reference_machines("ne68"), **BARE)).states
    assert states.alarm.mean() < 0.01


@needs_shared
class TestField:
    @staticmethod
    def read(name):
        machines = rw.read_machines(SHARED / "field" / f"{name}.toml")
        return rw.read_recording(SHARED / "field" / f"{name}.csv", machines), machines

    @pytest.mark.parametrize("withheld", [[], ["frequency"]])
    def test_speed_follows_the_recorded_frequency_in_new_england(self, withheld):
        recording, machines = self.read("isone-case3")
        states = rw.estimate(recording.drop(columns=withheld), machines).states
        assert 60 * rms(states, recording.assign(omega=recording.frequency / 60), "omega") < 5e-3
        assert states.groupby("generator", observed=True).alarm.mean().max() <= 0.002

    def test_noise_added_in_new_england_is_caught(self):
        recording, machines = self.read("isone-case3")
        options = {"strength": 0.01, "channels": ["p", "q"], "window": (60, 80)}
        states = rw.estimate(rw.attack(recording, machines, "noise", **options), machines).states
        assert (
            states[during(states, 60, 80)].groupby("generator", observed=True).alarm.mean().min()
            >= 0.9
        )

    def test_the_dip_at_itaipu_is_no_attack(self):
        states = rw.estimate(*self.read("itaipu-dip")).states
        assert np.mean(60 * states.omega[-10:]) == pytest.approx(59.6, abs=0.05)
        assert not states.alarm.any()


def test_a_replay_is_named_and_coasted_through_with_an_honest_band():
    truth, result = under("replay", generator="G2", strength=2.5)
    (episode,) = result.alarms.itertuples()
    assert episode.start < 4.15 and 7.9 < episode.end < 8.5 and "exact repeat" in episode.cause
    assert coverage(result.states, truth, during(truth, 4.2, 8)) > 0.9


@pytest.mark.parametrize("channel", ["u", "phi"])
def test_noise_on_the_voltage_is_an_alarm_until_it_has_been_learned(channel):
    recording = noisy(steady(50), 0.1)
    later = during(recording, 10)
    recording.loc[later, channel] += np.random.default_rng(1).normal(0, 0.004, later.sum())
    result = rw.estimate(recording, reference_machines("wscc9"))
    assert result.states.alarm[during(recording, 11, 14)].mean() > 0.9
    assert not result.states.alarm[during(recording, 35)].any()
    assert result.fits["G2"].noise[channel] == pytest.approx(0.004, rel=0.3)


@pytest.mark.parametrize("seed", range(8))
def test_any_mix_of_bad_values_leaves_finite_estimates_and_a_way_back(seed):
    random, recording = np.random.default_rng(seed), noisy(steady(60))
    for _ in range(12):
        start, channels = random.uniform(0, 12), ["u", "phi", "p", "q"]
        rows = during(recording, start, start + random.exponential(0.5))
        hit = list(random.choice(channels, random.integers(1, 5), replace=False))
        factor = random.choice([0, np.nan, -1, 1.05, 0.5, 3, 1e3, 1e300])
        recording.loc[rows, hit] = recording.loc[rows, hit].clip(-1e3, 1e3) * factor
    states = rw.estimate(recording, reference_machines("wscc9")).states
    assert np.isfinite(states.select_dtypes("float")).all(axis=None)
    assert not states.alarm[during(states, 52)].any()
    assert states.tm.iloc[-1] == pytest.approx(0.7, abs=0.02)
