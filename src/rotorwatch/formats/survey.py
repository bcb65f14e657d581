"""Say what a file holds and how it would be read, as plain data."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from rotorwatch._base.errors import InputError
from rotorwatch.formats.cells import numbers
from rotorwatch.formats.channels.bindings import Terminal
from rotorwatch.formats.channels.meaning import FLAGS, IN_WORDS
from rotorwatch.formats.channels.measurement import Measurement, Meter
from rotorwatch.formats.channels.plan import Plan
from rotorwatch.formats.channels.rows import RowReader
from rotorwatch.formats.raw import RawTable
from rotorwatch.formats.recordings import Source
from rotorwatch.formats.wording import listed
from rotorwatch.machine.parameters import Machines
from rotorwatch.recording.columns import CHANNELS, INVALID, REQUIRED_CHANNELS, Remark
from rotorwatch.recording.coverage import CoverageLog

_NATIVE_UNITS = dict.fromkeys(CHANNELS, "pu") | {"phi": "rad", "delta": "rad", "frequency": "Hz"}
_RANGED = ("u", "i", "p", "q", "omega", "tm", "ef", "frequency")  # angles only go round
_ASSUMED_FREQUENCY = 60.0  # Hz, for waveforms in a table, when there is no machine data


@dataclass
class _Tally:
    """The extent of each generator's channels, as chunks go by."""

    coverage: CoverageLog = field(default_factory=CoverageLog)
    ranges: dict[str, dict[str, dict[str, float]]] = field(default_factory=dict)
    times: dict[str, list[Any]] = field(default_factory=dict)
    marked_bad: dict[str, int] = field(default_factory=dict)

    def add(self, frame: pd.DataFrame) -> None:
        self.coverage.add(frame)
        for name, rows in frame.groupby("generator", observed=True, sort=False):
            self.times.setdefault(name, [rows["time"].iloc[0], None])[1] = rows["time"].iloc[-1]
            self.marked_bad[name] = self.marked_bad.get(name, 0) + int(np.sum(rows.get(INVALID, 0)))
            ranges = self.ranges.setdefault(name, {})
            for channel in filter(rows.__contains__, _RANGED):
                values = rows[channel].to_numpy()
                if (values := values[np.isfinite(values)]).size:
                    first = float(values[0])
                    seen = ranges.setdefault(channel, dict.fromkeys(("first", "min", "max"), first))
                    seen["min"] = min(seen["min"], float(values.min()))
                    seen["max"] = max(seen["max"], float(values.max()))

    def describe(self, name: str, terminal: Terminal, units: dict[str, str]) -> dict[str, Any]:
        found = self.coverage.generators[name]
        start, end = (
            t.isoformat() if isinstance(t, pd.Timestamp) else float(t) for t in self.times[name]
        )
        return {
            "name": name,
            "channels": {q: b.label for q, b in terminal.bindings.items() if q != "present"},
            "samples": found.samples,
            "start": start,
            "end": end,
            "rate": found.interval and round(1 / found.interval, 2),
            "lost_frames": found.lost_frames,
            "longest_gap": found.longest_gap,
            "incomplete_samples": found.incomplete if not terminal.missing() else 0,
            "marked_bad": self.marked_bad[name],
            "values": {
                c: {**seen, "unit": units.get(c, "")} for c, seen in self.ranges[name].items()
            },
        }


def survey_recording(
    table: RawTable, machines: Machines | None, generator: str | None
) -> dict[str, Any]:
    """Describe a recording. `problem` is the message with which `estimate` would refuse it."""
    plan = Plan(table, {}, [])
    meanings = {column.name: meaning for column, meaning in plan.found}
    columns = [
        {"name": column.name, "quantity": None, "phase": "", "unit": column.unit.strip()}
        | (
            {"quantity": m.quantity, "phase": m.phase, "unit": m.unit}
            if (m := meanings.get(column.name))
            else {}
        )
        for column in table.columns
    ]
    survey: dict[str, Any] = {"file": table.source, "format": table.form, "columns": columns}
    survey |= {"generators": [], "doubts": [], "problem": None}
    remarks: list[Remark] = []
    try:
        if machines:
            survey["generators"] = _with_machines(Source(table, machines, generator), remarks)
        else:
            survey["generators"] = list(_as_written(table, generator, remarks, survey["doubts"]))
    except InputError as error:
        survey["problem"] = str(error)
    general = [*table.remarks, *(r.text for r in remarks if r.generator is None)]
    survey["remarks"] = list(dict.fromkeys([*general, *(machines.remarks if machines else ())]))
    for entry in survey["generators"]:
        entry["remarks"] = [remark.text for remark in remarks if remark.generator == entry["name"]]
    return survey


