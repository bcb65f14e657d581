"""Forgeries that come gently, through gaps and in faults: `guard` is never sure and wrong."""

import functools

import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from tests.detection.neighbours import grids
from tests.estimation.recordings import BARE, changed, during, noisy, steady, wrap
from tests.support import SHARED, needs_shared, reference_machines

START, END = WINDOW = grids.WINDOW
KNOWN, VICTIM = grids.machines(), "G4"


def judged(rows, truth, is_alone, known=KNOWN):
    """Return the victim's estimates, with `is_wrong` where δ leaves its band unannounced."""
    states = rw.estimate(rows[rows.generator == VICTIM] if is_alone else rows, known).states
    assert grids.in_alarm(states) <= {VICTIM}
    own = states[states.generator == VICTIM].set_index("time", drop=False)
    error = wrap(own.delta - truth[truth.generator == VICTIM].set_index("time").delta[own.index])
    return own.assign(
        error=error, is_wrong=(abs(error) > 3 * own.delta_total_std) & (own.alarm == 0)
    )


@pytest.mark.parametrize("bare", [False, True], ids=["controllers", "bare"])
@pytest.mark.parametrize(
    ("kind", "strength", "options", "is_alone", "is_seen"),
    [
        ("bias", 0.2, {"channels": "p", "ease": 0.5}, True, True),
        ("bias", -0.3, {"channels": "q", "ease": 2}, True, True),
        ("bias", 0.2, {"channels": "p", "gap": 0.2}, True, True),
        ("bias", 0.2, {"channels": "p", "gap": 1.6}, False, True),
        ("bias", 0.3, {"channels": "p", "ease": 9}, True, False),
        ("bias", 0.2, {"channels": "p", "fade": 5}, True, False),
        ("scale", 1.04, {"channels": "v", "fade": 5}, True, False),
        ("ramp", 0.001, {"channels": "v"}, True, False),
        ("clock-step", 60, {"gap": 2}, False, True),
        ("clock-step", 60, {"gap": 2}, True, False),
        ("clock-step", 20, {"gap": 0.3}, True, True),
        ("clock-step", 10, {"fade": 6}, False, False),
        ("clock-drift", 0.2, {}, False, False),
    ],
    ids=str,
)
def test_it_is_in_alarm_or_in_its_band_and_then_lets_go(
    kind, strength, options, is_alone, is_seen, bare
):
    rows = grids.forged(grids.recording(), kind, strength, VICTIM, **options)
    own = judged(rows, grids.truth(), is_alone, changed(KNOWN, **BARE) if bare else KNOWN)
    assert own.is_wrong.sum() < 15
    assert not own.alarm[~during(own, START, END + 2.5)].any()
    assert not is_seen or own.alarm[during(own, START + 2.5, END)].all()


@pytest.mark.parametrize(
    ("kind", "strength", "channels"), [("bias", 0.3, "p"), ("clock-step", 15, None)]
)
def test_a_gap_ends_no_alarm(kind, strength, channels):
    rows = grids.forged(grids.recording(), kind, strength, VICTIM, channels=channels)
    own = judged(rows[~during(rows, START + 3, START + 6)], grids.truth(), True)
    assert own.alarm[during(own, START + 0.1, END)].all()
    assert own.error[during(own, START + 7, END)].abs().max() < (0.05 if channels else 0.3)
    assert not own.alarm[during(own, END + 2)].any()


def test_an_offset_that_starts_in_a_fault_is_covered_and_its_end_is_a_return():
    fault = {"faults": ("16:25.95:26.05",)}
    rows = grids.forged(grids.recording(**fault), "bias", 0.2, VICTIM, channels="p")
    own = judged(rows, grids.truth(**fault), True, changed(KNOWN, **BARE))
    assert own.is_wrong.sum() < 15
    assert not own.alarm[during(own, END + 2)].any()


def test_an_accepted_offset_stays_in_the_band_until_it_is_undone():
    clean, machine = noisy(steady(120)), reference_machines("wscc9")["G2"]
    forged = clean.assign(p=clean.p + 0.2 * during(clean, 10, 100))
    true, got = (rw.estimate(rows, machine).states for rows in (clean, forged))
    accepted = during(clean, 45, 100)
    assert not got.alarm[accepted].any()
    assert ((got.delta - true.delta).abs() < 1.96 * got.delta_std)[accepted].all()
    assert not got.alarm[during(clean, 101)].any()
    assert got.delta_total_std.iloc[-1] == pytest.approx(true.delta_total_std.iloc[-1], rel=0.1)


