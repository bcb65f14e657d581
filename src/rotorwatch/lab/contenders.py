"""The filters that a study compares, and running one over many recordings at once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from rotorwatch._base.errors import InputError, suggest
from rotorwatch.detection.neighbours.check import Findings
from rotorwatch.estimation.bank import FilterBank
from rotorwatch.estimation.block import Block
from rotorwatch.estimation.catalogue import FILTERS
from rotorwatch.estimation.estimates import PAPER_COLUMNS
from rotorwatch.estimation.own import call_filter
from rotorwatch.estimation.own_code import own_function
from rotorwatch.estimation.settings import Settings
from rotorwatch.lab.attacks.apply import Tampering
from rotorwatch.models.parameters import Machine
from rotorwatch.pipeline.stages import Pipeline
from rotorwatch.recording.samples import Samples
from rotorwatch.recording.table import normalise

if TYPE_CHECKING:
    from rotorwatch.detection.witnesses.placement import Placement


class Contender(NamedTuple):
    """A filter in a comparison. One that is `told` gets the tampered values as blanks."""

    settings: Settings
    told: bool = False

    def received(self, attacked: Tampering) -> Samples:
        """Return the samples that reach the filter."""
        samples = attacked.samples
        if self.told:
            samples = samples | {
                channel: np.where(changed, np.nan, samples[channel])
                for channel, changed in attacked.changed.items()
            }
        return attacked.arrived(samples)


CONTENDERS = {name: Contender(Settings(name)) for name in FILTERS} | {
    "rckf-as-printed": Contender(Settings("rckf", as_printed=True)),
    "bound": Contender(Settings("guard"), told=True),
}


def contender_named(
    name: str, sources: Mapping[str, str], parameters: Mapping[str, Any], **options: Any
) -> Contender:
    """Return a listed filter, or the user's "FILE.py:FUNCTION", with these `Settings`."""
    if ".py" in name:
        return Contender(Settings(name, own=own_function(name, sources, parameters), **options))
    if name not in CONTENDERS:
        raise InputError(f"unknown filter. {suggest(name, [*CONTENDERS, 'FILE.py:FUNCTION'])}")
    listed = CONTENDERS[name]
    return listed._replace(settings=replace(listed.settings, **options))


def run_each(
    settings: Settings,
    machines: Sequence[Machine],
    recordings: Sequence[Samples],
    seeds: Sequence[int] | None = None,
    findings: Findings | None = None,
) -> list[Samples]:
    """Estimate each recording with a filter of its own. `alarm` is above 0 where there is one.

    A filter that draws random numbers takes each recording's entry of `seeds`. `findings` are those
    of the check across generators, for all the rows in turn.
    """
    if settings.own:
        return [_run_own(settings.own, *run) for run in zip(machines, recordings, strict=True)]
    if seeds is not None and settings.kind.members:
        return [
            _run_together(replace(settings, seed=seed), [machine], [recording])[0]
            for machine, recording, seed in zip(machines, recordings, seeds, strict=True)
        ]
    return _run_together(settings, machines, recordings, findings)


def run_witnessed(
    settings: Settings, placement: "Placement", received: Mapping[str, Samples], name: str
) -> Samples:
    """Estimate one generator with every other PMU as a witness, at the instants of its own rows."""
    rows = [pd.DataFrame(samples).assign(generator=pmu) for pmu, samples in received.items()]
    recording = normalise(pd.concat(rows, ignore_index=True), placement.meters)
    pipeline = Pipeline(placement.machines, settings, threads=1, placement=placement, only=name)
    blocks: list[Block] = []
    pipeline.run_recording([recording], [blocks.append])
    states, time = blocks[0].states.set_index("time"), received[name]["time"]
    given = [column for column in (*PAPER_COLUMNS, "alarm") if column in states]
    return {"time": time} | {c: states[c].reindex(time).to_numpy(np.float64) for c in given}


def _run_own(function: Callable[..., Any], machine: Machine, recording: Samples) -> Samples:
    rows = pd.DataFrame(recording)
    rows.insert(1, "generator", machine.name)
    table = call_filter(function, rows, machine)
    given = [name for name in (*PAPER_COLUMNS, "alarm") if name in table]
    return {"time": recording["time"]} | {name: table[name].to_numpy() for name in given}


def _run_together(
    settings: Settings,
    machines: Sequence[Machine],
    recordings: Sequence[Samples],
    findings: Findings | None = None,
) -> list[Samples]:
    numbered = {str(i): machine for i, machine in enumerate(machines)}
    lengths = [len(recording["time"]) for recording in recordings]
    channels = {name: np.concatenate([r[name] for r in recordings]) for name in recordings[0]}
    time = channels.pop("time")
    index = np.repeat(np.arange(len(recordings), dtype=np.int32), lengths)
    block = Block(index, time, channels, np.empty(0, bool), time, findings=findings)
    estimates = FilterBank(numbered, settings, threads=1).process(block).estimates
    columns = dict(zip(PAPER_COLUMNS, estimates.values, strict=False))  # guard has fewer
    columns |= {"time": time, "alarm": estimates.cause.astype(np.float64)}
    ends = np.cumsum(lengths)
    return [
        {name: values[end - length : end] for name, values in columns.items()}
        for end, length in zip(ends, lengths, strict=True)
    ]
