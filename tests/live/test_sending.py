"""`--publish` and `--syslog`, as their clients and tshark see them."""

import json
import re
import socket
import struct
import subprocess
from contextlib import ExitStack, contextmanager

import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from rotorwatch.live import publish, silence
from rotorwatch.live.events import EventLog
from rotorwatch.live.syslog import Syslog, message, parse_receiver
from tests.io.c37118 import wire
from tests.live import rig
from tests.live.rig import SEND_CONFIG_2, START, Device, config, samples, until
from tests.live.test_replay import receive, request

MESSAGE = re.compile(
    rb'<(\d+)>1 \d{4}-\S+Z (\S+) rotorwatch \d+ (\w+) \[meta sequenceId="(\d+)"\] (\{.*\})'
)


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    monkeypatch.setattr(silence, "_SILENT_AFTER", rig.PATIENCE)
    monkeypatch.setattr(silence, "_MOST_LAG", rig.PATIENCE)
    monkeypatch.setattr("rotorwatch.live.watcher._FIRST_WAIT", rig.PATIENCE)
    monkeypatch.setattr(publish, "_LONGEST_WAIT", rig.PATIENCE)


@contextmanager
def subscribed(watch, stream=1, buffer=None):
    """Yield a client that has asked for data, and the configuration that it got."""
    host, port = until(
        lambda: re.search(r"estimates at tcp://(\S+):(\d+)", str(watch.remarks))
    ).groups()
    assert host == "127.0.0.1"
    with socket.socket() as client:
        if buffer:
            client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer)
        client.connect((host, int(port)))
        client.sendall(request(START, stream) + request(SEND_CONFIG_2, stream))
        yield client, receive(client)


def reach(watch, count):
    until(lambda: watch._watching.watcher.fleet.samples.sum() >= count)


@wire.needs_tshark
def test_tshark_reads_the_estimates_of_two_sources_in_one_stream(tmp_path):
    with (
        Device(config("A")) as a,
        Device(config("B")) as b,
        rw.watch([a.address, b.address], rig.machines("A", "B"), publish=0) as watch,
        subscribed(watch, stream=7) as (client, configuration),
    ):
        a.send(*samples(20))
        b.send(*samples(15), *samples(15, 20, status=0x4000))
        sent = [configuration, *(receive(client) for _ in range(20))]
    states = pd.concat(update.states for update in watch).sort_values(["time", "generator"])
    first, *frames = wire.dissect(wire.write_capture(tmp_path / "a.pcap", wire.tcp_packets(sent)))
    assert all(wire.shown(fields, "checksum.status") == ["1"] for fields in (first, *frames))
    # Its only remark is that the data error flag is set.
    assert ["_ws.expert" in fields for fields in (first, *frames)] == [False] * 16 + [True] * 5
    assert wire.shown(first, "rate_of_transmission") == ["50"]
    assert [struct.unpack(">HI", frame[4:10]) for frame in sent[1:]] == [(7, wire.SECOND)] * 20
    shown = np.array([wire.shown_phasors(fields) for fields in frames]).reshape(40, 2, 2)
    whole, on_q_axis = (shown[..., 0] * np.exp(1j * np.radians(shown[..., 1]))).T / rig.VOLTS
    rotor = np.exp(1j * states["delta"])
    np.testing.assert_allclose(whole, (states.eq_prime - 1j * states.ed_prime) * rotor, atol=1e-4)
    np.testing.assert_allclose(on_q_axis, states.eq_prime * rotor, atol=1e-4)
    hertz = np.ravel([wire.shown_frequencies(fields) for fields in frames])
    np.testing.assert_allclose(hertz, 60 * states["omega"], atol=1e-3)
    torques = [
        f.get("showname")
        for fs in frames
        for f in fs["analog_value"]
        if '"tm ' in f.get("showname")
    ]
    np.testing.assert_allclose([float(t.split()[-1]) for t in torques], states["tm"], atol=1e-3)
    errors = [int(text, 16) for fields in frames for text in wire.shown(fields, "data.status")]
    words = [int(t, 16) for fields in frames for t in wire.shown(fields, "digital_status_word")]
    assert errors == [word & 1 for word in words] == states["alarm"].tolist()
    assert sum(errors) == 5


def test_a_large_fleet_has_several_ids_and_a_client_that_reads_nothing_holds_up_none(monkeypatch):
    monkeypatch.setattr(publish, "_MOST_UNSENT", 100_000)
    names = [f"G{number}" for number in range(101)]
    with (
        Device(config(*names)) as device,
        rw.watch(device.address, rig.machines(*names), publish=0, neighbours=False) as watch,
    ):
        publisher = watch._watching.status.publisher
        publisher._listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        with subscribed(watch, 1, buffer=4096) as (_, full), subscribed(watch, 2) as (client, rest):
            assert [int.from_bytes(frame[18:20]) for frame in (full, rest)] == [100, 1]
            for step in range(60):
                device.send(wire.data(rig.block(step) * 101, step))
                assert int.from_bytes(receive(client)[11:14]) == 20_000 * (step % 50)
            assert (publisher.dropped, publisher.late) == (1, 0)


