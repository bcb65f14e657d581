"""The conversation with a device, over real sockets."""

import random
import socket
import struct
import time
from itertools import pairwise

import pytest

from rotorwatch.live import session, watcher
from tests.io.c37118 import wire
from tests.live import rig
from tests.live.rig import Device, Watch, config, sample, samples, until


@pytest.mark.parametrize("udp", [False, True])
def test_a_device_that_ignores_header_requests_gets_only_configuration_start_and_stop(udp):
    with Device(udp=udp) as device:
        with Watch(device.address) as watch:
            device.send(*samples(20))
            watch.reach(20)
        until(lambda: rig.STOP in device.requests)
    assert watch.steps == list(range(20))
    assert device.requests[0] == rig.SEND_CONFIG_2
    assert device.requests[-1] == rig.STOP
    assert set(device.requests) <= {rig.SEND_CONFIG_2, rig.SEND_CONFIG_3, rig.START, rig.STOP}


def test_frames_split_at_every_byte_and_joined():
    size = len(sample(0))
    stream = b"".join(samples(2 * size + 60))
    # Each cut falls one byte further into a frame than the one before; the rest comes in one read.
    cuts = [*range(0, size * (size + 2), size + 1), len(stream)]
    with Device() as device, Watch(device.address) as watch:
        device.send(*(stream[start:stop] for start, stop in pairwise(cuts)), pause=0.002)
        watch.reach(2 * size + 60)
    assert watch.steps == list(range(2 * size + 60))
    assert watch.counts["corrupt"] == 0


def test_a_configuration_that_comes_a_byte_at_a_time():
    with Device(b"") as device, Watch(device.address) as watch:
        device.started = until(lambda: device.requests)
        device.send(*(bytes([byte]) for byte in config()), *samples(5), pause=0.001)
        watch.reach(5)
    assert watch.steps == list(range(5))


@pytest.mark.parametrize("udp", [False, True])
def test_corrupt_frames_and_garbage_cost_only_themselves(udp):
    frames = samples(30)
    for step, place in ((5, 0), (10, 2), (15, 20), (20, -1)):
        frames[step] = bytearray(frames[step])
        frames[step][place] ^= 0x55
    frames.insert(25, b"\xaa\x01" + random.Random(1).randbytes(200))
    with Device(udp=udp) as device, Watch(device.address) as watch:
        device.send(*frames)
        watch.reach(26)
    assert watch.steps == [step for step in range(30) if step not in (5, 10, 15, 20)]
    assert (watch.counts["corrupt"], watch.counts["missing"]) == (5, 4)


def test_a_server_that_goes_in_mid_frame_and_comes_back():
    with Device() as first, Watch(first.address) as watch:
        first.send(*samples(10), sample(10)[:20])
        watch.reach(10)
        first.__exit__()
        until(lambda: watch.states() == {"G": "stale"})
        assert watch.status.generators()[0]["omega"] == pytest.approx(1, abs=1e-3)
        assert watch.status.problems() == ["no generator's data is coming"]
        with Device(port=first.port) as second:
            second.send(*samples(40, 50))
            watch.reach(20)
    assert watch.steps == [*range(10), *range(40, 50)]
    start, end = watch.alarms("silence")[:2]
    assert start["cause"].startswith(f"no data from {first.address}")
    assert (start["time"][-10:], end["time"][-10:]) == ("20.180000Z", "20.800000Z")


def test_the_wait_between_attempts_doubles_up_to_a_limit():
    class Stopping(list):
        wait = list.append

        def is_set(self):
            return len(self) >= 9

    with socket.socket() as refuser:
        refuser.bind(("127.0.0.1", 0))
        watch = Watch(f"tcp://127.0.0.1:{refuser.getsockname()[1]}")
        watch.watcher.sources[0].run(waits := Stopping(), None)
    assert waits == pytest.approx([0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 5, 5, 5], rel=0.201)
    assert len(watch.remarks) == 1
    assert "refused" in watch.remarks[0]


def test_a_server_that_accepts_and_says_nothing(monkeypatch):
    monkeypatch.setattr(session, "_DEAD_AFTER", 0.2)
    monkeypatch.setattr(watcher, "_FIRST_WAIT", 0.1)
    with Device(b"") as device, Watch(device.address) as watch:
        until(lambda: device.connections > 1 and watch.alarms("silence"))
        assert "no configuration came" in watch.status.generators()[0]["cause"]
        monkeypatch.undo()
        device.answers[rig.SEND_CONFIG_2] = config()
        device.send(*samples(5))
        watch.reach(5)
    assert [event["event"] for event in watch.events[:2]] == ["alarm_start", "alarm_end"]
    assert watch.events[0]["time"] is None


