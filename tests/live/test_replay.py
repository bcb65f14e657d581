"""The server, as a plain client and as tshark see it, and the round trip through a watcher."""

import math
import socket
import struct
import time

import numpy as np
import pandas as pd
import pytest

from rotorwatch._base.errors import InputError
from rotorwatch.api import estimate
from rotorwatch.channels.recordings import read_recording
from rotorwatch.io.machines import read_machines
from rotorwatch.live.replay import Playback
from rotorwatch.models.parameters import Machines
from rotorwatch.network.pmu import measure
from tests.io.c37118 import wire
from tests.live import rig
from tests.live.rig import Watch, replaying
from tests.support import SHARED, needs_shared, reference_machines, reference_trace

KNOWN = reference_machines("wscc9")
RATED = Machines(machine.model_copy(update={"kv": rig.KV}) for machine in KNOWN.values())


def request(command, stream=1):
    return wire.frame(4, command.to_bytes(2), stream=stream)


def receive(client):
    head = client.recv(4, socket.MSG_WAITALL)
    return head and head + client.recv(int.from_bytes(head[2:]) - 4, socket.MSG_WAITALL)


def connect(port):
    client = socket.socket()
    client.connect(("127.0.0.1", port))
    return client


def everything(port, *commands):
    with connect(port) as client:
        client.sendall(b"".join(map(request, commands)))
        return list(iter(lambda: receive(client), b""))


def fleet_of(names, rows=3):
    one = rig.attacked_recording().query("generator == 'G2'").head(rows)
    recording = pd.concat([one.assign(generator=name) for name in names], ignore_index=True)
    return recording, rig.machines(*names)


def round_trip(recording, known, tmp_path, filter="guard", udp=False):
    table = tmp_path / "live.csv"
    with replaying(recording, known, udp=udp, speed=20 if udp else math.inf) as port:
        address = f"{'udp' if udp else 'tcp'}://127.0.0.1:{port}"
        with Watch(address, known=known, table=table, filter=filter) as watch:
            watch.reach(len(recording))
    return pd.read_csv(table, parse_dates=["time"])


def assert_same(live, recording, known, filter="guard"):
    """Frames hold seven digits."""
    batch = estimate(recording, known, filter).states
    assert list(live) == list(batch)
    live, batch = (
        table.astype({"generator": str}).sort_values(["generator", "time"]).reset_index(drop=True)
        for table in (live, batch)
    )
    assert live["generator"].tolist() == batch["generator"].tolist()
    words = ["cause", "mode", "disturbance"]
    for column in words:
        assert list(map(str, live[column])) == list(map(str, batch[column]))
    elapsed = [table["time"] - table["time"].min() for table in (live, batch)]
    seconds = [t.dt.total_seconds() if t.dtype.kind == "m" else t for t in elapsed]
    np.testing.assert_allclose(*seconds, rtol=0, atol=1.1e-6)
    # A statistic divides the wire's single-precision rounding by the noise, which magnifies it.
    statistics = batch.columns.intersection(["score", "chi2"])
    np.testing.assert_allclose(live[statistics], batch[statistics], rtol=0.03, atol=1e-2)
    numbers = batch.columns.drop(["time", "generator", *words, *statistics])
    np.testing.assert_allclose(live[numbers], batch[numbers], rtol=1e-5, atol=2e-5)


@pytest.mark.parametrize(
    ("known", "filter", "udp"),
    [(KNOWN, "guard", False), (RATED, "guard", True), (RATED, "rckf", False)],
    ids=["no kv", "udp", "rckf"],
)
def test_replay_and_watch_give_what_estimate_gives(known, filter, udp, tmp_path):
    recording = rig.attacked_recording()
    if filter == "rckf":
        recording = measure(reference_trace("wscc9").query("time < 6"), known)
    live = round_trip(recording, known, tmp_path, filter, udp)
    assert_same(live, recording, known, filter)
    assert filter == "rckf" or live["alarm"].sum() > 80


def test_optional_channels_lost_values_lost_frames_and_invalid_rows_survive(tmp_path):
    channels = ("delta", "omega", "tm", "ef", "frequency")
    recording = measure(reference_trace("wscc9").query("time < 8"), KNOWN, channels=channels)
    chance = np.random.default_rng(0)
    for channel in ("u", "phi", "p", "q", *channels):
        recording.loc[chance.random(len(recording)) < 0.03, channel] = np.nan
    recording["invalid"] = recording["time"].between(3, 3.1).astype(np.int8)
    recording.loc[recording["invalid"] == 1, ["u", "phi", "p", "q", *channels]] = np.nan
    kept = (chance.random(len(recording)) > 0.05) & ~recording["time"].between(5, 6.5)
    recording = recording[kept]
    assert_same(round_trip(recording, KNOWN, tmp_path), recording, KNOWN)


