"""A PMU above the step-up. The truth is a network that has the transformer and the load in it."""

import tomllib
from functools import cache

import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from rotorwatch._base.schema import validate
from rotorwatch.estimation.settings import Settings
from rotorwatch.io.machines import machine_file_text
from rotorwatch.network.cases import PACKAGED
from rotorwatch.pipeline.stages import Pipeline

X = 0.1  # the step-up, on the unit's rating
UNIT = {
    "name": "A",
    "h": 4.0,
    "d": 2.0,
    "xd": 1.8,
    "xq": 1.7,
    "xd_prime": 0.3,
    "xq_prime": 0.5,
    "td0_prime": 7.0,
    "tq0_prime": 0.6,
    "governor": {"model": "tgov1", "r": 0.05, "t1": 0.5, "vmax": 1.2, "vmin": 0, "t2": 2, "t3": 7},
    "exciter": {
        "model": "sexs",
        "ta/tb": 0.1,
        "tb": 10,
        "k": 100,
        "te": 0.05,
        "emin": 0,
        "emax": 5,
    },
}
FAULT = {"faults": ("7:2:2.08:0.02",)}
TRIP = {"unit_trips": ("B:4",)}


@cache
def plant(names="A", tap=1.0, shift=0.0, auxiliary=0j, shared=False, **events):
    """Return unit A's truth, and the truth at a PMU on bus 7 of the 9-bus system."""
    case = tomllib.loads(PACKAGED["wscc9"].read_text())
    count, mva = len(names), 200.0 / len(names)
    buses = [2 if shared else 20 + k for k in range(count)]
    x = X * 100 / (200 if shared else mva)
    step_ups = [{"from": 7, "to": b, "x": x, "tap": tap, "shift_deg": shift} for b in set(buses)]
    case["branches"][-1:] = step_ups
    load = auxiliary * mva
    case["loads"] += [{"bus": b, "yp_mw": load.real, "yq_mvar": load.imag} for b in buses]
    case["voltages"] = [{"bus": b, "angle_deg": -shift} for b in set(buses)]
    case["generator"][1:2] = [
        UNIT | {"name": name, "mva": mva, "bus": bus, "v_set": 1.02, "p_mw": 0.8 * mva}
        for name, bus in zip(names, buses, strict=True)
    ]
    truth = rw.simulate(validate(rw.Case, case, "case"), duration=12, rate=120, **events)
    units = [truth[truth.generator == name].reset_index(drop=True) for name in names]
    terminal = units[0].u * np.exp(1j * units[0].phi)
    outputs = []
    for unit in units:  # a tripped unit's bus is fed from the grid, and no test gives it a load
        voltage = unit.u * np.exp(1j * unit.phi)
        outputs.append(np.conj((unit.p + 1j * unit.q) / voltage) - np.conj(auxiliary) * voltage)
    current = sum(outputs) / count
    high = terminal - 1j * X * (current if shared else outputs[0])
    power = (high * np.conj(current)).to_numpy()
    phi = np.angle(high) + np.radians(shift)
    at_pmu = units[0][["time"]].assign(generator="A", u=tap * abs(high), phi=phi)
    return units[0], at_pmu.assign(p=power.real, q=power.imag)


def machine(**keys):
    rating = {} if "unit_mva" in keys else {"mva": 200.0}
    return validate(rw.Machine, UNIT | rating | {"transformer": {"x": X}} | keys, "plant.toml")


