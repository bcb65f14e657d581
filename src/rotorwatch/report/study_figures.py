"""The figures of a sweep and of a ranking."""

import itertools
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, PercentFormatter

from rotorwatch.lab.design import Study
from rotorwatch.lab.ranking import Ranking
from rotorwatch.lab.sweep import CONFIDENCE, summarise, summarise_curves
from rotorwatch.report import style

_PANELS = {
    "delta_tau3": "RMS error of δ (rad)",
    "omega_tau3": "RMS error of ω (pu)",
    "detection_rate": "Tampered samples in alarm",
}
_DETECTOR_LOOKS = {"chi2": ("--", "s"), "cusum": (":", "^")}
_MOSTLY = 0.5
_FORGED = "generators forged"
_LOGARITHMIC = 20  # the ratio of the strongest to the weakest from which strengths go by decades

_COLUMNS = 3
_LANE = 0.76  # of the distance between two attacks, shared by the filters
_LONGEST_NAME = 28  # characters; a longer path would squeeze the panels


def write_sweep_figures(
    study: Study, results: pd.DataFrame, curves: pd.DataFrame, folder: Path
) -> None:
    """Write a figure for each case and attack, over all its faults and generators.

    An attack on several numbers of generators gets one for each strength, against that number.
    With `curves`, each strength also gets a figure of its detectors.
    """
    folder.mkdir(exist_ok=True)
    summary = summarise(results, ["case", "attack", "strength", "filter"])
    plans = {table.title: study.plan(table, strength) for table, strength in study.levels}
    groups = summary.groupby(["case", "attack"], observed=True, sort=False)
    for number, ((case, attack), rows) in enumerate(groups, 1):
        plan = plans[attack]
        meaning = (plan and plan.kind.strength) or "strength"
        words = "-".join(re.findall("[a-z0-9]+", f"{case} {attack}".lower()))
        path = folder / f"{number:02}-{words[:60]}.png"
        if "forged" in rows and rows["forged"].nunique() > 1:
            for position, (strength, own) in enumerate(rows.groupby("strength"), 1):
                title = f"{attack} at {strength:g}, {case}"
                figure = sweep_figure(own.assign(strength=own["forged"]), title, _FORGED)
                style.save_png(figure, path.with_stem(f"{path.stem}-{position}"))
        else:
            style.save_png(sweep_figure(rows, f"{attack}, {case}", meaning), path)
        if not curves.empty:
            own = curves[(curves["case"] == case) & (curves["attack"] == attack)]
            _write_roc_figures(own.dropna(subset="auc"), f"{attack}, {case}", path)


def _write_roc_figures(curves: pd.DataFrame, title: str, beside: Path) -> None:
    levels = [key for key in ("strength", "forged") if key in curves]
    for position, (level, own) in enumerate(curves.groupby(levels), 1):
        about = "".join(f", {key} {x:g}" for key, x in zip(levels, level, strict=True) if x)
        figure = roc_figure(summarise_curves(own, ["filter"]), title + about)
        style.save_png(figure, beside.with_stem(f"{beside.stem}-roc-{position}"))


@style.styled()
def roc_figure(summary: pd.DataFrame, title: str) -> Figure:
    """Draw each detector's detection and delay against its rate of false alarms."""
    figure = _figure_for_key(len(summary.drop_duplicates(["filter", "detector"])) + 1)
    caught, delay = figure.subplots(1, 2, sharex=True)
    colours = style.filter_colours(list(summary["filter"].unique()))
    for (name, detector), rows in summary.groupby(
        ["filter", "detector"], observed=True, sort=False
    ):
        line, marker = _DETECTOR_LOOKS.get(str(detector), ("-", "o"))
        look = {"color": colours[str(name)], "linestyle": line, "marker": marker, "markersize": 3}
        label = f"{name}, {detector}: area {rows['auc'].iloc[0]:.3f}"
        caught.plot(rows["rate"], rows["detection_rate"], label=label, **look)
        # The delay of a few lucky runs would flatter a detector that mostly misses.
        delay.plot(rows["rate"], rows["delay"].where(rows["detected"] >= _MOSTLY), **look)
    rates = np.geomspace(summary["rate"].min(), summary["rate"].max())
    caught.plot(rates, rates, color=style.FAINT, linewidth=0.8, label="chance", zorder=1)
    caught.set(title=_PANELS["detection_rate"], ylim=(-0.04, 1.04))
    caught.yaxis.set_major_formatter(PercentFormatter(1))
    delay.set(title="Delay (s), where at least half the runs raise an alarm")
    delay.set_ylim(bottom=-0.04 * delay.get_ylim()[1])
    for axes in (caught, delay):
        axes.set(xscale="log", xlabel="Clean samples in alarm, away from real events")
        axes.set_xmargin(0.04)
        style.plain_log_ticks(axes.xaxis)
        axes.xaxis.set_major_formatter(lambda rate, _: f"{100 * rate:g}%")
    figure.legend(
        caught.lines, [line.get_label() for line in caught.lines], loc="outside right center"
    )
    figure.suptitle(f"{title}: detectors at equal rates of false alarms", x=0.01, ha="left")
    return figure


