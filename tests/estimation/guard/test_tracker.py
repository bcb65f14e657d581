"""What the tracker learns: coloured noise, and how fast a unit's inputs wander."""

import numpy as np
import pytest
from scipy import signal

import rotorwatch as rw
from rotorwatch.estimation.guard.tracker import noise as learner
from rotorwatch.estimation.guard.tracker import process_noise as wanderer
from tests.estimation.guard.parts import call, record
from tests.estimation.recordings import BARE, changed, during, noisy, steady
from tests.support import reference_machines

MACHINE = reference_machines("wscc9")["G2"]


@pytest.mark.parametrize("cut_off", [None, 0.7, 0.55], ids=["white", "M at 30/s", "M at 60/s"])
def test_noise_is_learned_at_its_density_in_the_machines_band(cut_off):
    white = np.random.default_rng(0).normal(0, 2e-3, (4, 3000))
    taps = signal.firwin(21, cut_off) if cut_off else [1.0]  # their gain at 0 Hz is 1
    time = np.arange(3000) / 60
    values = signal.lfilter(taps, 1, white) + 0.05 * np.sin(2 * np.pi * time)
    noises = np.zeros(1, learner.NOISE)
    learner.initialise_noise(noises, [MACHINE])
    for instant, row in zip(time, values.T, strict=True):
        for channel, value in enumerate(row):
            call(learner.learn_noise, noises[0], channel, instant, value)
    assert learner.deviations(noises[0])["p"] == pytest.approx(2e-3, rel=0.3)


def test_wander_rises_only_while_corrections_keep_one_sign_and_falls_again():
    wander, random = record(wanderer.PROCESS_NOISE), np.random.default_rng(0)
    call(wanderer.start_process_noise, wander, 1.0, 1.0)

    def feed(mean, samples):
        for tm, ef in random.normal([mean, 0], 1, (samples, 2)):
            call(wanderer.learn_process_noise, wander, tm, ef, 0.0, 0.02)
        return wander["tm"]["factor"], wander["ef"]["factor"]

    assert max(feed(0, 1000)) < 3
    tm, ef = feed(2, 25)
    assert tm > 1000 > 3 > ef
    assert max(feed(0, 1000)) < 10


def test_a_pulsing_turbine_is_followed_without_an_alarm():
    machine, recording = changed({"G2": MACHINE}, **BARE)["G2"], steady(30)
    recording["p"] += 0.004 * np.sin(2 * np.pi * 0.8 * recording.time)
    states = rw.estimate(noisy(recording, 0.03), machine).states
    late = during(states, 10)
    assert (states.p_predicted - recording.p)[late].std() < 1.4e-3  # half of what it pulses by
    assert not states.alarm.any()


def test_tm_moves_no_faster_than_a_turbine_however_wrong_the_model():
    truth = rw.simulate("wscc9", faults=["7:1:1.1"], duration=3, rate=60).query("generator=='G2'")
    wrong = MACHINE.model_copy(update=BARE | {"h": 3 * MACHINE.h, "xd_prime": 0.3})
    states = rw.estimate(rw.measure(truth, channels=(), noise=0.1), wrong).states
    assert states.tm.diff(6).abs().max() <= 0.1 + 1e-9
