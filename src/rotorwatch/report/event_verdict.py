"""What the summary, the report and the dashboard say about a recording and its machine data."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from rotorwatch._base.wording import how_many, listed
from rotorwatch.channels.meaning import IN_WORDS
from rotorwatch.estimation.fit import ModelFit
from rotorwatch.recording.coverage import Coverage

_OVERLOAD = 1.15  # pu of active power, which no turbine delivers for long

# Alarms below both of these are a device's hiccups more often than not.
_FEW_SAMPLES = 15
_SMALL_SHARE = 0.002
_LONG_GAP = 1.0  # s; a stream that is silent for so long raises an alarm
_FEWEST_JUDGED = 20  # whole samples of a generator, before which a filter knows nothing


def fit_data(fit: ModelFit) -> dict[str, Any]:
    """Return a fit as JSON holds it."""
    return {
        "verdict": fit.verdict,
        "text": fit.text,
        "suspect": fit.suspect,
        "widest": fit.widest,
        "remarks": list(fit.remarks),
    }


def finding(text: str, suspect: str | None) -> str:
    """Return a verdict's words, with the likeliest wrong value if they do not name it."""
    if suspect is None or suspect in text.replace(".", " ").replace(",", " ").split():
        return text
    return f"{text} The likeliest wrong value is {suspect}."


def about_band(widest: str | None) -> str:
    """Say which value is most worth knowing better."""
    return f"The tolerance of {widest} contributes most to the angle's band." if widest else ""


def about_neighbours(is_checked: bool) -> str:
    """Say whether the other generators could vouch for this one."""
    if is_checked:
        return "It is checked against the other generators."
    return "It is not checked against the other generators, as it has not moved with two of them."


def about_rating(usual_power: float, mva: float) -> str:
    """Explain a unit that seems overloaded, as those of textbook systems do."""
    if not usual_power > _OVERLOAD:
        return ""
    return (
        f"The unit delivers about {usual_power * mva:,.0f} MW, though its rating is given as "
        f"{mva:g} MVA. That is no overload if its values are per unit on a system base, as in the "
        "textbook 9-bus system. Otherwise check the rating and the scale of the current."
    )


class Headline(NamedTuple):
    """`tone` is "clear", "caution" or "alarm"."""

    tone: str
    headline: str
    sentences: list[str]


def judge(
    coverage: Mapping[str, Coverage],
    alarms: pd.DataFrame,
    disturbances: pd.DataFrame,
    gaps: pd.DataFrame,
    fits: Mapping[str, ModelFit],
    typical: list[str],
    is_checked: bool,
) -> Headline:
    """Say what was found, and how far the estimates can be relied on."""
    poor = [name for name in coverage if name in fits and fits[name].verdict == "poor"]
    samples = sum(found.samples for found in coverage.values())
    if len(alarms):
        tone, headline, sentences = _about_alarms(coverage, alarms)
    elif not is_checked:
        tone, headline = "caution", "The data was not checked."
        sentences = ["This filter raises no alarms."]
    elif all(found.samples - found.incomplete < _FEWEST_JUDGED for found in coverage.values()):
        tone, headline = "caution", "There is too little usable data for a verdict."
        sentences = [f"The recording has {how_many(samples, 'sample')}, and no alarm."]
    else:
        tone, headline = "caution" if poor else "clear", "No sign of forged or faulty data."
        sentences = [
            f"None of the {how_many(samples, 'sample')} from {listed(list(coverage))} raised an "
            "alarm."
        ]
    if len(long := gaps[gaps["duration"] >= _LONG_GAP]):
        missing, about_longest = _about_gaps(long)
        if tone == "alarm" or not is_checked:
            sentences.append(f"{missing} {about_longest}")
        else:
            tone, headline, sentences = "caution", missing, [about_longest, headline, *sentences]
    if len(disturbances):
        disturbed = listed(list(dict.fromkeys(disturbances["generator"])))
        sentences.append(
            f"Real disturbances reached {disturbed}. They are listed apart from alarms."
        )
    lacking = sum(found.incomplete + found.lost_frames for found in coverage.values())
    if lacking and not len(long):
        sentences.append(f"{how_many(lacking, 'sample')} had lost values or never came.")
    if poor:
        suspect = fits[poor[0]].suspect if len(poor) == 1 else None
        doubted = f"{suspect} first," if suspect else "its rating, reactances and controllers"
        sentences.append(
            f"The machine data of {listed(poor)} fits the recording poorly. Check {doubted} "
            "before you rely on the angle."
        )
    if typical:
        sentences.append(
            f"The results for {listed(typical)} rest on typical values: the angle, the internal "
            "voltages and the size of a swing in the speed are only indicative."
        )
    return Headline(tone, headline, sentences)


def shown_time(time: Any) -> str:
    """Word a time of a recording, to the millisecond."""
    if isinstance(time, pd.Timestamp):
        return time.round("ms").isoformat(" ", "milliseconds").replace("+00:00", " UTC")
    return f"{time:.3f} s"


def _about_gaps(gaps: pd.DataFrame) -> tuple[str, str]:
    longest = gaps.loc[gaps["duration"].idxmax()]
    return (
        f"Some data from {listed(list(dict.fromkeys(gaps['generator'])))} is missing.",
        f"The {'longest ' * (len(gaps) > 1)}gap, at {listed([longest['generator']])}, lasts "
        f"{longest['duration']:,.1f} s, from {shown_time(longest['start'])} to "
        f"{shown_time(longest['end'])}. Nothing could be checked in that time.",
    )


def _about_alarms(coverage: Mapping[str, Coverage], alarms: pd.DataFrame) -> Headline:
    alarmed = list(dict.fromkeys(alarms["generator"]))
    count, longest = int(alarms["samples"].sum()), alarms.loc[alarms["samples"].idxmax()]
    share = count / sum(coverage[name].samples for name in alarmed)
    suspects = [IN_WORDS.get(name, name) for name in filter(None, longest["channels"].split(", "))]
    sentences = [
        f"{how_many(len(alarms), 'alarm episode')} took up {100 * share:.3g} % of the samples "
        f"from {listed(alarmed)}. "
        f"{'The cause of the longest' if len(alarms) > 1 else 'Its cause'}: {longest['cause']}."
        + f" Suspect: {', '.join(suspects)}."
        * bool(suspects),
        "Compare those times with another instrument, and check the PMU, its transformers, its "
        "clock and its network. An alarm cannot tell tampering from a failed instrument.",
    ]
    if clear := [name for name in coverage if name not in alarmed]:
        sentences.append(f"There is no alarm on {listed(clear)}.")
    if count <= _FEW_SAMPLES and share <= _SMALL_SHARE:
        headline = (
            f"The data is trusted, but for {how_many(count, 'sample')} from {listed(alarmed)}."
        )
        return Headline("caution", headline, sentences)
    return Headline("alarm", f"Some data from {listed(alarmed)} cannot be trusted.", sentences)
