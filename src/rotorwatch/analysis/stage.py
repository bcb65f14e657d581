"""The stage after the estimator, which says what the machines did.

One kernel takes the rows in order of time, and hands over to Python only where there is news. So
what is found does not depend on how the rows are cut into blocks.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rotorwatch._base.compiled import Record, inline, kernel
from rotorwatch.analysis import conditions, history, lines, swings
from rotorwatch.analysis.conditions import KINDS, POLE_SLIP, Condition, judge, rest, resume
from rotorwatch.analysis.history import KEPT, LONGEST_GAP, RATE, Past, Terminals
from rotorwatch.analysis.lines import STRIDES, hop_of, screen
from rotorwatch.analysis.oscillations import Oscillation, Oscillations
from rotorwatch.analysis.sources import Fleet
from rotorwatch.analysis.swings import RING_TIME, SETTLING, Margin
from rotorwatch.estimation.block import Block
from rotorwatch.estimation.estimates import VALUE_COLUMNS
from rotorwatch.estimation.rows import Disturbance, Mode, read_only
from rotorwatch.models.angles import wrap
from rotorwatch.models.parameters import Machine
from rotorwatch.models.records import floats
from rotorwatch.recording.columns import REQUIRED_CHANNELS, Remark

SWING_TIME = 3.0  # s after a disturbance's last sign, within which its largest swing comes
# A change of so many pu of power within so many seconds is one, whatever the filter calls it.
SUDDEN, SUDDEN_TIME = 0.1, 0.1
LONGEST_DISTURBANCE = 30.0  # s, after which one that goes on counts anew
LIVE_VOLTAGE = 0.02  # pu, below which the voltage has no angle to speak of
LARGEST_VALUE = 1e3  # pu; anything above is no measurement
LATEST_TIME = 1e12  # s, up to which a bin's number is exact
_FEWEST_GAPS = 5  # with no two samples closer, which show that the rate is too low
TOO_SPARSE = (
    "Conditions, margins and oscillations were not looked for: they need at least five samples a "
    "second."
)

_DELTA, _OMEGA, _EQ_PRIME, _BAND = map(
    VALUE_COLUMNS.index, ("delta", "omega", "eq_prime", "load_angle_total_std")
)
# The kernel's news of a row, as bits. The lowest are those of the windows that have lines.
_CONDITION, _SWUNG, _RUNG = (1 << len(STRIDES) + bit for bit in range(3))

UNIT = np.dtype(
    [
        ("impedance", np.complex128),  # between the PMU and the terminals
        *floats("omega_base clock interval"),  # the clock is the time of its last row
        *floats("time phi delta gaps"),  # of its last sound sample, and the gaps before any
        *floats("first_sign last_sign has_swung"),  # of a disturbance that is being waited out
        *floats("slips_before is_breaker recent_p"),
    ],
    align=True,
)


class State(NamedTuple):
    """The arrays that the kernel works in, by unit."""

    units: Any
    conditions: Any
    histories: Any
    ring: Any
    screens: Any  # and by length of window
    work: Any


class Rows(NamedTuple):
    """What the kernel reads of a block. `order` is empty if the rows are in order of time."""

    order: Any
    generator: Any
    time: Any
    u: Any
    phi: Any
    p: Any
    q: Any
    witnessed: Any
    values: Any
    cause: Any
    mode: Any
    disturbance: Any


@inline
def _is_sound(rows: Rows, row: int) -> bool:
    return bool(rows.cause[row] == 0 or (len(rows.witnessed) > 0 and rows.witnessed[row]))


@inline
def _take_sample(state: State, unit: int, rows: Rows, row: int, dt: float) -> None:
    """Give a row to the conditions and the history, if its data is sound."""
    s, c, h = state.units[unit], state.conditions[unit], state.histories[unit]
    time, u, phi, p, q = rows.time[row], rows.u[row], rows.phi[row], rows.p[row], rows.q[row]
    delta, flux = rows.values[_DELTA, row], rows.values[_EQ_PRIME, row]
    if not _is_sound(rows, row):
        s.time = min(s.time, time - LONGEST_GAP)  # no line is drawn across doubted data
        return
    if rows.mode[row] == Mode.OFFLINE.value:
        rest(c, min(dt, LONGEST_GAP))
        return
    size = u + abs(p) + abs(q) + abs(flux) + 0 * (phi + delta)
    if not (u > LIVE_VOLTAGE and size < LARGEST_VALUE):
        return
    if s.impedance != 0:
        current = complex(p, -q) * (1 / u)
        voltage = u + s.impedance * current
        power = voltage * current.conjugate()
        u, p, q = max(abs(voltage), LIVE_VOLTAGE), power.real, power.imag
        phi += math.atan2(voltage.imag, voltage.real)
    gap, speed = time - s.time, s.omega_base * (rows.values[_OMEGA, row] - 1)
    turn = speed * gap + wrap(delta - s.delta - speed * gap)
    drift = (turn + wrap(phi - s.phi - turn)) / gap
    now = Terminals(u, p, q, wrap(delta - phi), rows.values[_BAND, row], drift)
    if gap <= LONGEST_GAP:
        history.extend(h, state.ring, unit, s.time, time, now)
        judge(state.conditions, unit, now, flux, turn, time, gap)
        s.interval = min(gap, 1.01 * s.interval)  # lost frames are no lower rate
    else:
        history.skip_to(h, state.ring, unit, time)
        s.gaps += 1
        resume(c, now, flux, speed, not gap < conditions.SWING_TIME)
    history.keep(h, now)
    s.time, s.phi, s.delta = time, phi, delta


@inline
def _wait_out(s: Record, time: float, is_disturbed: bool) -> int:
    """Return whether a disturbance's swing, or its ring-down, has just been seen whole."""
    if s.has_swung:
        return int(_RUNG * (is_disturbed or time > s.last_sign + SETTLING + RING_TIME))
    is_due = time > min(s.last_sign + SWING_TIME, s.first_sign + LONGEST_DISTURBANCE)
    return int(_SWUNG * (is_due and not math.isnan(s.last_sign)))


