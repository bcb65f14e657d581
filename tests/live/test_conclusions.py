"""Conditions and oscillations take the outlets of alarms, and are kept apart from them."""

import json

import pytest

import rotorwatch as rw
from rotorwatch.live.dashboard.metrics import metrics_text
from tests.analysis import scenes
from tests.live import rig


def test_a_failing_machine_is_announced_counted_and_saved(tmp_path):
    recording, known = scenes.recording(4, field_losses="G2:1"), scenes.machines()
    conditions, rows = [], 0
    with rig.replaying(recording, known, speed=10) as port:
        files = {"alarms": tmp_path / "events.jsonl", "save": tmp_path / "saved"}
        stream = rw.watch(f"tcp://127.0.0.1:{port}", known, duration=rig.PATIENCE, **files)
        for update in stream:
            assert all(event["event"].startswith("alarm") for event in update.alarms)
            conditions += update.conditions
            if (rows := rows + len(update.states)) == len(recording):
                stream.stop()
    first = conditions[0]
    assert (first["event"], first["generator"]) == ("condition_start", "G2")
    assert first["kind"] == "loss-of-field"
    assert first in map(json.loads, files["alarms"].read_text().splitlines())
    assert len(list(files["save"].glob("*-condition-G2*.parquet"))) == 1
    status = stream._watching.status
    assert 'condition{generator="G2",kind="loss-of-field"} 1' in metrics_text(status).decode()
    assert [g["name"] for g in status.generators() if g["conditions"]] == ["G2"]


def test_an_oscillation_starts_and_ends_as_in_a_file():
    recording = scenes.recording(48, forced_governors="G3:2:0.02:0.7:28")
    expected, events, rows = rw.estimate(recording, scenes.machines()).oscillations.iloc[0], [], 0
    with rig.replaying(recording, scenes.machines(), speed=40) as port:
        stream = rw.watch(f"tcp://127.0.0.1:{port}", scenes.machines(), duration=rig.PATIENCE)
        for update in stream:
            events += update.oscillations
            if (rows := rows + len(update.states)) == len(recording):
                stream.stop()
    assert [(e["event"], e["generator"], e["loop"]) for e in events] == [
        ("oscillation_start", "G3", "governor"),
        ("oscillation_end", "G3", "governor"),
    ]
    assert events[1]["frequency"] == pytest.approx(expected.frequency, abs=0.002)
    assert events[1]["mw"] == pytest.approx(expected.mw, rel=0.02)
