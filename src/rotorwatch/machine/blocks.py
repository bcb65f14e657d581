"""The blocks that controllers are drawn with.

Each block takes its state and its mean input over a step of `h` seconds, and returns its new
state and its mean output over that step. That is accurate to second order and stable for any
time constant, zero included, so a filter needs no small steps for a fast regulator.
"""

from rotorwatch._base.compiled import inline


@inline
def clip(value: float, low: float, high: float) -> float:
    """Limit a value."""
    return min(max(value, low), high)


@inline
def lag_memory(t: float, h: float) -> tuple[float, float]:
    """Return the share of a lag's state that is left at the end of a step, and on average.

    These are exp(−h/T) and its mean, with a cubic for the exponential.
    """
    scale = t / (t * t * (t + h) + h * h * (0.5 * t + h * (1 / 6)))
    return t * t * scale, (t * (t + 0.5 * h) + h * h * (1 / 6)) * scale


@inline
def lag(state: float, signal: float, t: float, h: float) -> tuple[float, float]:
    """1 / (1 + sT)."""
    at_end, on_average = lag_memory(t, h)
    return signal + at_end * (state - signal), signal + on_average * (state - signal)


@inline
def limited_lag(
    state: float, signal: float, t: float, low: float, high: float, h: float
) -> tuple[float, float]:
    """1 / (1 + sT), held within limits without wind-up."""
    state, output = lag(state, signal, t, h)
    return clip(state, low, high), clip(output, low, high)


@inline
def lead_lag(state: float, signal: float, lead: float, t: float, h: float) -> tuple[float, float]:
    """(1 + s lead) / (1 + sT)."""
    state, lagged = lag(state, signal, t, h)
    return state, lagged + (lead / t if t > 0 else 0.0) * (signal - lagged)


@inline
def washout(state: float, signal: float, gain: float, t: float, h: float) -> tuple[float, float]:
    """s gain / (1 + sT). With T zero it is switched off."""
    state, lagged = lag(state, signal, t, h)
    return state, (gain / t if t > 0 else 0.0) * (signal - lagged)


@inline
def second_order(
    level: float, slope: float, signal: float, a1: float, a2: float, h: float
) -> tuple[float, float, float]:
    """1 / (1 + s a1 + s² a2), by the midpoint rule. The state is the output and its slope."""
    if a2 == 0:
        new_level, output = lag(level, signal, a1, h)
        return new_level, 0.0, output
    mean_slope = (signal - level + 2 * a2 * slope / h) / (2 * a2 / h + a1 + 0.5 * h)
    return level + h * mean_slope, 2 * mean_slope - slope, level + 0.5 * h * mean_slope
