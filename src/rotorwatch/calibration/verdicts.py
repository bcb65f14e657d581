"""A calibration's findings in words."""

import math

from rotorwatch._base.wording import how_many
from rotorwatch.calibration.evidence import CLOCK, Step
from rotorwatch.calibration.findings import Match, PartFinding, Playback, ValueFinding, overall
from rotorwatch.models.parameters import Machine

_FAR = 3.5  # old tolerances
_CHECK = "Check that the recording is this unit's, its rating, any 'transformer', and the signs."

UNSETTLED = f"The fit did not converge: no values near the given ones explain the events. {_CHECK}"
UNDETERMINED = (
    "The events determine no value better than it is known already. A larger disturbance, such "
    "as a fault nearby, or a recording of the field voltage would tell more."
)
ALL_DAMAGED = "No event is sound, so the model is not tested."
NOTHING_FITS = "No values near the given ones explain the events. A controller may be the cause."
SET_ASIDE = "No values make its model explain the events. Check its type, limits and any limiter."


def wrong_rating(machine: Machine, factor: float) -> str:
    """Word a rating that is `factor` times the true one."""
    return (
        f"The rating looks wrong: H and the reactances all point to a machine of roughly "
        f"{float(f'{machine.mva / factor:.2g}'):g} MVA, not {machine.mva:g}. Check 'mva', the base "
        "of the per-unit values, and the ratio of the current transformer."
    )


def beyond_belief(name: str, factor: float) -> str:
    """Word a value that the fit took too far."""
    return f"The fit needs {name} at {factor:.2g} times its value, which is not credible. {_CHECK}"


def unexplained(share: float) -> str:
    """Word a fit that leaves this share of the power's movement."""
    return (
        f"The fit did not converge on a model that explains the events: its error is still "
        f"{100 * share:.0f} % of the movement of P and Q. {_CHECK}"
    )


def worse(playbacks: list[Playback], curve: str) -> str:
    """Word new values that do worse than the old."""
    if curve == "after":
        return (
            "Nothing is changed, since the fitted values play the events back worse than the old "
            f"ones: the RMS error goes from {_change(playbacks, curve)}."
        )
    return (
        "Nothing is changed, since values fitted without an event predict it worse than the old "
        f"ones: the RMS error goes from {_change(playbacks, curve)}. The events disagree. "
        "Check them one at a time to find the odd one."
    )


def unmended(parts: list[str]) -> str:
    """Word the parts that the new values do not mend."""
    return f"No new values mend the model of the {' or of the '.join(parts)}, which does not match."


def damaged(source: str, step: Step) -> str:
    """Word an event that is left out for a step in its measurement."""
    what = "the PMU's clock" if step.of == CLOCK else "the scale of the measured current"
    return (
        f"{source} is left out: {what} seems to step at about {step.time:.2f} s. "
        "Check the PMU, or use another event."
    )


def set_aside(roles: tuple[str, ...]) -> str:
    """Word controller models that had to be left out."""
    return (
        f"The model of the {' and of the '.join(roles)} does not explain the events, so the "
        "machine was fitted without it. Check its type and settings, and any stabilizer or limiter."
    )


def restless(source: str, time: float) -> str:
    """Word an event whose controllers start in an unknown state."""
    return (
        f"{source}: the trusted samples start at {time:.2f} s, while the unit is already moving, "
        "so they are played back without the controller models."
    )


def moved(event: str, step: Step) -> str:
    """Word a step that was found in a set point."""
    return (
        f"{event}: the {step.of}'s set point seems to move at {step.time:.2f} s, by "
        f"{step.size:+.2g} pu, and is played back so."
    )


def unusable_field(source: str, ratio: float) -> str:
    """Word an 'ef' channel that is far from the model's field voltage."""
    return (
        f"{source}: 'ef' starts at {ratio:.3g} times the field voltage that the operating point "
        "needs, so it was not used. Give it in per unit, with a 'scale' under 'channels'."
    )


