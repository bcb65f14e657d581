"""`watch`, `replay` and `demo --live` as commands."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest

from rotorwatch.cli.watch_display import table_lines
from rotorwatch.live import silence
from rotorwatch.live.watcher import Watcher
from tests.io.c37118 import wire
from tests.live import rig
from tests.live.rig import Device, Watch, replaying, samples, until
from tests.support import machine_path, reference_machines

MACHINES = machine_path("wscc9")
ROWS = len(rig.attacked_recording())
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX signals")


@pytest.fixture
def stop_after(monkeypatch):
    """Stop the command's watcher, as Ctrl-C does, once it has estimated so many samples."""
    run = Watcher.run

    def arrange(count):
        def run_until(watcher, duration, **options):
            def stop():
                try:
                    until(lambda: watcher.fleet.samples.sum() >= count)
                finally:
                    watcher.stop()

            threading.Thread(target=stop, daemon=True).start()
            run(watcher, duration)

        monkeypatch.setattr(Watcher, "run", run_until)

    return arrange


@contextmanager
def process(*arguments, **options):
    command = [sys.executable, "-m", "rotorwatch", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes | options) as child:
        (watchdog := threading.Timer(rig.PATIENCE, child.kill)).start()
        try:
            yield child
        finally:
            watchdog.cancel()
            child.kill()


@contextmanager
def attacked_stream():
    with replaying(rig.attacked_recording(), reference_machines("wscc9")) as port:
        yield f"tcp://127.0.0.1:{port}"


@pytest.fixture
def plant(tmp_path):
    """The 9-bus machines, with G2 as the scripted device's station."""
    text = MACHINES.read_text().replace('name = "G2"', f'name = "G2"\nstation = "G"\nkv = {rig.KV}')
    (tmp_path / "plant.toml").write_text(text)
    return tmp_path / "plant.toml"