def test_noise_that_is_grown_slowly_hides_no_offset():
    rows, random = noisy(steady(60), 0.1), np.random.default_rng(0)
    size = 2e-4 * 150 ** (rows.time.clip(5, 45) / 40 - 1 / 8)
    rows[["p", "q"]] += random.normal(0, 1, (len(rows), 2)) * size.to_numpy()[:, None]
    rows["p"] += 0.2 * during(rows, 47)
    states = rw.estimate(rows, reference_machines("wscc9")).states
    assert states.alarm[during(rows, 48)].mean() > 0.95


def test_the_others_carry_the_angle_of_a_lost_pmu():
    rows = grids.forged(grids.recording(), "loss", 1.0, VICTIM, fill="blank")
    carried, alone = (
        judged(rows, grids.truth(), flag).loc[START : END - 0.01] for flag in (False, True)
    )
    assert carried.error.abs().max() < 0.015 < 0.05 < alone.error.abs().max()
    assert (carried.error.abs() < 2 * carried.delta_std).all() and carried.delta_std.max() < 0.03


def test_units_that_state_their_grid_are_checked_from_the_start():
    rows = rw.measure(rw.simulate("wscc9", duration=14), channels=(), noise=0.1)
    known = grids.machines("wscc9")
    rows = grids.forged(rows, "clock-drift", 2, "G2", "wscc9", (6, 14.01))
    assert not rw.estimate(rows, known).alarms.size
    assert list(rw.estimate(rows, changed(known, grid="west")).alarms.generator) == ["G2"]


@pytest.mark.parametrize("rate", [1e-2, 1e-3, 1e-9])
def test_the_alarm_is_a_threshold_on_the_score_and_keeps_its_rate(rate):
    rows = noisy(steady(200))
    rows["p"] += 0.2 * during(rows, 190, 195)
    states = rw.estimate(rows, reference_machines("wscc9"), false_alarm_rate=rate).states
    assert ((states.score >= -np.log10(rate) - 1e-9) == (states.alarm > 0)).all()
    assert states.alarm[during(rows, 0, 190)].mean() <= rate
    assert states.alarm[during(rows, 190.1, 195)].all()


@pytest.mark.parametrize(("hertz", "seconds"), [(60, 15), (57, 10)])
def test_a_start_from_a_dead_bus_ends_with_a_positive_field(hertz, seconds):
    random, time, machine = (
        np.random.default_rng(hertz),
        np.arange(0, 40, 1 / 30),
        reference_machines("kundur")["G1"],
    )
    for _ in range(12):
        turn = np.exp(2j * np.pi * ((hertz - 60) * time + random.random()))
        level = 0.5 - 0.5 * np.cos(np.pi * np.clip((time - 3) / seconds, 0, 1))
        v, i = (z + random.normal(0, 1e-4, (len(time), 2)) @ [1, 1j] for z in (level * turn, 0))
        power = v * i.conj()
        rows = pd.DataFrame(
            {"time": time, "u": abs(v), "phi": np.angle(v), "p": power.real, "q": power.imag}
        )
        states = rw.estimate(rows, machine).states
        assert states.ef.iloc[-1] > 0.5 and abs(states.load_angle.iloc[-1]) < 0.05
        assert not states.alarm.any()


@functools.cache
def swinging():
    return rw.simulate("wscc9", faults=[(7, 2, 2.11)], trips=["5:7"], duration=30)


@pytest.mark.parametrize("seed", range(10))
def test_sustained_large_swings_are_no_alarm(seed):
    rows = rw.measure(swinging(), channels=(), seed=seed)
    assert rw.estimate(rows, reference_machines("wscc9")).alarms.empty


def test_neither_a_steady_frequency_nor_a_condenser_is_a_disturbance():
    slow, condenser = noisy(steady(5, speed=59.6 / 60), 0.05), steady(60, p=-0.01)
    condenser["q"] = 0.1 * np.sin(0.3 * condenser.time + 1)
    condenser["u"] += 0.15 * condenser.q
    machine = changed(reference_machines("wscc9"), **BARE)
    assert rw.estimate(slow, machine).disturbances.empty
    assert (
        not rw.estimate(noisy(condenser, 0.1), machine)
        .disturbances.disturbance.astype(str)
        .str.contains("breaker")
        .any()
    )


@needs_shared
@pytest.mark.parametrize("name", ["isone/quantised", "dynawo/avr-pss"])
def test_a_coarse_pmu_and_a_bolted_fault_are_no_alarm(name):
    path = SHARED / "outside" / f"{name}.csv.gz"
    rows = pd.read_csv(path)[["time", "u", "phi", "p", "q"]]
    assert rw.estimate(rows, rw.read_machines(path.with_name("machine.toml"))).alarms.empty
