"""Each explanation alone, on misses and samples that are made up to suit it or its rivals."""

import math

import numpy as np
import pytest
from scipy import stats

from rotorwatch.estimation.causes import SUSPECT_P, SUSPECT_Q
from rotorwatch.estimation.guard import hypotheses, screening, tuning, voltage_step
from rotorwatch.estimation.guard.innovation import Innovation, log_density
from rotorwatch.estimation.guard.sequential_test import (
    TRIAL,
    Finding,
    continue_trial,
    open_trial,
)
from rotorwatch.estimation.guard.tracker.noise import NOISE, Variances
from rotorwatch.estimation.rows import Sample
from rotorwatch.estimation.voltage import Leg
from tests.estimation.guard.parts import call, record

SIGMA, THRESHOLD = 1e-3, -math.log(1e-9)
FIELD = 0.01 * (0.6 + 0.8j)  # what 1 pu of Ef does to the powers in a sample


def seen(miss):
    return Innovation(complex(miss), SIGMA**2, 0.0, SIGMA**2)


def test_the_likelihood_is_students_t():
    shape = [[2.0, 0.5], [0.5, 1.0]]
    theirs = stats.multivariate_t(shape=np.add(shape, 0.3 * np.eye(2)), df=tuning.TAILS)
    gaps = [
        call(log_density, Innovation(0j, 2.0, 0.5, 1.0), miss, 0.3)
        - theirs.logpdf([miss.real, miss.imag])
        for miss in (0j, 1 - 2j, 30 + 4j)
    ]
    assert gaps == pytest.approx([math.log(2 * math.pi)] * 3)


def tried(misses, seed, undoing=0j):
    random = np.random.default_rng(seed)
    misses = np.add(misses, random.normal(0, SIGMA, (len(misses), 2)) @ [1, 1j])
    trial = record(TRIAL)
    finding = call(open_trial, trial, 0.0, seen(misses[0]), misses[0], FIELD, undoing, THRESHOLD)
    for k, miss in enumerate(misses[1:], 1):
        if finding == Finding.UNDECIDED:
            finding = call(continue_trial, trial, k / 50, seen(miss))
    return finding


@pytest.mark.parametrize(
    ("misses", "finding"),
    [
        (2 * FIELD * np.arange(1, 15), Finding.REAL),
        (2 * FIELD * np.ones(14), Finding.OFFSET),
        (0.012 * np.ones(14), Finding.OFFSET),
        (0.012 * (np.arange(14) == 0), Finding.EXPECTED),
        (0.015 * np.exp(2.5j * np.arange(14)), Finding.NOISE),
    ],
    ids=["a jump of Ef", "a step of the same first size", "a small step", "an outlier", "noise"],
)
def test_a_trial_tells_the_shapes_of_a_miss_apart(misses, finding):
    assert np.mean([tried(misses, seed) == finding for seed in range(100)]) >= 0.9


def test_the_end_of_a_held_offset_needs_less_evidence_than_a_new_one():
    assert tried([0.015], 0) == Finding.UNDECIDED
    assert tried([0.015], 0, undoing=0.015 + 0j) == Finding.OFFSET


@pytest.mark.parametrize(("factor", "is_found"), [(1, False), (1.5, False), (9, True)])
def test_added_noise_is_found_from_a_few_times_the_variance(factor, is_found):
    added = record(hypotheses.ADDED_NOISE)
    misses = np.random.default_rng(0).normal(0, factor**0.5, (50 if is_found else 20_000, 2))
    changes = np.diff(misses @ [1, 1j])
    assert (
        any(call(hypotheses.is_noisy, added, c, abs(c) ** 2 / 2, THRESHOLD) for c in changes)
        == is_found
    )


def test_a_miss_that_grows_steadily_is_no_noise():
    added = record(hypotheses.ADDED_NOISE)
    assert not any(call(hypotheses.is_noisy, added, 30 + 0j, 450.0, THRESHOLD) for _ in range(50))


