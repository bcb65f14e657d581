"""The state machine alone, told findings and times."""

import numpy as np
import pytest

from rotorwatch.estimation import causes
from rotorwatch.estimation.guard import trust as machine
from rotorwatch.estimation.guard import tuning
from rotorwatch.estimation.guard.innovation import Innovation
from rotorwatch.estimation.guard.trust import Brief, Trust
from tests.estimation.guard.parts import call, record

DT, LEVEL = 0.02, 0.7 + 0.2j


class Run:
    """A generator whose data has been trusted for some seconds."""

    def __init__(self, seconds=10.0):
        self.trust, self.time, self.offset = record(machine.TRUST), 0.0, 0j
        call(machine.start_trust, self.trust, 0.0)
        self.wait(seconds)

    def wait(self, seconds, is_clean=True):
        for _ in range(round(seconds / DT)):
            self.time += DT
            if self.trust["state"] == Trust.DOUBTED:
                reference = Innovation(self.offset, 1e-6, 0.0, 1e-6)
                call(machine.review, self.trust, self.time, DT, is_clean, reference)
            else:
                call(machine.note_trusted, self.trust, self.time, DT, LEVEL + self.offset, True)
        return self.cause

    def jump(self, size):
        self.time, self.offset = self.time + DT, self.offset + size
        power = LEVEL + self.offset
        call(machine.convict, self.trust, self.time, causes.SUSPECT_P, complex(size), power)

    @property
    def cause(self):
        return causes.describe(call(machine.standing_cause, self.trust, self.time))


def test_it_settles_and_then_trusts():
    assert Run(0.1).trust["state"] == Trust.SETTLING
    assert Run(0.5).trust["state"] == Trust.TRUSTED


def test_noise_is_doubted_until_one_probation_after_it_ends():
    run = Run()
    run.jump(0)
    assert "not consistent" in run.wait(5, is_clean=False)
    assert run.wait(tuning.PROBATION - 2 * DT)
    assert not run.wait(3 * DT)


def test_an_outlier_is_forgiven_sooner():
    run = Run()
    run.jump(0.5)
    run.jump(-0.5)
    assert not run.wait(4 * DT)


def test_an_offset_is_held_until_it_is_undone():
    run = Run()
    run.jump(0.1)
    assert "stayed offset" in run.wait(5)
    run.jump(0.1)
    run.wait(5)
    run.jump(-0.05)
    assert "stayed offset" in run.wait(5)
    run.jump(-0.15)
    assert not run.wait(0.4)


def test_an_offset_that_fades_away_is_let_go():
    run = Run()
    run.jump(0.1)
    run.wait(2)
    run.offset = 0j
    assert not run.wait(1)


@pytest.mark.parametrize(("trusted", "held"), [(1.0, 8.0), (10.0, tuning.HOLD)])
def test_a_lasting_offset_is_accepted_with_a_notice_and_its_end_is_not_held(trusted, held):
    run = Run(trusted)
    run.jump(0.1)
    assert "stayed offset" in run.wait(held - 0.1)
    assert "new level" in run.wait(0.2)
    assert not run.wait(300)
    run.jump(-0.1)
    assert not run.wait(0.5)


def test_a_jump_back_from_a_ramp_is_not_held():
    run = Run()
    for offset in np.linspace(0, 0.1, 200):
        run.offset = complex(offset)
        run.wait(DT)
    run.jump(-0.1)
    assert not run.wait(0.5)


def test_a_step_of_the_voltage_is_an_alarm_once_confirmed():
    run = Run()
    call(machine.convict_voltage, run.trust, run.time, 0.02j, False)
    assert not run.cause
    run.trust["is_confirmed"] = True
    assert run.cause.startswith("phi: jumped while the power did not")


def test_brief_alarms_gather_their_suspects_and_end_by_themselves():
    run = Run()
    for suspect in (causes.SUSPECT_P, causes.SUSPECT_Q):
        cause = causes.Kind.ZEROS.value | suspect
        call(machine.raise_brief, run.trust, Brief.ZEROS.value, run.time, cause)
    assert run.wait(tuning.PROBATION - DT) == "p, q: zero-filled, or disconnected"
    assert not run.wait(2 * DT)
