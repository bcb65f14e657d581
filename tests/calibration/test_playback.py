import numpy as np
import pytest

from rotorwatch.calibration.events import Stretch, as_event
from rotorwatch.calibration.playback import KICKED, STATE_COUNT, kick_responses, played
from rotorwatch.models.records import pack
from tests.calibration.units import PMU, true_machine, truth

STEP = 0.005


def setting(case):
    machine = true_machine(case)
    rows = truth(case)
    event = as_event(Stretch(1.0, case, rows[["time", *PMU]]), machine.frequency)
    kicks = np.zeros((len(event.drive.edges) - 1, STATE_COUNT))
    return pack([machine], detailed=True), event.drive, kicks, rows


@pytest.mark.parametrize("case", ["controllers", "wscc9"])
def test_the_playback_follows_another_simulator(case):
    record, drive, kicks, rows = setting(case)
    error = played(record, drive, kicks, STEP).samples[:, :2] - rows[["p", "q"]].to_numpy()
    movement = rows[["p", "q"]].std().max()
    assert np.sqrt(np.mean(error**2)) < 0.05 * movement


@pytest.mark.parametrize("state", ["omega", "torque_rise", "drift_rise", "exciter", "governor"])
def test_the_linear_model_predicts_a_small_kick(state):
    record, drive, kicks, _ = setting("controllers")
    responses = kick_responses(record, drive, kicks, STEP, [0, 1])
    before = played(record, drive, kicks, STEP).means[:, 0, :2]
    kicks[30, KICKED[state]] = 1e-6
    real = (played(record, drive, kicks, STEP).means[:, 0, :2] - before).ravel() / 1e-6
    assert abs(real).max() > 0.1
    assert abs(responses[state][:, 30] - real).max() < 0.01 * abs(real).max()
