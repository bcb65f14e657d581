"""Feed one generator's rows of a file to the reader of channels."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from rotorwatch._base.errors import InputError
from rotorwatch.channels.plan import TablePlan
from rotorwatch.channels.reader import ChannelReader, Feed, RawSamples
from rotorwatch.channels.resolution import Evidence, Resolution
from rotorwatch.channels.terminal import Terminal
from rotorwatch.channels.waveforms import waveform_stage
from rotorwatch.io.cells import Floats
from rotorwatch.recording.columns import OPTIONAL_CHANNELS
from rotorwatch.recording.samples import Mask

REMARK = (
    "There is no voltage angle, so it is the integral of the frequency, from 0. The load angle is "
    "unaffected, but the rotor angle has no common reference, and misses any jump of the angle."
)
_LARGEST_OFFSET = 0.2  # of the rated frequency; beyond it a value is a dropout's

Read = Callable[[str], Floats]


class AngleIntegrator:
    """Integrates by the trapezoidal rule, from chunk to chunk and across lost values."""

    def __init__(self, rated: float) -> None:
        self._rated = rated
        self._last: tuple[float, float, float] | None = None  # seconds, rad/s and rad

    def __call__(self, seconds: Floats, frequency: Floats) -> Floats:
        """Return the angle within ±π. It is lost where the frequency is."""
        phi = np.full(len(seconds), np.nan)
        known = np.abs(frequency - self._rated) < _LARGEST_OFFSET * self._rated
        if known.any():
            time, speed = seconds[known], math.tau * (frequency[known] - self._rated)
            before = self._last or (time[0], speed[0], 0.0)
            mean_speed = (speed + np.append(before[1], speed[:-1])) / 2
            angle = before[2] + np.cumsum(np.diff(time, prepend=before[0]) * mean_speed)
            phi[known] = angle = (angle + math.pi) % math.tau - math.pi
            self._last = time[-1], speed[-1], angle[-1]
        return phi


class Converted(NamedTuple):
    """Native channels. From waveforms, they have other `seconds` than the rows had."""

    seconds: Floats
    channels: dict[str, Floats]
    bad: Mask


class GeneratorReader:
    """Is made from the first rows. A file cannot wait, so whatever is in doubt is refused."""

    def __init__(
        self,
        plan: TablePlan,
        terminal: Terminal,
        system_mva: float,
        remark: Callable[[str], None],
        first: tuple[Floats, Read],
    ) -> None:
        assert terminal.machine is not None
        self._remark, rated = remark, terminal.machine.frequency
        terminal = _without_words(terminal, first[1])
        self.stage = waveform_stage(terminal, rated, *first)
        if self.stage:
            terminal = self.stage.terminal
            remark(self.stage.remark)
        plan.check_complete(terminal)
        self.terminal, self._names = terminal, terminal.column_names()
        self._integrator = None
        if terminal.needs_integration:
            self._integrator = AngleIntegrator(rated)
            remark(REMARK)
        self._feed = Feed(terminal, {name: n for n, name in enumerate(self._names)}, system_mva)
        self._reader = ChannelReader([self._feed], lambda _, text: remark(text))

    @property
    def resolution(self) -> Resolution | None:
        """How the generator is read now."""
        return self._reader.states[0].resolution

    @property
    def is_dead(self) -> bool:
        """Whether no voltage has shown its unit, and nothing states it."""
        return not self.resolution or self.resolution.evidence is Evidence.NONE

    @property
    def left_out(self) -> set[str]:
        """The optional channels whose values did not fit."""
        resolution = self.resolution
        kept = (*resolution.recipe.others, *resolution.awaited) if resolution else OPTIONAL_CHANNELS
        return set(OPTIONAL_CHANNELS) - set(kept)

    def __call__(self, seconds: Floats, read: Read, bad: Mask) -> Converted:
        """Convert the next rows. `seconds` counts from a whole second."""
        read = cache(read)
        if self.stage:
            seconds, columns, bad = self.stage(seconds, read, bad)
            read = columns.__getitem__

        def take(positions: np.ndarray) -> Floats:
            values = [read(self._names[position]) for position in positions.tolist()]
            return values[0][None] if len(values) == 1 else np.array(values)

        found, _ = self._reader.read(RawSamples(seconds, take, ~bad[None]))
        if error := self._reader.states[0].error:
            raise error
        resolution = self.resolution
        if resolution and resolution.doubt and not self._reader.directions.peak_generation[0]:
            raise self.terminal.error(resolution.doubt)
        channels = {name: values[0] for name, values in found.items()}
        if self._integrator and resolution:
            if "frequency" not in (*channels, *resolution.awaited):
                raise self.terminal.error(
                    f"there is no voltage angle, and '{self.terminal.bindings['frequency'].label}' "
                    "is no frequency in a known unit. Give 'frequency' its unit under `channels`."
                )
            frequency = np.where(bad, np.nan, channels.get("frequency", np.nan))
            channels["phi"] = self._integrator(seconds, frequency)
        return Converted(seconds, channels, bad)


def _without_words(terminal: Terminal, read: Read) -> Terminal:
    """Leave out a column such as `Voltage level` that holds text, and stands beside better ones."""
    wordy = set()
    for _, *others in filter(None, (terminal.voltages, terminal.powers)):
        for name in (c.first.label for c in others if not c.second and len(c.phases) == 1):
            try:
                read(name)
            except InputError:
                wordy.add(name)
    return terminal.narrowed([entry for entry in terminal.offers if entry.column.name not in wordy])
