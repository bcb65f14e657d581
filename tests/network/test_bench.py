"""Set points, unit trips, islands, loads that are no impedance, and rough machine data."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from rotorwatch.network.cases import PACKAGED
from tests.io.grids.small_grid import DYR, raw, tables
from tests.network.test_simulation import COLUMNS, build, drift
from tests.support import reference_machines


@pytest.fixture
def nine_bus():
    return tomllib.loads(PACKAGED["wscc9"].read_text())


def unit(truth, name):
    return truth[truth.generator == name].set_index("time")


def test_a_voltage_step_settles_where_the_regulators_gain_puts_it():
    g2 = unit(rw.simulate("wscc9", voltage_steps=["G2:1:0.02"], duration=60, rate=1), "G2")
    error = (g2.ef / g2.u / 20 + 0.1 * g2.ef) / 5  # the exciter's diagram at rest
    set_point = g2.u + error
    assert g2.u[1] == pytest.approx(1.025)
    assert set_point[60] - set_point[0] == pytest.approx(0.02, abs=1e-5)


@pytest.mark.parametrize(
    "governor",
    [
        None,
        {"model": "tgov1", "r": 0.05, "t1": 0.1, "vmax": 2, "vmin": 0, "t2": 0, "t3": 0},
        {"model": "ieeeg1", "k": 20, "t1": 0, "t2": 0, "t3": 0.1, "uo": 9, "uc": -9, "pmax": 9}
        | {"pmin": 0, "t4": 0, "k1": 0.5},
    ],
)
def test_a_power_ramp_moves_the_torque_by_its_size_whatever_the_governor(nine_bus, governor):
    nine_bus["generator"][0] |= {"h": 1e4, "d": 1e4}  # holds the speed
    nine_bus["generator"][2]["governor"] = governor
    truth = rw.simulate(build(nine_bus), power_steps=[("G3", 1, 0.1, 4)], duration=8, rate=1)
    lag = 0.1 * 0.025 if governor else 0
    expected = [0, 0, 0.025 - lag, 0.05 - lag, 0.075 - lag, 0.1 - lag, 0.1, 0.1, 0.1]
    np.testing.assert_allclose(unit(truth, "G3").tm - 0.85, expected, atol=2e-3)


def test_a_tripped_unit_delivers_nothing_and_the_others_take_its_load():
    truth = rw.simulate("wscc9", unit_trips=["G3:1"], duration=20, rate=10)
    g1, g3 = unit(truth, "G1"), unit(truth, "G3")
    assert g3.p[0.9] == pytest.approx(0.85)
    assert (g3.loc[1:, ["p", "q"]] == 0).all().all()
    np.testing.assert_allclose(g3.u.loc[1:], np.hypot(g3.eq_prime, g3.ed_prime).loc[1:])
    assert 1.02 < g3.omega.max() < 1 + 0.85 * 0.3 / (2 * 3.01)
    assert g1.omega[20] < 0.99
    assert truth.attrs["remarks"] == []


def test_a_tripped_idle_unit_leaves_the_network_as_if_it_had_never_been_there(nine_bus):
    fault = {"faults": ["5:0.2:0.3"], "duration": 1}
    without = rw.simulate(build(nine_bus), **fault)
    spare = nine_bus["generator"][2] | {"name": "1:2", "bus": 8, "p_mw": 0.0, "q_mvar": 0.0}
    nine_bus["generator"].append(spare | {"v_set": None})
    tripped = rw.simulate(build(nine_bus), unit_trips=["1:2:0.1"], **fault)
    np.testing.assert_allclose(
        tripped[tripped.generator != "1:2"][COLUMNS], without[COLUMNS], atol=1e-6
    )


def test_islands_with_generation_and_load_run_at_their_own_frequencies():
    truth = rw.simulate("wscc9", trips=["5:7:1", "6:9:1"], duration=20, rate=1)
    speed = truth[truth.time == 20].set_index("generator").omega
    assert speed["G1"] < 0.99
    assert speed["G2"] == pytest.approx(speed["G3"], abs=1e-3) and speed["G2"] > 1.01
    assert truth.attrs["remarks"] == []


@pytest.mark.parametrize(
    ("model", "load", "exponent"),
    [
        (None, {"p_mw": 20, "q_mvar": 5}, 2),
        (None, {"yp_mw": 20, "yq_mvar": 5}, 2),
        (None, {"ip_mw": 20, "iq_mvar": 5}, 1),
        ({"p_current": 1, "q_current": 1}, {"p_mw": 20, "q_mvar": 5}, 1),
        ({"p_power": 1, "q_power": 1}, {"p_mw": 20, "q_mvar": 5}, 0),
    ],
)
def test_a_load_follows_its_voltage_by_its_own_law(nine_bus, model, load, exponent):
    nine_bus |= {"generator": nine_bus["generator"][:1], "load_model": model}
    nine_bus |= {"branches": [{"from": 1, "to": 2, "x": 0.2}], "loads": [{"bus": 2, **load}]}
    truth = rw.simulate(build(nine_bus), voltage_steps=["G1:0.5:-0.1"], duration=5, rate=4)
    v = truth.u * np.exp(1j * truth.phi)
    at_load = abs(v - 0.2j * np.conj((truth.p + 1j * truth.q) / v))
    assert drift(truth[truth.time < 0.5]) < 1e-7
    assert np.ptp(at_load) > 0.05
    reference = at_load[0] if "p_mw" in load else 1.0
    np.testing.assert_allclose(truth.p, 0.2 * (at_load / reference) ** exponent, atol=1e-7)


def test_constant_power_loads_come_through_a_fault(nine_bus):
    nine_bus["load_model"] = {"p_power": 0.5, "p_current": 0.5}
    truth = rw.simulate(build(nine_bus), faults=["5:0.1:0.18"], duration=1)
    assert truth[truth.time == 1].u.min() > 0.9


def test_a_units_tap_equals_an_ideal_transformer(nine_bus):
    events = {"faults": ["5:0.1:0.2"], "duration": 1}
    nine_bus["branches"][-1] |= {"from": 7, "to": 2, "tap": 1.04}
    apart = rw.simulate(build(nine_bus), **events)
    g2 = unit(apart, "G2").iloc[0]
    inside = abs(g2.u - 0.0625j * (g2.p - 1j * g2.q) / g2.u)
    nine_bus["branches"].pop()
    step_up = {"tap": 1.04, "transformer": {"x": 0.0625}}
    nine_bus["generator"][1] |= {"bus": 7, "v_set": 1.04 * inside} | step_up
    merged = rw.simulate(build(nine_bus), **events)
    np.testing.assert_allclose(merged[["delta", "ef"]], apart[["delta", "ef"]], atol=1e-6)


@pytest.mark.parametrize(
    ("events", "words"),
    [
        ({"voltage_steps": ["G4:1:0.02"]}, "no unit 'G4' is in service"),
        ({"voltage_steps": ["G1:1:2"]}, "Write 0.02 for 2 %"),
        ({"voltage_steps": ["G1:1:0,02"]}, "UNIT:TIME:PU:SECONDS, in numbers with a decimal"),
        ({"voltage_steps": ["G1"]}, "write it as UNIT:TIME:PU"),
        ({"power_steps": ["G1:1:20"]}, "Write 0.2 for 20 MW"),
        ({"power_steps": ["G1:1:0.1:-1"]}, "less than 0 s"),
        ({"power_steps": ["G1:3:0.1"]}, "outside the simulation"),
        ({"unit_trips": ["G1:1", "G1:1.5"]}, "already tripped"),
        ({"unit_trips": ["G1:1", "G2:1", "G3:1"]}, "no unit would be left"),
        ({"unit_trips": ["G1:1.5"], "trips": ["5:7:1", "6:9:1"]}, "island with no generator"),
    ],
)
def test_bad_unit_events_are_named(events, words):
    with pytest.raises(rw.InputError, match=words):
        rw.simulate("wscc9", duration=2, **events)


def test_a_governor_with_no_droop_has_no_power_set_point(tmp_path):
    ggov1 = "1 0 0 1 0.05 -0.05 10 2 0 1 1 0.15 0.5 1.5 0.2 0.1 0 0 3 2 0.67 1 0 0.1 -0.1 0 0.01 10"
    (tmp_path / "g.dyr").write_text(f"{DYR}2 'GGOV1' A {ggov1} 0.1 0 0 4 5 99 -99 /")
    (tmp_path / "g.raw").write_text(raw(tables()))
    case = rw.load_case(tmp_path / "g.dyr", raw=tmp_path / "g.raw")
    with pytest.raises(rw.InputError, match="'2:A' has no droop"):
        rw.simulate(case, duration=1, power_steps="2:A:0.5:0.1")


def test_a_voltage_step_needs_an_exciter(nine_bus):
    del nine_bus["generator"][0]["exciter"]
    with pytest.raises(rw.InputError, match="'G1' has no exciter model"):
        rw.simulate(build(nine_bus), duration=1, voltage_steps="G1:0:0.01")


def test_rough_values_are_off_by_their_tolerances_and_depend_on_name_and_seed_alone():
    machines = reference_machines("kundur")
    true = machines["G1"]
    drawn = pd.DataFrame(dict(rw.roughen(true, seed=seed)["G1"]) for seed in range(300))
    for key, share in {"h": 0.1, "xq": 0.08, "td0_prime": 0.2, "s10": 0.3}.items():
        errors = np.log(drawn[key] / getattr(true, key))
        assert errors.std() == pytest.approx(share, rel=0.15)
        assert abs(errors.mean()) < 0.2 * share
    assert (drawn.xd_subtransient <= drawn.xd_prime).all()
    assert (drawn.mva == true.mva).all()
    together = rw.roughen(machines, seed=7)
    assert together["G1"].h == drawn.h[7] != together["G2"].h
    assert rw.roughen(machines, 0)["G1"] == true
    with pytest.raises(rw.InputError, match="factor on the tolerances"):
        rw.roughen(machines, 10)


STUDY = """
seeds = [3]
filters = "guard"
attack = { kind = "none" }
[[case]]
name = "wscc9"
duration = 4
rate = 30
generators = "G2"
channels = ["u", "phi", "p", "q"]
faults = { voltage_step = "G2:1:0.02", power_step = "G2:1.5:0.05:2", unit_trip = "G3:3" }
pmu = "m-class"
noise = 0.1
noise_correlation = 0.05
ratio_error = 0.003
phase_error = 0.15
rough = 1
"""
FLAGS = """--duration 4 --rate 30 --channels u,phi,p,q --voltage-step G2:1:0.02 --seed 3
--power-step G2:1.5:0.05:2 --unit-trip G3:3 --pmu M --noise 0.1 --noise-correlation 0.05
--ratio-error 0.003 --phase-error 0.15 --rough 1 --truth t.parquet --out r.parquet
--machines-out rough.toml"""


def test_a_study_on_the_realistic_bench_equals_the_commands(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(STUDY)
    (run,) = rw.sweep("study.toml", "sweep", jobs=1).itertuples()
    assert run.fault == "voltage G2:1:0.02, power G2:1.5:0.05:2, unit trip G3:3"
    assert cli("simulate", "wscc9", *FLAGS.split()).code == 0
    truth, recording = (pd.read_parquet(f"{n}.parquet").query("generator == 'G2'") for n in "tr")
    assert len(truth) == len(recording) == 121
    rough = rw.load_case("rough.toml").machines()
    assert rough["G2"].xq != reference_machines("wscc9")["G2"].xq
    scores = rw.score(rw.estimate(recording, rough).states, truth).iloc[0]
    assert run.delta_tau3 == pytest.approx(scores.delta_tau3, rel=1e-6)
    assert "--machines-out" in cli("simulate", "wscc9", *FLAGS.split()[:-2]).err
