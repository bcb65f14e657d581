"""What `calibrate` returns."""

import math
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path

import pandas as pd

from rotorwatch._base.errors import InputError
from rotorwatch._base.wording import listed
from rotorwatch.calibration.findings import Findings, Outcome, PartFinding, ValueFinding
from rotorwatch.io.dynamics import writer
from rotorwatch.io.machines import machine_file_text, write_machine_file
from rotorwatch.models.parameters import Machine, Machines

CURVES = ("before", "after", "left_out", "plain_before", "plain_after")


class Calibration:
    """What `calibrate` found. `machines` holds every machine, calibrated or not."""

    def __init__(
        self,
        known: Machines,
        findings: list[Findings],
        starts: Mapping[str, pd.Timestamp | None],
        remarks: list[str],
        check_only: bool,
        inputs: Iterable[Path],
    ) -> None:
        self._findings = {found.machine.name: found for found in findings}
        self._known, self._starts, self._check_only = known, starts, check_only
        self._inputs = (*inputs, *filter(None, known.origin[:2] if known.origin else ()))
        self._remarks = list(dict.fromkeys(remarks))
        new = {name: found.machine for name, found in self._findings.items()}
        self.machines = Machines({**known, **new}.values(), known.remarks, known.base_mva)

    @property
    def outcomes(self) -> dict[str, str]:
        """For each generator in the recordings a word, such as "calibrated" or "no event"."""
        return {name: found.outcome.value for name, found in self._findings.items()}

    @property
    def verdicts(self) -> dict[str, str]:
        """The same in sentences."""
        return {name: found.verdict for name, found in self._findings.items()}

    @property
    def parts(self) -> pd.DataFrame:
        """A row for each machine, exciter and governor, with the verdicts on its two models."""
        found = self._findings.items()
        rows = [(name, *map(str, part)) for name, own in found for part in own.parts]
        return pd.DataFrame(rows, columns=["generator", *PartFinding._fields])

    @property
    def remarks(self) -> list[tuple[str | None, str]]:
        """What was assumed or left out, as (generator or None, text)."""
        own = [(name, text) for name, found in self._findings.items() for text in found.remarks]
        return [*((None, text) for text in self._remarks), *own]

    @property
    def values(self) -> pd.DataFrame:
        """A row for each fitted value, old and new, with tolerances as shares."""
        rows = [(name, *value) for name, found in self._findings.items() for value in found.values]
        return pd.DataFrame(rows, columns=["generator", *ValueFinding._fields])

    @property
    def errors(self) -> pd.DataFrame:
        """A row for each event, with the RMS errors of its playback in MW and Mvar."""
        rows = []
        for name, found in self._findings.items():
            for playback in found.playbacks:
                errors = (
                    playback.error(c) if c in playback.curves else complex(math.nan, math.nan)
                    for c in CURVES
                )
                parts = [part for error in errors for part in (error.real, error.imag)]
                rows.append((name, playback.name, *playback.event.time[[0, -1]], *parts))
        figures = [f"{power}_{curve}" for curve in CURVES for power in "pq"]
        return pd.DataFrame(rows, columns=["generator", "event", "start", "end", *figures])

    def write(self, path: str | PathLike[str]) -> None:
        """Write the .toml, .dyr or .dyd file that `rotorwatch calibrate --out` writes."""
        if self._check_only:
            raise InputError("a check changes nothing, so there is no machine file to write.")
        if Path(path).suffix.lower() in writer.SUFFIXES:
            said = writer.write_dynamics(Path(path), self._known, self.machines, self._inputs)
            self._remarks += [text for text in said if text not in self._remarks]
        else:
            write_machine_file(self._text(), Path(path), self._inputs)

    def write_report(self, path: str | PathLike[str]) -> None:
        """Write the HTML page that `rotorwatch calibrate --report` writes."""
        from rotorwatch.calibration.page import write_page

        findings = list(self._findings.values())
        about = (self._starts, self._known.origin, self._remarks, self._check_only, self._inputs)
        write_page(Path(path), findings, *about)

    def _text(self) -> str:
        notes = [f"Calibrated by rotorwatch from {listed(list(self._starts))}."]
        for name, found in self._findings.items():
            if found.outcome is not Outcome.CALIBRATED:
                notes.append(f"{name} was not calibrated. {found.verdict}")
            elif kept := [value.parameter for value in found.values if not value.determined]:
                notes.append(f"{name}: not determined, and left as they were: {', '.join(kept)}.")
            if found.outcome is Outcome.CALIBRATED:
                notes += [f"{name}: {warning}" for warning in found.warnings]
        machines: Iterable[Machine] = self.machines.values()
        base = self.machines.base_mva
        return machine_file_text(Machines(machines, [*notes, *self.machines.remarks], base))

    def __repr__(self) -> str:
        return f"Calibration({', '.join(f'{n}: {word}' for n, word in self.outcomes.items())})"
