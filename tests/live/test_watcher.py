"""What becomes of frames between a device and the filters."""

import math
import struct
import threading
import time

import numpy as np
import pytest

from rotorwatch.live import fleet, inbox, watcher
from rotorwatch.live.source import Source
from tests.io.c37118 import wire
from tests.live import rig
from tests.live.rig import Device, Watch, config, sample, samples, until


def watched(frames, count, configuration=None, **options):
    with Device(configuration) as device, Watch(device.address, **options) as watch:
        device.send(b"".join(frames))
        watch.reach(count)
    return watch


def test_repeated_reordered_missing_and_late_frames():
    order = [0, 1, 1, 2, 4, 3, 5, 7, *range(8, 30), 6, 30]
    watch = watched(map(sample, order), 30)
    assert watch.steps == [step for step in range(31) if step != 6]
    faults = watch.status.overview()["sources"][0]["faults"]
    assert {fault: count for fault, count in faults.items() if count} == dict.fromkeys(
        ("repeated", "reordered", "missing", "late"), 1
    )
    assert not watch.alarms("data")


@pytest.mark.parametrize("jump", [-3600, 3600])
def test_a_clock_that_jumps_is_an_alarm_and_estimation_goes_on(jump):
    watch = watched(samples(50) + samples(50, 100, second=wire.SECOND + jump), 100)
    start, end = watch.alarms("clock")
    assert float(start["cause"].split()[-2].replace(",", "")) == pytest.approx(jump, abs=30)
    assert end["event"] == "alarm_end"
    assert np.ptp(watch.rows["estimate"]) < 0.01


def test_one_stray_stamp_and_a_clock_in_1970_are_left_out():
    stray = sample(5, second=wire.SECOND + 86400)
    watch = watched([*samples(3, second=0), *samples(5), stray, *samples(5, 10)], 10)
    assert watch.steps == list(range(10))
    assert watch.counts["mistimed"] == 4
    assert watch.has_said("clock is not set")


def test_stamps_spread_over_the_second_on_an_odd_time_base():
    base = 16_777_215
    frames = [wire.frame(0, rig.block(n), fraction=round(n * base / 50)) for n in range(50)]
    times = watched(frames, 50, config(time_base=base)).rows["time"]
    assert (times % 10**6).tolist() == list(range(0, 10**6, 20_000))


@pytest.mark.parametrize(("status", "quality"), [(0x4000, 0), (0x2000, 0), (0xC000, 0), (0, 0x0F)])
def test_data_that_its_device_disowns_is_an_alarm_and_does_not_move_the_estimate(status, quality):
    wrong = [wire.data(rig.block(n, status, 0.5), n, quality=quality) for n in range(100, 110)]
    watch = watched([*samples(100), *wrong, *samples(110, 200)], 200)
    start, end = watch.alarms("data")
    assert "invalid or unsynchronised" in start["cause"]
    assert (start["time"], end["start"]) == ("2023-11-14T22:13:22.000000Z",) * 2
    assert np.flatnonzero(watch.rows["cause"])[:10].tolist() == list(range(100, 110))
    assert end["samples"] == np.count_nonzero(watch.rows["cause"])
    assert np.ptp(watch.rows["estimate"]) < 0.01


def test_status_bits_that_say_nothing_against_the_data_raise_no_alarm():
    assert not watched(samples(30, status=0x0800 | 0x0200 | 0x0005), 30).rows["cause"].any()


def test_nan_phasors_are_lost_values():
    lost = wire.data(struct.pack(">H6f", 0, *[math.nan] * 6), 20)
    watch = watched([*samples(20), lost, *samples(21, 40)], 40)
    assert np.flatnonzero(watch.rows["u"].isna()).tolist() == [20]
    assert np.ptp(watch.rows["estimate"].to_numpy()) < 0.01


def test_a_station_that_a_concentrator_fills_in_goes_stale_while_the_other_goes_on():
    absent = struct.pack(">H6f", 0x8000, *[math.nan] * 6)
    known = rig.machines("A", "B", "Elsewhere")
    with Device(config("A", "B")) as device, Watch(device.address, known=known) as watch:
        device.send(wire.data(rig.block(0) * 2, 0))
        for step in range(1, 5000):
            device.send(wire.data(rig.block(step) + absent, step), pause=0.02)
            if watch.states() == {"A": "ok", "B": "stale", "Elsewhere": "unwatched"}:
                break
        assert watch.status.problems() == []
    assert watch.rows["generator"].tolist().count(1) == 1
    assert watch.has_said("Not watched, as no stream has usable channels for them: 'Elsewhere'")


