"""The HTML report on a recording: one file that works offline."""

import base64
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rotorwatch._base.output import whole_file
from rotorwatch._base.wording import how_many
from rotorwatch.analysis.activity import mode_codes, modes_in_words
from rotorwatch.estimation.block import Block
from rotorwatch.estimation.fit import ModelFit
from rotorwatch.estimation.own import NO_ALARM
from rotorwatch.estimation.rows import MODE_WORDS
from rotorwatch.pipeline.log import RecordingLog
from rotorwatch.recording.columns import CHANNELS, Remark
from rotorwatch.recording.table import seconds
from rotorwatch.report.event_curves import (
    BANDS,
    CURVES,
    FREQUENCY_STEPS,
    Trace,
    frequency_from_angle,
    plottable,
    scales,
    total_band,
)
from rotorwatch.report.event_verdict import (
    about_band,
    about_neighbours,
    about_rating,
    finding,
    judge,
    shown_time,
)
from rotorwatch.report.machine_section import MachineSection
from rotorwatch.report.witness_section import WitnessSection

# Plotly takes 4.9 MB of the page's 10, and these limits keep the rest below 4.5 MB.
_SPANS = 18_000  # for all generators together, at 192 bytes each
_MOST_PLOTTED = 100  # generators
_MOST_SHADED = 10_000  # alarm episodes, for all generators together; a fifth as many of the rest
_MOST_LISTED = 300  # rows of a table or a list
_LONGEST_TEXT = 400  # characters of a name or remark
_EPOCH_SECONDS = 1e6  # a time axis that starts later than this is shown from its start


