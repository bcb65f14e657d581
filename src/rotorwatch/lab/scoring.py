"""Score a table of estimates against the truth and the recording that they came from.

A detector compares a statistic with a threshold. "score" is a filter's own statistic, "chi2" its
normalised innovation squared, and "cusum" Page's sum of that. The paper's "residual" is
‖z − h(x̂)‖ against B_J (equations 13 and 18), and its "correction" is the size of the update,
‖x̂(k+1|k+1) − x̂(k+1|k)‖, against D_J (equation 42).
"""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from rotorwatch._base.errors import InputError, suggest
from rotorwatch.recording.columns import REQUIRED_CHANNELS, STATES, TAMPERED
from rotorwatch.recording.samples import (
    SAME_INSTANT,
    Floats,
    Mask,
    Samples,
    by_generator,
    check_window,
    window_rows,
    wrapped,
)
from rotorwatch.recording.table import check_pair, check_table

# Each threshold is the largest value of a clean run times this. The paper gives D_J no margin,
# and B_J an unstated one; a fifth lifts the largest of 500 Gaussian samples past 3.8 σ.
# A user's score may have any offset, so no factor suits it.
MARGINS = {"residual": 1.2, "correction": 1.0, "chi2": 1.2, "cusum": 1.2, "score": 1.0}
OWN_ALARM = "alarm"

MEASURED_STATES = ("delta", "omega")  # the only ones with a τ1 and τ2
DETECTION_INDICES = ("detection_rate", "false_alarm_rate", "delay")

RECOVERY = 1.0  # s after a tampered sample in which an alarm counts neither way
BAND = 1.96  # standard deviations; an honest band this wide holds 95 % of the truth

_CUSUM_DRIFT = 2 * math.log(2)  # the log-likelihood ratio is then that of a doubled variance
_LARGEST_CHI2 = 1e6  # a runaway's values would round the later terms of a running sum away
_SAME_SAMPLE = 0.1  # of a step; times that were rounded on their way to a file still match


def check_detector(detector: str) -> None:
    """Refuse a name that is not a detector's."""
    if detector not in (OWN_ALARM, *MARGINS):
        known = (OWN_ALARM, *MARGINS)
        raise InputError(f"unknown detector '{detector}'. {suggest(detector, known)}")


def column_of(detector: str) -> str:
    """Return the column of the estimates that a detector reads."""
    return "chi2" if detector == "cusum" else detector


def statistic(detector: str, estimates: Samples) -> Floats:
    """Return what a detector compares with its threshold. A missing value raises no alarm."""
    values = estimates[column_of(detector)]
    if detector == "cusum":
        return _cusum(estimates["time"], values)
    return np.where(np.isnan(values), -np.inf, values)


def _cusum(time: Floats, chi2: Floats) -> Floats:
    """Return the largest sum of χ² less the drift that ends now and starts within `RECOVERY`.

    The window takes the place of a reset after each alarm, so one statistic serves any threshold.
    """
    terms = np.nan_to_num(np.minimum(chi2, _LARGEST_CHI2) - _CUSUM_DRIFT)
    sums = np.concatenate([[0.0], np.cumsum(terms), [np.inf]])
    first = np.searchsorted(time, time - RECOVERY + SAME_INSTANT)
    bounds = np.column_stack([first, np.arange(len(time)) + 2]).ravel()
    return sums[1:-1] - np.minimum.reduceat(sums, bounds)[::2]


def area_under_roc(attacked: Floats, clean: Floats) -> float:
    """Return the chance that an attacked value is above a clean one. `clean` must be sorted."""
    below = np.searchsorted(clean, attacked, "left") + np.searchsorted(clean, attacked, "right")
    return float(below.mean()) / (2 * len(clean)) if len(attacked) else math.nan


def clean_stream(generator: str) -> str:
    """Name the noise of a calibration run. On the attacked run's own, no alarm could be false."""
    return f"{generator} clean"