@kernel
def _run(state: State, rows: Rows, first: int) -> tuple[int, int]:
    """Take rows from position `first` on, until one has news. Return its position and the news.

    A row whose news is of a disturbance has not been taken yet.
    """
    for position in range(first, len(rows.time)):
        row = rows.order[position] if len(rows.order) else position
        unit, time = rows.generator[row], rows.time[row]
        s, c, h = state.units[unit], state.conditions[unit], state.histories[unit]
        dt = time - s.clock
        if dt == 0 or not abs(time) < LATEST_TIME:
            continue
        is_continued = 0 < dt < KEPT / RATE
        sign = rows.disturbance[row]
        change = rows.p[row] - s.recent_p if is_continued else math.nan
        is_sound = _is_sound(rows, row)
        is_disturbed = is_sound and (sign != 0 or abs(change) > SUDDEN)
        due = _wait_out(s, time if is_continued else math.inf, is_disturbed)
        if due:
            return position, due
        if not is_continued:
            history.restart(h, state.ring, unit, time)
            s.time, dt = -math.inf, 0.0
        recent = rows.p[row] - change * (SUDDEN_TIME / (SUDDEN_TIME + dt))
        s.recent_p = recent if abs(change) < LARGEST_VALUE else rows.p[row]
        s.recent_p = s.recent_p if is_sound else math.nan
        if is_disturbed:
            if math.isnan(s.last_sign):
                s.first_sign, s.slips_before, s.is_breaker = time, c.slips, 0.0
            s.last_sign = time
            s.is_breaker += sign == Disturbance.BREAKER.value
        s.clock, opened, active, slips = time, h.open, c.active, c.slips
        _take_sample(state, unit, rows, row, dt)
        if s.time < time - LONGEST_GAP:
            history.skip_to(h, state.ring, unit, time)
        news = _CONDITION if c.active != active or c.slips != slips else 0
        if h.open != opened or not is_continued:
            for scale in range(len(STRIDES)):
                own = state.screens[unit, scale]
                if hop_of(unit, scale, h.open) != hop_of(unit, scale, opened) or not is_continued:
                    news |= (
                        screen(own, state.work[0], h, state.ring, unit, scale, s.interval) << scale
                    )
        if news:
            return position, news
    return len(rows.time), 0