def test_several_sources_at_once_and_a_dead_one_holds_up_no_other():
    with Device(config("A")) as a, Device(config("B"), udp=True) as b, Device(b"") as dead:
        addresses = a.address, dead.address, b.address
        with Watch(*addresses, known=rig.machines("A", "B")) as watch:
            for frame in samples(40):
                a.send(frame)
                b.send(frame)
            watch.reach(80)
    first, second = (rows["estimate"].tolist() for _, rows in watch.rows.groupby("generator"))
    assert first == second


def test_a_slow_configuration_holds_up_no_other_stream(monkeypatch):
    adopt, entered, may_adopt = Source._adopt, threading.Event(), threading.Event()

    def adopt_slowly(source, layout):
        if layout.config.stations[0].revision:
            entered.set()
            may_adopt.wait(rig.PATIENCE)
        adopt(source, layout)

    monkeypatch.setattr(Source, "_adopt", adopt_slowly)
    with (
        Device(config("A")) as a,
        Device(config("B")) as b,
        Watch(a.address, b.address, known=rig.machines("A", "B")) as watch,
    ):
        for device in (a, b):
            device.send(*samples(5), pause=0.01)
        watch.reach(10)
        a.send(sample(5), config("A", revision=1), sample(6), pause=0.01)
        until(entered.is_set)
        b.send(*samples(5, 15), pause=0.01)
        until(lambda: watch.watcher.fleet.samples[1] == 15)
        assert watch.watcher.fleet.samples[0] < 7
        may_adopt.set()
        watch.reach(22)


def test_a_second_source_of_the_same_generator_is_a_standby(monkeypatch):
    monkeypatch.setattr(fleet, "_HANDOVER", 1e6)
    with Device() as main, Device() as standby, Watch(main.address, standby.address) as watch:
        main.send(*samples(10))
        watch.reach(10)
        standby.send(*samples(8))
        until(lambda: watch.watcher.sources[1].counts["frames"] == 8)
        time.sleep(0.6)
        monkeypatch.undo()
        standby.send(*samples(8, 20))
        watch.reach_step(19)
    assert watch.steps == list(range(20))


def test_overload_is_bounded_counted_and_shown(monkeypatch):
    with Device() as device, Watch(device.address) as watch:
        watch.may_go_on.clear()
        device.send(sample(0))
        watch.reach(1)
        device.send(b"".join(samples(1, 300)))
        until(lambda: len(watch.watcher.inbox) >= inbox._ROOM * 50)
        queued = len(watch.watcher.inbox)
        device.send(b"".join(samples(300, 400)))
        time.sleep(0.3)
        assert len(watch.watcher.inbox) == queued
        monkeypatch.setattr(watcher, "LONGEST_WAIT", 0.25)
        watch.may_go_on.set()
        until(lambda: watch.counts["dropped"] + watch.counts["frames"] == 400)
        assert watch.counts["dropped"] >= queued
        assert "overload: frames are being dropped" in watch.status.problems()
    assert watch.has_said("Overload")


def test_the_history_keeps_an_alarm_of_one_sample():
    watch = watched([*samples(20), sample(20, 0x4000), *samples(21, 2000)], 2000)
    assert watch.watcher.fleet.history(0)[0][[0, -1]] == pytest.approx([-29.96, 0])
    watch = watched([*samples(20), sample(20, 0x4000), *samples(21, 40)], 40)
    seconds, values = watch.watcher.fleet.history(0)
    assert seconds[values[:, -1] == 1][0] == pytest.approx(-0.36)


@pytest.mark.parametrize(("leap", "direction"), [(1, 0), (-1, 0x40)])
def test_an_announced_leap_second_is_named_and_is_no_alarm(leap, direction):
    after = [
        wire.data(rig.block(n), n, second=wire.SECOND - leap, quality=0x20 | direction)
        for n in range(100, 200)
    ]
    watch = watched(samples(100, quality=0x10 | direction) + after, 200)
    assert watch.has_said(f"a leap second was {'inserted' if leap > 0 else 'left out'}")
    assert not watch.events
    assert not any(watch.status.overview()["sources"][0]["faults"].values())
    assert np.ptp(watch.rows["estimate"]) < 0.01


def test_a_second_that_repeats_unannounced_is_a_jump_of_the_clock():
    after = [wire.data(rig.block(n), n, second=wire.SECOND - 1) for n in range(100, 150)]
    watch = watched(samples(100) + after, 150)
    assert watch.alarms("clock")
    assert not watch.has_said("leap")
