"""The state machine alone, told findings and times."""

import numpy as np
import pytest

from rotorwatch.estimation import causes
from rotorwatch.estimation.guard import account, tuning, voltages
from rotorwatch.estimation.guard import trust as machine
from rotorwatch.estimation.guard.innovation import Innovation
from rotorwatch.estimation.guard.trust import TimedAlarm, Trust
from tests.estimation.guard.parts import call, record

DT, LEVEL = 0.02, 0.7 + 0.2j


class Run:
    """A generator whose data has been trusted for some seconds."""

    def __init__(self, seconds=10.0):
        self.trust, self.account, self.alarms = map(
            record, (machine.TRUST, account.ACCOUNT, machine.ALARMS)
        )
        self.time, self.offset, self.trust["state"] = 0.0, 0j, Trust.TRUSTED
        self.wait(seconds)

    def wait(self, seconds, is_clean=True):
        for _ in range(round(seconds / DT)):
            self.time, power, trust = self.time + DT, LEVEL + self.offset, self.trust
            if trust["state"] != Trust.DOUBTED:
                call(account.note_levels, self.account, DT, power, 0j, 1.0, False)
                continue
            trust["clean_samples"] = (trust["clean_samples"] + 1) * is_clean
            trust["troubled_at"] = trust["troubled_at"] if is_clean else self.time
            reference = Innovation(self.offset, 1e-6, 0.0, 1e-6)
            if notice := call(machine.review, trust, self.account, self.time, DT, power, reference):
                call(machine.raise_alarm, self.alarms, TimedAlarm.NOTICE.value, self.time, notice)
        return self.cause

    def jump(self, size):
        self.time, self.offset = self.time + DT, self.offset + size
        cause, power = causes.Kind.INCONSISTENT.value | causes.SUSPECT_P, LEVEL + self.offset
        call(machine.doubt, self.trust, self.account, self.time, cause, complex(size), power)

    @property
    def cause(self):
        timed = call(machine.timed_cause, self.alarms, self.time)
        return causes.describe(timed or call(machine.power_cause, self.trust, self.account))


def test_an_offset_that_noise_has_hidden_is_held_when_the_noise_ends():
    run = Run()
    run.jump(0)
    run.offset = 0.2 + 0j
    run.wait(2, is_clean=False)
    assert "stayed offset" in run.wait(5)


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
    test, entry = record(voltages.VOLTAGE_TEST), run.account["voltage"]
    call(voltages.hold_step, test, run.account, run.time, 0.02j, False)
    assert not call(voltages.step_cause, test, entry)
    test["is_confirmed"] = True
    assert causes.describe(call(voltages.step_cause, test, entry)).startswith(
        "phi: jumped while the power did not"
    )


def test_timed_alarms_gather_their_suspects_and_end_by_themselves():
    run = Run()
    for suspect in (causes.SUSPECT_P, causes.SUSPECT_Q):
        cause = causes.Kind.ZEROS.value | suspect
        call(machine.raise_alarm, run.alarms, TimedAlarm.ZEROS.value, run.time, cause)
    assert run.wait(tuning.PROBATION - DT) == "p, q: zero-filled, or disconnected"
    assert not run.wait(2 * DT)
