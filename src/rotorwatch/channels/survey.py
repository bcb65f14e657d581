"""Survey a recording: its columns, then each generator's span, gaps and range of values."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rotorwatch._base.errors import InputError
from rotorwatch._base.wording import listed
from rotorwatch.channels.candidates import PHASES, POWERS, Binding
from rotorwatch.channels.choice import confirm_phases, is_reversed, phasor_scaling
from rotorwatch.channels.first_samples import START_ROWS, FirstSamples
from rotorwatch.channels.mapping import PhasorScaling, Scaling
from rotorwatch.channels.meaning import FLAGS, FROM_WAVEFORM, IN_WORDS, Meaning
from rotorwatch.channels.plan import TablePlan
from rotorwatch.channels.recordings import OpenRecording
from rotorwatch.channels.rows import RowReader, TableRows
from rotorwatch.channels.status import Statuses
from rotorwatch.channels.terminal import Terminal
from rotorwatch.channels.waveforms import waveform_stage
from rotorwatch.io.cells import Floats, numbers
from rotorwatch.io.raw import RawColumn, RawTable
from rotorwatch.models.parameters import Machine, Machines
from rotorwatch.recording.columns import CHANNELS, INVALID, REQUIRED_CHANNELS, Remark
from rotorwatch.recording.coverage import CoverageLog
from rotorwatch.recording.samples import Mask

NATIVE_UNITS = dict.fromkeys(CHANNELS, "pu") | {"phi": "rad", "delta": "rad", "frequency": "Hz"}
_RANGED = ("u", "i", "p", "q", "omega", "tm", "ef", "frequency")  # angles only go round
_NEEDED = (*REQUIRED_CHANNELS, "i")
_NO_CHANNELS = dict.fromkeys(REQUIRED_CHANNELS, 0.0)  # only the times go to the coverage log

_ASSUMED_FREQUENCY = 60.0  # Hz, for waveforms in a table

Read = Callable[[str], Floats]


class Part(NamedTuple):
    """One generator's next rows. `time` holds floats or `datetime64`."""

    name: str
    time: Any
    channels: Mapping[str, Any]


class Tally:
    """Gathers what `describe` returns."""

    def __init__(self) -> None:
        self.spans: dict[str, list[Any]] = {}
        self._coverage = CoverageLog()
        self._ranges: dict[str, dict[str, dict[str, float]]] = {}
        self._incomplete: Counter[str] = Counter()
        self._marked_bad: Counter[str] = Counter()

    def add(self, parts: Sequence[Part], as_column: Callable[[Any], Any]) -> None:
        """Take a chunk. `as_column` gives times the form that a recording has."""
        sizes = [len(part.time) for part in parts]
        names = np.repeat(np.array([part.name for part in parts], object), sizes)
        time = pd.Series(as_column(np.concatenate([part.time for part in parts])))
        self._coverage.add(pd.DataFrame({"time": time, "generator": names, **_NO_CHANNELS}))
        for (name, _, channels), size, end in zip(parts, sizes, np.cumsum(sizes), strict=True):
            self.spans.setdefault(name, [time.iloc[end - size], None])[1] = time.iloc[end - 1]
            lost = [np.isnan(channels[channel]) for channel in _NEEDED if channel in channels]
            self._incomplete[name] += int(np.sum(np.any(lost, axis=0)))
            self._marked_bad[name] += int(np.sum(channels.get(INVALID, 0)))
            ranges = self._ranges.setdefault(name, {})
            for channel in (channel for channel in _RANGED if channel in channels):
                if (values := channels[channel][np.isfinite(channels[channel])]).size:
                    first = float(values[0])
                    seen = ranges.setdefault(channel, dict.fromkeys(("first", "min", "max"), first))
                    seen["min"] = min(seen["min"], float(values.min()))
                    seen["max"] = max(seen["max"], float(values.max()))

    def describe(
        self, name: str, bindings: Mapping[str, Binding], units: Mapping[str, str]
    ) -> dict[str, Any]:
        """Return what is known of one generator."""
        found = self._coverage.generators[name]
        start, end = (
            t.isoformat() if isinstance(t, pd.Timestamp) else float(t) for t in self.spans[name]
        )
        return {
            "name": name,
            "channels": {q: b.label for q, b in bindings.items() if q != "present"},
            "samples": found.samples,
            "start": start,
            "end": end,
            "rate": found.interval and round(1 / found.interval, 2),
            "lost_frames": found.lost_frames,
            "longest_gap": found.longest_gap,
            "incomplete_samples": self._incomplete[name],
            "marked_bad": self._marked_bad[name],
            "values": {
                channel: {**seen, "unit": units.get(channel, "")}
                for channel, seen in self._ranges[name].items()
            },
        }