def calibrate(detector: str, clean: Floats) -> float:
    """Return the threshold from the detector's statistic in a run with no attack."""
    finite = clean[np.isfinite(clean)]
    if not len(finite):
        raise InputError(f"the clean run has no value of '{detector}' to calibrate on.")
    return MARGINS[detector] * float(finite.max())


def exceeds(statistic: Floats, threshold: float) -> Mask:
    """Return the detector's alarm."""
    return statistic > threshold


def accuracy(
    estimates: Samples, truth: Samples, recording: Samples, rows: slice
) -> dict[str, float]:
    """Return the paper's τ1, τ2 and τ3 (equations 43 to 45) and the band's coverage over `rows`.

    All three have a row for each estimate. The keys are as in "delta_tau3".
    """
    found = {}
    with np.errstate(all="ignore"):  # a filter that runs away may overflow
        for state in STATES:
            if state not in truth or state not in estimates:
                continue
            error = _error(state, estimates[state], truth[state])[rows]
            known = np.isfinite(truth[state][rows])
            if state in MEASURED_STATES:
                unmeasured = np.full(len(truth[state]), np.nan)
                measured = recording.get(state, unmeasured)
                off = _measurement_error(state, measured, truth[state])[rows]
                present = np.isfinite(off)
                divisible = present & (measured[rows] != 0)
                found[f"{state}_tau1"] = _rms((error / measured[rows])[divisible])
                found[f"{state}_tau2"] = _ratio(_rms(error[present]), _rms(off[present]))
            found[f"{state}_tau3"] = _rms(error[known])
            if f"{state}_std" in estimates:
                inside = abs(error) <= BAND * estimates[f"{state}_std"][rows]
                found[f"{state}_coverage"] = share(inside[known])
    return found


def detection(time: Floats, alarm: Mask | None, tampered: Mask) -> dict[str, float]:
    """Return the shares of tampered and of clean samples in alarm, and the first alarm's delay.

    The delay runs from the first tampered sample, and is NaN if no alarm comes by the last. A
    filter that has no alarm gets none of the three.
    """
    if alarm is None:
        return {}
    last_tampered = np.maximum.accumulate(np.where(tampered, time, -np.inf))
    clean = time - last_tampered > RECOVERY + SAME_INSTANT
    delay = math.nan
    if tampered.any():
        first, last = np.flatnonzero(tampered)[[0, -1]]
        if alarm[first : last + 1].any():
            delay = round(float(time[first + alarm[first:].argmax()] - time[first]), 9)
    figures = (share(alarm[tampered]), share(alarm[clean]), delay)
    return dict(zip(DETECTION_INDICES, figures, strict=True))


def with_every_index(results: pd.DataFrame, before: str) -> pd.DataFrame:
    """Give a table every index, in one order, whichever columns its filters gave."""
    one = np.zeros(1)
    whole = {name: one for state in STATES for name in (state, f"{state}_std")}
    names = [*accuracy(whole, whole, {}, slice(0)), *DETECTION_INDICES]
    others = [column for column in results if column not in names]
    place = others.index(before)
    return results.reindex(columns=[*others[:place], *names, *others[place:]])


def _error(state: str, estimate: Floats, truth: Floats) -> Floats:
    """Whole turns at the first sample are a choice of reference; later ones are a runaway."""
    error = estimate - truth
    if state == "delta":
        first = error[np.isfinite(error)][:1]
        error = error - (first - wrapped(first)).sum()
    return np.where(np.isnan(estimate), np.inf, error)


def _measurement_error(state: str, measured: Floats, truth: Floats) -> Floats:
    is_wrapped = state == "delta" and not (abs(measured) > math.pi).any()
    return wrapped(measured - truth) if is_wrapped else measured - truth


def _rms(values: Floats) -> float:
    return math.sqrt(np.square(values).sum() / len(values)) if len(values) else math.nan


def _ratio(above: float, below: float) -> float:
    return above / below if below > 0 else math.nan


