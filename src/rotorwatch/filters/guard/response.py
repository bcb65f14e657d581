"""Compare the current's answer to a jump of the voltage with the model's.

Flux cannot jump, so when the voltage really steps the current must answer.
"""

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.filters.guard import tuning as t
from rotorwatch.filters.guard.state import P, Q
from rotorwatch.filters.rows import Sample
from rotorwatch.filters.voltage import Leg
from rotorwatch.machine.angles import sin_cos


@inline
def has_jumped(leg: Leg) -> bool:
    """Whether the voltage moved by enough to be examined."""
    return leg.jump > t.VOLTAGE_JUMP_GATE * leg.noise and not leg.is_gap


@inline
def is_clear_step(leg: Leg) -> bool:
    """Whether the voltage stepped by more than noise ever does."""
    return leg.is_step and leg.jump > t.CLEAR_JUMP * leg.noise


@routine
def current_response(state: Record, sample: Sample, leg: Leg) -> tuple[float, float]:
    """Return how the current moved, as shares of what the predicted main track expects.

    The first is the share along the expected change, and the second that in any direction.
    Both are NaN if a power was lost.
    """
    # Currents are taken in the frame of the new voltage, turning with the rotor.
    sin, cos = sin_cos(leg.jump_phi)
    before = complex(state.last_p, -state.last_q) * (1 / state.voltage.u) * complex(cos, -sin)
    measured = complex(sample.p, -sample.q) * (1 / leg.u) - before
    expected = complex(state.main.mean[P], -state.main.mean[Q]) * (1 / leg.u) - before
    along = measured.real * expected.real + measured.imag * expected.imag
    return along / abs(expected) ** 2, abs(measured) / abs(expected)


@inline
def note_step(state: Record, leg: Leg) -> None:
    """Remember a step or a gap, after the sample that ends it has been judged."""
    if leg.is_step or leg.is_gap:
        earlier = state.step_size if leg.time - state.last_step < t.SETTLING else 0.0
        state.last_step, state.step_size = leg.time, max(earlier, leg.jump)
    if is_clear_step(leg) or leg.is_gap:
        state.last_clear_step = leg.time


@inline
def note_smear(state: Record, leg: Leg) -> None:
    """Remember a step of U that is spread over samples, as a real PMU's window spreads it."""
    change, before = leg.u - state.voltage.u, state.last_change_u
    state.last_change_u = change
    least = max(t.NAMING_GATE * leg.noise, t.SMEAR_SHARE**2 * max(change**2, before**2))
    stepping = leg.is_step or leg.time - state.last_step < t.SETTLING
    if stepping and change * before > 0 and min(change**2, before**2) > least:
        state.last_excuse = leg.time


@inline
def note_misjudged_fault(state: Record, sample: Sample, leg: Leg) -> None:
    """Remember a fault that the current answered as expected but for a factor.

    That is a wrong reactance or rating. Forged powers would not keep to the model's direction.
    """
    if not is_clear_step(leg) or abs(leg.jump_u) < t.STIRRED:
        return
    along, moved = current_response(state, sample, leg)
    aligned = along > t.ALIGNMENT * moved and t.LEAST_RESPONSE < along < t.TRANSIENT_ERROR
    if aligned and abs(along - 1) > t.DAMPER_DOUBT:
        state.last_excuse = leg.time
    # Over a longer leg, or after an earlier step, the flux has moved too.
    is_first = leg.dt < t.PROMPT and leg.time - state.last_clear_step > t.SETTLED_MEMORY
    if aligned and is_first and abs(leg.jump_u) > t.FAULT_DEPTH:
        state.fault_response = along


@inline
def is_transient(state: Record, machine: Record, leg: Leg, square: float) -> bool:
    """Whether a residual of this squared size may be a real PMU's error in a real fault.

    Its channels are not smeared alike, and may be a sample out of step with each other.
    """
    shift = max(leg.jump, state.step_size, state.stir, (leg.u - state.usual_u) ** 2)
    is_fresh = leg.is_step or leg.time - state.last_step < t.SETTLING
    share = t.TRANSIENT_ERROR if is_fresh else t.STEP_ERROR
    return square < (share / machine.xd_series) ** 2 * shift
