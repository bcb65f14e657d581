"""The voltage transducer, amplifier and rate feedback that most exciters share.

e ─>(+)─>│(1+s tc)/(1+s tb)│─>│ka/(1+s ta)│─>
     └── − <──│s kf/((1+s tf)(1+s tf2))│<── the signal that is watched

A `Line` is a signal's mean over a step, as a value and a slope against another signal's.
"""

from typing import TypeAlias

from rotorwatch.models.blocks import clip, lag, lead_lag, limited_lag, washout
from rotorwatch.models.equations import Record, Sensed, equation

Line: TypeAlias = tuple[float, float]
REGULATOR_STATES = "sensed low high compensator regulator feedback second_feedback"


def closed_gain(forward: float, kf: float, tf: float) -> float:
    """Return a forward gain with the rate feedback round it, at s = 1."""
    return forward / (1 + forward * kf / (1 + tf))


@equation
def settle_error(state: Record, at: Sensed, error: float) -> None:
    """Find the set point that leaves this error."""
    state.sensed, state.set_point = at.u, at.u + error


@equation
def voltage_error(e: Record, state: Record, at: Sensed, h: float) -> float:
    """Return Vref less the sensed voltage."""
    state.sensed, sensed = lag(state.sensed, at.u, e.tr, h)
    return state.set_point - sensed


@equation
def settle_amplifier(e: Record, state: Record, at: Sensed, output: float, watched: float) -> None:
    """Put all of the above at rest, with this output."""
    state.regulator, state.compensator, state.feedback = output, output / e.ka, watched
    settle_error(state, at, state.compensator)


@equation
def amplifier_line(e: Record, state: Record, error: Line, h: float) -> Line:
    """Return the amplifier's output without its limits, and leave it as it is."""
    shaped = lead_lag(state.compensator, error[0], e.tc, e.tb, h)[1]
    slope = lead_lag(0.0, error[1], e.tc, e.tb, h)[1]
    return lag(state.regulator, e.ka * shaped, e.ta, h)[1], lag(0.0, e.ka * slope, e.ta, h)[1]


@equation
def amplify(e: Record, state: Record, error: float, low: float, high: float, h: float) -> float:
    """Advance the amplifier, within limits and without wind-up."""
    state.compensator, shaped = lead_lag(state.compensator, error, e.tc, e.tb, h)
    state.regulator, output = limited_lag(state.regulator, e.ka * shaped, e.ta, low, high, h)
    return output


@equation
def rate_feedback(
    e: Record, state: Record, output: Line, low: float, high: float, watched: Line, h: float
) -> float:
    """Solve the rate feedback loop, which is too stiff to lag by a step.

    `output` is the regulator's with no feedback, against the error, and lies within `low` and
    `high`. `watched` is the signal that is fed back, against that output.
    """
    level = washout(state.feedback, watched[0], e.kf, e.tf, h)[1]
    level = lag(state.second_feedback, level, e.tf2, h)[1]
    slope = lag(0.0, washout(0.0, watched[1], e.kf, e.tf, h)[1], e.tf2, h)[1]
    closed = (output[0] - output[1] * level) / (1 + output[1] * slope)
    return level + slope * clip(closed, low, high)


@equation
def watch(e: Record, state: Record, signal: float, h: float) -> None:
    """Advance the rate feedback."""
    state.feedback, rate = washout(state.feedback, signal, e.kf, e.tf, h)
    state.second_feedback, _ = lag(state.second_feedback, rate, e.tf2, h)


@equation
def reach_within(output: Line, error: float, low: float, high: float) -> tuple[float, float]:
    """Return the least and the most output, where its `error` is held within limits."""
    return output[0] + output[1] * (low - error), output[0] + output[1] * (high - error)
