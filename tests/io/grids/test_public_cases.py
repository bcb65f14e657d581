"""Real power flows, and runs of PSS/E and ANDES on them."""

import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from rotorwatch.io.grids.opening import open_power_flow
from tests.io.grids.test_power_flows import voltages
from tests.support import SHARED, needs_shared

pytestmark = needs_shared


def case_of(stem):
    return rw.load_case(SHARED / f"{stem}.dyr", raw=SHARED / f"{stem}.raw")


@pytest.mark.parametrize("stem", ["formats/psse/kundur", "formats/psse/hawaii40", "plants/fleet"])
def test_the_power_flow_gives_the_stored_voltages(stem):
    solved = voltages(case_of(stem))
    for bus in open_power_flow(SHARED / f"{stem}.raw").rows("bus"):
        stored = bus.number("vm") * np.exp(1j * np.radians(bus.number("va")))
        assert abs(solved[bus.whole("ibus")] - stored) < 1e-4


@pytest.mark.parametrize(("run", "column"), [("gensal", 1), ("gast", 1), ("ac1a", 1), ("hygov", 2)])
def test_the_rotor_angle_follows_psse(run, column):
    dyr, raw, trace = (
        next((SHARED / "formats" / "psse-runs" / run).glob(f"*.{suffix}"))
        for suffix in ("dyr", "raw", "csv")
    )
    truth = rw.simulate(rw.load_case(dyr, raw=raw), duration=20, rate=200, trips="101:102:1")
    ours, theirs = truth[truth.generator == "102:1"], pd.read_csv(trace, header=None)
    assert np.ptp(theirs[column]) > 1
    assert abs(np.interp(theirs[0], ours.time, np.degrees(ours.delta)) - theirs[column]).max() < 0.1


@pytest.mark.parametrize(
    ("name", "events"),
    [("gentrip", {"unit_trips": "107:1:5.004"}), ("vstep", {"voltage_steps": "101:1:5.004:0.02"})],
)
def test_a_unit_trip_and_a_voltage_step_follow_andes(name, events):
    case = rw.Case(**dict(case_of("plants/fleet")) | {"load_model": {"p_current": 0.5}})
    ours = rw.simulate(case, duration=11, rate=120, **events)
    theirs = pd.read_csv(SHARED / "plants" / f"{name}.csv.gz")
    for n in range(1, 7):
        one = ours[ours.generator == f"10{n}:1"][["u", "p", "q", "delta"]].to_numpy()
        other = theirs[theirs.generator == f"G{n}"][["u", "p", "q", "delta"]].to_numpy()
        assert np.ptp(one[:, 2]) > 1e-3
        np.testing.assert_allclose(one, other[: len(one)], atol=2e-4)


@pytest.mark.parametrize("name", ["raw-no-revision-shunt-as-generator", "raw-v23", "raw-v36"])
def test_files_that_were_misread_or_refused(name):
    folder = SHARED / "faults" / name
    unit = rw.read_machines(folder / "p.dyr", raw=folder / "p.raw")["101:1"]
    assert (unit.mva, unit.kv, unit.ra) == (250, 13.8, 0.003)
