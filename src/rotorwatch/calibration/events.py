"""Find the events in a recording: unbroken stretches of trusted samples with a disturbance."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rotorwatch._base.wording import how_many, listed
from rotorwatch.calibration.playback import OUTPUTS, Drive
from rotorwatch.calibration.signals import lone_spikes, noise_of, segment_edges
from rotorwatch.estimation.step_up import first_change, referred
from rotorwatch.models.parameters import Machine
from rotorwatch.recording.columns import CHANNELS, REQUIRED_CHANNELS
from rotorwatch.recording.samples import Floats, Mask
from rotorwatch.recording.table import seconds

LEAST_MOVEMENT = 0.02  # pu of power within _MOVEMENT_SPAN, below which a unit is quiet
GAP = 1.5  # usual intervals between two samples, beyond which a frame is missing
LEAST_RATE = 9.5  # samples a second; fewer cannot follow a swing of 1 to 2 Hz
LONGEST_BRIDGED = 0.15  # s of lost samples, a small part of a swing
LONGEST_EVENT = 160.0  # s
SHORTEST_EVENT = 2.0  # s; a few swings

_MOVEMENT_SPAN = 2.0  # s
_SHORTEST_SWITCHING = 0.04  # s; no fault comes and goes in a shorter gap
_SWITCHED = 0.05  # pu by which the voltage's size changes across a gap, if there was a switching
_SUDDEN = 2.0  # times as fast as in the second before, for a disturbance to have begun in a gap
_STEADY_SIGMAS = 4.0  # a mean that differs by less is the same operating point
_MOVEMENT_SIGMAS = 8.0  # noise alone moves no signal this far
_ON_LINE = 0.02  # pu of apparent power; an open breaker leaves less
_BREAKER_BLUR = 0.2  # s by which a PMU's filter spreads the opening of a breaker
_LEAD = 10.0  # s that an event cut from a long recording starts before its disturbance
_SETTLING = 0.25  # s at the start, whose mean is the first operating point
_AT_REST = 0.015  # pu; the power moves less in that time, if the controllers are at rest
_FASTEST_RATE = 250.0  # samples a second; a faster recording is averaged down to it
_LEAST_RECORDED = 0.9  # share of samples, for Tm or Ef to drive the model
_MOST_SEGMENTS = 120  # more gain little
_MOST_MEANS = 480  # segments × channels; the work grows with the cube of this
_VOLTAGE_WEIGHT = 3.0  # pu of power that a pu of voltage moves, about 1 / X'd

MOST_EVENTS = 12  # of a generator; the largest disturbances are kept

_MOST_IN_ALARM = 0.5  # share of a recording, beyond which the rest is not believed either
_ALARM_DELAY = 0.3  # s that forged data may pass before its alarm
_MOST_DROP = 0.7  # pu of voltage across X'd, on any base; at rated load it is 0.2 to 0.4
_VOLTAGES = (0.7, 1.3)  # pu, between which a machine on line stays
_MOST_SHARED = 0.8  # of its distinct samples, for a stretch to be another event
_EPOCH = (5e8, 4e9)  # s; a time between these is counted from 1970


@dataclass(frozen=True)
class Event:
    """One stretch of one generator's samples, ready to be played back."""

    source: str
    drive: Drive
    measured: Floats  # [sample, output], NaN where there is no value
    unrest: float  # pu by which the power moves as the event starts

    @property
    def starts_at_rest(self) -> bool:
        """Whether the controllers' states follow from the first operating point."""
        return self.unrest < _AT_REST

    @property
    def time(self) -> Floats:
        """The samples' times, in seconds."""
        return self.drive.time

    def left_to(self, machine: Machine) -> "Event":
        """Return the event without a recorded Tm or Ef for which the machine has a model."""
        drive, measured = self.drive, self.measured.copy()
        if machine.governor:
            drive, measured[:, OUTPUTS.index("tm")] = drive._replace(tm=np.empty(0)), np.nan
        if machine.exciter:
            drive, measured[:, OUTPUTS.index("ef")] = drive._replace(ef=np.empty(0)), np.nan
        return replace(self, drive=drive, measured=measured)

    def channel(self, name: str) -> Floats:
        """Return the samples of one of the outputs."""
        return self.measured[:, OUTPUTS.index(name)]