@needs_shared
def test_a_field_recording_gives_the_same_live(tmp_path):
    known = read_machines(SHARED / "field" / "isone-case3.toml")
    recording = read_recording(SHARED / "field" / "isone-case3.csv", known)
    assert_same(round_trip(recording, known, tmp_path), recording, known)


def test_a_dated_recording_keeps_its_dates(tmp_path):
    recording, known = fleet_of(["G"])
    recording["time"] = pd.to_datetime(recording["time"], unit="s", origin="2021-03-04", utc=True)
    assert round_trip(recording, known, tmp_path)["time"].tolist() == recording["time"].tolist()


@pytest.mark.parametrize(
    "names",
    [
        [f"Wasserkraftwerk Säckingen {n}" for n in (1, 2)],
        [f"G{n}" for n in range(700)],
        ["G 1", "g1", 'a,"b"', "7"],
    ],
    ids=["long names", "too many for frame 2", "odd names"],
)
def test_each_generator_finds_its_own_station(names, tmp_path):
    recording, known = fleet_of(names)
    recording["phi"] += np.repeat(np.linspace(0, 1, len(names)), 3)
    assert_same(round_trip(recording, known, tmp_path), recording, known)


@wire.needs_tshark
@pytest.mark.parametrize("description", [rig.SEND_CONFIG_2, rig.SEND_CONFIG_3])
def test_tshark_accepts_each_kind_of_frame(description, tmp_path):
    recording = rig.attacked_recording().query("time < 0.2")
    asked = rig.SEND_HEADER, rig.SEND_CONFIG_1, description, rig.START
    with replaying(recording, RATED) as port:
        sent = everything(port, *asked)
    frames = wire.dissect(wire.write_capture(tmp_path / "a.pcap", wire.tcp_packets(sent)))
    kinds = [int(wire.shown(fields, "frtype")[0], 16) for fields in frames]
    assert kinds == [1, 2, 3 if description == rig.SEND_CONFIG_2 else 5] + [0] * 10
    assert all(wire.shown(fields, "checksum.status") == ["1"] for fields in frames)
    assert not any("_ws.expert" in fields for fields in frames)
    shown = np.array([wire.shown_phasors(fields) for fields in frames[3:]]).reshape(30, 2, 2)
    voltage, current = (shown[..., 0] * np.exp(1j * np.radians(shown[..., 1]))).T
    rows = recording.sort_values(["time", "generator"])
    np.testing.assert_allclose(voltage / rig.VOLTS, rows.u * np.exp(1j * rows.phi), atol=2e-5)
    np.testing.assert_allclose(3e-8 * voltage * current.conj(), rows.p + 1j * rows.q, atol=5e-5)


def test_a_saved_stream_is_a_recording(tmp_path):
    recording = rig.attacked_recording()
    with replaying(recording, RATED) as port:
        (tmp_path / "a.bin").write_bytes(b"".join(everything(port, rig.SEND_CONFIG_2, rig.START)))
    assert_same(estimate(tmp_path / "a.bin", RATED).states, recording, RATED)


def test_data_flows_only_between_start_and_stop_for_the_right_id_and_no_faster_than_asked():
    with replaying(*fleet_of(["G"], 300), speed=2, stream_id=7) as port, connect(port) as client:

        def frames_before_a_header(*requests):
            client.sendall(b"".join(requests) + request(rig.SEND_HEADER, 7))
            return sum(1 for _ in iter(lambda: receive(client)[1] >> 4, 1))

        assert frames_before_a_header(b"noise", request(rig.START, 8), request(99, 7)) == 0
        time.sleep(0.05)
        began = time.monotonic()
        assert frames_before_a_header(request(rig.START, 7)) == 0
        assert {receive(client)[4:6] for _ in range(21)} == {b"\0\7"}
        assert time.monotonic() - began >= 0.2
        frames_before_a_header(request(rig.STOP, 7))
        time.sleep(0.05)
        assert frames_before_a_header() == 0


def test_time_goes_on_rising_through_a_loop():
    with replaying(*fleet_of(["G"]), loop=True) as port, connect(port) as client:
        client.sendall(request(rig.START))
        stamps = [struct.unpack_from(">II", receive(client), 6) for _ in range(9)]
    assert stamps == sorted(set(stamps))


def test_more_generators_than_a_frame_holds_are_refused():
    recording, known = fleet_of(["G"], 1)
    names = [f"G{number}" for number in range(2000)]
    recording = recording.loc[[0] * len(names)].assign(generator=names)
    with pytest.raises(InputError, match="a frame holds 1,927 generators"):
        Playback(recording, dict.fromkeys(names, known["G"]), "a.csv")
