import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rotorwatch._base.compiled import kernel
from rotorwatch.models.angles import sin_cos
from rotorwatch.models.generator import Rotor, powers, rates, stator, steady_state
from rotorwatch.models.parameters import Transformer
from rotorwatch.models.records import pack
from tests.support import reference_machines, reference_trace

ROUND = reference_machines("kundur")["G1"]
SALIENT = ROUND.model_copy(update={"xq": 1.1, "xq_prime": None, "tq0_prime": None, "ra": 0.003})
MACHINES = {
    "two-axis": reference_machines("ne68")["G2"],
    "round rotor": ROUND,
    "salient pole": SALIENT,
    "exponential saturation": ROUND.model_copy(update={"saturation": "exponential"}),
    "GENSAE": SALIENT.model_copy(update={"saturation": "exponential"}),
    "transformer": ROUND.model_copy(update={"transformer": Transformer(r=0.01, x=0.15)}),
}


@kernel
def evaluate(machines, u, phi, p, q, shift):
    """Return a steady state moved by `shift`, its rates and powers, and its Tm and Ef."""
    m = machines[0]
    x, _, tm, ef = steady_state(m, u, phi, p, q, 1.0)
    x = Rotor(
        x[0] + shift[0], x[1] + shift[1], x[2] + shift[2],
        x[3] + shift[3], x[4] + shift[4], x[5] + shift[5],
    )  # fmt: skip
    s = stator(m, x, u, phi, True)
    return x[:], rates(m, x, s, tm, ef, True)[:], powers(s), (tm, ef), sin_cos(phi)


def at(machine, u, phi, p, q, shift=(0.0,) * 6):
    return evaluate(pack([machine], detailed=True), u, phi, p, q, shift)


@pytest.mark.parametrize("kind", MACHINES)
@given(u=st.floats(0.9, 1.1), phi=st.floats(-10, 10), p=st.floats(-1, 1), q=st.floats(-0.3, 0.6))
def test_a_steady_state_stays_and_delivers_its_powers(kind, u, phi, p, q):
    _, moving, delivered, _, sin_and_cos = at(MACHINES[kind], u, phi, p, q)
    np.testing.assert_allclose(moving, 0, atol=1e-5)
    np.testing.assert_allclose(delivered, (p, q), atol=1e-9)
    np.testing.assert_allclose(sin_and_cos, (math.sin(phi), math.cos(phi)), atol=1e-13)


@pytest.mark.parametrize("case", ["wscc9", "ne68", "kundur"])
def test_the_steady_state_is_that_of_other_simulators(case):
    for first in reference_trace(case).query("time == 0").itertuples():
        machine = reference_machines(case)[first.generator]
        x, _, _, inputs, _ = at(machine, first.u, first.phi, first.p, first.q)
        expected = (first.delta, first.omega, first.eq_prime, first.ed_prime, first.tm, first.ef)
        np.testing.assert_allclose((*x[:4], *inputs), expected, atol=2e-4)


def test_gensae_saturates_with_the_air_gap_flux_on_both_axes():
    m, current = MACHINES["GENSAE"], 0.9 - 0.4j
    flux = 1 + complex(m.ra, m.xd_subtransient) * current
    saturated = m.s10 * abs(flux) ** (math.log(m.s12 / m.s10) / math.log(1.2))
    q_axis = (1 + saturated * (m.xq - m.xl) / (m.xd - m.xl)) * flux
    q_axis += 1j * (m.xq - m.xq_subtransient) * current
    turn = abs(q_axis) / q_axis
    ef = (1 + saturated) * (flux * turn).real - (m.xd - m.xd_subtransient) * (current * turn).imag
    x, _, _, inputs, _ = at(m, 1.0, 0.0, 0.9, 0.4)
    assert (x[0], inputs[1]) == pytest.approx((np.angle(q_axis), ef), abs=1e-8)


@given(st.tuples(*[st.floats(-0.1, 0.1)] * 6))
def test_the_salient_pole_obeys_its_own_equations(shift):
    m, u = SALIENT, 1.02
    (delta, _, eq, psi_q, psi_kd, _), moving, _, (_, ef), _ = at(m, u, 0.0, 0.8, 0.3, shift)
    gamma = (m.xd_subtransient - m.xl) / (m.xd_prime - m.xl)
    kappa = (m.xd_prime - m.xd_subtransient) / (m.xd_prime - m.xl) ** 2
    psi_d = gamma * eq + (1 - gamma) * psi_kd
    impedance = [[m.xd_subtransient, m.ra], [m.ra, -m.xq_subtransient]]
    i_d, i_q = np.linalg.solve(
        impedance, [psi_d - u * math.cos(delta), psi_q - u * math.sin(delta)]
    )
    ratio = math.sqrt(1.2 * m.s12 / m.s10)
    start = (ratio - 1.2) / (ratio - 1)
    saturated = m.s10 * (max(eq - start, 0) / (1 - start)) ** 2
    reaction = (m.xd - m.xd_prime) * (gamma * i_d + kappa * (eq - psi_kd))
    expected = (
        (ef - eq - reaction - saturated) / m.td0_prime,
        ((m.xq - m.xq_subtransient) * i_q - psi_q) / m.tq0_subtransient,
        (eq - psi_kd - (m.xd_prime - m.xl) * i_d) / m.td0_subtransient,
    )
    np.testing.assert_allclose(moving[2:5], expected, atol=1e-9)