def test_alarms_as_json_lines_a_summary_and_exit_3(cli, stop_after, tmp_path):
    stop_after(ROWS)
    out, alarms = tmp_path / "a.csv", tmp_path / "a.jsonl"
    with attacked_stream() as address:
        flags = "--out", out, "--alarms", alarms, "--json", "--fail-on-alarm", "--dashboard", 0
        result = cli("watch", address, "--machines", MACHINES, *flags)
    assert result.code == 3
    assert "Dashboard: http://127.0.0.1:" in result.err
    *events, summary = map(json.loads, result.out.splitlines())
    assert events == list(map(json.loads, alarms.read_text().splitlines()))
    table = pd.read_csv(out)
    for name in ("G1", "G2"):
        start, end = (e for e in events if e["generator"] == name and e["kind"] == "data")
        rows = table[(table["generator"] == name) & (table["alarm"] == 1)]
        assert (start["event"], start["time"]) == ("alarm_start", rows["time"].iloc[0])
        assert (end["event"], end["time"]) == ("alarm_end", rows["time"].iloc[-1])
        assert end["samples"] == len(rows)
    assert [g["samples"] for g in summary["generators"]] == [ROWS // 3] * 3


def test_estimate_finds_the_alarms_again_in_what_was_saved(cli, stop_after, tmp_path):
    stop_after(ROWS)
    with attacked_stream() as address:
        flags = "--save", tmp_path, "--save-before", 1, "--save-after", 1.5
        assert cli("watch", address, "--machines", MACHINES, *flags).code == 0
    fault, attack = sorted(tmp_path.iterdir())[:2]
    assert "Z-disturbance-G" in fault.name
    assert attack.name.endswith("Z-alarm-G1-and-1-more.parquet")
    for file, alarmed in ((fault, [False] * 3), (attack, [True, True, False])):
        found = json.loads(cli("estimate", file, "--machines", MACHINES, "--json").out)
        assert [bool(g["alarms"]) for g in found["generators"]] == alarmed
        assert found["generators"][0]["duration"] == pytest.approx(2.5, abs=0.35)


@posix_only
def test_a_kill_leaves_a_parquet_folder_that_can_be_read(plant):
    out = plant.with_name("a.parquet")
    with (
        Device() as device,
        process("watch", device.address, "--machines", plant, "--out", out) as child,
    ):
        device.send(*samples(100))
        until(lambda: len(pd.read_parquet(out)) == 100)
        device.send(*samples(100, 110))
        child.kill()
        child.wait()
    assert len(pd.read_parquet(out).dropna(subset="omega")) >= 100


def test_a_short_run_that_hears_nothing_ends_on_time_and_is_not_calm(cli):
    with Device(b"") as device:
        flags = "--generator", "G2", "--duration", 0.3, "--fail-on-alarm"
        result = cli("watch", device.address, "--machines", MACHINES, *flags)
    assert result.code == 3
    assert json.loads(result.out)["kind"] == "silence"
    assert "G2: 0 samples, 1 alarm" in result.err


def test_a_stream_of_other_stations_is_refused_and_leaves_no_file(cli, tmp_path):
    with Device() as device:
        result = cli("watch", device.address, "--machines", MACHINES, "--out", tmp_path / "a.csv")
    assert result.code == 2
    assert 'Add station = "G"' in result.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--duration", "0"], "above 0"),
        (["--duration", "nan"], "above 0"),
        (["--filter", "gaurd"], "Did you mean 'guard'"),
        (["--generator", "G4"], "no generator 'G4'"),
        (["--out", "a.xlsx"], ".csv, .tsv or .parquet"),
        (["--out", "a.parquet", "--save", "a.parquet"], "different places"),
        (["--out", "a.parquet", "--save", "notes.txt"], "Give --save a folder"),
        (["--save", "missing/events"], "cannot make the folder"),
        (["--save", "events", "--save-before", "-1"], "above 0"),
        (["--save", "events", "--save-after", "1e9"], "at most 300"),
        (["--save", "events", "--save-limit", "nan"], "megabytes above 0"),
        (["--save-limit", "5"], "goes with --save"),
        (["--out", "missing/a.csv"], "does not exist"),
        (["--out", "plant.toml"], "would replace"),
        (["--out", "a.csv", "--alarms", "a.csv"], "would replace"),
        (["--out", "a.csv", "--alarms", "notes.txt"], "choose another name"),
        (["--dashboard", "{port}"], "cannot listen here"),
        (["tcp://127.0.0.1:{port}"], "named twice"),
    ],
)
def test_bad_arguments_are_refused_before_any_connection(cli, plant, monkeypatch, flags, words):
    monkeypatch.chdir(plant.parent)
    Path("notes.txt").write_text("mine\n")
    with Device() as device:
        flags = [flag.format(port=device.port) for flag in flags]
        result = cli("watch", device.address, "--machines", plant, *flags)
    assert (result.code, device.connections) == (2, 0)
    assert words in result.err
    assert sorted(path.name for path in Path().iterdir()) == ["notes.txt", "plant.toml"]


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_stops_the_device_and_saves_every_row(name, plant):
    out = plant.with_name("a.csv")
    with (
        Device() as device,
        process("watch", device.address, "--machines", plant, "--out", out) as child,
    ):
        device.send(*samples(99), rig.sample(99, 0x4000))
        # The last sample's alarm shows that all have been estimated.
        next(line for line in child.stdout if json.loads(line)["kind"] == "data")
        child.send_signal(getattr(signal, name))
        _, remarks = child.communicate(timeout=rig.PATIENCE)
        until(lambda: device.requests[-1] == rig.STOP)
    assert child.returncode == 0
    assert "G2: 100 samples" in remarks
    assert len(pd.read_csv(out)) == 100


@posix_only
def test_a_kill_leaves_whole_rows_and_a_restart_adds_to_them(cli, stop_after, plant):
    out = plant.with_name("a.csv")
    with (
        Device() as device,
        process("watch", device.address, "--machines", plant, "--out", out) as child,
    ):
        device.send(*samples(100))
        until(lambda: out.read_bytes().count(b"\n") == 101)
        device.send(*samples(100, 110))
        child.kill()
        child.wait()
    before = out.read_bytes()
    assert before.endswith(b"\n")
    stop_after(ROWS)
    with attacked_stream() as address:
        assert cli("watch", address, "--machines", MACHINES, "--out", out).code == 0
    assert out.read_bytes().startswith(before)
    assert pd.read_csv(out)["q_predicted"].count() == before.count(b"\n") - 1 + ROWS