def share(flags: Mask) -> float:
    """Return the share of the flags that are set, or NaN if there are none."""
    return np.count_nonzero(flags) / len(flags) if len(flags) else math.nan


def score(
    estimates: pd.DataFrame,
    truth: pd.DataFrame | None = None,
    *,
    recording: pd.DataFrame | None = None,
    window: tuple[float, float] | None = None,
    detector: str = "alarm",
    threshold: float | None = None,
    clean: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Return the indices of a result's `states`, with a row for each generator.

    From `truth` come `STATE_tau3` (the RMS error) and `STATE_coverage` (the share of the truth
    within the 95 % band), over `window` or else the whole run. `recording` adds `tau1` and
    `tau2` for delta and omega. Samples measured as zero are left out of `tau1`. An index
    whose column the estimates lack is left out.

    `detection_rate`, `false_alarm_rate` and `delay` take the attacked samples from the
    recording's `tampered` column, or else to be those in the window. They judge the filter's
    own alarm, or a `detector`: the filter's "score", "chi2", "cusum", or the paper's "residual"
    (B_J) or "correction" (D_J). That needs a `threshold`, or the `clean` estimates of a run with
    no attack and no fault to calibrate it on. Those also give `auc`, the area under the ROC curve.
    """
    check_table(estimates, "the estimates")
    for role, table in (("the truth", truth), ("the recording", recording), ("clean", clean)):
        if table is not None:
            check_table(table, role)
    if window is not None:
        check_pair(window)
    _check_request(truth, recording, detector, threshold, clean)
    if detector == OWN_ALARM and detector not in estimates:
        _check_without_alarm(estimates, truth)
    column = column_of(detector)
    if detector != OWN_ALARM and column not in estimates:
        raise InputError(
            f"the estimates: there is no column '{column}'. Only ckf and rckf write it, "
            "and the baselines."
            if column != "score"
            else "the estimates: there is no column 'score'. Have the filter return one."
        )
    origin = _time_origin([recording, estimates, truth])
    optional = [column, *STATES, *(f"{state}_std" for state in STATES)]
    required = MEASURED_STATES if truth is not None else ()
    estimated = _split(estimates, origin, required, optional, "the estimates")
    true = _split(truth, origin, ["delta"], STATES, "the truth")
    recorded = _split(recording, origin, [], [*MEASURED_STATES, TAMPERED], "the recording")
    calibration = _split(clean, _time_origin([clean]), [column], [], "the clean estimates")
    if window:
        times = np.concatenate([own["time"] for own in estimated.values()])
        check_window(window, times, "the estimates")
    rows = {}
    for name, own in estimated.items():
        time = own["time"]
        span = window_rows(time, window) if window else slice(None)
        measured = _matched(recorded, name, time, "the recording")
        row = accuracy(own, _matched(true, name, time, "the truth"), measured, span)
        tampered = _tampered(measured, time, span if window else slice(0))
        if detector == OWN_ALARM:
            row |= detection(time, own[detector] > 0 if detector in own else None, tampered)
        else:
            values, limit, area = statistic(detector, own), threshold, {}
            if limit is None:
                normal = statistic(detector, _pick(calibration, name, "the clean estimates"))
                limit = calibrate(detector, normal)
                area = {"auc": area_under_roc(values[tampered], np.sort(normal))}
            row |= {"threshold": limit} | detection(time, exceeds(values, limit), tampered) | area
        rows[name] = row
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("generator")


def _check_without_alarm(estimates: pd.DataFrame, truth: pd.DataFrame | None) -> None:
    """A user's filter may have no alarm. A truth or a recording in the wrong place has none too."""
    if truth is None or "delta" not in estimates or set(REQUIRED_CHANNELS) <= set(estimates):
        raise InputError(
            "the estimates: the column 'alarm' is missing. Give what `estimate` wrote first, and "
            "then the truth or the recording."
        )


def _check_request(
    truth: pd.DataFrame | None,
    recording: pd.DataFrame | None,
    detector: str,
    threshold: float | None,
    clean: pd.DataFrame | None,
) -> None:
    if truth is None and recording is None:
        raise InputError(
            "there is nothing to score against. Give the truth, the recording or both."
        )
    check_detector(detector)
    given = (threshold is not None) + (clean is not None)
    if detector == OWN_ALARM and given:
        raise InputError(
            "a threshold or clean run is for the detector 'residual' or another. Name one."
        )
    if detector != OWN_ALARM and given != 1:
        raise InputError(f"the detector '{detector}' needs either a threshold or a clean run.")
    check_threshold(detector, threshold)


def check_threshold(detector: str, threshold: float | None) -> None:
    """Refuse a threshold that is not finite, or is negative where the statistic never is."""
    if (
        threshold is not None
        and not 0 <= (abs(threshold) if detector == "score" else threshold) < math.inf
    ):
        raise InputError(f"the threshold must be 0 or more, not {threshold:g}.")


def _time_origin(tables: Iterable[pd.DataFrame | None]) -> pd.Timestamp | None:
    """Return the first table's first timestamp, or None where times are in seconds."""
    times = [table["time"] for table in tables if table is not None and len(table.get("time", ()))]
    in_seconds = {pd.api.types.is_numeric_dtype(time) for time in times}
    if len(in_seconds) > 1:
        raise InputError("some of the tables have timestamps and some seconds. Use one kind.")
    return _timestamps(times[0].iloc[:1]).iloc[0] if in_seconds == {False} else None


def _timestamps(time: pd.Series) -> pd.Series:
    try:
        return pd.to_datetime(time, utc=True, format="ISO8601")
    except ValueError as error:
        raise InputError("the column 'time' must hold seconds or ISO 8601 timestamps.") from error


def _split(
    table: pd.DataFrame | None,
    origin: pd.Timestamp | None,
    required: Iterable[str],
    optional: Iterable[str],
    source: str,
) -> dict[str, Samples]:
    if table is None:
        return {}
    if table.empty:
        raise InputError(f"{source}: there are no rows.")
    if origin is not None and "time" in table:
        table = table.assign(time=(_timestamps(table["time"]) - origin).dt.total_seconds())
    columns = [*required, *(column for column in optional if column in table)]
    split = {}
    for name, _, samples in by_generator(table, columns, source):
        order = np.argsort(samples["time"], kind="stable")
        split[name] = {column: values[order] for column, values in samples.items()}
    return split


def _pick(tables: dict[str, Samples], name: str, source: str) -> Samples:
    if len(tables) == 1 and (not name or "" in tables):
        return next(iter(tables.values()))
    if name not in tables:
        raise InputError(f"{source}: there is no generator '{name}'. {suggest(name, tables)}")
    return tables[name]


def _matched(tables: dict[str, Samples], name: str, time: Floats, source: str) -> Samples:
    """Return a generator's samples at the instants of its estimates."""
    if not tables:
        return {}
    samples = _pick(tables, name, source)
    own = samples["time"]
    if np.array_equal(own, time):
        return samples
    rows = np.searchsorted(0.5 * (own[:-1] + own[1:]), time)
    tolerance = _SAME_SAMPLE * np.median(np.diff(own)) if len(own) > 1 else SAME_INSTANT
    unmatched = time[~(abs(own[rows] - time) <= tolerance)]
    if len(unmatched):
        raise InputError(
            f"{source}: '{name}' has no sample at {unmatched[0]:.12g} s, where there is an "
            "estimate. Check that the files are of the same run, at the same rate."
        )
    return {column: values[rows] for column, values in samples.items()}


def _tampered(recording: Samples, time: Floats, window: slice) -> Mask:
    if TAMPERED in recording:
        return recording[TAMPERED] > 0
    tampered = np.zeros(len(time), bool)
    tampered[window] = True
    return tampered