class Stretch(NamedTuple):
    """Rows that could become an event, and how far the power moves in them."""

    movement: float
    source: str
    rows: pd.DataFrame


def disturbed_stretches(source: str, rows: pd.DataFrame) -> list[Stretch]:
    """Return the stretches worth playing back, of trusted rows whose `time` is in seconds."""
    rows = _tidied(rows)
    time = rows["time"].to_numpy()
    breaks = np.flatnonzero((np.diff(time) > LONGEST_BRIDGED) | eventful_gaps(rows)) + 1
    found = []
    for first, end in zip([0, *breaks], [*breaks, len(time)], strict=True):
        if end > first and time[end - 1] - time[first] >= SHORTEST_EVENT:
            found += _around_disturbances(source, rows.iloc[first:end])
    return found


def eventful_gaps(rows: pd.DataFrame) -> Mask:
    """Return for each interval whether samples are missing in it, and something happened there.

    The voltage in such a gap cannot be guessed, so nothing is played across it.
    """
    time, u = rows["time"].to_numpy(), rows["u"].to_numpy()
    power, intervals = (rows["p"] + 1j * rows["q"]).to_numpy(), np.diff(time)
    eventful = np.zeros(len(intervals), bool)
    if not len(intervals):
        return eventful
    for k in np.flatnonzero(intervals > max(_SHORTEST_SWITCHING, GAP * np.median(intervals))):
        earlier = slice(int(np.searchsorted(time, time[k] - 1)), k + 1)
        span = np.interp(time[earlier] - intervals[k], time[earlier], power[earlier])
        usual = abs(power[earlier] - span).max()
        sudden = abs(power[k + 1] - power[k]) > max(_SUDDEN * usual, LEAST_MOVEMENT)
        eventful[k] = sudden or abs(u[k + 1] - u[k]) > _SWITCHED
    return eventful