def other_tap(tap: float) -> str:
    """Say that the events fit best with another tap."""
    return (
        f"The events fit best with a tap of about {tap:.2f}, which the result allows for. "
        "Look up the step-up's tap, state it under 'transformer', and calibrate again."
    )


def misscaled_field(factor: float) -> str:
    """Word the factor that the fit put on an 'ef' channel."""
    return (
        f"The new values go with 'ef' times {factor:.2f}. Check its base, and correct its 'scale' "
        "under 'channels'."
    )


def pulled(factors: dict[str, float]) -> str:
    """Word the values that are left alone although the events are at odds with them."""
    moves = " and ".join(f"{name} at {factor:.2g} times" for name, factor in factors.items())
    return (
        f"The events point to {moves} the given value, but too weakly to change that. "
        "Check the data sheet."
    )


def effective(keys: list[str]) -> str:
    """Word values that stand in for a missing part of the model."""
    return (
        f"The machine data lacks damper windings or saturation, so {', '.join(keys)} take up their "
        "effect. These suit this model, and may differ from a data sheet's."
    )


def moved_far(values: list[ValueFinding]) -> list[str]:
    """Return the machine's own values whose change their old tolerance does not cover."""
    own = (value for value in values if "." not in value.parameter)
    return [v.parameter for v in own if abs(_shift(v)) > _FAR * v.old_tolerance]


def far_moves(names: list[str]) -> str:
    """Word a warning about such values."""
    return (
        f"The change of {', '.join(names)} is far outside the old tolerance: make sure that no "
        "other base, or a transformer before the PMU, is the cause."
    )


def _shift(value: ValueFinding) -> float:
    return math.log(value.new / value.old)


def calibrated(values: list[ValueFinding], playbacks: list[Playback]) -> str:
    """Word a calibration."""
    count = sum(value.determined for value in values)
    events = how_many(len(playbacks), "event").capitalize()
    text = f"{events} determined {count} of {len(values)} values"
    if not (changed := sum(value.new != value.old for value in values)):
        return f"{text}, and none needs to change. Only their tolerances are new."
    text += (
        f", and changed {changed}. "
        f"The playback's RMS error goes from {_change(playbacks, 'after')}."
    )
    if len(playbacks) < 2:
        text += " With one event, none could be left out as a test, so the tolerances are wider."
    else:
        left_out = _power(overall([playback.error("left_out") for playback in playbacks]))
        text += f" On events left out of the fit it is {left_out}."
    return text


def checked(parts: list[PartFinding], playbacks: list[Playback]) -> str:
    """Word a check."""
    error = _power(overall([playback.error("plain_before") for playback in playbacks]))
    said = [
        f"The {part.part} {'is ' * (part.given in (Match.UNTESTED, Match.ABSENT))}{part.given}."
        + f" {part.reason}" * (part.given is Match.DIFFERS)
        for part in parts
    ]
    return " ".join([*said, f"The plain playback's RMS error is {error}."])


def unknown_input(channel: str) -> str:
    """Word the lack of both a model and a recording of Tm or Ef."""
    role, power = ("governor", "P") if channel == "tm" else ("exciter", "Q")
    return (
        f"There is no {role} model and no '{channel}' channel, so the {role}'s answer was fitted "
        f"to each event. Agreement in the slow part of {power} proves nothing."
    )


def figure(value: float) -> str:
    """Write an error with two digits, and no exponent."""
    decimals = 1 - math.floor(math.log10(value)) if 0 < value < math.inf else 0
    return f"{value:,.{min(max(decimals, 0), 6)}f}"


def _power(error: complex) -> str:
    return f"{figure(error.real)} MW and {figure(error.imag)} Mvar"


def _change(playbacks: list[Playback], curve: str) -> str:
    before, after = (overall([p.error(name) for p in playbacks]) for name in ("before", curve))
    return f"{_power(before)} to {_power(after)}"
