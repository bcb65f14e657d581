"""The log behind the dashboard, and streams that fall behind."""

import json
from pathlib import Path

import numpy as np
import pytest

import rotorwatch as rw
from rotorwatch.live import logbook, silence
from rotorwatch.live.events import EventLog, json_lines
from rotorwatch.live.fleet import Fleet
from rotorwatch.live.logbook import Logbook
from tests.io.c37118 import wire
from tests.live import rig
from tests.live.rig import Device, Watch, config, sample, samples, until

NAMES, NOON = [f"G{number}" for number in range(700)], 1_700_000_000 * 10**6
OLD_LOG = Path(__file__).parents[1] / "compatibility" / "release-0.1.0" / "alarms.jsonl"


def test_an_outage_takes_one_row_and_cannot_push_out_the_curves_of_another():
    book = Logbook(NAMES, Fleet(len(NAMES)))
    log = EventLog(NAMES, lambda event: book.take([event]))
    attack = log.start("alarm", "data", 3, NOON, "frozen")
    for generator in range(len(NAMES)):
        log.end(log.start("alarm", "silence", generator, NOON + generator, "no data"), NOON + 10**6)
    assert [(e["kind"], e["count"], e["open"]) for e in book.entries()] == [
        ("data", 1, 1),
        ("silence", 700, 0),
    ]
    outage = book.entries()[1]["id"]
    kept = sum(book.look_back(outage, name)[1] is not None for name in NAMES)
    assert kept == logbook._MOST_CLIPS - 1
    for number in range(300):
        log.end(log.start("alarm", "data", 4, NOON + number * 10**7, "zeros"), None)
    assert len(book.entries()) == logbook._MOST_ENTRIES
    assert book.look_back(attack["id"], "")[1] is not None


def test_a_long_alarm_keeps_the_time_around_its_end_too(monkeypatch):
    monkeypatch.setattr(silence, "_SILENT_AFTER", rig.PATIENCE)
    with Device() as device, Watch(device.address) as watch:
        book = watch.status.logbook
        for first in range(0, 4000, 500):
            device.send(b"".join(samples(first, first + 500, status=0x4000 * (0 < first < 3000))))
            watch.reach(first + 500)
            until(lambda: not any(outlet._queued for outlet in watch.outputs.outlets))
            book.take([])
        (entry,) = book.entries()
    for at_end, alarms in ((False, [0, 1]), (True, [1, 0])):
        about, (seconds, values) = book.look_back(entry["id"], "G", at_end=at_end)
        assert seconds[[0, -1]] == pytest.approx(about["window"], abs=0.1)
        assert values[[0, -1], -1].tolist() == alarms
        assert np.diff(seconds).max() < 0.1


@pytest.mark.parametrize("jump", [-3600, -20, 40, 3600])
def test_the_time_before_a_jump_of_the_clock_is_kept_too(jump):
    with Device() as device, Watch(device.address) as watch:
        device.send(b"".join(samples(200) + samples(200, 250, second=wire.SECOND + jump)))
        watch.reach(250)
        book = watch.status.logbook
        (entry,) = until(lambda: [entry for entry in book.entries() if entry["kind"] == "clock"])
    seconds, _ = book.look_back(entry["id"], "G")[1]
    assert ((seconds < 0).sum(), (seconds >= 0).sum()) == pytest.approx((100, 25), abs=2)


def test_a_restart_brings_the_log_back_from_the_alarms_file(tmp_path):
    events = []
    log = EventLog(["G"], events.append)
    log.end(log.start("condition", "pole-slip", 0, NOON, "it slipped"), NOON + 10**6)
    damaged = '{"event": 3}\n[]\n{"event": "alarm_st\n'
    (file := tmp_path / "alarms.jsonl").write_text(
        OLD_LOG.read_text() + damaged + json_lines(events)
    )
    with (
        Device() as device,
        rw.watch(device.address, rig.machines(), alarms=file, dashboard=0) as w,
    ):
        entries = w._watching.status.logbook.entries()
    assert [(e["kind"], e["open"], bool(e["end"])) for e in entries[:3]] == [
        ("data", 0, False),
        ("silence", 0, False),
        ("pole-slip", 0, True),
    ]
    assert json.dumps(entries)


def test_a_stream_that_slides_behind_the_others_is_an_alarm_until_it_catches_up(monkeypatch):
    monkeypatch.setattr(silence, "_SILENT_AFTER", rig.PATIENCE)
    monkeypatch.setattr(silence, "_LAG_LASTS", 0)
    with (
        Device(config("A")) as a,
        Device(config("B")) as b,
        Watch(a.address, b.address, known=rig.machines("A", "B")) as watch,
    ):
        until(lambda: a.started and b.started)
        a.send(b"".join(samples(250)))
        b.send(b"".join(samples(50)))
        watch.reach(300)
        until(lambda: watch.states() == {"A": "ok", "B": "stale"})
        late = watch.status.generators()[1]
        assert late["lag"] == pytest.approx(4, abs=1)
        assert f"{b.address} is" in late["cause"] and "behind the other" in late["cause"]
        b.send(b"".join(samples(50, 251)))
        a.send(sample(250))
        until(lambda: watch.states() == {"A": "ok", "B": "ok"})
    start, end = [event for event in watch.alarms("lag") if event["generator"] == "B"][-2:]
    assert (start["id"], end["event"]) == (end["id"], "alarm_end")
