"""A simulated loss of field and forced oscillation, against what they must do by hand."""

import numpy as np
import pytest

import rotorwatch as rw


def unit(truth, name):
    return truth[truth.generator == name].set_index("time")


def test_without_its_field_a_machine_s_flux_decays_by_its_field_current():
    g3 = unit(rw.simulate("wscc9", duration=1.1, field_losses=["G3:1"]), "G3")
    assert (g3.ef[1.0:] == 0).all()
    slope = (g3.eq_prime[1.02] - g3.eq_prime[1.0]) / 0.02
    time_constant = rw.load_case("wscc9").machines()["G3"].td0_prime
    assert slope == pytest.approx(-g3.ef[0.98] / time_constant, rel=0.01)


def test_a_forced_governor_adds_its_sine_to_the_torque_for_as_long_as_asked():
    g2 = unit(rw.simulate("wscc9", duration=3, forced_governors=[("G2", 1, 0.01, 4, 1)]), "G2")
    time = g2.index.to_numpy()
    sine = 0.01 * np.sin(8 * np.pi * (time - 1)) * ((time >= 1) & (time < 2))
    np.testing.assert_allclose(g2.tm - g2.tm[0.0], sine, atol=3e-4)


def test_a_slowly_forced_exciter_moves_the_voltage_as_a_ramp_of_its_set_point_does():
    forced = rw.simulate("wscc9", duration=2, forced_exciters=["G1:0:0.1:0.01"])
    ramped = rw.simulate("wscc9", duration=2, voltage_steps=[("G1", 0, 0.004 * np.pi, 2)])
    assert np.ptp(unit(forced, "G1").u) > 0.003
    np.testing.assert_allclose(forced.u, ramped.u, atol=5e-5)


@pytest.mark.parametrize(
    ("events", "words"),
    [
        ({"field_losses": ["G1:1", "G1:2"]}, "already lost"),
        ({"forced_governors": ["G1:1:0.01"]}, "UNIT:TIME:PU:HZ"),
        ({"forced_governors": ["G1:1:0.01:0"]}, "frequency"),
        ({"forced_governors": ["G1:1:20:1"]}, "for 20 MW"),
        ({"forced_exciters": ["G1:1:2:1"]}, "0.02 for 2 %"),
        ({"forced_exciters": ["G1:1:0.01:1:-3"]}, "must last"),
    ],
)
def test_a_failure_that_cannot_be_is_refused(events, words):
    with pytest.raises(rw.InputError, match=words):
        rw.simulate("wscc9", duration=3, **events)
