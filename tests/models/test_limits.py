"""Limits, limiters and dead bands, against values worked out from the diagrams."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

from rotorwatch.models.controllers import CONTROLLER_STATE
from rotorwatch.models.exciters._rotating import rectified, supply_for
from tests.models.samples import ALL, REST, held, machine_with, respond

H = 1 / 30
DIP, SWELL, SLOW, FAST = {"u": 0.6}, {"u": 1.4}, {"omega": 0.95}, {"omega": 1.06}
IFD = REST.i_field


def output(role, model, *stretches, first=(REST.te, IFD), **changes):
    machine = machine_with(role, model, **changes)
    return respond(machine, held(*stretches), H, first)[:, int(role != "governor")]


def saturation(voltage):
    """SE × VE of the samples."""
    low, high = math.sqrt(2.8 * 0.08), math.sqrt(3.7 * 0.33)
    return max(low + (high - low) * (voltage - 2.8) / 0.9, 0) ** 2


def held_by(regulator):
    return brentq(lambda voltage: voltage + saturation(voltage) - regulator, -9, 99)


def ac_held_by(regulator, kc=0.2, kd=0.38):
    return held_by(regulator - kd * IFD) - kc * IFD / math.sqrt(3)


@pytest.mark.parametrize(
    ("model", "push", "changes", "expected"),
    [
        ("pst", DIP, {"kj": 50}, 8 * 1.1 * 0.6),
        ("sexs", DIP, {}, 5),
        ("scrx", DIP, {}, 5 * 0.6),
        ("scrx", SWELL, {"cswitch": 1}, -3),
        ("scrx", {"i_field": -0.1}, {}, 0.8),
        ("ieeet1", DIP, {}, held_by(5.2)),
        ("ieeex1", SWELL, {}, -4.1),
        ("exdc2", DIP | SLOW, {}, 0.95 * held_by(5.2)),
        ("exdc2", DIP, {"vtlim": True}, held_by(5.2 * 0.6)),
        ("ieeet2", DIP, {}, held_by(5.2)),
        ("dc4b", DIP, {}, held_by(10.9 * 0.6)),
        ("dc4b", SWELL, {}, 0.1),
        ("esst3a", DIP, {"ki": 0, "xl": 0}, 6 * 0.6 - 0.09 * IFD / math.sqrt(3)),
        ("esst3a", {"u": 1.5}, {"vmmin": -2, "kg": 1}, -9 * 64 / 65),
        ("esac6a", DIP, {"kh": 0}, ac_held_by(44 * 0.6)),
        ("esac6a", DIP, {}, ac_held_by((75 + 92 * 9) / 93)),
        ("esdc1a", DIP, {}, held_by(5.2)),
        ("esdc1a", SWELL, {}, 0),
        ("esdc2a", DIP, {}, held_by(5.2 * 0.6)),
        ("exst1", DIP, {}, 6 * 0.6 - 0.04 * IFD),
        ("exst1", DIP, {"vimax": 0.015}, 200 * 0.015),
        ("esst1a", DIP, {}, 6.7 * 0.6 - 0.07 * IFD),
        ("esst1a", SWELL, {"vamin": -20}, -5.7 * 1.4),
        ("esst1a", DIP | {"i_field": 6}, {}, 9 - 4 * (6 - 4.4)),
        ("esst4b", DIP, {"ki": 0, "xl": 0}, 0.99 * (6 * 0.6 - 0.09 * IFD / math.sqrt(3))),
        ("esst4b", SWELL, {"kg": 0}, -0.8 * 8),
        ("esst4b", SWELL, {"kg": 0.3}, -0.87 / 0.3),
        ("expic1", DIP, {"ki": 0, "kc": 0}, held_by(0.95 * 6.4 * 0.6)),
        ("expic1", DIP, {"kp": 0, "ki": 0, "vr1": 4, "vrmax": 5, "te": 0}, 4),
        ("expic1", SWELL, {}, 0),
        ("exac1", DIP, {}, ac_held_by(11)),
        ("exac1", SWELL, {}, 0),
        ("esac1a", DIP, {}, ac_held_by(6.5)),
        ("exac2", DIP, {}, ac_held_by(6.2 * 100 / 101)),
        ("exac2", DIP, {"kl": 0}, ac_held_by(8 * 25 / (1 + 25 * 0.9))),
        ("ac8b", DIP, {}, ac_held_by(7, 0.28, 0.7)),
        ("ac8b", DIP, {"vfemax": 99}, ac_held_by(15, 0.28, 0.7)),
        ("ac8b", DIP, {"vpidmax": 6}, ac_held_by(6.6, 0.28, 0.7)),
        ("ac8b", SWELL, {"kc": 0}, 0.1),
        # As in PSS/E, a zero vrmax is the VR that holds the upper saturation point.
        ("ieeet1", DIP, {"vrmax": 0, "vrmin": 0}, 3.7),
        ("ieeet1", SWELL, {"vrmax": 0, "vrmin": -1}, -1.33 * 3.7),
        ("ieeet1", DIP, {"vrmax": 0, "vrmin": 0, "se1": 0, "se2": 0}, IFD + 20 * 0.42),
    ],
)
def test_an_exciter_stops_at_its_limit(model, push, changes, expected):
    assert output("exciter", model, (90, push), **changes)[-1] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("model", "push", "changes", "expected"),
    [
        ("pst", SLOW, {}, 1.1),
        ("tgov1", FAST, {}, 0.2 - 0.3 * 0.06),
        ("ieeeg1", SLOW, {}, 1.05 * 1.013),
        ("wsieg1", SLOW, {"pmax": 0.75}, 0.9 * 1.013),
        ("wsieg1", SLOW, {"pmax": 0, "iblock": 2}, 0.8),
        ("wsieg1", FAST, {"pmin": 0, "iblock": 1}, 0.8),
        ("wsieg1", {"omega": 0.9995}, {"db1": 0.0006}, 0.8),
        ("wsieg1", {"omega": 0.999}, {"db1": 0.036}, 0.8 + 20 * 0.0004 * 0.8 * 1.013),
        ("wsieg1", {"omega": 0.999}, {"db2": 0.005}, 0.8 + 0.015 * 0.8 * 1.013),
        ("gast", SLOW, {"dturb": 0}, 0.95),
        ("gast", FAST, {"dturb": 0}, 0.05),
        ("ieesgo", SLOW, {}, 0.95),
        ("hygov", SLOW, {"dturb": 0}, 1.2 * (1 - 0.08)),
        ("hygov", FAST, {"dturb": 0}, 1.2 * (0.02 - 0.08)),
        ("ggov1", SLOW, {"dm": 0}, 0.9 * 1.05),
        ("ggov1", SLOW, {"dm": 0, "ldref": 2}, 0.9 * 1.5 * (0.98 * 0.95 - 0.2)),
        ("ggov1", FAST, {"dm": 0, "flag": 0}, 0.9 * 1.5 * (0.15 - 0.2)),
        ("ggov1", SLOW, {"dm": -2}, 0.9 * 1.5 * ((1.05 / 1.5 + 0.2) * 0.95**2 - 0.2)),
        ("ggov1", {"omega": 0.9995}, {"db": 0.0006, "dm": 0, "flag": 0}, 0.8),
    ],
)
def test_a_governor_stops_at_its_limit(model, push, changes, expected):
    assert output("governor", model, (300, push), **changes)[-1] == pytest.approx(
        expected, abs=1e-4
    )


@pytest.mark.parametrize(("role", "model"), [a for a in ALL if a[0] != "stabilizer"])
def test_nothing_winds_up_at_a_limit(role, model):
    push, pull = (SLOW, {"omega": 1.004}) if role == "governor" else (DIP, {"u": 1.1})
    short, long = (output(role, model, (s, push), (30, pull))[-901:] for s in (150, 600))
    np.testing.assert_allclose(short, long, atol=1e-4)
    assert abs(long[-1] - long[0]) > 0.01


@pytest.mark.parametrize(
    ("model", "changes", "rate"),
    [
        ("ieeeg1", {"t4": 0, "t5": 0, "t6": 0, "t7": 0}, 0.4 * 1.013),
        ("hygov", {"tg": 0, "tw": 0, "dturb": 0, "rtemp": 0.05}, 0.17 * 1.2),
        ("ggov1", {"tb": 0, "teng": 0, "dm": 0, "flag": 0}, 0.11 * 1.5 * 0.9),
    ],
)
def test_a_valve_closes_at_its_rate_limit(model, changes, rate):
    falls = -np.diff(output("governor", model, (3, FAST), **changes)) / H
    assert falls.max() == pytest.approx(rate)


def test_ggov1s_acceleration_limiter_cuts_the_fuel_while_the_speed_rises_fast():
    sensed = held((1, {}))
    sensed[:, 1] += 0.05 * np.maximum(np.arange(len(sensed)) - 0.5, 0) * H
    bare = {"tb": 0, "teng": 0, "dm": 0, "flag": 0, "tact": 0, "rclose": -9, "kpgov": 1, "kdgov": 0}
    tm = respond(machine_with("governor", "ggov1", **bare), sensed, H)[:, 0]
    assert (tm[-1] - tm[-2]) / H == pytest.approx(0.9 * 1.5 * 9 * (0.02 - 0.05), rel=1e-3)


@pytest.mark.parametrize("model", [model for role, model in ALL if role == "stabilizer"])
def test_a_stabilizer_keeps_to_its_limits(model):
    signal = output("stabilizer", model, (2, FAST | {"te": 0.1})) - IFD
    assert signal.max() == pytest.approx(0.1)


@pytest.mark.parametrize(("model", "u"), [("ieeest", 0.79), ("ieeest", 1.21), ("st2cut", 0.81)])
def test_a_stabilizer_is_cut_off_by_the_voltage(model, u):
    assert output("stabilizer", model, (1, FAST | {"u": u}))[1:] == pytest.approx(IFD + REST.u - u)


def test_pss2b_limits_its_inputs():
    small = {"ks1": 0.1, "vs1max": 0.01}
    past, at = (output("stabilizer", "pss2b", (2, {"omega": w}), **small) for w in (1.05, 1.01))
    assert past == pytest.approx(at)


def test_esst1a_takes_the_stabilizer_after_its_amplifier_when_told():
    sensed = held((1, {"omega": 1.001}))
    listening = machine_with("stabilizer", "pst")
    exciter = machine_with("exciter", "esst1a", vos=2, kf=0).exciter
    late = respond(listening.model_copy(update={"exciter": exciter}), sensed, H)
    assert late == pytest.approx(respond(listening, sensed, H))


def test_a_zero_ke_leaves_the_regulator_at_a_tenth_of_its_limit():
    ke = (0.52 - saturation(IFD)) / IFD
    worked_out, stated = (output("exciter", "ieeet1", (5, DIP), ke=k) for k in (0, ke))
    assert worked_out == pytest.approx(stated)


def test_a_passed_limit_is_widened_for_that_unit_until_it_is_settled_again():
    machine, state = machine_with("governor", "tgov1", dt=0), np.zeros(1, CONTROLLER_STATE)
    assert respond(machine, held((99, SLOW)), H, (1.2, 2), state)[-1, 0] == pytest.approx(1.3)
    assert state["governor"]["widened"] == pytest.approx(0.1)
    assert respond(machine, held((99, SLOW)), H, (0.8, 2), state)[-1, 0] == pytest.approx(1.1)
    assert state["governor"]["widened"] == 0


@pytest.mark.parametrize(
    ("loading", "fex"),
    [(0.2, 1 - 0.577 * 0.2), (0.6, math.sqrt(0.75 - 0.36)), (0.9, 1.732 * 0.1), (-0.1, 1)],
)
def test_the_rectifier_has_the_standards_three_modes(loading, fex):
    assert rectified(3.0, 3 * loading) == pytest.approx(3 * fex, rel=1e-3)
    assert supply_for(3 * fex, 3 * loading) == pytest.approx(3, rel=1e-3)