def _tidied(rows: pd.DataFrame) -> pd.DataFrame:
    """Unwrap the angles, drop repeats and lone spikes, and average a fast recording down."""
    rows = rows.drop_duplicates("time", keep="last")
    rows = rows.assign(phi=np.unwrap(rows["phi"]))
    if "delta" in rows:
        load_angle = np.angle(np.exp(1j * (rows["delta"] - rows["phi"])))
        rows = rows.assign(delta=rows["phi"] + load_angle)
    turning = rows["phi"].diff().median() * np.arange(len(rows))  # off the rated frequency
    level = rows[list(REQUIRED_CHANNELS)].assign(phi=rows["phi"] - turning)
    rows = rows[~lone_spikes(level.to_numpy())]
    interval = rows["time"].diff().median()
    if not interval * _FASTEST_RATE < 1:
        return rows
    return rows.groupby(np.arange(len(rows)) // math.ceil(1 / (interval * _FASTEST_RATE))).mean()


def on_line(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows in which the breaker is closed."""
    time = rows["time"].to_numpy()
    idle = time[np.hypot(rows["p"], rows["q"]).to_numpy() < _ON_LINE]
    # Power also passes through zero in a fault or a swing, but does not stay there.
    stays = np.diff(np.searchsorted(idle, [idle - _BREAKER_BLUR, idle + _BREAKER_BLUR]), axis=0)
    around = np.diff(np.searchsorted(time, [idle - _BREAKER_BLUR, idle + _BREAKER_BLUR]), axis=0)
    idle = idle[(stays > 0.75 * around)[0]]
    reach = 2 * _BREAKER_BLUR
    return rows[np.searchsorted(idle, time - reach) == np.searchsorted(idle, time + reach)]


def _around_disturbances(source: str, rows: pd.DataFrame) -> list[Stretch]:
    time = rows["time"].to_numpy()
    movement = _movement(rows)
    found = []
    free = [(0, len(time))]
    while free:
        first, end = free.pop()
        if end <= first or time[end - 1] - time[first] < SHORTEST_EVENT:
            continue
        peak = first + int(movement[first:end].argmax())
        if movement[peak] < LEAST_MOVEMENT:
            continue
        if time[end - 1] - time[first] > LONGEST_EVENT:
            start = time[peak] - _LEAD
            cut = np.clip(np.searchsorted(time, [start, start + LONGEST_EVENT / 4]), first, end)
            free += [(first, cut[0]), (cut[1], end)]
            first, end = cut
        found.append(Stretch(float(movement[peak]), source, rows.iloc[first:end]))
    return found


def _movement(rows: pd.DataFrame) -> Floats:
    """Return at each sample how far P or Q has lately moved, or 0 where noise explains that."""
    samples = max(round(_MOVEMENT_SPAN / rows["time"].diff().median()), 2)
    movement = np.zeros(len(rows))
    for name in ("p", "q"):
        recent = rows[name].rolling(samples, min_periods=1)
        moved = (recent.max() - recent.min()).to_numpy()
        real = moved > _MOVEMENT_SIGMAS * noise_of(rows[name].to_numpy())
        movement = np.maximum(movement, moved * real)
    return movement


def as_event(stretch: Stretch, frequency: float) -> Event:
    """Prepare a stretch of a machine with this rated frequency."""
    rows = stretch.rows
    time, u, phi, p, q = (rows[name].to_numpy(copy=True) for name in ("time", "u", "phi", "p", "q"))
    measured = rows.reindex(columns=list(OUTPUTS)).to_numpy(np.float64, copy=True)
    voltage = u * np.exp(1j * phi)
    most = min(_MOST_SEGMENTS, _MOST_MEANS // np.isfinite(measured).any(axis=0).sum())
    edges = segment_edges(np.column_stack([p, q, _VOLTAGE_WEIGHT * u]), most)
    tm, ef = (_recorded(time, measured[:, OUTPUTS.index(name)]) for name in ("tm", "ef"))
    calm = slice(0, _end_of_calm(time, edges, [u, p, q]))
    slope, angle = np.polyfit(time[calm] - time[0], phi[calm], 1)
    omega = 1 + slope / (2 * math.pi * frequency)
    start = np.array([u[calm].mean(), angle, p[calm].mean(), q[calm].mean(), omega])
    weights = _mean_weights(np.isfinite(measured), edges)
    drive = Drive(start, time, voltage, np.gradient(voltage, time), tm, ef, edges, weights)
    early = time < time[0] + _SETTLING
    excess = sum(power[early].var() - 2 * noise_of(power) ** 2 for power in (p, q))
    unrest = 3 * math.sqrt(max(excess, 0.0))  # about the range of a smooth curve
    return Event(stretch.source, drive, measured, unrest)


def _end_of_calm(time: Floats, edges: NDArray[np.int64], signals: list[Floats]) -> int:
    """Return how many samples show the first operating point. The more, the less noise it has."""
    # A disturbance may come sooner, and the first segment ends where it does.
    end = max(min(int(np.searchsorted(time, time[0] + _SETTLING)), edges[1]), 2)
    noises = [noise_of(signal) for signal in signals]
    for edge in edges[edges > end]:
        blur = _STEADY_SIGMAS * math.sqrt(1 / end + 1 / (edge - end))
        moves = (abs(signal[end:edge].mean() - signal[:end].mean()) for signal in signals)
        if any(move > blur * noise for move, noise in zip(moves, noises, strict=True)):
            break
        end = edge
    return int(end)


def _recorded(time: Floats, values: Floats) -> Floats:
    present = np.isfinite(values)
    if present.mean() < _LEAST_RECORDED:
        return np.empty(0)
    return np.interp(time, time[present], values[present])


def _mean_weights(present: Mask, edges: NDArray[np.int64]) -> Floats:
    counts = np.add.reduceat(present.astype(float), edges[:-1])
    return np.ascontiguousarray(present / np.repeat(np.maximum(counts, 1), np.diff(edges), axis=0))


class _Unusable(Exception):
    """A recording gives a generator no event. The message says why."""


@dataclass
class Material:
    """What the recordings hold for one generator."""

    machine: Machine
    stretches: list[Stretch] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _sources_by_reason: dict[str, list[str]] = field(default_factory=dict)

    @property
    def unusable(self) -> list[str]:
        """Why recordings gave no event."""
        return [f"In {listed(names)}, {why}" for why, names in self._sources_by_reason.items()]

    def add(self, source: str, rows: pd.DataFrame) -> None:
        """Take the generator's rows of one recording, with `alarm`, and `time` in seconds."""
        if (change := first_change(rows, self.machine)) < math.inf:
            self.remarks.append(
                f"{source}: a unit trips at {change:.1f} s, so the rest is left out."
            )
            rows = rows[rows["time"] < change - _BREAKER_BLUR]
        try:
            found = self._stretches(source, referred(rows, self.machine)[0])
        except _Unusable as reason:
            self._sources_by_reason.setdefault(str(reason), []).append(source)
            return
        for stretch in found:
            twin = next((other for other in self.stretches if _repeats(stretch, other)), None)
            if twin:
                self.remarks.append(f"{source} repeats {twin.source}, which counts only once.")
            else:
                self.stretches.append(stretch)
        while len(self.stretches) > MOST_EVENTS:
            del self.stretches[int(np.argmin([stretch.movement for stretch in self.stretches]))]
            self.remarks.append(f"Only the {MOST_EVENTS} largest disturbances were used.")

    def _stretches(self, source: str, rows: pd.DataFrame) -> list[Stretch]:
        alarm = rows["alarm"].to_numpy() > 0
        time = rows["time"].to_numpy()
        whole = np.isfinite(rows[list(REQUIRED_CHANNELS)].to_numpy()).all(axis=1)
        self._check_rating(on_line(rows[whole]))
        if alarm.mean() > _MOST_IN_ALARM:
            raise _Unusable(
                f"{100 * alarm.mean():.0f} % of the samples are in alarm, so none is trusted. "
                "`rotorwatch estimate` shows why. If nobody touched the data, check 'mva' and 'kv'."
            )
        doubted = _shortly_before(time, alarm & whole)  # a lost frame casts no doubt on others
        trusted = rows[whole & ~alarm & ~doubted].drop(columns="alarm")
        if alarm.any():
            self.remarks.append(
                f"{source}: {alarm.sum():,} of {len(alarm):,} samples were in alarm, and left out."
            )
        if len(trusted) < 2 or np.ptp(trusted["time"].to_numpy()) < SHORTEST_EVENT:
            raise _Unusable(f"there is less than {SHORTEST_EVENT:g} s of trusted U, φ, P and Q.")
        if (rate := 1 / np.median(np.diff(np.unique(time)))) < LEAST_RATE:
            raise _Unusable(
                f"{rate:.3g} samples a second are too few to follow a swing. "
                f"Export it at {LEAST_RATE:.0f} or more."
            )
        running = on_line(trusted)
        if len(running) < 2:
            raise _Unusable(
                f"there is next to no power for a rating of {self.machine.mva:g} MVA. "
                "Either the breaker is open, or 'mva' is far too large."
            )
        self._note_gaps(source, trusted, bool(alarm.any()))
        if found := disturbed_stretches(source, running):
            return found
        if (alarm & whole).any() and disturbed_stretches(source, on_line(rows[whole])):
            raise _Unusable(
                "the samples of the disturbance are in alarm, and the rest is quiet. `rotorwatch "
                "estimate` shows why. If nobody touched the data, check 'mva' and 'h'."
            )
        raise _Unusable(
            "the unit is quiet: while it is on line and trusted, neither P nor Q moves by "
            f"{LEAST_MOVEMENT * self.machine.mva:.3g} MW or Mvar, clear of the noise. "
            "Calibration needs a disturbance, such as a fault, a trip or a voltage step."
        )

    def _note_gaps(self, source: str, rows: pd.DataFrame, in_alarm: bool) -> None:
        time = rows["time"].to_numpy()
        intervals = np.diff(time)
        usual = np.median(intervals[intervals > 0])
        gaps = intervals[intervals > GAP * usual]
        if len(gaps) and not in_alarm:
            self.remarks.append(
                f"{source}: frames are lost in {how_many(len(gaps), 'place')}, for up to "
                f"{gaps.max() - usual:.2f} s."
            )
        if len(hidden := np.flatnonzero(eventful_gaps(rows))):
            first, more = hidden[0], len(hidden) - 1
            self.warnings.append(
                f"{source}: a disturbance falls into a gap in the trusted samples, from "
                f"{time[first]:.2f} to {time[first + 1]:.2f} s"
                + f" and in {how_many(more, 'more place')}" * bool(more)
                + ". Nothing is played back across such a gap."
            )

    def _check_rating(self, rows: pd.DataFrame) -> None:
        machine = self.machine
        if rows.empty:
            return
        power = float(np.median(np.hypot(rows["p"], rows["q"])))
        if power * machine.xd_prime > _MOST_DROP:
            raise _Unusable(
                f"the power is {power:.2g} times the rating of {machine.mva:g} MVA, more than "
                "these reactances can carry. Correct 'mva', or the units of the recording."
            )
        if not _VOLTAGES[0] < (voltage := float(rows["u"].median())) < _VOLTAGES[1]:
            raise _Unusable(
                f"the voltage is {voltage:.2g} times the rated one. "
                "Correct the rating 'kv', or the units of the recording."
            )


def date_of(recording: pd.DataFrame) -> pd.Timestamp | None:
    """Return the moment from which a recording's events count their seconds, if it is dated."""
    first = recording["time"].iloc[0]
    if isinstance(first, pd.Timestamp):
        return first
    return pd.Timestamp(first, unit="s", tz="UTC") if _EPOCH[0] < first < _EPOCH[1] else None


def rows_by_generator(recording: pd.DataFrame, alarm: pd.Series) -> dict[str, pd.DataFrame]:
    """Split a recording into what `Material.add` takes."""
    time = seconds(recording["time"])
    if date_of(recording):
        time = time - time[0]
    channels = recording[[name for name in CHANNELS if name in recording]]
    table = channels.where(np.isfinite(channels)).assign(time=time, alarm=alarm.to_numpy())
    groups = recording.groupby("generator", observed=True).indices
    return {str(name): table.iloc[rows] for name, rows in groups.items()}


def _shortly_before(time: Floats, alarm: Mask) -> Mask:
    """Return the samples just before an alarm that lasts, which may be forged already."""
    edges = np.flatnonzero(np.diff(alarm, prepend=False, append=False))
    starts, ends = time[edges[::2]], time[edges[1::2] - 1]
    starts = starts[ends - starts > LONGEST_BRIDGED]
    return np.searchsorted(starts, time) < np.searchsorted(starts, time + _ALARM_DELAY)


def _repeats(one: Stretch, other: Stretch) -> bool:
    """Whether most of the shorter one's samples are in the other too, as in two exports of it."""
    samples = [
        set(map(tuple, stretch.rows[["u", "p", "q"]].round(6).to_numpy().tolist()))
        for stretch in (one, other)
    ]
    return len(samples[0] & samples[1]) > _MOST_SHARED * min(map(len, samples))