def test_a_generator_that_is_late_is_absent_and_is_counted(monkeypatch):
    monkeypatch.setattr(publish, "_LONGEST_WAIT", 0.05)
    monkeypatch.setattr(publish, "_NEW_CLOCK", rig.PATIENCE)
    with (
        Device(config("A")) as a,
        Device(config("B")) as b,
        rw.watch([a.address, b.address], rig.machines("A", "B"), publish=0) as watch,
        subscribed(watch) as (client, _),
    ):
        a.send(*samples(5))
        for body in (receive(client)[14:-2] for _ in range(5)):
            assert (body[:2], body[len(body) // 2 :][:2]) == (b"\0\0", b"\x80\0")
        b.send(*samples(5))
        until(lambda: watch._watching.status.overview()["published"]["late_samples"] == 5)


def read_counted(connection):
    size = b"".join(iter(lambda: connection.recv(1), b" "))
    return connection.recv(int(size), socket.MSG_WAITALL)


@pytest.mark.parametrize("scheme", ["", "tcp://"])
def test_syslog_gets_the_start_and_end_of_an_alarm_under_one_id(scheme, tmp_path):
    with ExitStack() as stack:
        kind = socket.SOCK_STREAM if scheme else socket.SOCK_DGRAM
        (receiver := stack.enter_context(socket.socket(type=kind))).bind(("127.0.0.1", 0))
        if scheme:
            receiver.listen()
        receiver.settimeout(rig.PATIENCE)
        device, address = stack.enter_context(Device()), f"127.0.0.1:{receiver.getsockname()[1]}"
        outputs = {"syslog": scheme + address, "alarms": tmp_path / "a.jsonl"}
        stack.enter_context(rw.watch(device.address, rig.machines(), **outputs))
        device.send(b"".join([*samples(50), *samples(50, 55, status=0x4000), *samples(55, 150)]))
        link = stack.enter_context(receiver.accept()[0]) if scheme else None
        sent = [read_counted(link) if link else receiver.recv(9999) for _ in range(2)]
    start, end = (MESSAGE.fullmatch(text).groups() for text in sent)
    host = socket.gethostname().encode()
    assert start[:4] == (b"131", host, b"alarm_start", b"1")
    assert end[:4] == (b"133", host, b"alarm_end", b"2")
    lines = [json.loads(line) for line in outputs["alarms"].read_text().splitlines()]
    assert lines == [json.loads(start[4]), json.loads(end[4])]
    assert [(e["id"], e["severity"]) for e in lines] == [
        (lines[0]["id"], s) for s in ("error", "notice")
    ]


@wire.needs_tshark
def test_tshark_reads_a_condition_as_a_critical_message(tmp_path):
    event = EventLog(["Блок\n1"], len).start("condition", "pole-slip", 0, 10**15, "it slipped")
    file = wire.write_capture(tmp_path / "a.pcap", [wire.udp(message(event, 0), port=514)])
    fields = [f"-esyslog.{name}" for name in ("level", "version", "appname")]
    shown = subprocess.run(["tshark", "-nr", file, "-Tfields", *fields], capture_output=True)
    assert shown.stdout.split() == [b"2", b"1", b"rotorwatch"]


@pytest.mark.parametrize("scheme", ["udp", "tcp"])
def test_a_dead_receiver_loses_no_estimate_and_what_it_missed_is_counted(scheme, tmp_path):
    with socket.socket() as ours, socket.socket(type=socket.SOCK_DGRAM) as deaf, Device() as device:
        # The port is this test's own, but takes neither connections nor others' datagrams.
        ours.bind(("127.0.0.1", 0))
        deaf.bind(("127.0.0.1", 0))
        deaf.connect(deaf.getsockname())
        address = f"{scheme}://127.0.0.1:{(ours if scheme == 'tcp' else deaf).getsockname()[1]}"
        with rw.watch(device.address, rig.machines(), syslog=address, out=tmp_path / "a.csv") as w:
            device.send(b"".join([*samples(5, status=0x4000), *samples(5, 150)]))
            reach(w, 150)
    assert len(pd.read_csv(tmp_path / "a.csv")) == 150
    assert w._watching.status.overview()["lost_lines"][f"syslog {address}"] == 2


def test_a_receiver_that_has_restarted_gets_the_next_event():
    event = EventLog(["G"], len).start("alarm", "data", 0, 10**15, "frozen")
    with socket.create_server(("127.0.0.1", 0)) as server:
        syslog = Syslog(parse_receiver(f"tcp://127.0.0.1:{server.getsockname()[1]}"))
        for sequence in (b"1", b"2"):
            assert syslog.send([event]) is None
            with server.accept()[0] as connection:
                assert MESSAGE.fullmatch(read_counted(connection))[4] == sequence
        syslog.close()


@pytest.mark.parametrize("text", ["", "514", "localhost:0", "localhost:x", "tls://localhost:6514"])
def test_a_bad_receiver_is_refused(text):
    with pytest.raises(rw.InputError, match="write HOST:PORT"):
        parse_receiver(text)
