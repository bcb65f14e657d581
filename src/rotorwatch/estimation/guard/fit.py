"""Test a machine's data on the largest event in the grid that `guard` has innovation.

The event is tracked again with each value in turn raised and lowered. The likelihood of its
samples then tells whether the event could test that value, and whether another fits better.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from rotorwatch.estimation.estimates import VALUE_COLUMNS, empty_estimates
from rotorwatch.estimation.fit import ModelFit
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.excerpt import Event, largest_event
from rotorwatch.estimation.guard.state import guard_dtypes, initialise_guard
from rotorwatch.estimation.guard.step import run_guard
from rotorwatch.estimation.guard.tracker.noise import deviations
from rotorwatch.estimation.rows import as_columns, read_only
from rotorwatch.models.parameters import Machine
from rotorwatch.models.records import is_detailed, pack

_STEP = 1.25  # factor between the values that are tried
_FAR_STEPS = (-4, -2, 2, 4)  # tried too, for values in doubt
_LEAST_EVENT = 0.2  # pu of power; in a smaller one a PMU's own errors pass for the machine's
_TELLING = 2 * t.DECISIVE_ODDS  # log-likelihood; successive residuals are not quite independent
_DAMNING = 1.5 * t.CHI2_GATE  # a PMU's filter alone can make exact data lose two thirds of it
_ALWAYS_TESTED = ("h", "xd_prime")
_REACTANCES = ("xd", "xq", "xd_prime", "xq_prime", "xd_subtransient", "xq_subtransient", "xl")
_FIELD_MISS = 0.1  # share of a typical response; exact data mostly residuals under a third of it
_WIDENED = 0.02  # pu; a unit that is less far outside a limit sits on it

_UNTESTED = (
    "The recording shows no fault or switching that is large and clear enough to test the data. "
    "Wrong data would look the same, so go by the total bands."
)
_Trial = tuple[str, int]  # a key, and by how many steps its value is raised


def guard_fits(states: NDArray[np.void], machines: Sequence[Machine]) -> Iterator[ModelFit]:
    """Judge each generator's data."""
    for state, machine in zip(states, machines, strict=True):
        event = largest_event(state["excerpt"], _LEAST_EVENT)
        verdict, text, suspect = (
            _judge(state, machine, event) if event else ("unknown", _UNTESTED, None)
        )
        remarks = tuple(_remarks(state["track"]["set_points"]))
        yield ModelFit(verdict, text, deviations(state["noise"]), suspect, remarks=remarks)


def _remarks(set_points: np.void) -> Iterator[str]:
    for role in ("governor", "exciter"):
        if set_points[f"{role}_widened"] > _WIDENED:
            yield (
                f"The unit ran outside the stated limits of its {role}, so they were widened. "
                "Check those limits, and the base on which they are given."
            )


def _judge(state: np.void, machine: Machine, event: Event) -> tuple[str, str, str | None]:
    """Return the verdict, its reason, and the value that is likeliest to be wrong."""
    keys = list(_testable(machine, event))
    gains, field_miss = _try(state, machine, event, [(key, n) for key in keys for n in (-1, 1)])
    tested = [key for key in keys if -np.mean(gains[key, -1] + gains[key, 1]) > _TELLING]
    untested = " and ".join(key for key in _ALWAYS_TESTED if key not in tested)
    # A value that is far off fits about as badly as its neighbours do, and may even beat both.
    doubted = [key for key in keys if key in _ALWAYS_TESTED or key not in tested]
    if untested or max(map(min, gains.values())) > _TELLING:
        doubted = [*keys, "mva"]
    gains |= _try(state, machine, event, [(key, n) for key in doubted for n in _FAR_STEPS])[0]

    better = {trial: gain for trial, gain in gains.items() if min(gain) > _TELLING}
    # The estimate of Ef can make up for a wrong field circuit, which then leaves no residual.
    if not better and machine.exciter and field_miss > _FIELD_MISS:
        finding = "The field answered otherwise than modelled: check the exciter, td0_prime and xd."
        return _misfit(field_miss > 2 * _FIELD_MISS, finding, "the exciter")
    if not better and untested:
        return "fair", f"An event in the grid showed no error, but could not test {untested}.", None
    if not better:
        listed = f"{', '.join(tested[:-1])} and {tested[-1]}"
        return "good", f"An event in the grid tested {listed}, and each passed.", None
    # The rating moves every value at once, so it fits a little better whichever of them is wrong.
    key, step = max(better, key=lambda trial: sum(better[trial]) * (0.7 if "mva" in trial else 1))
    finding = (
        f"An event in the grid fits better with a {'larger' if step > 0 else 'smaller'} {key}."
    )
    return _misfit(max(map(min, better.values())) > _DAMNING, finding, key)


