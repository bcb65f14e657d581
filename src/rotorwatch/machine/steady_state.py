"""The steady state that goes with one measured operating point."""

import math

from rotorwatch._base.compiled import Record, routine
from rotorwatch.machine.generator import Rotor, Stator, field_current, saturation, torque

_SATURATION_ROUNDS = 12  # the fixed point gains about a digit a round


@routine
def steady_state(
    machine: Record, u: float, phi: float, p: float, q: float, omega: float
) -> tuple[Rotor, Stator, float, float]:
    """Return the states, the stator, Tm and Ef of a machine that delivers P and Q at U∠φ.

    δ is the angle of V + (R + jXq) I, with Xq lowered by saturation.
    """
    m = machine
    active, reactive = p / u, q / u
    xq_inner = m.xq_series - m.x_transformer
    s_q = 0.0
    for _ in range(_SATURATION_ROUNDS):
        xq = m.xq_series + (m.xq - xq_inner) / (1 + s_q)
        angle = math.atan2(
            xq * active - m.r_series * reactive, u + m.r_series * active + xq * reactive
        )
        sin, cos = math.sin(angle), math.cos(angle)
        s = Stator(u * sin, u * cos, active * sin + reactive * cos, active * cos - reactive * sin)
        psi_d = s.v_q + m.xd_series * s.i_d + m.r_series * s.i_q
        psi_q = s.v_d - m.xq_series * s.i_q + m.r_series * s.i_d
        eq_prime = psi_d + (1 - m.gamma_d) * (m.xd_prime - m.xl) * s.i_d
        ed_prime = psi_q - (1 - m.gamma_q) * (m.xq_prime - m.xl) * s.i_q
        s_q = saturation(m, eq_prime, psi_d, psi_q) * m.saturation_q_share
        if s_q == 0:
            break
    x = Rotor(
        phi + angle,
        omega,
        eq_prime,
        ed_prime,
        eq_prime - (m.xd_prime - m.xl) * s.i_d,
        ed_prime + (m.xq_prime - m.xl) * s.i_q,
    )
    return x, s, torque(m, s) + m.d * (omega - 1), field_current(m, x, s.i_d, True)
