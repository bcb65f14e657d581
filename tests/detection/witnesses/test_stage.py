import numpy as np
import pandas as pd
import pytest

from rotorwatch.estimation.causes import Kind
from tests.detection.witnesses.circuit import (
    GRID,
    PLANTS,
    REMOTE,
    forged,
    largest_change,
    phasors,
    record,
    witness,
)

LIES = {
    "clock step": lambda v, i, t: (v * np.exp(0.03j), i * np.exp(0.03j)),
    "clock drift": lambda v, i, t: (v * np.exp(0.005j * t), i * np.exp(0.005j * t)),
    "current ramp": lambda v, i, t: (v, i * (1 + 0.03 * t)),
    "creeping ratio": lambda v, i, t: (v * (1 + 0.004 * t), i / (1 + 0.004 * t)),
    "zeros": lambda v, i, t: (0 * v, 0 * i),
    "absurd": lambda v, i, t: (1e150 * v, i),
}
SWITCHINGS = {
    "line": (lambda t: {"open": [(5, 7)] * (3 < t < 6)}, ["5-7 is open", "5-7 is closed again"]),
    "two lines": (lambda t: {"open": [(5, 7), (8, 9)] * (t > 3)}, ["5-7 is open", "8-9 is open"]),
    "unit": (lambda t: {"open": [(2, 7)] * (t > 3)}, ["2-7 is open"]),
    "tap": (lambda t: {"tap": {(2, 7): 1 + 0.0125 * (t > 3)}}, ["2-7 has moved by +1."]),
    "shunt": (lambda t: {"shunt": {7: 0.2j * (t > 3)}}, ["has switched at bus 7"]),
    "line fault": (lambda t: {"fault": {(7, 8): -50j * (3 < t < 3.4)}}, []),
    "bus fault": (lambda t: {"shunt": {7: -1e4j * (3 < t < 3.6)}}, []),
    "terminal fault": (lambda t: {"shunt": {2: -20j * (3 < t < 3.1)}}, []),
}
LAYOUTS = {"grid": GRID, "plants": PLANTS, "remote": REMOTE}


def alarmed(sites):
    return {alarm.site for alarm in sites.alarms}


@pytest.mark.parametrize("layout", ["grid", "remote"])
@pytest.mark.parametrize("lie", LIES)
def test_a_forged_generator_is_named_and_replaced(lie, layout):
    clean = record(LAYOUTS[layout])
    rows, sites = witness(forged(clean, "G2", LIES[lie]), LAYOUTS[layout])
    assert alarmed(sites) == {"G2"}
    own = rows[rows.generator == "G2"]
    assert (own.cause[own.time.between(4.8, 6)] == Kind.CONTRADICTED).all()
    assert not own.cause[~own.time.between(3, 6.6)].any()
    assert not rows.cause[rows.generator != "G2"].any()
    late = own.time.between(5, 6)
    assert largest_change(own[late], clean[clean.time.between(5, 6)], "G2") < 0.003


@pytest.mark.parametrize("lie", LIES)
def test_a_forged_substation_is_named_and_harms_no_generator(lie):
    clean = record(GRID, seed=1)
    rows, sites = witness(forged(clean, "7-", LIES[lie]), GRID)
    assert alarmed(sites) == {"bus 7"}
    assert not rows.cause.any()
    assert set(rows.source) == {"own PMU"}


def test_a_plant_forged_with_its_substation_is_set_aside():
    rows, sites = witness(forged(record(GRID), "G2|7-", LIES["clock step"]), GRID)
    assert alarmed(sites) == {"G2", "bus 7"}
    own = rows[(rows.generator == "G2") & rows.time.between(3.5, 6)]
    assert set(own.source) == {"bus 5, bus 8"}


def test_two_sources_that_disagree_leave_a_conflict_of_that_size():
    rows, sites = witness(forged(record(PLANTS), "G2", LIES["clock step"]), PLANTS)
    own = rows[(rows.generator == "G2") & rows.time.between(3.3, 5.9)]
    assert (own.cause == Kind.DISPUTED).all()
    assert set(own.source) == {"own PMU"}
    assert own.conflict.between(0.028, 0.06).all()
    assert alarmed(sites) == {"G2", "bus 7"}


