import tomllib

import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from rotorwatch._base.schema import validate
from rotorwatch.network.cases import PACKAGED


@pytest.fixture(scope="module")
def scene():
    """The 9-bus system with a phase shifter, a line reactor, and a double circuit."""
    data = tomllib.loads(PACKAGED["wscc9"].read_text())
    data["branches"][3] |= {"tap": 1.03, "shift_deg": 4.0, "b_from": -0.05, "g_to": 0.01}
    data["branches"].append({"from": 7, "to": 5, "r": 0.03, "x": 0.2, "b": 0.2})
    case = validate(rw.Case, data, "case")
    pmus = [*rw.place_pmus(case), {"name": "voltage", "bus": 8}]
    events = {"faults": ["8:0.2:0.28:0.03"], "trips": ["5:7"], "duration": 1}
    return case, pmus, rw.simulate(case, pmus=pmus, **events), rw.simulate(case, **events)


def test_the_powers_add_up_at_every_bus_through_a_fault_and_a_trip(scene):
    _, pmus, truth, _ = scene
    wide = truth.pivot(index="time", columns="generator")
    power = wide.p + 1j * wide.q
    loads = {5: 1.25 + 0.5j, 6: 0.9 + 0.3j, 8: 1 + 0.35j}
    for bus in range(4, 10):
        names = [pmu["name"] for pmu in pmus if pmu["bus"] == bus and "to" in pmu]
        u = wide.u[names[0]]
        drawn = loads.get(bus, 0) * (u / u[0]) ** 2
        drawn += (bus == 8) * 1j * u**2 / 0.03 * ((u.index >= 0.2) & (u.index < 0.28))
        assert abs(power[names].sum(axis=1) + drawn).max() < 1e-6
    np.testing.assert_allclose(wide.p["7-2-1"], -wide.p["G2"], atol=1e-6)
    assert (power["5-7-1"] == 0).tolist() == (power.index >= 0.28).tolist()
    assert wide.u["voltage"].equals(wide.u["8-9-1"])
    assert wide.p["voltage"].isna().all()


def test_the_generators_rows_are_the_same_with_and_without_them(scene):
    case, _, truth, plain = scene
    how = {"machines": case.machines(), "channels": ["delta", "frequency"], "pmu": "P", "seed": 3}
    recording = rw.measure(truth, **how)
    own = recording[recording.generator.isin(["G1", "G2", "G3"])].reset_index(drop=True)
    assert own.drop(columns="generator").equals(rw.measure(plain, **how).drop(columns="generator"))
    assert recording[["u", "phi", "frequency"]].notna().all(axis=None)
    assert list(rw.score(plain.assign(alarm=0), truth).index) == ["G1", "G2", "G3"]


def test_the_plants_layout_is_the_high_side_of_each_step_up():
    assert [pmu["name"] for pmu in rw.place_pmus("wscc9", "plants")] == ["4-1-1", "7-2-1", "9-3-1"]


@pytest.mark.parametrize(
    ("pmu", "words"),
    [
        ({"name": "G1", "bus": 4}, "a generator has this name"),
        ({"name": "a", "bus": 44}, "'a': the case has no bus 44"),
        ({"name": "a", "bus": 4, "to": 9}, "no branch joins buses 4 and 9"),
        ({"name": "a", "bus": 5, "to": 7}, "are 1, 2. Set 'circuit'"),
    ],
)
def test_a_misplaced_pmu_is_named(scene, pmu, words):
    with pytest.raises(rw.InputError, match=words):
        rw.simulate(scene[0], pmus=[pmu], duration=1)


def test_the_commands_simulate_attack_and_name_a_site(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulate = "simulate wscc9 --fault 8:1:1.08 --duration 8 --noise 0.1 --truth truth.csv"
    assert cli(*simulate.split(), "--out", "clean.csv", "--pmus-out", "pmus.toml").code == 0
    assert set(pd.read_csv("truth.csv").generator) == {"G1", "G2", "G3"}
    assert cli(*simulate.split(), "--out", "again.csv", "--pmus", "pmus.toml").code == 0
    assert (tmp_path / "clean.csv").read_bytes() == (tmp_path / "again.csv").read_bytes()

    placed = ["--machines", "wscc9", "--grid", "wscc9", "--pmus", "pmus.toml"]
    attack = ["attack", "clean.csv", *placed, "--window", "4:7", "--out", "hit.csv"]
    assert cli(*attack, "--kind", "clock-step", "--strength", 2, "--site", "bus 7").code == 0
    hit = pd.read_csv("hit.csv")
    assert set(hit.generator[hit.tampered > 0]) == {"7-2-1", "7-5-1", "7-8-1"}
    result = rw.estimate("hit.csv", rw.read_machines("wscc9"), grid="wscc9", pmus="pmus.toml")
    assert result.site_alarms.groupby("site").samples.sum().idxmax() == "bus 7"

    assert "Did you mean 'bus 7'" in cli(*attack, "--kind", "freeze", "--site", "bus7").err
    assert "Use noise" in cli(*attack, "--kind", "fdi", "--strength", 1, "--site", "bus 7").err
    assert cli(*attack, "--kind", "freeze").code == 0
    hit = pd.read_csv("hit.csv")
    assert set(hit.generator[hit.tampered > 0]) == {"G1", "G2", "G3"}
