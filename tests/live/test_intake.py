"""Streams that are read together give what each gives by itself."""

import numpy as np
import pandas as pd
import pytest

from rotorwatch.io.c37118.frames import Frame, FrameType
from rotorwatch.io.c37118.stream import Timed
from rotorwatch.live import intake, watcher
from rotorwatch.live.conversion import SideBySide
from rotorwatch.live.inbox import Delivery
from rotorwatch.live.replay import Playback
from tests.live import rig

STEPS = 200
# The fourth is a standby. C is reversed, D starts dead, and the frequency of E comes late.
STREAMS = (["A", "B"], ["C"], ["D", "E"], ["A"], ["F"])


def recording(name):
    own = rig.attacked_recording().query("generator == 'G3'")[:STEPS].assign(generator=name)
    step = np.arange(STEPS)
    own["frequency"] = np.where((name == "E") & (step > 90), 60.01, np.nan)
    own["invalid"] = (name == "B") & (step % 50 == 49)
    if name == "D":
        own.loc[step < 70, ["u", "p", "q"]] = 0.0
    return own.assign(p=-own["p"], q=-own["q"]) if name == "C" else own


def estimated(seed):
    """Deliver a few frames of each stream at a time, and return all that the watcher made."""
    known, random = rig.machines(*"ABCDEF"), np.random.default_rng(seed)
    watch = rig.Watch(*(f"tcp://127.0.0.1:{port}" for port in range(1, 6)), known=known)
    queues = []
    for source, names in zip(watch.watcher.sources, STREAMS, strict=True):
        playback = Playback(pd.concat(map(recording, names)), known, "a test")
        source._adopt(playback.layout)
        queues.append(
            [
                Timed(
                    10**15 + at,
                    0.0,
                    Frame(FrameType.DATA, 1, 0, 0, body, 15 * (n == 120)),
                    playback.layout,
                )
                for n, (at, body) in enumerate(playback.frames())
            ]
        )
    counts = np.ones(len(queues), int)
    while any(queues):
        deliveries = [
            Delivery(source.number, source.conversion, queue[:count], np.inf)
            for source, queue, count in zip(watch.watcher.sources, queues, counts, strict=True)
            if queue[:count]
        ]
        watch.watcher._estimate(deliveries)
        queues = [queue[count:] for queue, count in zip(queues, counts, strict=True)]
        counts = random.integers(0, 4, len(queues))
    rows = watch.rows.sort_values(["generator", "time"], ignore_index=True)
    return rows.sort_index(axis=1), sorted(watch.remarks)


@pytest.mark.parametrize("seed", range(3))
def test_the_rows_estimates_and_remarks_are_the_same(seed, monkeypatch):
    # With no analogs that are known as powers, the sign of the current is inferred.
    monkeypatch.setattr("rotorwatch.live.replay.NATIVE_ANALOGS", {"p": "X1", "q": "X2"})
    calls, read = [], SideBySide.__call__
    monkeypatch.setattr(SideBySide, "__call__", lambda *given: calls.append(1) or read(*given))
    monkeypatch.setattr(intake, "_REGROUPING", 0)
    monkeypatch.setattr(watcher, "_GENERATORS_A_THREAD", 1)
    monkeypatch.setattr("rotorwatch.estimation.bank._ROWS_WORTH_WAKING", 1)
    together, said = estimated(seed)
    assert len(calls) > 50
    monkeypatch.setattr(watcher, "_GENERATORS_A_THREAD", 99)
    monkeypatch.setattr(intake, "_FEWEST_SHARING", 99)
    alone, expected = estimated(seed)
    assert (alone.groupby("generator").size() == STEPS).sum() >= 5  # D is withheld for a while
    assert alone.query("generator == 2")["p"].median() > 0
    pd.testing.assert_frame_equal(together, alone, rtol=1e-9)
    assert said == expected