class Analysis:
    """Gives a block its `conclusions`: each condition and oscillation as it starts and as it ends.

    A recording's blocks also get each disturbance's margins and ring-down, a few seconds after it.
    """

    def __init__(self, machines: Mapping[str, Machine], *, live: bool) -> None:
        self._machines, self._live, count = list(machines.values()), live, len(machines)
        self._state = state = State(
            np.zeros(count, UNIT),
            np.zeros(count, conditions.CONDITIONS),
            np.zeros(count, history.HISTORY),
            history.empty_ring(count),
            np.zeros((count, len(STRIDES)), lines.SCREEN),
            np.zeros(1, lines.WORK),
        )
        if live:
            state.ring.fill(math.nan)  # now, since the first touch of a page would hold a frame up
        step_ups = (machine.transformer for machine in self._machines)
        state.units["impedance"] = [complex(z.r, z.x) if z else 0 for z in step_ups]
        state.units["omega_base"] = [2 * math.pi * m.frequency for m in self._machines]
        state.units["clock"], state.units["last_sign"] = -math.inf, math.nan
        state.units["interval"] = LONGEST_GAP
        state.histories["open"] = -(2**62)  # no bin of a unit that has not been heard is read
        conditions.initialise_conditions(state.conditions, self._machines)
        self._past, self._fleet = Past(state.histories, state.ring), Fleet(self._machines)
        self._oscillations = Oscillations(self._fleet, self._past)
        self._conditions: dict[tuple[int, int], tuple[Condition, int]] = {}  # and the slips before
        self._rung = -math.inf  # when the last ring-down's disturbance was last seen
        self._origin: tuple[Any, float] | None = None

    @property
    def remarks(self) -> list[Remark]:
        units = self._state.units
        is_sparse = (units["gaps"] > _FEWEST_GAPS) & np.isinf(self._state.conditions["time"])
        return [Remark(self._machines[unit].name, TOO_SPARSE) for unit in np.flatnonzero(is_sparse)]

    @property
    def conditions(self) -> list[Condition]:
        """Those that are going on."""
        return [condition for condition, _ in self._conditions.values()]

    @property
    def oscillations(self) -> list[Oscillation]:
        """Those that are going on."""
        return self._oscillations.active

    def process(self, block: Block) -> Block:
        if self._origin is None and len(block.seconds):
            stamp = block.time[0]
            is_numbered = block.table is not None and not isinstance(stamp, pd.Timestamp)
            self._origin = (0.0, 0.0) if is_numbered else (stamp, block.seconds[0])
        rows, position = _rows_of(block), 0
        while True:
            position, news = _run(self._state, rows, position)
            if not news:
                return block
            row = rows.order[position] if len(rows.order) else position
            unit, time = int(rows.generator[row]), float(rows.time[row])
            if news & (_SWUNG | _RUNG):
                block.conclusions += self._after_disturbance(unit)
                continue
            if news & _CONDITION:
                block.conclusions += self._changed_conditions(unit, time)
            for scale, own in enumerate(self._state.screens[unit]):
                if news >> scale & 1:
                    found = self._oscillations.take(unit, scale, time, own["lines"][: own["count"]])
                    block.conclusions += [Change(each, each.is_over) for each in found]
            position += 1

    def finish(self) -> list[Any]:
        """Bring what is going on up to the end of a recording, and return what was still due."""
        due = []
        for _ in ("swing", "ring-down"):
            for unit in np.flatnonzero(np.isfinite(self._state.units["last_sign"])).tolist():
                due += self._after_disturbance(unit)
        for (unit, kind), (condition, _) in self._conditions.items():
            if kind == POLE_SLIP:
                continue
            time = float(self._state.units["time"][unit])
            seen = conditions.last_seen(self._state.conditions[unit], kind, time)
            condition.end = max(condition.end, seen)
        for found in list(self.oscillations):
            self._oscillations.close(found, is_over=False)
        return due

    def stamp(self, seconds: float) -> Any:
        """Return a time as the source stamps it: in seconds, as a date, or in a stream's µs."""
        first, since = self._origin or (0.0, 0.0)
        if isinstance(first, float):
            return round(seconds, 6)
        microseconds = round(1e6 * (seconds - since))
        is_dated = isinstance(first, pd.Timestamp)
        return first + pd.Timedelta(microseconds, "us") if is_dated else int(first) + microseconds

    def _changed_conditions(self, unit: int, time: float) -> list["Change"]:
        state, changes = self._state.conditions[unit], []
        for kind, word in enumerate(KINDS):
            is_active, key = bool(state["active"] >> kind & 1), (unit, kind)
            if is_active and key not in self._conditions:
                condition = Condition(self._machines[unit].name, word, time, time)
                self._conditions[key] = condition, int(state["slips"]) - 1
                changes.append(Change(condition, False))
            if key not in self._conditions:
                continue
            condition, earlier = self._conditions[key]
            if kind != POLE_SLIP:
                condition.end = max(condition.end, conditions.last_seen(state, kind, time))
            elif (slips := int(state["slips"]) - earlier) > condition.slips:
                condition.slips, condition.end = slips, time
            if not is_active:
                condition.is_over = True
                changes.append(Change(self._conditions.pop(key)[0], True))
        return changes

    def _after_disturbance(self, unit: int) -> list[Any]:
        """Measure a unit's swing or, if that is done, the ring-down."""
        s, machine = self._state.units[unit], self._machines[unit]
        first, last, now = float(s["first_sign"]), float(s["last_sign"]), float(s["clock"])
        if s["has_swung"]:
            s["has_swung"], s["last_sign"] = 0.0, math.nan
            # The units see one disturbance, and the last of them to calm down has it.
            others = self._state.units
            is_early = (others["last_sign"] > last) & (others["first_sign"] < last + SWING_TIME)
            is_done = abs(last - self._rung) < SWING_TIME
            if self._live or is_early.any() or is_done or self._is_any_slipping():
                return []
            self._rung = last
            return swings.ring_down(self._fleet, self._past, last + SETTLING, now)
        s["has_swung"] = 1.0
        if self._live:
            return []
        if self._state.conditions["slips"][unit] > s["slips_before"]:
            return [Margin(machine.name, first, math.nan, math.nan, 0.0, math.nan)]
        margin = swings.margin(machine, self._past, unit, first, now)
        return [] if s["is_breaker"] and math.isnan(margin.margin) else [margin]

    def _is_any_slipping(self) -> bool:
        return any(kind == POLE_SLIP for _, kind in self._conditions)