class _Sizes:
    """One group's likeliest columns, as sizes in the file's own units."""

    def __init__(self, terminal: Terminal, frequency: float, seconds: Floats, read: Read) -> None:
        self.remarks: list[str] = []
        self.doubts: list[str] = []
        self._frequency, self._is_new = frequency, True
        self._phasors: dict[str, PhasorScaling] = {}
        self.stage = None
        try:
            self.stage = waveform_stage(terminal, frequency, seconds, read)
        except InputError as error:
            self._doubt(terminal, error)
        self._terminal = terminal = self.stage.terminal if self.stage else terminal
        self.remarks += [self.stage.remark] if self.stage else []
        self._taken = terminal.voltages[:1] + terminal.powers[:1]
        bindings = {q: b for taken in self._taken for q, b in taken.bindings.items()}
        self.bindings = {q: b for q, b in bindings.items() if b.columns[0].kind != FROM_WAVEFORM}
        self.bindings |= terminal.bindings
        self._sums = {
            quantity: Scaling(binding.names, 1.0)
            for quantity, binding in self.bindings.items()
            if quantity not in FLAGS and (len(binding.columns) == 1 or quantity in POWERS)
        }

    def __call__(self, seconds: Floats, read: Read, bad: Mask) -> tuple[Floats, dict[str, Any]]:
        if self.stage:
            seconds, columns, bad = self.stage(seconds, read, bad)
            read = columns.__getitem__
        if self._is_new:
            self._is_new = False
            self._find_phasors(seconds, read)
        values = {
            quantity: sum(map(read, scaling.columns)) for quantity, scaling in self._sums.items()
        }
        for quantity, scaling in self._phasors.items():
            size, angle = scaling.read(
                {name: read(name) for name in (*scaling.first, *scaling.second)}
            )
            values |= {quantity: size} | ({"phi": angle} if quantity == "u" else {})
        return seconds, values | {INVALID: bad}

    @property
    def units(self) -> dict[str, str]:
        """The unit of each size."""
        units = {q.removesuffix("_real"): binding.unit for q, binding in self.bindings.items()}
        if any(map(_is_between_phase_and_neutral, self.bindings.values())) and "u" in self._phasors:
            units["u"] += " line to line"
        return units

    def _find_phasors(self, seconds: Floats, read: Read) -> None:
        terminal = replace(self._terminal, voltages=self._taken, powers=[])
        terminal.bindings = {q: b for q, b in terminal.bindings.items() if q not in FLAGS}
        columns = {name: read(name)[:START_ROWS] for name in terminal.column_names()}
        machine = Machine.model_construct(frequency=self._frequency)
        start = FirstSamples(terminal, machine, math.nan, seconds[:START_ROWS], columns)
        phasors = [taken for taken in self._taken if taken.form != POWERS and taken.second]
        if self.stage and not len(seconds):
            self.doubts.append(
                f"'{terminal.name}': too short for a phasor, which takes two cycles."
            )
        try:
            reverse = is_reversed(start, phasors)
            self.remarks += ["The phases come in the order A, C, B."] * reverse
            for taken in phasors:
                scaling, remark = phasor_scaling(start, taken, reverse)
                confirm_phases(start, taken, reverse)
                gain = math.sqrt(3) if _is_between_phase_and_neutral(taken.first) else 1.0
                self._phasors[taken.form[0].removesuffix("_real")] = scaling.times(gain)
                self.remarks += filter(None, [remark])
        except InputError as error:
            self._doubt(terminal, error)

    def _doubt(self, terminal: Terminal, error: InputError) -> None:
        self.doubts.append(str(error).removeprefix(f"{terminal.source}: generator "))