def _misfit(is_poor: bool, finding: str, suspect: str) -> tuple[str, str, str]:
    if is_poor:
        warning = "The angles, and the speed during a swing, are only indicative."
        return "poor", f"Some machine data is wrong or missing. {finding} {warning}", suspect
    return "fair", f"The model departs a little from the measured powers. {finding}", suspect


def _testable(machine: Machine, event: Event) -> Iterator[str]:
    yield from _ALWAYS_TESTED
    if not machine.is_salient:
        yield "xq_prime"
    if machine.has_dampers:
        yield "xd_subtransient"
    # Otherwise the estimated Ef makes up for any T'd0.
    if machine.exciter or np.isfinite(event["ef"]).all():
        yield "td0_prime"


def _varied(machine: Machine, key: str, factor: float) -> Machine:
    """Return a machine with one value scaled, as far as the order of the reactances allows."""
    factors = {key: factor}
    if key == "xd_subtransient":
        factors["xq_subtransient"] = factor
    elif key == "mva":  # the powers stay in units of the stated rating
        factors = dict.fromkeys(_REACTANCES, 1 / factor) | {"h": factor, "d": factor}
    values = {name: (getattr(machine, name) or 0.0) * factors.get(name, 1.0) for name in factors}
    values = {name: getattr(machine, name) for name in _REACTANCES} | values
    for axis in "dq":
        ceiling = values[f"x{axis}"]
        for name in (f"x{axis}_prime", f"x{axis}_subtransient"):
            values[name] = values[name] and min(values[name], ceiling)
            ceiling = values[name] or ceiling
        values["xl"] = min(values["xl"], 0.95 * ceiling)
    return machine.model_copy(update={name: value for name, value in values.items() if value})


def _try(
    state: np.void, machine: Machine, event: Event, trials: Sequence[_Trial]
) -> tuple[dict[_Trial, NDArray[np.float64]], float]:
    """Return by how much each trial raises two log-likelihoods of an event.

    The first takes each residual to have the variance that the tracker expects, and the second
    lets it have any above the noise. They err differently, so a finding needs both. Also return the
    share of a typical regulator's response that the unchanged exciter model missed.
    """
    machines = [machine, *(_varied(machine, key, _STEP**step) for key, step in trials)]
    detailed, count, rows = is_detailed(machine), len(machines), len(event["time"])
    dtype, work = guard_dtypes(detailed)
    states = np.zeros(count, dtype)
    initialise_guard(states, machines, math.inf)
    channels = states["noise"]["channels"]
    channels["given"] = channels["variance"] = state["noise"]["channels"]["variance"]
    samples = {name: np.tile(values, count) for name, values in event.items()}
    slots = np.arange(count, dtype=np.int32)
    out = empty_estimates(len(VALUE_COLUMNS), count * rows)
    run_guard(
        states,
        pack(machines, detailed=detailed),
        np.zeros(1, work),
        slots,
        read_only(slots.repeat(rows), np.int32),
        as_columns(samples["time"], samples, None),
        tuple(out),
    )
    predicted = dict(zip(VALUE_COLUMNS, out.values, strict=True))
    squares = sum((samples[name] - predicted[f"{name}_predicted"]) ** 2 for name in "pq")
    u, phi, p, q = channels["variance"][0, :4]
    noise = p + q + (u + phi) / (machine.xd_subtransient or machine.xd_prime) ** 2
    free = -np.nansum(np.log(2 * noise + np.reshape(squares, (count, rows))), axis=1)
    scores = np.nan_to_num(np.column_stack([states["likelihood"], free]), nan=-1e9, neginf=-1e9)
    process_noise = states[0]["track"]["process_noise"]
    field_miss = math.sqrt(process_noise["ef_missed"] / (process_noise["ef_expected"] + 1e-12))
    return dict(zip(trials, scores[1:] - scores[0], strict=True)), field_miss