@posix_only
def test_a_full_disk_stops_neither_alarms_nor_estimates_and_ends_in_exit_2(plant):
    import resource

    if not hasattr(resource, "prlimit"):
        pytest.skip("this system cannot limit another process's files")
    out = plant.with_name("a.csv")
    with (
        Device() as device,
        process("watch", device.address, "--machines", plant, "--out", out) as child,
    ):
        device.send(*samples(10))
        until(lambda: out.read_bytes().count(b"\n") == 11)
        resource.prlimit(child.pid, resource.RLIMIT_FSIZE, (out.stat().st_size + 100,) * 2)
        device.send(*samples(10, 20))
        next(line for line in child.stderr if "cannot write" in line)
        device.send(rig.sample(20, 0x4000))
        next(line for line in child.stdout if json.loads(line)["kind"] == "data")
        child.terminate()
        remarks = child.stderr.read()
        assert child.wait() == 2
    assert "G2: 21 samples" in remarks
    assert "11 lines could not be written" in remarks
    assert len(pd.read_csv(out)) == 10


@posix_only
def test_a_replay_that_is_killed_and_started_again_and_then_ends_by_itself(tmp_path):
    recording = rig.attacked_recording().query("generator == 'G3'")
    for name, day in (("first.csv", "2024-01-01"), ("second.csv", "2024-01-02")):
        dated = pd.to_datetime(recording["time"], unit="s", origin=day).dt.round("ms")
        recording.assign(time=dated).to_csv(tmp_path / name, index=False)
    flags = "--machines", MACHINES, "--port"
    with process("replay", tmp_path / "first.csv", *flags, 0, "--loop") as first:
        address = next(filter(None, (re.search(r"tcp://.*:(\d+)", line) for line in first.stderr)))
        with Watch(address[0], known=reference_machines("wscc9")) as watch:
            watch.reach(5)
            first.kill()
            first.wait()
            with process(
                "replay", tmp_path / "second.csv", *flags, address[1], "--speed", 50
            ) as second:
                assert second.wait(rig.PATIENCE) == 0
            until(lambda: (pd.to_datetime(watch.rows["time"], unit="us").dt.day == 2).sum() == 300)
    assert watch.counts["connections"] >= 2


@pytest.mark.parametrize(
    ("flags", "words"), [(["--speed", "0"], "above 0"), (["--port", "{port}"], "cannot listen")]
)
def test_replay_refuses(cli, tmp_path, flags, words):
    rig.attacked_recording().to_csv(tmp_path / "a.csv", index=False)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        flags = [flag.format(port=taken.getsockname()[1]) for flag in flags]
        result = cli("replay", tmp_path / "a.csv", "--machines", MACHINES, *flags)
    assert result.code == 2
    assert words in result.err


def test_the_live_demo_starts_a_replay_a_watcher_and_a_dashboard(cli, stop_after, tmp_path):
    stop_after(16 * 10)
    result = cli("demo", "--live", "--dashboard", 0, "--out", tmp_path)
    assert result.code == 0
    assert "Dashboard: http://127.0.0.1:" in result.err
    assert pd.read_csv(tmp_path / "live-estimates.csv")["generator"].nunique() == 16


def test_the_table_puts_trouble_first_and_shows_names_as_text(monkeypatch):
    monkeypatch.setattr(silence, "_SILENT_AFTER", rig.PATIENCE)
    names = [f"G{number}" for number in range(30)] + ["[red]\x1b[2J"]
    with (
        Device(rig.config(*names)) as device,
        Watch(device.address, known=rig.machines(*names)) as watch,
    ):
        device.send(wire.data(rig.block(0) * 30 + rig.block(0, 0x4000), 0))
        watch.reach(31)
    _, *lines = map(str, table_lines(watch.status, 20))
    assert len(lines) <= 20
    assert "1 alarm, 30 ok" in lines[0]
    assert lines[2].split()[:2] == ["[red]\ufffd[2J", "ALARM"]
    assert "60.000" in lines[3]


@posix_only
def test_a_terminal_gets_the_table_and_alarms_in_words(plant):
    import pty

    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120", "LINES": "30"}
    with Device() as device, os.fdopen(screen, "rb", buffering=0) as shown:
        arguments = "watch", device.address, "--machines", plant
        with process(*arguments, stdout=terminal, stderr=terminal, env=environment):
            os.close(terminal)
            device.send(*samples(10), rig.sample(10, 0x4000))
            seen = b""
            while b"STALE" not in seen or b"G2: silence starts" not in seen:
                seen += shown.read(4096)
    assert b"22:13:20.200  G2: alarm starts" in seen
    assert b"Speed Hz" in seen
    assert b'"event"' not in seen