class EventReport:
    """Gathers a recording and its estimates, chunk by chunk, and writes the page."""

    def __init__(self, log: RecordingLog, title: str) -> None:
        self._log, self._machines, self._title = log, log.pipeline.machines, title
        self._last_angles: dict[str, np.ndarray] = {}  # times, and angles
        self._traces: dict[str, Trace] = {}
        self._section = MachineSection(self._machines, log.conclusions)
        witnesses = log.pipeline.witnesses
        self._witnesses = WitnessSection(witnesses) if witnesses else None
        self._origin: Any = None
        self._is_paper_filter = False

    def add(self, block: Block) -> None:
        """Take the next block, after the log has."""
        recording, estimates, apart = block.recording, block.shown, block.apart
        if self._origin is None:
            first = recording["time"].iloc[0]
            is_dated = isinstance(first, pd.Timestamp)
            self._origin = first if is_dated or first > _EPOCH_SECONDS else 0.0
            self._is_paper_filter = "correction" in estimates
        self._section.add(block)
        time, values = self._seconds(recording["time"]), _plotted(recording, estimates, apart)
        if self._witnesses:
            self._witnesses.add(block, time)
        angles = np.array([time, recording["phi"]], float)
        for name, rows in recording.groupby("generator", observed=True).indices.items():
            own = values.take(rows, 1)
            derived = self._derived_frequency(name, angles.take(rows, 1))
            if "frequency" not in self._log.coverage[name].channels:
                own[CURVES.index("frequency")] = plottable([derived])[0]
            self._traces.setdefault(name, Trace()).add(time[rows], own)
        for trace in self._traces.values():
            if len(trace) > 4 * self._spans_each():
                trace.thin(2 * self._spans_each())

    def write(
        self, path: Path, remarks: Iterable[Remark], inputs: Iterable[Path | None] = ()
    ) -> None:
        """Write the page, whole or not at all."""
        import jinja2
        from plotly.offline import get_plotlyjs

        alarms, disturbances, gaps = (
            table.assign(first=self._seconds(table["start"]), last=self._seconds(table["end"]))
            for table in (self._log.alarms, self._log.activity.disturbances(), self._log.gaps)
        )
        in_alarm = alarms.groupby("generator", observed=True)["samples"].sum().to_dict()
        present = [name for name in self._machines if name in self._traces]
        missing = gaps.groupby("generator")["samples"].sum().to_dict()
        names = sorted(present, key=lambda n: (-in_alarm.get(n, 0), -missing.get(n, 0)))
        names = list(dict.fromkeys([*self._section.troubled(), *names]))[:_MOST_PLOTTED]
        shown = [name for name in present if name in set(names)]
        said, fits = self._log.remarks(remarks), self._log.fits
        coverage = {name: self._log.coverage[name] for name in present}
        typical = [name for name in present if self._machines[name].typical]
        shaded = {"alarms": alarms, "disturbances": disturbances, "gaps": gaps}
        plots = [self._plot(name, shaded, fits.get(name), len(shown)) for name in shown]
        assets = files("rotorwatch.report")
        jinja = jinja2.Environment(autoescape=True, finalize=_bounded, trim_blocks=True)
        template = jinja.from_string(assets.joinpath("event_page.html").read_text("utf-8"))
        is_checked = NO_ALARM not in said[None]
        verdict = judge(coverage, alarms, disturbances, gaps, fits, typical, is_checked)
        if self._witnesses:
            verdict = self._witnesses.headline(verdict)
        page = template.render(
            title=self._title,
            verdict=self._section.headline(verdict),
            witnesses=self._witnesses and self._witnesses.render(jinja, shown),
            machines=self._section.render(jinja, shown, self._seconds),
            is_paper_filter=self._is_paper_filter,
            episodes=self._episodes(alarms, shown),
            episode_count=len(alarms),
            disturbances=self._episodes(disturbances, shown),
            disturbance_count=len(disturbances),
            gaps=self._episodes(gaps, shown),
            gap_count=len(gaps),
            generators=[
                self._generator(n, in_alarm.get(n, 0), fits.get(n), said.get(n, [])) for n in shown
            ],
            generator_count=len(present),
            remarks=said[None][:_MOST_LISTED],
            axis=self._axis_title(),
            data={
                "curves": CURVES,
                "bands": BANDS,
                "modes": MODE_WORDS,
                "plots": plots,
                "order": [shown.index(name) for name in names],
                "clock": self._clock(),
            },
            plotly=get_plotlyjs(),
            script=assets.joinpath("event_page.js").read_text("utf-8"),
            style=assets.joinpath("event_page.css").read_text("utf-8"),
        )
        with whole_file(path, inputs) as scratch:
            scratch.write_text(page, encoding="utf-8", errors="replace")

    def _clock(self) -> float | None:
        """Return the seconds from midnight at which a dated recording starts."""
        if not isinstance(self._origin, pd.Timestamp):
            return None
        return float((self._origin - self._origin.normalize()) / pd.Timedelta(seconds=1))

    def _axis_title(self) -> str:
        if self._clock() is not None:
            return f"Time of day, from {shown_time(self._origin)}"
        return "Time, s" + f" from {shown_time(self._origin)}" * bool(self._origin)

    def _spans_each(self) -> int:
        return _SPANS // min(len(self._traces), _MOST_PLOTTED)

    def _seconds(self, time: pd.Series) -> np.ndarray:
        if time.empty or isinstance(self._origin, pd.Timestamp):
            return seconds(time, self._origin)
        return seconds(time) - self._origin

    def _derived_frequency(self, name: str, angles: np.ndarray) -> np.ndarray:
        earlier = self._last_angles.get(name, angles[:, :0])
        time, phi = joined = np.hstack([earlier, angles])
        self._last_angles[name] = joined[:, -FREQUENCY_STEPS:].copy()
        return frequency_from_angle(time, phi, self._machines[name].frequency)[earlier.shape[1] :]

    def _plot(
        self,
        name: str,
        shaded: dict[str, pd.DataFrame],
        fit: ModelFit | None,
        generators: int,
    ) -> dict[str, Any]:
        def spans_of(kind: str) -> str:
            episodes, most = shaded[kind], _MOST_SHADED // (1 if kind == "alarms" else 5)
            spans = episodes.loc[episodes["generator"] == name, ["first", "last"]].to_numpy(float)
            return _packed(_fewer_spans(spans, most // generators), "<f8")

        trace, machine = self._traces[name], self._machines[name]
        trace.thin(self._spans_each())
        supplied = np.reshape(
            self._witnesses.spans.get(name, []) if self._witnesses else [], (-1, 2)
        )
        recorded = self._log.coverage[name].channels
        notes = (
            about_band(fit.widest if fit else None),
            about_rating(_usual(trace, "p"), machine.mva),
        )
        return {
            "is_checked": self._log.activity.is_checked(name),
            "scales": scales(machine),
            "voltage_unit": "kV" if machine.kv else "pu",
            "frequency_source": "measured"
            if "frequency" in recorded
            else "from the voltage's angle",
            "note": " ".join(filter(None, notes)),
            "time": _packed(trace.time, "<f8"),
            "low": _packed(trace.low, "<f4"),
            "high": _packed(trace.high, "<f4"),
            **{kind: spans_of(kind) for kind in shaded},
            "witnessed": _packed(_fewer_spans(supplied, _MOST_SHADED // 5 // generators), "<f8"),
            "interval": self._log.coverage[name].interval or 1.0,
        }

    def _episodes(self, alarms: pd.DataFrame, shown: list[str]) -> list[dict[str, Any]]:
        longest = alarms.sort_values("samples", ascending=False, kind="stable")[:_MOST_LISTED]
        return [
            row
            | {"start": shown_time(row["start"]), "end": shown_time(row["end"])}
            | {"plot": shown.index(row["generator"]) if row["generator"] in shown else None}
            for row in longest.sort_index().to_dict("records")
        ]

    def _generator(
        self, name: str, in_alarm: int, fit: ModelFit | None, remarks: list[str]
    ) -> dict[str, Any]:
        machine, found, trace = (
            self._machines[name],
            self._log.coverage[name],
            self._traces[name],
        )
        factors = np.array([scales(machine).get(curve, 1.0) for curve in CURVES])
        least = dict(zip(CURVES, factors * np.fmin.reduce(trace.low, axis=1), strict=True))
        highest = np.fmax.reduce(trace.high[: len(CURVES)], axis=1)
        most = dict(zip(CURVES, factors * highest, strict=True))
        is_checked = self._log.activity.is_checked(name)
        read = f"{how_many(found.samples, 'sample')} over {found.last - found.first:,.1f} s"
        read += f", {1 / found.interval:.3g} a second" if found.interval else ""
        return {
            "name": name,
            "read": read,
            "channels": ", ".join(channel for channel in CHANNELS if channel in found.channels),
            "lost_frames": found.lost_frames,
            "incomplete": found.incomplete,
            "alarm_share": f"{100 * in_alarm / found.samples:.3g} %" if in_alarm else "",
            "load_angle": _extent(least["load_angle"], most["load_angle"], ".1f", "°"),
            "speed": _extent(least["speed"], most["speed"], ".3f", " Hz"),
            "fit": fit,
            "finding": finding(fit.text, fit.suspect) if fit else "",
            "widest": fit.widest if fit else None,
            "neighbours": "" if is_checked is None else about_neighbours(is_checked),
            "modes": modes_in_words(self._log.activity.modes(name)),
            "noise": ", ".join(
                f"{c} {v:.1e}" for c, v in (fit.noise if fit else {}).items() if c in found.channels
            ),
            "machine": machine,
            "recorded": found.channels,
            "remarks": [*remarks, *(fit.remarks if fit else ())],
        }


def _plotted(
    recording: pd.DataFrame, estimates: pd.DataFrame, apart: np.ndarray | None
) -> np.ndarray:
    """Return a row for each curve and band, in per unit, radians and hertz."""
    measured = recording.reindex(columns=["u", "p", "q", "frequency"])
    curves = {**estimates, **measured, "speed": estimates["omega"], "mode": mode_codes(estimates)}
    curves["apart"] = np.full(len(estimates), np.nan) if apart is None else apart
    bands = (total_band(estimates, "omega" if name == "speed" else name) for name in BANDS)
    return plottable([*(curves[name] for name in CURVES), *bands])


def _usual(trace: Trace, curve: str) -> float:
    """Return about the median of a curve's samples."""
    values = trace.low[CURVES.index(curve)]
    known = np.isfinite(values)
    if not known.any():
        return np.nan
    return np.quantile(values[known], 0.5, weights=trace.count[known], method="inverted_cdf")


def _fewer_spans(spans: np.ndarray, most: int) -> np.ndarray:
    """Close the shortest gaps between spans, until no more than `most` are left."""
    if len(spans) <= most:
        return spans
    breaks = np.sort(np.argsort(spans[:-1, 1] - spans[1:, 0])[: most - 1])
    return np.column_stack([spans[[0, *(breaks + 1)], 0], spans[[*breaks, -1], 1]])


def _packed(values: np.ndarray, dtype: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, dtype).tobytes()).decode()


def _extent(least: float, most: float, form: str, unit: str) -> str:
    if not max(abs(least), abs(most)) < 1e4:
        return "no estimate" if np.isnan(least) else "diverged"
    return f"{least:{form}} to {most:{form}}{unit}"


def _bounded(value: Any) -> Any:
    """Cut users' text short. The page's own scripts are marked safe, and are no plain `str`."""
    return (
        value[:_LONGEST_TEXT] + "…" if type(value) is str and len(value) > _LONGEST_TEXT else value
    )