class Change(NamedTuple):
    """A condition or an oscillation has started, or has ended."""

    what: Condition | Oscillation
    has_ended: bool


def _rows_of(block: Block) -> Rows:
    time, estimates, channels = block.seconds, block.estimates, block.referred or block.channels
    # Units are compared, so none may run further ahead of the others than the history reaches.
    is_in_order = len(time) < 2 or time.max() - time.min() < 1 or (time[1:] >= time[:-1]).all()
    order = () if is_in_order else np.argsort(_turn_of(block), kind="stable")
    u, phi, p, q = (
        read_only(channels[name] if name in channels else block.channel(name), np.float64)
        for name in REQUIRED_CHANNELS
    )
    return Rows(
        read_only(order, np.intp),
        read_only(block.generator, np.int32),
        read_only(time, np.float64),
        *(u, phi, p, q),
        read_only(() if block.witnessed is None else block.witnessed, np.bool_),
        read_only(estimates.values, np.float64),
        read_only(estimates.cause, estimates.cause.dtype.type),
        read_only(estimates.mode, np.int8),
        read_only(estimates.disturbance, np.int8),
    )


def _turn_of(block: Block) -> Any:
    """Return keys that sort rows by time, and keep a unit's in order where its clock jumps back."""
    if block.table is not None:
        return block.seconds
    return pd.Series(block.seconds).groupby(block.generator).cummax().to_numpy()