class UnratedSurvey:
    """Takes the columns whose names have a part in common for those of one generator."""

    def __init__(self, table: RawTable, only: str | None, remarks: list[Remark]) -> None:
        self._table, self._remarks = table, remarks
        plan = TablePlan(table, {}, remarks)
        self._is_native = plan.is_native(None)
        self._groups = [plan.native_terminal(None)] if self._is_native else plan.unnamed_terminals()
        self.doubts = [] if self._is_native else list(_doubts(self._groups))
        self._reader = RowReader(table, plan, only, remarks)
        self._statuses = Statuses(table, remarks)
        self._sizes: dict[str, _Sizes] = {}

    def generators(self) -> list[dict[str, Any]]:
        """Read the file, and describe each group of columns."""
        tally = Tally()
        for rows in self._reader.read(n for group in self._groups for n in group.column_names()):
            read = cache(partial(numbers, self._table, rows.chunk))
            parts, by_generator = [], list(rows.by_generator())
            for group in self._groups or [Terminal(self._table.source, "", None)]:
                sent, bad = rows.of(group, read), self._statuses.bad_rows(group, rows)
                for generator, own in by_generator:
                    name = " ".join(filter(None, [generator, group.name])) or "unnamed"
                    if (own := own[sent[own]]).size:
                        parts.append(self._part(name, group, rows, read, own, bad[own]))
            if parts := [part for part in parts if len(part.time)]:
                tally.add(parts, self._reader.as_column)
        for name, sizes in self._sizes.items():
            self._remarks += [Remark(name, text) for text in dict.fromkeys(sizes.remarks)]
            self.doubts += sizes.doubts
        return [
            tally.describe(name, sizes.bindings, NATIVE_UNITS if self._is_native else sizes.units)
            for name, sizes in self._sizes.items()
            if name in tally.spans
        ]

    @np.errstate(all="ignore")
    def _part(
        self, name: str, group: Terminal, rows: TableRows, read: Read, own: np.ndarray, bad: Mask
    ) -> Part:
        def read_own(column: str) -> Floats:
            return read(column)[own]

        if name not in self._sizes:
            frequency = self._table.frequency or _ASSUMED_FREQUENCY
            terminal = replace(group, name=name)
            self._sizes[name] = _Sizes(terminal, frequency, rows.seconds[own], read_own)
        sizes = self._sizes[name]
        seconds, values = sizes(rows.seconds[own], read_own, bad)
        return Part(name, self._reader.time_at(seconds) if sizes.stage else rows.time[own], values)


def _doubts(groups: Iterable[Terminal]) -> Iterator[str]:
    complete = False
    for group in groups:
        complete |= group.needs_integration or (group.has_voltage and group.has_power)
        for what, found in (("voltage", group.voltages), ("current or power", group.powers)):
            if len(titles := [c.title for c in found if not c.is_minor_sequence]) > 1:
                yield (
                    f"Several columns could be the {what}: {listed(titles)}. The first is shown; "
                    "with --machines, their values decide."
                )
        for quantity, alternatives in group.alternatives.items():
            names = listed([alternative.column.name for alternative in alternatives])
            yield f"Several columns could be the {IN_WORDS[quantity]}: {names}."
    if not complete:
        yield (
            "No name has both a voltage phasor and either a current phasor or P and Q, which an "
            "estimate needs. If the file has them, name them under `channels` in the machine file."
        )


def _is_between_phase_and_neutral(binding: Binding) -> bool:
    return binding.phases == PHASES and binding.unit in ("V", "kV")


def survey_recording(
    table: RawTable, machines: Machines | None, generator: str | None
) -> dict[str, Any]:
    """Describe a recording. `problem` is the message with which `estimate` would refuse it."""
    meanings = {column.name: meaning for column, meaning in TablePlan(table, {}, []).found}
    columns = [_column(column, meanings.get(column.name)) for column in table.columns]
    survey: dict[str, Any] = {"file": table.source, "format": table.form, "columns": columns}
    survey |= {"generators": [], "doubts": [], "problem": None}
    remarks: list[Remark] = []
    try:
        if machines:
            survey["generators"] = _in_per_unit(OpenRecording(table, machines, generator), remarks)
        else:
            unrated = UnratedSurvey(table, generator, remarks)
            survey |= {"generators": unrated.generators(), "doubts": unrated.doubts}
    except InputError as error:
        survey["problem"] = str(error)
    general = [*table.remarks, *(r.text for r in remarks if r.generator is None)]
    survey["remarks"] = list(dict.fromkeys([*general, *(machines.remarks if machines else ())]))
    for entry in survey["generators"]:
        entry["remarks"] = [remark.text for remark in remarks if remark.generator == entry["name"]]
    return survey


def _column(column: RawColumn, meaning: Meaning | None) -> dict[str, Any]:
    if meaning is None:
        return {"name": column.name, "quantity": None, "phase": "", "unit": column.unit.strip()}
    return {"name": column.name, **{k: getattr(meaning, k) for k in ("quantity", "phase", "unit")}}


def _in_per_unit(source: OpenRecording, remarks: list[Remark]) -> list[dict[str, Any]]:
    tally = Tally()
    for chunk in source.chunks():
        time = chunk["time"].values  # in UTC, where there is a zone
        columns = {name: chunk[name].to_numpy() for name in chunk.columns[2:]}
        parts = [
            Part(name, time[own], {channel: values[own] for channel, values in columns.items()})
            for name, own in chunk.groupby("generator", observed=True).indices.items()
        ]
        tally.add(parts, source.converter.reader.as_column)
    remarks += source.remarks
    return [tally.describe(n, source.converter.bindings(n), NATIVE_UNITS) for n in tally.spans]