def test_pmus_that_jump_together_do_not_frame_their_witnesses():
    rows, sites = witness(forged(record(PLANTS), "G", LIES["clock step"]), PLANTS)
    assert (rows.cause[rows.time.between(3.3, 6)] == Kind.DISPUTED).all()
    assert not any("set aside" in alarm.cause for alarm in sites.alarms)


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_a_pmu_that_sleeps_through_a_fault_loses_the_tie(noise):
    clean, random = record(PLANTS, SWITCHINGS["line fault"][0]), np.random.default_rng(0)

    def masked(v, i, t):
        turn = np.exp(0.3j * t) if noise else np.ones(len(t))
        return [z[0] * turn + random.normal(0, noise, len(z)) for z in (v, i)]

    rows, sites = witness(forged(clean, "G2", masked, (2.9, 3.8)), PLANTS)
    assert alarmed(sites) == {"G2"}
    during = [table[table.time.between(3, 6)] for table in (rows, clean)]
    assert largest_change(*during, "G2") < 0.1  # of 3 pu, before a fault has taught it anything


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("switching", SWITCHINGS)
def test_switching_is_no_attack(switching, layout):
    change, words = SWITCHINGS[switching]
    clean = record(LAYOUTS[layout], change, seed=2)
    rows, sites = witness(clean, LAYOUTS[layout])
    assert not alarmed(sites)
    assert not rows.cause.any()
    assert not sites.remarks
    assert largest_change(rows, clean, "G2") == 0
    if layout == "grid":
        found = sorted(text for _, text in sites.switchings)
        assert len(found) == len(words)
        assert all(part in text for part, text in zip(sorted(words), found, strict=True))


@pytest.mark.parametrize("switching", ["line", "tap", "shunt"])
def test_a_lie_is_still_named_after_a_switching(switching):
    clean = record(GRID, SWITCHINGS[switching][0], duration=11)
    _, sites = witness(forged(clean, "G2", LIES["clock drift"], (8, 11)), GRID)
    assert alarmed(sites) == {"G2"}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_lost_pmu_is_bridged_with_no_step(layout):
    clean = record(LAYOUTS[layout])
    is_lost = (clean.generator == "G2") & clean.time.between(3, 6)
    rows, sites = witness(clean[~is_lost], LAYOUTS[layout])
    assert largest_change(rows, clean, "G2") < 0.002  # the instruments differ by 0.01
    own = rows[rows.generator == "G2"]
    assert (own.cause[own.time.between(3.3, 6)] == Kind.SILENT).all()
    assert not alarmed(sites)


def test_a_generator_with_no_pmu_changes_its_source_with_no_step():
    clean = record(GRID)
    rows, sites = witness(forged(clean[clean.generator != "G2"], "7-", LIES["clock step"]), GRID)
    own = rows[rows.generator == "G2"]
    assert alarmed(sites) == {"bus 7"}
    assert not own.cause.any()
    assert set(own.source) == {"bus 7", "bus 5, bus 8"}
    error = np.subtract(phasors(own), phasors(clean[clean.generator == "G2"]))
    assert np.abs(error).max() < 0.06
    assert np.abs(np.diff(error[:, 60:])).max() < 0.002


def test_a_route_follows_a_line_that_opens():
    clean = record(REMOTE, lambda t: {"open": [(5, 7)] * (t > 3)})
    rows, _ = witness(clean[(clean.generator != "G2") | (clean.time < 2)], REMOTE)
    assert largest_change(rows[rows.time > 5], clean[clean.time > 5], "G2") < 0.1


def test_a_voltage_alone_shows_a_wrong_clock():
    pmus = [{"name": "busbar", "bus": 7}]
    rows, _ = witness(forged(record(pmus), "G2", LIES["clock step"]), pmus)
    assert (rows.cause[(rows.generator == "G2") & rows.time.between(3.3, 6)] == Kind.DISPUTED).all()


def test_other_rates_and_missing_frames_raise_nothing_and_hide_nothing():
    full = forged(record(GRID, rate=60), "G2", LIES["clock drift"])
    step = full.generator.map(lambda name: {"G": 2, "7": 1, "5": 6}.get(name[0], 3))
    is_kept = (np.round(full.time * 60) % step == 0) & (
        np.random.default_rng(0).random(len(full)) > 0.03
    )
    rows, sites = witness(full[is_kept], GRID)
    assert alarmed(sites) == {"G2"}
    assert not rows.cause[rows.generator != "G2"].any()


def test_a_pmu_that_stamps_its_frames_late_is_not_blamed():
    def speeding(v, i, t):  # the whole grid's frequency rises by 0.3 Hz
        return [z * np.exp(0.2j * t**2) for z in (v, i)]

    rows = forged(record(GRID, rate=60), "", speeding, (3, 9))
    rows["time"] += rows.generator.str.match("G2|5-") / 60
    _, sites = witness(rows.sort_values("time", kind="stable"), GRID)
    assert not alarmed(sites)


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_pmu_is_not_blamed(seed):
    _, sites = witness(record(GRID, seed=seed, noise=3e-3, duration=20), GRID)
    assert not alarmed(sites)


def test_no_row_depends_on_a_later_one_or_on_the_blocks():
    recording = forged(record(GRID, SWITCHINGS["line"][0]), "G3", LIES["current ramp"])
    whole, _ = witness(recording, GRID)
    pd.testing.assert_frame_equal(witness(recording, GRID, pieces=37)[0], whole)
    pd.testing.assert_frame_equal(
        witness(recording[recording.time < 4], GRID)[0], whole[whole.time < 4]
    )
