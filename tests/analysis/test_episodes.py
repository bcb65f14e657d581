import numpy as np
import pandas as pd
import pytest

from rotorwatch.analysis.episodes import EpisodeLog
from rotorwatch.estimation import causes
from rotorwatch.live.events import Alarms, EventLog, iso_time

NAMES = ["G1", "G2", "G3"]
CODES = [causes.Kind.FROZEN | causes.SUSPECT_P, causes.Kind.INVALID]


def slow_episodes(ticks, alarm):
    """Return [first, last, samples] of each episode, at 50 ticks a second."""
    found, going_on = [], False
    for tick, alarmed in zip(ticks, alarm, strict=True):
        if alarmed and going_on:
            found[-1][1:] = tick, found[-1][2] + 1
        elif alarmed:
            found.append([tick, tick, 1])
        going_on = alarmed or (going_on and tick - found[-1][1] < 25)
    return found


@pytest.mark.parametrize("seed", range(4))
def test_a_file_and_a_stream_in_any_pieces_have_the_episodes_of_a_slow_reference(seed):
    random = np.random.default_rng(seed)
    ticks, index = np.repeat(np.arange(600), 3), np.tile(np.arange(3, dtype=np.int32), 600)
    alarm = (random.random(1800) < 0.05) & (ticks < 570)
    cause = np.where(alarm, random.choice(CODES, 1800), 0).astype(np.int16)
    estimates = pd.DataFrame(
        {
            "time": ticks / 50,
            "generator": np.array(NAMES)[index],
            "alarm": alarm,
            "cause": [causes.describe(int(code)) for code in cause],
        }
    )
    events = []
    log, live = EpisodeLog(), Alarms(EventLog(NAMES, events.append))
    for rows in np.split(np.arange(1800), np.unique(random.integers(1, 1800, 10 * 3**seed))):
        log.add(estimates.iloc[rows])
        live.add(index[rows], ticks[rows] * 20_000, cause[rows])
    for number, name in enumerate(NAMES):
        expected = slow_episodes(range(600), alarm[number::3])
        filed = log.table().query("generator == @name")
        assert len(expected) > 3
        assert (
            filed[["start", "end", "samples"]] * [50, 50, 1]
        ).round().values.tolist() == expected
        streamed = [
            (event["start"], event["time"], event["samples"], event["cause"])
            for event in events
            if event["generator"] == name and event["event"] == "alarm_end"
        ]
        assert streamed == [
            (iso_time(first * 20_000), iso_time(last * 20_000), samples, words)
            for (first, last, samples), words in zip(expected, filed.cause, strict=True)
        ]
