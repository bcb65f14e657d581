import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rotorwatch as rw
from rotorwatch.calibration.decision import decide
from rotorwatch.calibration.hypotheses import Likelihood, explain
from rotorwatch.calibration.values import fitted_values, in_order, shifted, tolerances_of
from rotorwatch.models.tolerance import Tolerance
from tests.calibration.units import true_machine

MACHINE = true_machine()
VALUES = fitted_values(MACHINE)
NAMES = [value.name for value in VALUES]
H, TD0, GAIN = map(NAMES.index, ("h", "td0_prime", "exciter.ka"))


def measured(*readings):
    """Return the likelihood of readings: the values whose shifts add up, the sum, its deviation."""
    rows = np.array([np.isin(range(len(VALUES)), places) / sd for places, _, sd in readings])
    return Likelihood(rows.T @ rows, rows.T @ [total / sd for _, total, sd in readings])


def only_h(shift, deviation):
    return measured(([H], shift, deviation))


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


def test_one_event_gives_a_wider_tolerance_than_two_that_tell_as_much():
    all_told, half = only_h(0.1, 0.02), only_h(0.1, 0.028)
    one, two = (decide(MACHINE, VALUES, all_told, o).tolerances[H] for o in ([], [half, half]))
    assert one > 1.4 * two


def test_one_slip_is_not_shared_out_among_values_that_act_alike():
    found = explain(VALUES, measured(([TD0, GAIN], 0.6, 0.01), ([TD0], 0.0, 0.12)))
    assert found.blamed == ("exciter",) and np.flatnonzero(found.freed).tolist() == [GAIN]
    assert found.shifts[GAIN] == pytest.approx(0.6, abs=0.03)


def test_an_error_that_either_of_two_parts_explains_clears_neither():
    found = explain(VALUES, measured(([TD0, GAIN], 0.6, 0.01)))
    assert len(found.blamed) == 1 and min(found.wrong["machine"], found.wrong["exciter"]) > 0.2
    assert found.deviations[GAIN] > 0.2


def test_a_tolerance_of_zero_holds_a_value_and_one_above_zero_frees_it():
    machine = MACHINE.model_copy(update={"tolerance": Tolerance(h=0.0, xl=0.1)})
    names = [value.name for value in fitted_values(machine)]
    assert "h" not in names and "xl" in names
    machine = MACHINE.model_copy(update={"tolerance": Tolerance(exciter={"ka": 0, "vrmax": 0.1})})
    names = [value.name for value in fitted_values(machine)]
    assert "exciter.ka" not in names and "exciter.vrmax" in names


shift = st.one_of(st.just(0.0), st.floats(-0.8, 0.8))


@given(st.lists(shift, min_size=len(VALUES), max_size=len(VALUES)))
def test_any_shifts_give_a_machine_that_can_be_read_again(shifts):
    ordered = in_order(MACHINE, VALUES, np.array(shifts))
    assert not ordered[np.array(shifts) == 0].any()
    rw.Machine.model_validate(shifted(MACHINE, VALUES, ordered, digits=4).model_dump())
