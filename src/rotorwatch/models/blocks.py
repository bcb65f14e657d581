"""The blocks that controllers are drawn with.

Each block takes its state and its mean input over a step of `h` seconds, and returns its new
state and its mean output over that step. That is accurate to second order and stable for any
time constant, zero included, so a filter needs no small steps for a fast regulator.

Over one step a linear block's output is a straight line in its input. A stiff loop is closed by
solving for where such lines meet, and a block's slope is its output for state 0 and input 1.
"""

import math

from rotorwatch.models.equations import Record, equation

_QUICKEST_DERIVATIVE = 0.005  # s; a derivative with no lag at all has no bounded output


@equation
def clip(value: float, low: float, high: float) -> float:
    """Limit a value."""
    return min(max(value, low), high)


@equation
def dead_band(value: float, width: float) -> float:
    """Take up to `width` off a value's size."""
    return value - clip(value, -width, width)


@equation
def widened(state: Record, low: float, high: float, value: float) -> tuple[float, float]:
    """Return limits that take in the `value` at which a unit rests, and note any change.

    A limit that the unit has passed is wrong by at least that much, so it moves as far again.
    """
    below, above = max(low - value, 0.0), max(value - high, 0.0)
    state.widened = max(state.widened, below + above)
    return low - 2 * below, high + 2 * above


@equation
def lag_memory(t: float, h: float) -> tuple[float, float]:
    """Return the share of a lag's state that is left at the end of a step, and on average.

    These are exp(−h/T) and its mean, with a cubic for the exponential. They suit an input that
    jumps, where `lag` suits a smooth one.
    """
    scale = t / (t * t * (t + h) + h * h * (0.5 * t + h * (1 / 6)))
    return t * t * scale, (t * (t + 0.5 * h) + h * h * (1 / 6)) * scale


@equation
def _rate(state: float, signal: float, t: float, h: float) -> float:
    """Return a lag's mean rate, by the trapezoidal rule.

    A lag below half a step, where that rule would ring, ends the step on its input.
    """
    return (signal - state) / max(t + 0.5 * h, h)


@equation
def lag(state: float, signal: float, t: float, h: float) -> tuple[float, float]:
    """1 / (1 + sT)."""
    rate = _rate(state, signal, t, h)
    return state + h * rate, signal - t * rate


@equation
def limited_lag(
    state: float, signal: float, t: float, low: float, high: float, h: float
) -> tuple[float, float]:
    """1 / (1 + sT), held within limits without wind-up."""
    state, output = lag(state, signal, t, h)
    return clip(state, low, high), clip(output, low, high)


@equation
def servo(
    state: float, signal: float, t: float, closing: float, opening: float, h: float
) -> tuple[float, float]:
    """1 / (1 + sT), with its rate held between `closing` and `opening`."""
    end, output = lag(state, signal, t, h)
    move = clip(end - state, closing * h, opening * h)
    return (end, output) if move == end - state else (state + move, state + 0.5 * move)


@equation
def lead_lag(state: float, signal: float, lead: float, t: float, h: float) -> tuple[float, float]:
    """(1 + s lead) / (1 + sT). With T zero it is bypassed."""
    rate = _rate(state, signal, t, h)
    return state + h * rate, (signal + (lead - t) * rate if t > 0 else signal)


@equation
def washout(state: float, signal: float, gain: float, t: float, h: float) -> tuple[float, float]:
    """s gain / (1 + sT). With T zero it is switched off."""
    rate = _rate(state, signal, t, h)
    return state + h * rate, (gain * rate if t > 0 else 0.0)


@equation
def derivative(state: float, signal: float, t: float, h: float) -> tuple[float, float]:
    """s / (1 + sT)."""
    return washout(state, signal, 1.0, max(t, _QUICKEST_DERIVATIVE), h)


@equation
def second_order(
    level: float, slope: float, signal: float, a1: float, a2: float, h: float
) -> tuple[float, float, float]:
    """1 / (1 + s a1 + s² a2), by the midpoint rule. The state is the output and its slope."""
    if a2 == 0:
        new_level, output = lag(level, signal, a1, h)
        return new_level, 0.0, output
    mean_slope = (signal - level + 2 * a2 * slope / h) / (2 * a2 / h + a1 + 0.5 * h)
    return level + h * mean_slope, 2 * mean_slope - slope, level + 0.5 * h * mean_slope


@equation
def pi_gain(kp: float, ki: float, h: float) -> float:
    """Return the slope of kp + ki / s over a step."""
    return max(kp + 0.5 * ki * h, ki * h)


@equation
def track(integral: float, output: float, kp: float, ki: float, h: float) -> float:
    """Advance the integral of kp + ki / s, as a lag of kp / ki behind the output that took effect.

    That is the integral of the error while nothing overrides the output, and it cannot wind up.
    """
    return integral + (output - integral) * ki * h / pi_gain(kp, ki, h) if ki > 0 else integral


@equation
def limited_pi(
    state: float, error: float, kp: float, ki: float, low: float, high: float, h: float
) -> tuple[float, float]:
    """kp + ki / s, held within limits without wind-up."""
    output = clip(state + pi_gain(kp, ki, h) * error, low, high)
    return track(state, output, kp, ki, h), output


@equation
def resting_pi(output: float, kp: float, ki: float) -> tuple[float, float]:
    """Return the state and the error with which kp + ki / s holds this output."""
    return (output, 0.0) if ki > 0 else (0.0, output / kp)


def quadratic_through(x1: float, s1: float, x2: float, s2: float) -> dict[str, float]:
    """Return A and B of S(x) = B (x − A)² / x through two points, as a record's fields."""
    root1, root2 = math.sqrt(s1 * x1), math.sqrt(s2 * x2)
    slope = (root2 - root1) / (x2 - x1)
    return {"saturation_start": x1 - root1 / slope, "saturation_gain": slope**2}