def sample(time, values):
    return Sample(time, *map(float, values), *[math.nan] * 5, False)


def noise_of(deviation, quantum):
    noise = record(NOISE)
    noise["channels"]["square"], noise["channels"]["quantum"] = deviation**2, quantum
    return noise


def replayed(values, noise):
    replay = record(screening.REPLAY)
    return np.array(
        [call(screening.is_replayed, replay, noise, sample(0.0, v), THRESHOLD) for v in values]
    )


@pytest.mark.parametrize("lag", [10, 720, 1800])
def test_a_replay_is_found_even_when_it_is_turned(lag):
    values = 1 + np.random.default_rng(lag).normal(0, 1e-4, (2000, 4))
    again = values[-lag:][:10] if lag == 10 else values[-lag:][:30]
    found = replayed(np.vstack([values, np.add(again, [0, 0.3, 0, 0])]), noise_of(1e-4, 1e-9))
    assert not found[:2000].any() and found[2000:].any()


def test_coarse_channels_repeat_by_chance_and_are_no_replay():
    values = np.round(1 + np.random.default_rng(0).normal(0, 5e-4, (5000, 4)), 3)
    assert not replayed(values, noise_of(5e-4, 1e-3)).any()


@pytest.mark.parametrize(("quantum", "frozen"), [(1e-9, SUSPECT_Q), (0.01, 0)])
def test_a_channel_is_frozen_only_if_its_noise_should_have_moved_it(quantum, frozen):
    repeats = np.zeros(1, screening.REPEATS)
    screening.initialise_repeats(repeats)
    values = 1 + np.random.default_rng(0).normal(0, 1e-3, (220, 4))
    values[200:, 3] = values[200, 3]
    noise = noise_of(1e-3, quantum)
    found = [
        call(screening.find_repeats, repeats[0], noise, sample(k / 50, v), 0.0, THRESHOLD)[0]
        for k, v in enumerate(values)
    ]
    assert not any(found[:200]) and found[-1] == frozen


@pytest.mark.parametrize(("answer", "is_still"), [(0.0, True), (0.5, False), (1.0, False)])
def test_a_step_of_the_voltage_is_false_only_if_the_current_stays_still(answer, is_still):
    course, expected = record(voltage_step.POWER_TREND), -0.08 + 0j  # for 0.02 rad over 0.25 pu
    course["power"] = 0.7 + 0.2j
    leg = Leg(1.0, 0.02, 1.0, 0.02, 0.0, 0.0, 0.0, 0.02, 0.0, 0.02, 4e-4, 4e-8, True, False)
    power, miss = 0.7 + 0.2j + answer * expected, (answer - 1) * expected
    noise = Variances(1e-8, 1e-8, 1e-7, 1e-7)
    found = call(voltage_step.is_current_still, course, noise, leg, seen(miss), power, 0.02j)
    assert found == (is_still, False)


@pytest.mark.parametrize(
    ("power", "miss", "before", "suspects"),
    [
        (0j, -0.7 - 0.2j, 0.7 + 0.2j, SUSPECT_P | SUSPECT_Q),
        (0j, -0.1 + 0j, 0.7 + 0.2j, 0),
        (0.7 + 0j, -0.2j, 0j, SUSPECT_Q),
        (0.7 + 0j, -0.002j, 0j, 0),
    ],
    ids=["filled", "a breaker opens", "q filled", "q is near zero anyway"],
)
def test_zeros(power, miss, before, suspects):
    assert call(hypotheses.zero_filled, power, seen(miss), SIGMA**2, before) == suspects


@pytest.mark.parametrize(("rate", "is_found"), [(0.08, False), (0.3, True)])
def test_a_drift_is_faster_than_a_unit_is_loaded(rate, is_found):
    state, time = record(hypotheses.RAMP), np.arange(0, 10, 0.02)
    found = [
        call(hypotheses.ramp_evidence, state, tm, 0.0, 0.0, 0.02) > THRESHOLD for tm in rate * time
    ]
    assert any(found) == is_found