def test_a_device_that_has_forgotten_the_start_is_asked_again(monkeypatch):
    monkeypatch.setattr(session, "_PROBE_AFTER", 0.2)
    with Device(udp=True) as device, Watch(device.address) as watch:
        device.send(*samples(5))
        watch.reach(5)
        device.started = False
        device.send(*samples(5, 10))
        watch.reach(10)
    assert device.requests.count(rig.START) > 1


def test_requests_carry_the_id_that_was_given():
    with Device(stream=7) as device, Watch(f"{device.address}?id=7") as watch:
        device.send(sample(0), sample(1, stream=8), sample(1))
        watch.reach(2)
    assert watch.counts["foreign"] == 1


def test_a_device_that_only_has_frame_1(monkeypatch):
    monkeypatch.setattr(session, "ANSWER_WAIT", 0.01)
    with Device(b"") as device, Watch(device.address) as watch:
        device.answers[rig.SEND_CONFIG_1] = config(kind=2)
        device.send(*samples(5))
        watch.reach(5)
    assert watch.steps == list(range(5))


@pytest.mark.parametrize("sign", ["flag", "size", "announcement"])
def test_a_change_of_configuration_is_followed(sign, monkeypatch):
    """The current now comes first, so a frame read by the old layout would be far off."""
    monkeypatch.setattr(session, "ANSWER_WAIT", 60 if sign == "flag" else 0.5)
    analogs = ["spare"] * (sign == "size")
    changed = wire.config([wire.station("G", 15, rig.PHASORS[::-1], analogs, revision=1)])

    def swapped(step):
        old = rig.block(step, status=0x0400 * (sign == "flag"))
        body = old[:2] + old[10:18] + old[2:10] + old[18:] + bytes(4 * len(analogs))
        return wire.data(body, step)

    with Device() as device, Watch(device.address) as watch:
        device.send(*samples(10))
        watch.reach(10)
        time.sleep(0.6 * (sign == "size"))  # a device is not asked twice within half a second
        device.answers[rig.SEND_CONFIG_2] = changed
        device.send(*[changed] * (sign == "announcement"), *map(swapped, range(10, 20)))
        watch.reach_step(19)
    assert watch.steps == list(range(20))
    assert watch.rows["u"].to_numpy() == pytest.approx(1.025, abs=1e-3)
    assert watch.has_said("the configuration has changed")


def test_a_generator_that_leaves_the_configuration_falls_silent():
    with Device() as device, Watch(device.address) as watch:
        device.send(*samples(5))
        watch.reach(5)
        device.answers[rig.SEND_CONFIG_2] = config("Line 4")
        device.send(config("Line 4"), *samples(5, 10))
        until(lambda: watch.counts["frames"] == 10 and watch.states() == {"G": "stale"})
        assert "no usable channels" in watch.status.generators()[0]["cause"]


def test_a_device_that_sends_by_udp_unasked():
    port = rig.free_udp_port()
    with (
        Watch(f"udp-listen://127.0.0.1:{port}?id=7") as watch,
        socket.socket(type=socket.SOCK_DGRAM) as device,
    ):
        until(lambda: watch.counts["connections"])
        for frame in (*samples(3), config("Other", stream=8), config(), *samples(3, 6)):
            device.sendto(frame, ("127.0.0.1", port))
        watch.reach(6)
        with pytest.raises(BlockingIOError):
            device.recv(100, socket.MSG_DONTWAIT)
    assert watch.steps == list(range(6))


def test_requests_by_tcp_and_data_by_udp():
    port = rig.free_udp_port()
    with (
        Device() as device,
        Watch(f"{device.address}?udp={port}") as watch,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        until(lambda: device.started)
        for frame in samples(5):
            sender.sendto(frame, ("127.0.0.1", port))
        watch.reach(5)
    assert watch.steps == list(range(5))


def test_a_seeded_fuzz_of_sound_frames_with_unsound_content_stops_nothing(monkeypatch):
    monkeypatch.setattr(session, "ANSWER_WAIT", 0.0)
    chance, frames = random.Random(5), []
    for round_ in range(150):
        body = bytearray(config()[14:-2])
        for _ in range(chance.randint(0, 3)):
            body[chance.randrange(len(body))] = chance.choice([0, 1, 255, chance.randrange(256)])
        frames.append(wire.frame(3, bytes(body)))
        second = chance.choice([wire.SECOND + round_, chance.randrange(2**32)])
        for step in range(4):
            values = struct.pack(">H", chance.choice([0, 0, 0x8000])) + chance.randbytes(24)
            frames.append(wire.data(values, step, second=second, quality=chance.randrange(8)))
        frames.append(wire.frame(chance.choice([0, 1, 2, 4, 5]), chance.randbytes(round_ % 40)))
    with Device() as device, Watch(device.address) as watch:
        device.send(sample(0))
        watch.reach(1)
        device.send(*frames, config(), *samples(50_000, 50_020), pause=0.001)
        watch.reach_step(50_019)
        watch.status.overview(), watch.status.generators()
    assert len(watch.steps) > 25
    assert watch.counts["corrupt"] > 10
