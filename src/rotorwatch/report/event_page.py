"""The HTML report on a recording: one file that works offline."""

import base64
from collections.abc import Iterable, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rotorwatch._base.output import whole_file
from rotorwatch.filters.fit import ModelFit
from rotorwatch.formats.wording import how_many
from rotorwatch.machine.parameters import Machine
from rotorwatch.recording.columns import CHANNELS, Remark
from rotorwatch.recording.coverage import CoverageLog
from rotorwatch.recording.table import seconds
from rotorwatch.report.event_trace import BANDS, CURVES, Trace
from rotorwatch.report.event_verdict import judge

# Plotly takes 4.9 MB of the page's 10, and these limits keep the rest below 4.5 MB.
_SPANS = 24_000  # for all generators together, at 145 bytes each
_MOST_PLOTTED = 100  # generators
_MOST_SHADED = 10_000  # alarm episodes, for all generators together
_MOST_LISTED = 300  # rows of a table or a list
_LONGEST_TEXT = 400  # characters of a name or remark
_LARGEST_PLOTTED = 1e30  # beyond this, single precision overflows
_EPOCH_SECONDS = 1e6  # a time axis that starts later than this is shown from its start


class EventReport:
    """Gathers a recording and its estimates, chunk by chunk, and writes the page."""

    def __init__(self, machines: Mapping[str, Machine], title: str) -> None:
        self._machines, self._title = machines, title
        self._coverage = CoverageLog()
        self._traces: dict[str, Trace] = {}
        self._origin: Any = None
        self._is_paper_filter = False

    def add(self, recording: pd.DataFrame, estimates: pd.DataFrame) -> None:
        """Take the next rows, and the estimates for the same rows."""
        if self._origin is None:
            first = recording["time"].iloc[0]
            is_dated = isinstance(first, pd.Timestamp)
            self._origin = first if is_dated or first > _EPOCH_SECONDS else 0.0
            self._is_paper_filter = "correction" in estimates
        self._coverage.add(recording)
        time, values = self._seconds(recording["time"]), _plotted(recording, estimates)
        for name, rows in recording.groupby("generator", observed=True).indices.items():
            own = values.take(rows, 1)
            own[[CURVES.index("speed"), len(CURVES) + BANDS.index("speed")]] *= self._machines[
                name
            ].frequency
            self._traces.setdefault(name, Trace()).add(time[rows], own)
        for trace in self._traces.values():
            if len(trace) > 4 * self._spans_each():
                trace.thin(2 * self._spans_each())

    def write(
        self,
        path: Path,
        *,
        alarms: pd.DataFrame,
        fits: Mapping[str, ModelFit],
        remarks: Iterable[Remark],
        inputs: Iterable[Path | None] = (),
    ) -> None:
        """Write the page, whole or not at all."""
        import jinja2
        from plotly.offline import get_plotlyjs

        alarms = alarms.assign(
            first=self._seconds(alarms["start"]), last=self._seconds(alarms["end"])
        )
        in_alarm = alarms.groupby("generator", observed=True)["samples"].sum().to_dict()
        present = [name for name in self._machines if name in self._traces]
        names = sorted(present, key=lambda name: -in_alarm.get(name, 0))[:_MOST_PLOTTED]
        shown = [name for name in present if name in set(names)]
        said: dict[str | None, list[str]] = {None: list(getattr(self._machines, "remarks", ()))}
        for generator, text in remarks:
            said.setdefault(generator, []).append(text)
        coverage = {name: self._coverage.generators[name] for name in present}
        typical = [name for name in present if self._machines[name].typical]
        plots = [
            self._plot(name, alarms[alarms["generator"] == name], len(shown)) for name in shown
        ]
        assets = files("rotorwatch.report")
        template = jinja2.Environment(
            autoescape=True, finalize=_bounded, trim_blocks=True
        ).from_string(assets.joinpath("event_page.html").read_text("utf-8"))
        page = template.render(
            title=self._title,
            verdict=judge(coverage, alarms, fits, typical),
            is_paper_filter=self._is_paper_filter,
            episodes=self._episodes(alarms, shown),
            episode_count=len(alarms),
            generators=[
                self._generator(n, in_alarm.get(n, 0), fits.get(n), said.get(n, [])) for n in shown
            ],
            generator_count=len(present),
            remarks=said[None][:_MOST_LISTED],
            origin=_shown(self._origin) if self._origin else "",
            data={"curves": CURVES, "bands": BANDS, "plots": plots, "first": shown.index(names[0])},
            plotly=get_plotlyjs(),
            script=assets.joinpath("event_page.js").read_text("utf-8"),
            style=assets.joinpath("event_page.css").read_text("utf-8"),
        )
        with whole_file(path, inputs) as scratch:
            scratch.write_text(page, encoding="utf-8", errors="replace")

    def _spans_each(self) -> int:
        return _SPANS // min(len(self._traces), _MOST_PLOTTED)

    def _seconds(self, time: pd.Series) -> np.ndarray:
        if time.empty or isinstance(self._origin, pd.Timestamp):
            return seconds(time, self._origin)
        return seconds(time) - self._origin

    def _plot(self, name: str, alarms: pd.DataFrame, generators: int) -> dict[str, Any]:
        trace = self._traces[name]
        trace.thin(self._spans_each())
        shaded = _fewer_spans(alarms[["first", "last"]].to_numpy(float), _MOST_SHADED // generators)
        return {
            "time": _packed(trace.time, "<f8"),
            "low": _packed(trace.low, "<f4"),
            "high": _packed(trace.high, "<f4"),
            "alarms": _packed(shaded, "<f8"),
            "interval": self._coverage.generators[name].interval or 1.0,
        }

    def _episodes(self, alarms: pd.DataFrame, shown: list[str]) -> list[dict[str, Any]]:
        longest = alarms.sort_values("samples", ascending=False, kind="stable")[:_MOST_LISTED]
        return [
            row
            | {"start": _shown(row["start"]), "end": _shown(row["end"])}
            | {"plot": shown.index(row["generator"]) if row["generator"] in shown else None}
            for row in longest.sort_index().to_dict("records")
        ]

    def _generator(
        self, name: str, in_alarm: int, fit: ModelFit | None, remarks: list[str]
    ) -> dict[str, Any]:
        machine, found, trace = (
            self._machines[name],
            self._coverage.generators[name],
            self._traces[name],
        )
        least = dict(zip(CURVES, np.fmin.reduce(trace.low, axis=1), strict=True))
        most = dict(zip(CURVES, np.fmax.reduce(trace.high, axis=1), strict=False))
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
            "noise": ", ".join(
                f"{c} {v:.1e}" for c, v in (fit.noise if fit else {}).items() if c in found.channels
            ),
            "machine": machine,
            "recorded": found.channels,
            "remarks": remarks,
        }


def _plotted(recording: pd.DataFrame, estimates: pd.DataFrame) -> np.ndarray:
    """Return a row for each curve and band, with speed still in per unit."""
    columns = [
        np.degrees(estimates["load_angle"]),
        estimates["omega"],
        *((recording if name in ("u", "p", "q") else estimates)[name] for name in CURVES[2:]),
        np.degrees(estimates["delta_std"]),
        *(estimates[f"{name}_std"] for name in ("omega", "eq_prime", "ed_prime")),
    ]
    return np.clip(columns, -_LARGEST_PLOTTED, _LARGEST_PLOTTED).astype(np.float32)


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


def _shown(time: Any) -> str:
    if isinstance(time, pd.Timestamp):
        return time.round("ms").isoformat(" ", "milliseconds").replace("+00:00", " UTC")
    return f"{time:.3f} s"


def _bounded(value: Any) -> Any:
    """Cut users' text short. The page's own scripts are marked safe, and are no plain `str`."""
    return (
        value[:_LONGEST_TEXT] + "…" if type(value) is str and len(value) > _LONGEST_TEXT else value
    )
