"""The demonstration's figures: what arrived, what each filter made of it, and the alarms."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rotorwatch.lab.demonstration import (
    DRIFT,
    EPISODES,
    FAULT,
    HIDDEN_FAULT,
    RATINGS,
    REPLAY,
    VICTIM,
)
from rotorwatch.recording.samples import Samples, by_generator, wrapped
from rotorwatch.report import style
from rotorwatch.report.reproduction_figures import running_rms

_REFERENCE = "G1"  # the largest machine


@style.styled()
def demo_figure(
    truth: pd.DataFrame,
    recording: pd.DataFrame,
    states: Mapping[str, pd.DataFrame],
    alone: pd.DataFrame,
    apart: pd.DataFrame,
) -> Figure:
    """Draw the attacked generator.

    `states` holds each filter's estimates, `alone` those of `guard` without the other generators,
    and `apart` each generator's angle against the consensus.
    """
    true, received = _victim(truth, "p", "delta", "phi"), _victim(recording, "p")
    estimates = {name: _victim(own, "delta", "load_angle", "alarm") for name, own in states.items()}
    time = true["time"]
    figure = Figure(figsize=(11, 8), dpi=140, layout="constrained")
    panels = figure.subplots(5, sharex=True, height_ratios=(4, 5, 3, 4, 1.5))
    power, angle, against, error, alarms = panels

    mva = RATINGS[VICTIM]
    power.plot(time, mva * received["p"], ".", color="#777777", markersize=2, label="received")
    power.plot(time, mva * true["p"], color=style.INK, linewidth=0.8, label="truth")
    power.set(ylabel="Power (MW)")
    power.legend(loc="upper right", markerscale=2.5, handlelength=1.2, borderaxespad=0)

    for row, (name, own) in enumerate(estimates.items()):
        look = {"color": style.FILTER_COLOURS[name], "linewidth": 2 if name == "guard" else 1}
        angle.plot(time, own["load_angle"], label=name, **look)
        error.plot(time, running_rms(wrapped(own["delta"] - true["delta"])), **look)
        stretches = style.spans(time, own["alarm"] > 0)
        alarms.broken_barh(stretches, (row - 0.36, 0.72), color=look["color"], linewidth=0.3)
    load_angle = wrapped(true["delta"] - true["phi"])
    angle.plot(time, load_angle, color=style.INK, linewidth=0.8, dashes=(3, 2), label="truth")
    angle.set(ylabel=style.STATE_LABELS["load_angle"])
    angle.legend(loc="lower right", handlelength=1.2, borderaxespad=0)
    for name, _, own in by_generator(apart, ["apart"], "demo"):
        colour = style.FILTER_COLOURS["guard"] if name == VICTIM else style.FAINT
        against.plot(time, np.degrees(own["apart"]), color=colour, label=name)
    against.set(ylabel="φ against the\nconsensus (°)")
    against.legend(loc="upper left", ncols=3, handlelength=1.2, borderaxespad=0)
    unchecked = running_rms(wrapped(_victim(alone, "delta")["delta"] - true["delta"]))
    label, colour = "guard without the other generators", style.FILTER_COLOURS["guard"]
    error.plot(time, unchecked, label=label, color=colour, linewidth=1, dashes=(2, 2))
    error.legend(loc="upper center", bbox_to_anchor=(0.53, 1.04), borderaxespad=0)
    error.set(ylabel="Error of δ (rad)", yscale="log")
    style.plain_log_ticks(error.yaxis)
    alarms.set(xlabel="Time (s)", ylabel="Alarm", ylim=(len(estimates) - 0.5, -0.5))
    alarms.set_yticks(range(len(estimates)), list(estimates))
    alarms.grid(visible=False)

    events = [("real fault", FAULT[1:], style.INK)]
    events += [(f"attack: {e.title}", e.window, style.ATTACK) for e in (*EPISODES, DRIFT)]
    for title, (start, end), colour in events:
        for axes in figure.axes:
            style.shade(axes, [(start, end - start)], colour)
        _caption(power, (start + end) / 2, title, colour)
    figure.suptitle(
        f"Generator {VICTIM} of the 9-bus system, estimated from PMU data with no shaft sensor",
        x=0.008,
        ha="left",
        size=12,
    )
    figure.align_ylabels()
    return figure


@style.styled()
def hidden_fault_figure(
    truth: pd.DataFrame, recording: pd.DataFrame, witnessed: pd.DataFrame, alone: pd.DataFrame
) -> Figure:
    """Draw `guard`'s estimates with and without the substations' PMUs."""
    figure = Figure(figsize=(10, 5.2), dpi=140, layout="constrained")
    power, angle, alarms = figure.subplots(3, sharex=True, height_ratios=(3, 6, 0.45))
    true, received, mva = _victim(truth, "p"), _victim(recording, "p"), RATINGS[VICTIM]
    time, blue = true["time"], style.FILTER_COLOURS["guard"]
    power.plot(time, mva * true["p"], color=style.INK, linewidth=1, label="truth")
    power.plot(time, mva * received["p"], color=style.ATTACK, lw=1.8, label="what its PMU reports")
    power.set(ylabel="Power (MW)")
    power.legend(loc="upper left", borderaxespad=0.2)

    # All rotors gain speed in the fault, so the swing shows against another machine.
    for table, label, look in (
        (alone, "estimate from its own PMU", {"color": style.ATTACK, "linewidth": 1.5}),
        (witnessed, "estimate with the substations' PMUs", {"color": blue, "linewidth": 3.2}),
        (truth, "truth", {"color": "black", "linewidth": 1, "dashes": (3, 2)}),
    ):
        apart = _victim(table, "delta")["delta"] - _samples(table, _REFERENCE, "delta")["delta"]
        angle.plot(time, np.degrees(wrapped(apart)), label=label, **look)
    angle.set(ylabel=f"Rotor angle against {_REFERENCE} (°)")
    angle.legend(loc="lower left", reverse=True, borderaxespad=0.2)

    stretches = style.spans(time, _victim(witnessed, "alarm")["alarm"] > 0)
    alarms.broken_barh(stretches, (-0.4, 0.8), color=blue)
    alarms.set(xlabel="Time (s)", ylim=(-0.5, 0.5))
    alarms.set_yticks([0], ["Alarm"])
    alarms.grid(visible=False)
    for (start, end), colour in ((REPLAY.window, style.ATTACK), (HIDDEN_FAULT[1:3], style.INK)):
        for axes in figure.axes:
            style.shade(axes, [(start, end - start)], colour)
    _caption(power, HIDDEN_FAULT[1], "real fault", style.INK)
    during = (HIDDEN_FAULT[2] + REPLAY.window[1]) / 2
    _caption(power, during, "attack: calm data is replayed", style.ATTACK)
    title = f"A fault hidden behind a replay of generator {VICTIM}'s PMU, on the 9-bus system"
    figure.suptitle(title, x=0.008, ha="left", size=12)
    figure.align_ylabels()
    return figure


def _victim(table: pd.DataFrame, *columns: str) -> Samples:
    return _samples(table, VICTIM, *columns)


def _samples(table: pd.DataFrame, generator: str, *columns: str) -> Samples:
    return next(own for name, _, own in by_generator(table, columns, "demo") if name == generator)


def _caption(axes: Axes, time: float, text: str, colour: str) -> None:
    above = axes.get_xaxis_transform()
    axes.text(time, 1.04, text, color=colour, ha="center", weight="bold", transform=above)
