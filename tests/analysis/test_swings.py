"""Margins against critical clearing times, and ring-downs against eigenvalues."""

import numpy as np
import pytest

import rotorwatch as rw
from tests.analysis.linearised import Linearised, without_controllers
from tests.analysis.scenes import CHANNELS, machines, recording, truth


@pytest.mark.parametrize(("bus", "critical"), [(7, 0.2), (4, 0.32)])
def test_the_margin_falls_to_zero_as_the_fault_nears_its_critical_time(bus, critical):
    faults = [f"{bus}:1:{1 + share * critical:g}" for share in (0.3, 0.6, 0.9, 1.0, 1.05)]
    has_slipped = [bool(truth(4, faults=fault).attrs["remarks"]) for fault in faults]
    assert has_slipped == [False] * 4 + [True]
    least = [
        rw.estimate(recording(4, faults=f), machines()).margins["margin"].min() for f in faults
    ]
    assert (np.diff(least) < 0).all()
    assert least[0] > 0.9
    assert least[3] < 0.3
    assert least[4] == 0


def test_the_peak_angle_against_an_infinite_bus_is_within_its_band():
    unit = machines()["G2"].model_dump(exclude_none=True) | {"bus": 1}
    grid = unit | {"name": "grid", "bus": 2, "slack": True, "p_mw": None, "infinite_bus": True}
    grid |= {"mva": 1e6, "governor": None, "exciter": None}
    branches = [{"from": 1, "to": 2, "x": 0.25}]
    case = rw.Case(frequency=60, generator=[unit, grid], branches=branches)
    true = rw.simulate(case, duration=4, faults=["1:1:1.1"])
    rows = rw.measure(true[true.generator == "G2"], case.machines(), channels=CHANNELS, noise=0.1)
    got = rw.estimate(rows, case.machines()).margins.iloc[0]
    delta, phi = (true.pivot(index="time", columns="generator", values=v) for v in ("delta", "phi"))
    assert abs(got.peak_angle - (delta["G2"] - phi["grid"]).max()) < 2 * got.peak_angle_std < 0.3
    assert got.system_x == pytest.approx(0.25, rel=0.15)


def test_a_ring_down_has_the_frequency_and_damping_of_an_eigenvalue():
    case = without_controllers("wscc9")
    true = rw.simulate(case, duration=13, faults=["7:1:1.02"])
    rows = rw.measure(true, case.machines(), channels=CHANNELS, noise=0.1)
    result, (hertz, damping) = rw.estimate(rows, case.machines()), Linearised(case).modes()[0]
    assert result.oscillations.empty
    assert result.ring_downs.start.nunique() == 1
    assert result.ring_downs.frequency[0] == pytest.approx(hertz, rel=0.01)
    assert result.ring_downs.damping[0] == pytest.approx(damping, rel=0.1)
