"""What the filters must achieve in the paper's scenarios and under the attacks it leaves open."""

from functools import cache

import numpy as np
import pytest

from rotorwatch.api import estimate
from rotorwatch.cli.studies import DEFAULT_SEEDS
from rotorwatch.lab.attacks.apply import attack
from rotorwatch.lab.reproduction import SYSTEMS, reproduce
from rotorwatch.lab.scoring import score
from rotorwatch.network.pmu import PAPER_CHANNELS, measure
from tests.support import reference_machines, reference_trace

SCENARIOS = [(system.case, scenario.name) for system in SYSTEMS for scenario in system.scenarios]
SET_UPS = pytest.mark.parametrize("channels", [(), PAPER_CHANNELS], ids=["pmu", "shaft"])
LASTING = {
    "clock step": ("clock-step", {"strength": 10}),
    "current scaling": ("scale", {"strength": 1.3, "channels": "i"}),
    "voltage scaling": ("scale", {"strength": 1.05, "channels": "v"}),
    "scaling of u alone": ("scale", {"strength": 1.05, "channels": "u"}),
    "frozen stream": ("freeze", {}),
}
# The loop starts in the swings just after the fault, so its join is visible.
ATTACKS = LASTING | {"replay": ("replay", {"strength": 2.5})}


@pytest.fixture(scope="module")
def tau3():
    indices = reproduce(DEFAULT_SEEDS).indices.query("span == 'attack'")
    return indices.pivot(index=["system", "scenario", "state"], columns="filter", values="tau3")


@pytest.mark.parametrize("state", ["delta", "omega"])
@pytest.mark.parametrize(("system", "scenario"), [s for s in SCENARIOS if "dos" in s[1]])
def test_rckf_is_a_hundred_times_better_under_denial_of_service(tau3, system, scenario, state):
    errors = tau3.loc[system, scenario, state]
    assert errors.ckf >= 100 * errors.rckf


@pytest.mark.parametrize(("system", "scenario"), SCENARIOS)
def test_guard_stays_near_the_bound(tau3, system, scenario):
    errors = tau3.loc[system, scenario, "delta"]
    assert errors.guard <= 4e-3
    assert errors.guard <= 1.25 * errors.bound


@cache
def guard_scores(name, channels):
    machines, (kind, options) = reference_machines("ne68"), ATTACKS[name]
    clean = measure(reference_trace("ne68"), channels=channels, seed=1)
    attacked = attack(clean, machines, kind, window=(4, 8), **options)
    return score(estimate(attacked, machines).states, recording=attacked)


@SET_UPS
@pytest.mark.parametrize("name", ATTACKS)
def test_guard_raises_an_alarm_within_three_tenths_of_a_second(name, channels):
    assert (guard_scores(name, channels).delay <= 0.3).mean() >= 0.9


@SET_UPS
@pytest.mark.parametrize("name", LASTING)
def test_guard_is_quiet_before_the_attack_and_from_a_second_after_it(name, channels):
    assert guard_scores(name, channels).false_alarm_rate.max() <= 0.01


@SET_UPS
def test_guard_is_quiet_from_a_second_after_a_replay(channels):
    assert guard_scores("replay", channels).false_alarm_rate.max() <= 0.01


@SET_UPS
@pytest.mark.parametrize("name", LASTING)
def test_a_lasting_offset_is_not_silently_adopted(name, channels):
    assert np.mean(guard_scores(name, channels).detection_rate >= 0.9) >= 0.9