@style.styled()
def sweep_figure(summary: pd.DataFrame, title: str, strength_meaning: str) -> Figure:
    """Draw rows of a summary that differ only in strength and filter."""
    figure = _figure_for_key(summary["filter"].nunique())
    panels = figure.subplots(1, len(_PANELS), sharex=True)
    names = list(summary["filter"].unique())
    colours = style.filter_colours(names).values()
    for name, colour, marker in zip(names, colours, itertools.cycle("osD^vPX"), strict=False):
        rows = summary[summary["filter"] == name].sort_values("strength")
        look = {"color": colour, "marker": marker, "markersize": 4, "capsize": 2}
        for axes, column in zip(panels, _PANELS, strict=True):
            mean, low, high = (
                rows[column + end].replace(np.inf, np.nan) for end in ("", "_low", "_high")
            )
            axes.errorbar(rows["strength"], mean, [mean - low, high - mean], **look)
    for axes, (column, label) in zip(panels, _PANELS.items(), strict=True):
        axes.set(title=label, xlabel=strength_meaning[0].upper() + strength_meaning[1:])
        _scale(axes, summary["strength"], summary[column], column == "detection_rate")
    figure.legend(panels[0].containers, names, loc="outside right center")
    figure.suptitle(f"{title}: means with {CONFIDENCE:.0%} confidence intervals", x=0.01, ha="left")
    return figure


def _figure_for_key(entries: int) -> Figure:
    """Return a figure that is tall enough for its key, which a grid of filters makes long."""
    return Figure(figsize=(11, max(3.9, 0.2 * entries + 0.5)), layout="constrained")


def _scale(axes: Axes, strengths: pd.Series, values: pd.Series, is_share: bool) -> None:
    axes.set_xmargin(0.06)
    if 0 < _LOGARITHMIC * strengths.min() <= strengths.max():
        axes.set_xscale("log")
        style.plain_log_ticks(axes.xaxis)
    usable = values[np.isfinite(values) & (values > 0)]
    if is_share:
        axes.set_ylim(-0.04, 1.04)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    elif len(usable) and usable.max() > _LOGARITHMIC * usable.min():
        axes.set(yscale="log", ylim=(usable.min() / 2, usable.max() * 2))
        style.plain_log_ticks(axes.yaxis)
    else:
        axes.set_ylim(bottom=0)
    if values.isna().all():
        axes.text(0.5, 0.5, "no samples to judge", ha="center", transform=axes.transAxes)


@style.styled()
def ranking_figure(ranking: Ranking) -> Figure:
    """Draw it. The first panel is also the key to the others."""
    names = list(ranking.overall["filter"])
    markers = itertools.cycle("osD^vPX<>*")
    looks = {
        name: {"color": colour, "marker": next(markers), "linestyle": "none", "elinewidth": 1}
        for name, colour in style.filter_colours(names).items()
    }
    conditions = ranking.rows.groupby("condition", sort=False)
    height = -(-(len(conditions) + 1) // _COLUMNS)
    figure = Figure(figsize=(13, 5.4 * height), layout="constrained")
    first, *panels = figure.subplots(height, _COLUMNS, squeeze=False).flat
    for place, name in enumerate(names):
        _mark(first, ranking.overall[place : place + 1], "ratio", [place], looks[name], 7)
    labels = [name if len(name) <= _LONGEST_NAME else f"…{name[-_LONGEST_NAME:]}" for name in names]
    _finish(first, labels, "All conditions, δ and ω", "Times the error of each row's best filter")
    first.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    offsets = _LANE * (np.arange(len(names)) / max(len(names) - 1, 1) - 0.5)
    for axes, (condition, rows) in zip(panels, conditions, strict=False):
        attacks = list(rows["attack"].unique())
        for name, offset in zip(names, offsets, strict=True):
            own = rows[rows["filter"] == name]
            _mark(axes, own, "delta", np.arange(len(own)) + offset, looks[name], 3.5)
        _finish(axes, attacks, condition[0].upper() + condition[1:], "RMS error of δ (rad)")
        axes.set_xlim(ranking.rows["delta"].min() / 2, ranking.rows["delta"].max() * 2)
    title = f"The filters, best first: geometric means with {CONFIDENCE:.0%} confidence intervals"
    figure.suptitle(title, x=0.01, ha="left")
    return figure


def _mark(axes: Axes, rows: pd.DataFrame, column: str, y: Any, look: Any, size: float) -> None:
    mean, low, high = (rows[column + end] for end in ("", "_low", "_high"))
    axes.errorbar(mean, y, xerr=[mean - low, high - mean], markersize=size, **look)


def _finish(axes: Axes, labels: list[str], title: str, meaning: str) -> None:
    axes.set(xscale="log", title=title, xlabel=meaning, ylim=(len(labels) - 0.5, -0.5))
    axes.set_xmargin(0.08)
    axes.set_yticks(range(len(labels)), labels)
    axes.tick_params(axis="y", length=0)
    axes.grid(visible=False, axis="y")
    style.plain_log_ticks(axes.xaxis)
    for place in range(0, len(labels), 2):
        axes.axhspan(place - 0.5, place + 0.5, color="#f5f5f5", lw=0, zorder=0)
