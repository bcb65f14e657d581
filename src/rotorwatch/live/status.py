"""A watcher's state as plain data, for the terminal, the page, the metrics and the summary."""

import math
import time
from typing import Any

import numpy as np

from rotorwatch.estimation import causes
from rotorwatch.estimation.rows import DISTURBANCE_WORDS, MODE_WORDS
from rotorwatch.live import events
from rotorwatch.live.events import DATA, LAG, SILENCE, iso_time, topic_of
from rotorwatch.live.fleet import FIELDS
from rotorwatch.live.logbook import Logbook
from rotorwatch.live.outputs import Outputs
from rotorwatch.live.publish import Publisher
from rotorwatch.live.source import FAULTS
from rotorwatch.live.watcher import Watcher

# Most urgent first. An unwatched generator is in the machine data, but refused or in no stream.
ALARM, STALE, WAITING, OK, UNWATCHED = STATES = ("alarm", "stale", "waiting", "ok", "unwatched")
_SHOWN = (
    *("delta", "omega", "eq_prime", "ed_prime", "delta_std", "omega_std", "load_angle"),
    *("load_angle_total_std", "u", "p_predicted", "q_predicted", "apart"),
)
_MOST_REFUSALS = 5  # among the problems
DECIMALS = 6
_STUCK_AFTER = 5.0  # s without a turn of the estimating loop
_OVERLOAD_SHOWN = 60.0  # s after the last dropped frame


def _plain(values: np.ndarray) -> list[Any]:
    """Return numbers as JSON can hold them."""
    with np.errstate(all="ignore"):
        rounded = values.round(DECIMALS)
    return np.where(np.isfinite(rounded), rounded.astype(object), None).tolist()  # type: ignore[call-overload]


def _in_words(codes: np.ndarray, words: tuple[str | None, ...]) -> np.ndarray:
    """Name codes. NaN, from before the first sample, gets the last word."""
    return np.array(words, object)[np.nan_to_num(codes, nan=-1).astype(int)]


