"""`rw.watch`."""

import threading
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from rotorwatch.live.link import LOOPBACK, bound
from rotorwatch.live.replay import Playback, Replay
from tests.live import rig
from tests.support import reference_machines


def attacked():
    return rig.attacked_recording(), reference_machines("wscc9")


@contextmanager
def replayed(recording, known):
    with bound(LOOPBACK, 0) as server:
        replay = Replay(Playback(recording, known, "the test"), server, speed=10)
        thread = threading.Thread(target=replay.run)
        thread.start()
        try:
            yield f"tcp://{LOOPBACK}:{server.getsockname()[1]}"
        finally:
            replay.stop()
            thread.join()


def test_it_yields_the_estimates_and_alarms_of_the_file(tmp_path):
    recording, known = attacked()
    expected, parts, events = rw.estimate(recording, known), [], []
    with replayed(recording, known) as source:
        stream = rw.watch(source, known, duration=rig.PATIENCE, out=tmp_path / "live.csv")
        for states, alarms in stream:
            parts.append(states)
            events += alarms
            if sum(map(len, parts)) == len(recording):
                stream.stop()
    live, file = (t.sort_values(["time", "generator"]) for t in (pd.concat(parts), expected.states))
    assert list(live) == list(file)
    np.testing.assert_allclose(
        np.angle(np.exp(1j * (live.delta.values - file.delta.values))), 0, atol=1e-3
    )
    started = {
        e["generator"] for e in events if e["event"] == "alarm_start" and e["kind"] == "data"
    }
    assert started == set(expected.alarms.generator) == {"G1", "G2"}
    assert len(pd.read_csv(tmp_path / "live.csv")) == len(recording)
    assert not stream.lost


def test_leaving_the_loop_stops_its_threads():
    recording, known = attacked()
    before = set(threading.enumerate())
    with replayed(recording, known) as source:
        for update in rw.watch(source, known):
            if len(update.states):
                break
    rig.until(lambda: set(threading.enumerate()) <= before)


def test_a_stream_of_other_generators_raises_in_the_loop():
    with (
        replayed(*attacked()) as source,
        pytest.raises(rw.InputError, match="no station"),
    ):
        list(rw.watch(source, rig.machines("X", "Y"), duration=rig.PATIENCE))


@pytest.mark.parametrize("source", ["http://pdc", [], ["tcp://127.0.0.1:1"] * 2])
def test_a_bad_source_is_refused_at_once(source):
    with pytest.raises(rw.InputError):
        rw.watch(source, rig.machines())
