import numpy as np
import pandas as pd
import pytest

from rotorwatch.estimation.block import Block
from rotorwatch.live import excerpts
from rotorwatch.live.excerpts import ALARM, DISTURBANCE, Excerpts, Mark, Saving

START, RATE = 1_700_000_000, 10


def stamp(second):
    return round((START + second) * 1e6)


def play(folder, seconds, marks, names=("A", "B"), **sizes):
    """Give samples at these times. `marks` maps a time to a kind and its generators."""
    remarks, random, count = [], np.random.default_rng(0), len(names)
    saver = Excerpts(names, Saving(folder, **{"before": 2, "after": 4} | sizes), remarks.append)
    for second in seconds:
        if second in marks:
            kind, *generators = marks[second]
            saver.take([Mark(kind, np.array(generators, np.int32), stamp(second))])
        channels = {name: random.normal(1, 0.01, count) for name in ("u", "phi", "p", "q")}
        index, times = np.arange(count, dtype=np.int32), np.full(count, stamp(second))
        saver.take([Block(index, times, channels, np.zeros(count, bool))])
    return saver, remarks


def span(start, end):
    return [step / RATE for step in range(start * RATE, end * RATE)]


def saved(folder):
    """Return each file's name without its time, its generators, and its first and last second."""
    found = []
    for file in sorted(folder.glob("2*.parquet")):
        table = pd.read_parquet(file)
        first, last = (time.timestamp() - START for time in table["time"].iloc[[0, -1]])
        name = file.stem.partition("-")[2]
        found.append((name, table["generator"].nunique(), round(first, 3), round(last, 3)))
    return found


def test_each_event_gets_its_seconds_and_close_ones_share_a_file(tmp_path):
    marks = {10: (DISTURBANCE, 0), 10.5: (DISTURBANCE, 1), 20: (DISTURBANCE, 1), 21: (ALARM, 1)}
    saver, _ = play(tmp_path, span(0, 40), marks | {23: (ALARM, 1), 39: (ALARM, 0)})
    saver.finish()
    assert saved(tmp_path) == [
        ("disturbance-A-and-1-more", 2, 8, 14.5),
        ("alarm-B", 2, 18, 24),
        ("alarm-B", 2, 21, 27),
        ("alarm-A", 2, 37, 39.9),
    ]
    assert len(saver._recent) <= 9 * RATE


def test_of_a_large_fleet_only_those_involved_are_saved_under_a_harmless_name(tmp_path):
    play(tmp_path, span(0, 9), {3: (ALARM, 0)}, ["../a b", *map(str, range(40))])
    assert saved(tmp_path) == [("alarm-_a_b", 1, 1, 7)]


def test_the_seconds_before_a_silence_are_saved_while_it_lasts(tmp_path, monkeypatch):
    saver, _ = play(tmp_path, span(0, 10), {9.9: (ALARM, 0)})
    later = excerpts.time.monotonic() + 6
    monkeypatch.setattr(excerpts.time, "monotonic", lambda: later)
    saver.take([])
    assert saved(tmp_path) == [("alarm-A", 2, 7.9, 9.9)]


def test_an_open_event_keeps_its_samples_when_the_stream_stops(tmp_path, monkeypatch):
    saver, _ = play(tmp_path, span(0, 13), {10: (DISTURBANCE, 0)})
    now = excerpts.time.monotonic()
    for waited in range(1, 8):
        monkeypatch.setattr(excerpts.time, "monotonic", lambda waited=waited: now + waited)
        saver.take([])
    assert saved(tmp_path) == [("disturbance-A", 2, 8, 12.9)]


@pytest.mark.parametrize("kind", [ALARM, "condition", "oscillation"])
def test_a_file_is_named_for_the_generator_in_trouble(tmp_path, kind):
    play(tmp_path, span(0, 12), {3: (DISTURBANCE, 0, 1), 3.5: (kind, 1)})
    assert [name for name, *_ in saved(tmp_path)] == [f"{kind}-B"]


def test_time_never_runs_backwards_in_a_file(tmp_path):
    play(tmp_path, span(0, 6) + [second + 0.05 for second in span(4, 12)], {5: (ALARM, 0)})
    (file,) = tmp_path.iterdir()
    assert pd.read_parquet(file)["time"].is_monotonic_increasing


def test_the_cap_deletes_the_oldest_of_its_own_files_and_nothing_else(tmp_path):
    (tmp_path / "mine.parquet").write_bytes(bytes(50_000))
    marks = dict.fromkeys(range(10, 60, 10), (ALARM, 0))
    saver, _ = play(tmp_path, span(0, 60), marks, limit=0.017)
    assert saver.saved == 5
    assert [first for *_, first, _ in saved(tmp_path)] == [38, 48]
    assert sum(file.stat().st_size for file in tmp_path.iterdir()) <= 50_000 + 17_000
    assert (tmp_path / "mine.parquet").exists()

    saver, remarks = play(tmp_path, span(0, 20), {10: (ALARM, 0)}, limit=0.001)
    assert (saver.unsaved, len(saved(tmp_path))) == (1, 2)
    assert "exceed --save-limit" in remarks[0]


def test_an_earlier_file_of_the_same_time_is_kept(tmp_path):
    for _ in range(2):
        play(tmp_path, span(0, 9), {3: (ALARM, 0)})
    assert len(saved(tmp_path)) == 2


def test_memory_is_bounded_and_that_is_said(tmp_path, monkeypatch):
    monkeypatch.setattr(excerpts, "_MOST_ROWS", 100)
    _, remarks = play(tmp_path, span(0, 20), {10: (ALARM, 0)})
    assert saved(tmp_path)[0][2] == pytest.approx(9, abs=0.11)
    assert "start late" in remarks[0]