def run(scene, unit, pmu="P", rate=60, change=lambda recording: recording):
    """Return the result, and its states with the truth's errors beside them."""
    truth, at_pmu = scene
    recording = rw.measure(at_pmu, unit, channels=(), noise=0.1, pmu=pmu, rate=rate)
    result = rw.estimate(change(recording), unit)
    truth = truth[:: 120 // rate].reset_index(drop=True)
    errors = {
        "delta_error": result.states.delta - truth.delta,
        "load_angle_error": result.states.load_angle - (truth.delta - truth.phi),
        "tm_error": result.states.tm - truth.tm,
        "p_error": result.states.p_predicted - recording.p,
    }
    return result, result.states.assign(**{k: abs(v) for k, v in errors.items()})


STATED = {
    "shift": ({"shift": 30.0}, {"transformer": {"x": X, "shift": 30}}),
    "tap": ({"tap": 1.05}, {"transformer": {"x": X, "tap": 1.05}}),
    "auxiliaries": ({"auxiliary": 0.07 + 0.03j}, {"auxiliary_load": {"p": 0.07, "q": 0.03}}),
    "all": (
        {"tap": 0.96, "shift": -30.0, "auxiliary": 0.1 + 0.05j, "names": "AB"},
        {"tap": 0.96, "shift": -30, "auxiliary_load": {"p": 0.1, "q": 0.05}}
        | {"units": 2, "unit_mva": "100"},
    ),
}


@pytest.mark.parametrize("row", STATED)
def test_what_is_stated_is_taken_out(row):
    truth, keys = STATED[row]
    result, states = run(plant(**truth, **FAULT), machine(**keys))
    calm = states[states.time > 3]
    assert calm.delta_error.max() < 0.003
    assert calm.load_angle_error.max() < 0.003
    assert calm.tm_error.mean() < 0.003
    assert calm.p_error.mean() < 0.002
    assert not states.alarm.any()
    assert result.fits["A"].verdict == "good"
    assert not result.fits["A"].remarks


def test_a_filter_of_your_own_gets_the_samples_at_the_machine():
    def steady(rows, unit):
        current = (rows.p - 1j * rows.q) / rows.u
        behind = rows.u + 1j * (unit.xq + unit.transformer.x) * current
        return rows.assign(delta=rows.phi + np.angle(behind), omega=1.0)

    truth, at_pmu = plant(**STATED["all"][0], **FAULT)
    states = rw.estimate(at_pmu, machine(**STATED["all"][1]), steady).states
    assert abs(states.delta - truth.delta)[truth.time < 2].max() < 1e-6


@pytest.mark.parametrize("row", ["tap", "auxiliaries"])
def test_what_is_not_stated_is_in_the_total_band(row):
    exact = dict.fromkeys(machine().tolerances, 0.0)
    _, states = run(plant(**STATED[row][0], **FAULT), machine(tolerance=exact))
    calm = states[states.time > 3]
    assert calm.load_angle_error.mean() > 0.015
    assert 0.3 < (calm.load_angle_error / calm.load_angle_total_std).mean() < 1.5


@pytest.mark.parametrize(
    ("names", "shared", "pmu", "rate"),
    [("AB", False, "P", 60), ("AB", True, "M", 30), ("ABCD", False, "M", 30)],
)
def test_a_units_trip_is_found_and_the_rest_are_followed(names, shared, pmu, rate):
    keys = {"units": len(names), "unit_mva": 200 / len(names)}
    unit = machine(transformer={"x": X, "tap": 1, "shared": shared}, auxiliary_load={}, **keys)
    result, states = run(plant(names, shared=shared, **TRIP), unit, pmu, rate)
    assert (states.load_angle_error < 3 * states.load_angle_total_std).mean() > 0.99
    after = states[states.time > 8]
    assert after.delta_error.max() < 0.01
    assert after.p_error.max() < 0.005
    assert not after.alarm.any()
    assert f"{len(names) - 1} of the {len(names)} units" in result.fits["A"].remarks[-1]


@pytest.mark.parametrize("time", [4.08, 5.7])
def test_a_trip_that_follows_a_fault_is_found(time):
    scene = plant("AB", faults=("7:4:4.08",), unit_trips=(f"B:{time}",))
    result, states = run(scene, machine(units=2, unit_mva=100))
    assert "1 of the 2 units" in result.fits["A"].remarks[-1]
    assert states.load_angle_error[states.time > 11].max() < 0.02


def test_a_unit_that_comes_back_is_in_the_band_and_then_counted():
    time = np.arange(0, 40, 0.1)
    first = np.full(len(time), 0.8)
    second = np.where(time < 4, 0.8, np.clip((time - 10) / 20, 0, 0.8))
    p = (first + second) / 2
    recording = pd.DataFrame({"time": time, "u": 1.0, "phi": 0.1 * p, "p": p, "q": 0.0})
    recording = rw.measure(recording, channels=(), noise=0.1)
    result = rw.estimate(recording, machine(transformer=None, units=2, unit_mva=100))
    error = abs(result.states.load_angle - np.arctan(UNIT["xq"] * first))
    assert (error < 3 * result.states.load_angle_total_std).mean() > 0.95
    assert error.iloc[-1] < 0.01
    assert "2 of the 2 units" in result.fits["A"].remarks[-1]


def test_with_no_number_of_units_the_estimate_says_that_it_no_longer_fits():
    result, states = run(plant("AB", **TRIP), machine(tap=1, auxiliary_load={}))
    assert (states.load_angle_error < 3 * states.load_angle_total_std).mean() > 0.99
    assert (result.fits["A"].verdict, result.fits["A"].suspect) == ("poor", "units")


def halved(recording):
    factor = np.where(recording.time > 4, 0.5, 1)
    return recording.assign(p=recording.p * factor, q=recording.q * factor)


@pytest.mark.parametrize(
    ("events", "change"),
    [
        ({"faults": ("7:2:2.12",), "trips": ("5:7",)}, pd.DataFrame.copy),
        ({"load_steps": ("5:3:-120",)}, pd.DataFrame.copy),
        ({"power_steps": ("A:3:-0.4", "B:3:-0.4")}, pd.DataFrame.copy),
        ({}, halved),
    ],
    ids=["a fault", "lost load", "a runback", "a forged current"],
)
def test_other_falls_of_power_are_no_trip(events, change):
    result, states = run(plant("AB", **events), machine(units=2, unit_mva=100), change=change)
    assert not any("units" in remark for remark in result.fits["A"].remarks)
    assert states.alarm[states.time.between(4.5, 8)].all() == (change is halved)


@pytest.mark.parametrize(("forged", "cause"), [(0.0, "zero-filled"), (None, "frozen")])
def test_zeros_and_frozen_powers_are_still_seen_as_such(forged, cause):
    def change(recording):
        hit = recording.time.between(6, 8)
        powers = recording[["p", "q"]].mask(hit, forged, axis=0)
        return recording.assign(**powers.ffill())

    truth, keys = STATED["all"]
    result, _ = run(plant(**truth, **FAULT), machine(**keys), change=change)
    assert cause in result.alarms.cause.iloc[0]


def test_one_sample_at_a_time_gives_the_same_through_a_trip():
    unit = machine(**STATED["all"][1])
    recording = rw.measure(plant("AB", **TRIP)[1], channels=(), noise=0.1, rate=30)
    recording.loc[[50, 51], "p"] = recording.loc[60, "u"] = np.nan
    whole, estimator = rw.estimate(recording, unit), rw.Estimator(unit)
    samples = recording[["time", "u", "phi", "p", "q"]].to_numpy().tolist()
    stepped = pd.DataFrame([estimator.step(*sample) for sample in samples])
    columns = ["delta", "load_angle", "delta_total_std", "p_predicted", "tm"]
    assert np.isfinite(stepped[columns]).all(axis=None)
    pd.testing.assert_frame_equal(stepped[columns], whole.states[columns], check_exact=True)
    assert estimator.fit == whole.fits["A"]


def test_a_recording_in_pieces_gives_the_same_through_a_trip():
    machines = rw.Machines([machine(**STATED["all"][1])])
    recording = rw.measure(plant("AB", **TRIP)[1], channels=(), noise=0.1, rate=30)
    blocks, pieces = [], (recording[k : k + 7] for k in range(0, len(recording), 7))
    Pipeline(machines, Settings()).run_recording(pieces, [blocks.append])
    whole = rw.estimate(recording, machines).states
    for column in ("delta", "delta_total_std", "alarm"):
        assert np.array_equal(np.concatenate([b.states[column] for b in blocks]), whole[column])


@pytest.mark.parametrize(
    ("row", "is_stated"), [("tap", False), ("auxiliaries", False), ("all", True)]
)
def test_calibrate_blames_no_value_of_the_machine(row, is_stated, tmp_path):
    truth, keys = STATED[row]
    unit = machine(**keys) if is_stated else machine()
    recording = rw.measure(plant(**truth, **FAULT)[1], unit, channels=(), noise=0.1, rate=60)
    found = rw.calibrate(recording, unit.model_copy(update={"h": 4.6}), threads=1)
    new = found.machines["A"]
    assert new.h == pytest.approx(4.0, rel=0.03)
    for key in ("xd_prime", "xq_prime", "xq", "xd"):
        assert getattr(new, key) == pytest.approx(UNIT[key], rel=0.03)
    assert ("a tap of about 1.05" in " ".join(found._findings["A"].remarks)) == (row == "tap")
    (tmp_path / "new.toml").write_text(machine_file_text(found.machines))
    again = rw.read_machines(tmp_path / "new.toml")["A"]
    assert (again.transformer, again.units, again.mva) == (unit.transformer, unit.units, 200)


def test_calibrate_stops_where_a_unit_trips():
    scene = plant("AB", **FAULT, unit_trips=("B:8",))
    recording = rw.measure(scene[1], channels=(), noise=0.1, rate=60)
    found = rw.calibrate(recording, machine(units=2, unit_mva=100), threads=1)
    assert found.machines["A"].h == pytest.approx(4.0, rel=0.03)
    assert "a unit trips at 8.0 s" in " ".join(found._findings["A"].remarks)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"units": 2}, "Write the rating of one as 'unit_mva'"),
        ({"units": 2, "unit_mva": 100, "mva": 100}, "not units = 2 times"),
        ({"units": 0, "unit_mva": 100}, "units: the value should be greater"),
        ({"units": 2, "unit_mva": "many"}, "unit_mva: the value should be a valid number"),
        ({"transformer": {"tap": 5}}, "tap: the value should be less than or equal to 1.3"),
        ({"tap": 1.05, "transformer": {"tap": 1.02}}, "given in 'transformer' too"),
        ({"auxiliary_load": {"p": 7}}, "in per unit of 'mva'"),
        ({"transformer": {"shift_deg": 30}}, "Did you mean 'shift'"),
    ],
)
def test_a_slip_in_the_keys_is_named(keys, words):
    with pytest.raises(rw.InputError, match=words):
        machine(**keys)
