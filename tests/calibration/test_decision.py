import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rotorwatch as rw
from rotorwatch.calibration.decision import decide
from rotorwatch.calibration.fit import Posterior
from rotorwatch.calibration.values import fitted_values, in_order, shifted, tolerances_of
from rotorwatch.models.tolerance import Tolerance
from tests.calibration.units import true_machine

MACHINE = true_machine()
VALUES = fitted_values(MACHINE)
H = [value.name for value in VALUES].index("h")


def only_h(shift, deviation):
    shifts, deviations = np.full(len(VALUES), 0.01), 0.9 * tolerances_of(VALUES)
    shifts[H], deviations[H] = shift, deviation
    return Posterior(shifts, deviations)


def test_only_a_determined_value_moves_and_no_tolerance_claims_too_much():
    decision = decide(MACHINE, VALUES, only_h(0.1, 1e-4), [])
    assert np.flatnonzero(decision.shifts).tolist() == [H]
    assert decision.tolerances[H] == pytest.approx(0.02, abs=1e-3)
    assert (np.delete(decision.tolerances, H) == np.delete(tolerances_of(VALUES), H)).all()


def test_events_that_disagree_determine_nothing():
    agreeing = [only_h(0.09, 0.014), only_h(0.11, 0.014)]
    assert decide(MACHINE, VALUES, only_h(0.1, 0.01), agreeing).determined[H]
    disagreeing = [only_h(-0.05, 0.014), only_h(0.25, 0.014)]
    assert not decide(MACHINE, VALUES, only_h(0.1, 0.01), disagreeing).determined[H]


def test_a_tolerance_of_zero_holds_a_value_and_one_above_zero_frees_it():
    machine = MACHINE.model_copy(update={"tolerance": Tolerance(h=0.0, xl=0.1)})
    names = [value.name for value in fitted_values(machine)]
    assert "h" not in names and "xl" in names


shift = st.one_of(st.just(0.0), st.floats(-0.8, 0.8))


@given(st.lists(shift, min_size=len(VALUES), max_size=len(VALUES)))
def test_any_shifts_give_a_machine_that_can_be_read_again(shifts):
    ordered = in_order(MACHINE, VALUES, np.array(shifts))
    assert not ordered[np.array(shifts) == 0].any()
    rw.Machine.model_validate(shifted(MACHINE, VALUES, ordered, digits=4).model_dump())