def survey_machines(source: str, machines: Machines) -> dict[str, Any]:
    """Describe machine data."""
    generators = [m.model_dump(by_alias=True, exclude_none=True) for m in machines.values()]
    return {"file": source, "machines": generators, "remarks": list(machines.remarks)}


def _with_machines(source: Source, remarks: list[Remark]) -> list[dict[str, Any]]:
    tally = _Tally()
    for chunk in source.chunks():
        tally.add(chunk)
    remarks += source.remarks
    return [tally.describe(n, source.converter.terminals[n], _NATIVE_UNITS) for n in tally.times]


def _as_written(
    table: RawTable, only: str | None, remarks: list[Remark], doubts: list[str]
) -> Iterator[dict[str, Any]]:
    """Without ratings there is no per unit, so values stay in the file's units."""
    plan = Plan(table, {}, remarks)
    is_native = plan.is_native(None)
    groups = [plan.native_terminal(None)] if is_native else plan.unnamed_terminals()
    doubts += _doubts(groups)
    for group in groups:
        group.drop_unused()
    reader, tally = RowReader(table, plan, only, remarks), _Tally()
    meters: dict[str, tuple[Terminal, Meter | None]] = {}
    for rows in reader.read(name for group in groups for name in group.column_names()):
        read = cache(partial(numbers, table, rows.chunk))
        for group in groups or [Terminal("", None)]:
            wanted = [
                c.name for q, b in group.bindings.items() if q not in FLAGS for c in b.columns
            ]
            present = (
                read(group.bindings["present"].columns[0].name) > 0
                if group.has("present")
                else True
            )
            for code, generator in enumerate(rows.names):
                name = " ".join(filter(None, [generator, group.name])) or "unnamed"
                own = np.flatnonzero((rows.codes == code) & present)
                if name not in meters:
                    terminal = Terminal(name, None, group.bindings)
                    note = partial(_note, remarks, name)
                    meters[name] = (
                        terminal,
                        Meter(table.source, terminal, table.frequency or _ASSUMED_FREQUENCY, note),
                    )
                terminal, meter = meters[name]
                columns = {column: read(column)[own] for column in wanted}
                time, values = (
                    rows.time[own],
                    {q: columns[b.label] for q, b in group.bindings.items() if b.label in columns},
                )
                if meter and own.size and not is_native:
                    try:
                        measured = meter.measure(
                            rows.seconds[own], columns, np.zeros(own.size, bool)
                        )
                    except InputError as error:
                        doubts.append(str(error).removeprefix(f"{table.source}: generator "))
                        meters[name] = terminal, None
                    else:
                        time, values = reader.time_at(measured.seconds), _sizes(terminal, measured)
                if len(time):
                    blank = dict.fromkeys(REQUIRED_CHANNELS, np.nan)
                    tally.add(
                        pd.DataFrame(
                            {"time": reader.as_column(time), "generator": name, **blank, **values}
                        )
                    )
    for name, (terminal, _) in meters.items():
        if name in tally.times:
            yield tally.describe(name, terminal, _NATIVE_UNITS if is_native else _units(terminal))


def _note(remarks: list[Remark], name: str, text: str) -> None:
    remarks.append(Remark(name, text))


def _doubts(groups: Iterable[Terminal]) -> Iterator[str]:
    complete = False
    for group in groups:
        complete |= not group.missing()
        for quantity, rivals in group.rivals.items():
            yield f"Several columns could be the {IN_WORDS[quantity]}: {listed([r.column.name for r in rivals])}."
    if not complete:
        yield (
            "No name has both a voltage phasor and either a current phasor or P and Q, which an "
            "estimate needs. If the file has them, name them under `channels` in the machine file."
        )


def _is_between_phase_and_neutral(terminal: Terminal) -> bool:
    binding = terminal.bindings.get("u") or terminal.bindings.get("u_real")
    return bool(binding and binding.phases == ("A", "B", "C") and binding.unit in ("V", "kV"))


def _sizes(terminal: Terminal, measured: Measurement) -> dict[str, Any]:
    values = dict(measured.others)
    if measured.voltage:
        gain = math.sqrt(3) if _is_between_phase_and_neutral(terminal) else 1.0
        values |= {"u": measured.voltage.size * gain, "phi": measured.voltage.angle}
    if measured.current:
        values["i"] = measured.current.size
        values |= dict.fromkeys("pq", np.where(np.isnan(values["i"]), np.nan, np.inf))
    return values


def _units(terminal: Terminal) -> dict[str, str]:
    units = {quantity.removesuffix("_real"): b.unit for quantity, b in terminal.bindings.items()}
    if _is_between_phase_and_neutral(terminal):
        units["u"] += " line to line"
    return units
