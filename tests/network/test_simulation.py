import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rotorwatch._base.errors import InputError
from rotorwatch._base.schema import validate
from rotorwatch.network.admittance import Network
from rotorwatch.network.cases import PACKAGED, Case, load_case
from rotorwatch.network.power_flow import solve_power_flow
from rotorwatch.network.simulation import simulate
from tests.support import DATA, reference_trace

COLUMNS = ["u", "phi", "p", "q", "delta", "omega", "eq_prime", "ed_prime", "tm", "ef"]


@pytest.fixture
def nine_bus():
    return tomllib.loads(PACKAGED["wscc9"].read_text())


def build(data):
    return validate(Case, data, "case.toml")


def largest_differences(truth, reference):
    reference = reference.sort_values("time", kind="stable")
    ours = truth[: len(reference)]
    np.testing.assert_allclose(ours.time, reference.time, atol=1e-4)
    assert list(ours.generator) == list(reference.generator)
    return {c: np.abs(ours[c].to_numpy() - reference[c].to_numpy()).max() for c in COLUMNS}


def drift(truth):
    by_generator = truth.groupby("generator", observed=True)[COLUMNS]
    return (by_generator.max() - by_generator.min()).max().max()


@pytest.mark.parametrize(
    ("case", "fault", "duration"), [("wscc9", "4:1.2:1.5", 20), ("ne68", "6:1:1.2", 10)]
)
def test_matches_the_power_system_toolbox_at_every_sample(case, fault, duration):
    truth = simulate(case, faults=[fault], duration=duration)
    off = largest_differences(truth, reference_trace(case))
    assert max(off["delta"], off["phi"]) < 0.01
    assert off["omega"] < 2e-4
    assert max(off["u"], off["eq_prime"], off["ed_prime"], off["tm"]) < 2e-3
    assert max(off["p"], off["q"]) < 0.02
    assert truth.attrs["remarks"] == []


def test_round_rotors_with_saturation_match_andes():
    data = tomllib.loads((DATA / "kundur.toml").read_text())
    data |= tomllib.loads((DATA / "kundur-network.toml").read_text())
    shared = data.pop("every_generator")
    data["generator"] = [machine | shared for machine in data["generator"]]
    data["generator"][0]["slack"] = True
    truth = simulate(build(data), faults=[(8, 1.005, 1.088, 1e-3)], duration=10, rate=60)
    reference = reference_trace("kundur")
    # The trace's field voltage rises faster in the fault than the regulator's limit allows, which
    # turns the whole system by 0.03 rad. The angles between the machines are compared instead.
    for trace in (truth, reference):
        trace["delta"] -= trace.groupby("time").delta.transform("first")
    off = largest_differences(truth, reference)
    assert off["delta"] < 5e-3
    assert off["omega"] < 5e-5
    assert max(off[column] for column in ("u", "p", "q", "eq_prime", "ed_prime")) < 2e-3


def test_power_flow_gives_the_textbook_voltages():
    """Anderson and Fouad's solution of the 9-bus system."""
    flow = solve_power_flow(Network(load_case("wscc9")))
    magnitudes = [1.04, 1.025, 1.025, 1.026, 0.996, 1.013, 1.026, 1.016, 1.032]
    np.testing.assert_allclose(abs(flow.voltage), magnitudes, atol=6e-4)
    angles = [0, 9.3, 4.7, -2.2, -4.0, -3.7, 3.7, 0.7, 2.0]
    np.testing.assert_allclose(np.angle(flow.voltage, deg=True), angles, atol=0.06)


def test_unequal_axes_obey_the_network_equations(nine_bus):
    for machine in nine_bus["generator"]:
        machine |= {"xq_prime": machine["xq"], "ra": 0.004}
    truth = simulate(build(nine_bus), faults=["7:0.1:0.15"], duration=1)
    assert drift(truth[truth.time < 0.1]) < 1e-7
    first, second = (truth[truth.generator == name] for name in ("G1", "G2"))
    v = second.u * np.exp(1j * second.phi)
    i = np.conj((second.p + 1j * second.q) / v)
    bus_7 = abs(v - 0.0625j * i)
    assert bus_7[second.time.between(0.1, 0.14)].max() < 1e-5
    assert bus_7[second.time > 0.15].min() > 0.8
    assert np.ptp(first.omega) > 1e-3


@pytest.mark.parametrize(("tap", "shift"), [(1.0, 0.0), (1.04, 30.0)])
def test_a_step_up_transformer_equals_the_same_branch(nine_bus, tap, shift):
    events = {"faults": ["5:0.1:0.2"], "duration": 2}
    nine_bus["branches"][-1] |= {"from": 7, "to": 2, "tap": tap, "shift_deg": shift}
    nine_bus["voltages"] = [{"bus": 2, "angle_deg": -shift}]
    apart = simulate(build(nine_bus), **events)
    high_side = abs(solve_power_flow(Network(build(nine_bus))).voltage[6])
    nine_bus["branches"].pop()
    del nine_bus["voltages"]
    step_up = {"x": 0.0625, "tap": tap, "shift": shift}
    nine_bus["generator"][1] |= {"bus": 7, "v_set": high_side, "transformer": step_up}
    merged = simulate(build(nine_bus), **events)
    assert merged.u[1] == pytest.approx(high_side)
    for column in ("delta", "omega", "eq_prime", "ef"):
        np.testing.assert_allclose(merged[column], apart[column], atol=1e-6)