class Status:
    """Reads a watcher from any thread."""

    def __init__(self, watcher: Watcher, outputs: Outputs) -> None:
        self.watcher, self.outputs = watcher, outputs
        self.between_frames = watcher.inbox.between_frames
        self.logbook = Logbook(list(watcher.machines), watcher.fleet, self.between_frames)
        self.publisher: Publisher | None = None
        machines = watcher.machines.values()
        self._nameplates = {
            "name": np.array(list(watcher.machines), object),
            "rated_frequency": np.array([machine.frequency for machine in machines], float),
            "mva": np.array([machine.mva for machine in machines], float),
            "kv": np.array([machine.kv for machine in machines], float),
        }

    def generators(self) -> list[dict[str, Any]]:
        """Return each generator's state and latest estimate. `age` is seconds since it came."""
        columns = self.generator_columns()
        cells = [
            _plain(column) if column.dtype.kind == "f" else column.tolist()
            for column in self.between_frames(columns.values())
        ]
        rows = self.between_frames(zip(*cells, strict=True))
        return [dict(zip(columns, row, strict=True)) for row in rows]

    def generator_columns(self) -> dict[str, np.ndarray]:
        """Return the same as an array for each key, with NaN for a number that is missing."""
        watcher, fleet = self.watcher, self.watcher.fleet
        latest, samples = (
            dict(zip(FIELDS, fleet.latest.T.copy(), strict=True)),
            fleet.samples.copy(),
        )
        lag = np.where(watcher.silence.stale, 0, watcher.lag.seconds)
        is_stale = watcher.silence.stale | (lag != 0)
        states = np.select(
            [~watcher.silence.expected, is_stale, watcher.alarms.active, samples > 0],
            [STATES.index(state) for state in (UNWATCHED, STALE, ALARM, OK)],
            STATES.index(WAITING),
        )
        cause, since = np.full(len(states), "", object), np.full(len(states), None, object)
        for index in self.between_frames(np.flatnonzero(states != STATES.index(OK)).tolist()):
            cause[index], since[index] = self._trouble(index, STATES[states[index]], lag[index])
        refused = np.zeros(len(states), bool)
        refused[list(watcher.silence.refusals)] = True
        return {
            **self._nameplates,
            "state": np.array(STATES, object)[states],
            "cause": cause,
            "since": since,
            "lag": lag,
            "conditions": self._conditions(),
            "refused": refused,
            "age": time.monotonic() - fleet.heard,
            "samples": samples,
            "alarm_samples": fleet.alarm_samples.copy(),
            "alarms": np.array(watcher.alarms.started),
            "mode": _in_words(latest["mode"], (*MODE_WORDS, None)),
            "disturbance": _in_words(latest["disturbance"], (*DISTURBANCE_WORDS, "")),
            "disturbances": watcher.disturbances.started.copy(),
            **{name: latest[name] for name in _SHOWN},
            **({"source": watcher.others.source.copy()} if watcher.others else {}),
        }

    def _trouble(self, index: int, state: str, lag: float) -> tuple[str, str | None]:
        """Return why a generator is in this state, and since when."""
        watcher, since = self.watcher, self.watcher.alarms.since
        if state == ALARM:
            return causes.describe(int(watcher.alarms.last_cause[index])), since(DATA, index)
        if state == STALE and lag:
            return watcher.lag.cause(index), since(LAG, index)
        if state in (STALE, UNWATCHED):
            return watcher.silence.cause(index), since(SILENCE, index)
        return "", None

    def _conditions(self) -> np.ndarray:
        """Return the kinds of each generator's open events that are no alarms."""
        kinds: dict[str, list[str]] = {}
        for event in list(self.watcher.events.open.values()):
            if topic_of(event) != events.ALARM:
                kinds.setdefault(event["generator"], []).append(event["kind"])
        found = np.full(len(self.watcher.machines), "", object)
        if kinds:
            found[:] = [", ".join(kinds.get(name, ())) for name in self.watcher.machines]
        return found

    def reading(self, generator: int) -> list[str]:
        """Return what was said about how a generator's channels are read."""
        number = self.watcher.fleet.source[generator]
        conversion = self.watcher.sources[number].conversion if number >= 0 else None
        return conversion.readings.get(generator, []) if conversion else []

    def overview(self) -> dict[str, Any]:
        """Return all that is not about one generator."""
        watcher, latency = self.watcher, self.watcher.latency
        newest = int(watcher.fleet.time.max())
        return {
            "filter": watcher.settings.filter,
            "time": iso_time(newest) if newest else None,
            "sources": [
                {
                    "address": source.address.text,
                    "connected": source.connected,
                    "problem": source.problem or source.refusal,
                    "connections": source.counts["connections"],
                    "frames": source.counts["frames"],
                    "faults": {fault: source.counts[fault] for fault in FAULTS},
                }
                for source in watcher.sources
            ],
            "latency": {
                "median": latency.quantile(0.5),
                "p99": latency.quantile(0.99),
                "longest": latency.longest,
            },
            "queued_frames": len(watcher.inbox),
            "lost_lines": {outlet.name: outlet.lost for outlet in self.outputs.outlets},
            "published": self.publisher
            and {"late_samples": self.publisher.late, "slow_clients": self.publisher.dropped},
            "problems": self.problems(),
            **(watcher.others.overview() if watcher.others else {}),
        }

    def problems(self) -> list[str]:
        """Return what keeps the watcher from doing its job. An alarm on the data does not."""
        watcher, now = self.watcher, time.monotonic()
        problems = self.outputs.problems()
        if now - watcher.checked > _STUCK_AFTER:
            problems.append(f"no estimate has been made for {math.floor(now - watcher.checked)} s")
        if now - watcher.overloaded < _OVERLOAD_SHOWN:
            problems.append("overload: frames are being dropped")
        refused = list(watcher.silence.refusals)
        problems += map(watcher.silence.cause, refused[:_MOST_REFUSALS])
        if len(refused) > _MOST_REFUSALS:
            problems.append(f"refused: {len(refused) - _MOST_REFUSALS:,} more generators")
        if (watcher.silence.stale | ~watcher.silence.expected).all():
            problems.append("no generator's data is coming")
        return problems