def test_two_halves_on_one_bus_move_as_the_whole(nine_bus):
    events = {"faults": ["5:0.1:0.2"], "duration": 1}
    whole = simulate(build(nine_bus), **events)
    half = nine_bus["generator"].pop() | {"mva": 50.0, "p_mw": 42.5}
    nine_bus["generator"] += [half, half | {"name": "G4"}]
    halves = simulate(build(nine_bus), **events)
    np.testing.assert_allclose(
        halves[halves.generator == "G4"][COLUMNS],
        whole[whole.generator == "G3"][COLUMNS],
        atol=1e-6,
    )


def test_a_shunt_supplies_reactive_power(nine_bus):
    before = solve_power_flow(Network(build(nine_bus))).generation.imag.sum()
    nine_bus["shunts"] = [{"bus": 1, "b_mvar": 10.0}]
    after = solve_power_flow(Network(build(nine_bus))).generation.imag.sum()
    assert before - after == pytest.approx(0.1 * 1.04**2)


def test_a_load_step_settles_on_the_governors_droop():
    truth = simulate("wscc9", load_steps=["5:1:20"], duration=90, rate=1)
    first, last = truth[truth.time == 0], truth[truth.time == 90]
    extra = last.p.sum() - first.p.sum()
    assert 0.15 < extra < 0.21
    np.testing.assert_allclose(last.omega - 1, -extra / (3 / 0.04 + 13.1), rtol=1e-3)


def test_a_trip_opens_one_circuit_as_the_fault_clears(nine_bus):
    line = nine_bus["branches"][2]
    nine_bus["branches"].append(line)
    case, fault = build(nine_bus), {"faults": ["7:0.1:0.15"], "duration": 1}
    default = simulate(case, trips=["7:5"], **fault)
    np.testing.assert_array_equal(default.p, simulate(case, trips=[(5, 7, 0.15)], **fault).p)
    assert abs(default.p - simulate(case, **fault).p).max() > 0.05
    assert abs(default.p - simulate(case, trips=["5:7", "5:7"], **fault).p).max() > 0.05


@settings(max_examples=10)
@given(st.floats(0, 0.4), st.floats(0.001, 0.1), st.sampled_from([10, 20, 50, 100]))
def test_the_trajectory_does_not_depend_on_the_rate(start, length, rate):
    events = {"faults": [(4, start, start + length)], "duration": 1}
    coarse = simulate("wscc9", rate=rate, **events)
    fine = simulate("wscc9", rate=200, **events)
    np.testing.assert_allclose(coarse.delta, fine[fine.time.isin(coarse.time)].delta, atol=1e-4)


def test_with_no_event_nothing_moves():
    assert drift(simulate("ne68", duration=6, rate=7)) < 1e-6


def test_a_loss_of_synchronism_is_named():
    ((name, text),) = simulate("wscc9", faults=["7:0.1:0.7"], duration=2).attrs["remarks"]
    assert name == "G2"
    assert "loss of synchronism" in text


def test_a_controller_that_starts_past_its_limit_is_named(nine_bus):
    nine_bus["generator"][1]["governor"]["t_max"] = 1.0
    assert [name for name, _ in simulate(build(nine_bus), duration=0.1).attrs["remarks"]] == ["G2"]


@pytest.mark.parametrize(
    ("events", "words"),
    [
        ({"faults": ["99:1:1.1"]}, "unknown bus 99"),
        ({"faults": ["4.5:1:1.1"]}, "unknown bus 4.5"),
        ({"faults": ["4:1.1:1"]}, "end after it starts"),
        ({"faults": ["4:3:3.1"]}, "outside the simulation"),
        ({"faults": ["4:1,2:1,5"]}, "decimal point"),
        ({"faults": (4, 1, 1.1)}, "in a list"),
        ({"trips": ["4:5"]}, "no fault"),
        ({"trips": ["4:9:1"]}, "joined to 1, 5, 6"),
        ({"trips": ["4:5:1", "5:4:1.5"]}, "already tripped"),
        ({"trips": ["1:4:1"]}, "bus 1 is cut off from the rest as an island"),
        ({"load_steps": ["12:1:5"]}, "unknown bus 12"),
        ({"rate": 0}, "rate"),
        ({"rate": 1e9}, "limit"),
        ({"duration": float("nan")}, "duration"),
    ],
)
def test_bad_events_are_named(events, words):
    with pytest.raises(InputError, match=words):
        simulate("wscc9", **{"duration": 2} | events)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda case: case["loads"][0].update(p_mw=5000), "power flow does not converge"),
        (lambda case: case["loads"][0].update(bus=77), "bus 77"),
        (lambda case: case["branches"].append({"from": 20, "to": 21, "x": 0.1}), "20, 21.*island"),
        (lambda case: case["branches"][0].update(x=0), "impedance"),
        (lambda case: case["branches"][0].update(tapp=1), "Did you mean 'tap'"),
        (lambda case: case["generator"][0].pop("slack"), "slack"),
        (lambda case: case["generator"][1].pop("p_mw"), "G2.*p_mw"),
        (lambda case: case.pop("branches"), "needs a network"),
    ],
)
def test_bad_cases_are_named(nine_bus, change, words):
    change(nine_bus)
    with pytest.raises(InputError, match=words):
        simulate(build(nine_bus), duration=1)
