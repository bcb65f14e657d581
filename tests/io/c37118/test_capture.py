import random
import struct

import dpkt
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from rotorwatch._base.errors import InputError
from rotorwatch.io.c37118 import capture
from rotorwatch.io.c37118.capture import is_capture, open_capture
from tests.io.c37118 import wire
from tests.support import SHARED, needs_shared

CONFIG = wire.config([wire.station("A", 15, [("V1", 0, 0)])])


def sample(step, **envelope):
    return wire.data(struct.pack(">H4f", 0, 1000 + step, 0.5, 60, 0), step, **envelope)


FRAMES = [CONFIG, *map(sample, range(10))]
VOLTS = list(range(1000, 1010))


def read(path):
    table = open_capture(path)
    chunks = table.read([column.name for column in table.columns])
    frames = [pa.table(dict(chunk.columns)).to_pandas() for chunk in chunks]
    return pd.concat(frames, ignore_index=True), table


def volts(path):
    return read(path)[0]["A:V1 magnitude"].tolist()


def raw(tmp_path, frames):
    (tmp_path / "a.bin").write_bytes(b"".join(frames))
    return tmp_path / "a.bin"


@needs_shared
@wire.needs_tshark
@pytest.mark.parametrize("name", ["1PMU_TCP", "1PMU_UDP", "2PMUsInSync_TCP"])
def test_every_data_frame_of_a_real_capture_has_the_values_tshark_gives(name):
    path = SHARED / "formats" / "c37118" / f"C37.118_{name}.pcap"
    rows, table = read(path)
    assert not table.remarks
    streams, station_names = {}, {}
    for fields in wire.dissect(path):
        (stream_id,) = wire.shown(fields, "idcode_stream_source")
        if wire.shown(fields, "frtype") == ["0x0000"]:
            streams.setdefault(stream_id, []).append(fields)
        elif "conf.timebase" in fields:
            (label,) = [text for text in wire.shown(fields, "") if text.startswith("Station #")]
            station_names[stream_id] = label.split('"')[1].strip(), fields["conf.timebase"][0]
    assert len(streams) == int(name[0])
    for stream_id, frames in streams.items():
        station, time_base = station_names[stream_id]
        ours = rows[rows[f"{station}:is present"] > 0]
        assert len(ours) == len(frames) > 200
        mine = ours.filter(regex=f"^{station}:").rename(columns=lambda c: c.partition(":")[2])
        phasors = np.array([wire.shown_phasors(fields) for fields in frames])
        np.testing.assert_allclose(mine.filter(like="magnitude"), phasors[..., 0], 0, 5.1e-4)
        np.testing.assert_allclose(
            np.degrees(mine.filter(like="angle")), phasors[..., 1], 0, 5.1e-4
        )
        theirs = [wire.shown_frequencies(fields)[0] for fields in frames]
        np.testing.assert_allclose(mine["frequency"], theirs, 0, 1e-9)
        theirs = [float(wire.shown(fields, "rate_change_frequency")[0]) for fields in frames]
        np.testing.assert_allclose(mine["rocof"], theirs, 0, 1e-6)
        assert mine["status"].tolist() == [
            int(fields["data.status"][0].get("unmaskedvalue"), 16) for fields in frames
        ]
        assert mine.filter(like="digital").to_numpy().tolist() == [
            [int(field.get("value"), 16) for field in fields.get("digital_status_word", [])]
            for fields in frames
        ]
        assert ours["time"].dt.as_unit("us").astype("int64").tolist() == [
            int(fields["soc"][0].get("value"), 16) * 10**6
            + round(int(wire.shown(fields, "fracsec_raw")[0]) * 1e6 / int(time_base.get("show")))
            for fields in frames
        ]


@pytest.mark.parametrize("suffix", [".pcap", ".pcapng"])
@pytest.mark.parametrize(
    ("link", "wrap"),
    [
        (1, lambda ip: dpkt.ethernet.Ethernet(data=ip)),
        (1, lambda ip: bytes(12) + b"\x81\0\0\5\x08\0" + bytes(ip)),
        (0, lambda ip: b"\2\0\0\0" + bytes(ip)),
        (101, bytes),
        (101, lambda ip: struct.pack(">IHBB32x", 6 << 28, len(ip.data), 6, 64) + bytes(ip.data)),
        (113, lambda ip: dpkt.sll.SLL(data=ip)),
    ],
)
def test_containers_and_links(tmp_path, suffix, link, wrap):
    path = wire.write_capture(tmp_path / f"a{suffix}", wire.tcp_packets(FRAMES), link, wrap)
    assert is_capture(path.read_bytes()[:64])
    assert volts(path) == VOLTS


def test_tcp_segments_that_are_repeated_reordered_and_cut_across_frames(tmp_path):
    stream = b"".join(FRAMES)
    pieces = [stream[start : start + 23] for start in range(0, len(stream), 23)]
    packets = wire.tcp_packets(pieces, sequence=2**32 - 100)
    packets[4], packets[7] = packets[7], packets[4]
    packets.insert(9, packets[2])
    assert volts(wire.write_capture(tmp_path / "a.pcap", packets)) == VOLTS


def test_a_segment_that_the_capture_missed_costs_only_its_frame(tmp_path):
    packets = wire.tcp_packets(FRAMES)
    del packets[4]
    assert volts(wire.write_capture(tmp_path / "a.pcap", packets)) == VOLTS[:3] + VOLTS[4:]


def test_configuration_by_tcp_and_data_in_fragmented_udp(tmp_path):
    packets = wire.tcp_packets([CONFIG])
    for number, frame in enumerate(FRAMES[1:]):
        datagram = bytes(wire.udp(frame).data)
        packets.append(wire.ip(datagram[16:], 17, id=number, offset=2))
        packets.append(wire.ip(datagram[:16], 17, id=number, mf=1))
    assert volts(wire.write_capture(tmp_path / "a.pcap", packets)) == VOLTS


def test_streams_share_rows_by_time_across_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(capture, "_BLOCK_FRAMES", 3)
    monkeypatch.setattr(capture, "CHUNK_CELLS", 40)
    other = [wire.config([wire.station("B", 15, [("V1", 0, 0)])], stream=8)]
    other += [sample(step, stream=8) for step in range(5, 15)]
    rows, _ = read(raw(tmp_path, other + FRAMES))
    np.testing.assert_array_equal(rows["A:V1 magnitude"], VOLTS + [np.nan] * 5)
    np.testing.assert_array_equal(rows["B:V1 magnitude"], [np.nan] * 5 + list(range(1005, 1015)))
    assert rows["B:is present"].tolist() == [0] * 5 + [1] * 10


def test_a_change_of_configuration_adds_its_columns(tmp_path):
    wider = wire.config([wire.station("A", 15, [("V1", 0, 0)], ["MW"], revision=1)])
    last = wire.data(struct.pack(">H5f", 0, 1010, 0.5, 60, 0, 80), 10)
    rows, _ = read(raw(tmp_path, [*FRAMES, wider, last]))
    assert rows["A:V1 magnitude"].tolist() == [*VOLTS, 1010]
    assert rows["A:MW"].dropna().to_dict() == {10: 80}


def test_a_stream_file_that_starts_and_ends_in_mid_frame(tmp_path):
    path = raw(tmp_path, [sample(0)[5:], sample(0), *FRAMES, sample(10)[:-3]])
    assert is_capture(path.read_bytes())
    rows, table = read(path)
    assert rows["A:V1 magnitude"].tolist() == VOLTS
    assert [remark[-2] for remark in table.remarks] == ["2", "1"]


def test_a_bad_clock_files_nothing_under_1970(tmp_path):
    unset = [sample(step, second=3) for step in range(5)]
    rows, table = read(raw(tmp_path, [CONFIG, *unset, *FRAMES[1:]]))
    assert set(rows["time"].dt.year) == {2023}
    assert "clock was not set" in table.remarks[0]
    rows, _ = read(raw(tmp_path, [CONFIG, *unset]))
    assert rows["time"].tolist() == [3, 3.02, 3.04, 3.06, 3.08]


def test_a_capture_cut_short_gives_what_it_has(tmp_path):
    path = wire.write_capture(tmp_path / "a.pcapng", wire.tcp_packets(FRAMES))
    path.write_bytes(path.read_bytes()[:-30])
    rows, table = read(path)
    assert len(rows) == 9
    assert table.remarks == ["The capture is cut short or damaged after packet 10."]


@pytest.mark.parametrize(
    ("pieces", "cause"),
    [(FRAMES[1:], "no configuration frame describes its 10"), ([b"GET /"], "no C37.118 data")],
)
def test_a_capture_with_nothing_to_read_says_why(tmp_path, pieces, cause):
    with pytest.raises(InputError, match=cause):
        open_capture(wire.write_capture(tmp_path / "a.pcap", wire.tcp_packets(pieces)))


def test_text_is_no_capture():
    assert not is_capture("time,u,phi,ª1\n0,1,2,3\n".encode("cp1252") * 100)


@pytest.mark.parametrize("suffix", [".pcap", ".pcapng"])
def test_fuzzed_captures_raise_nothing_foreign(tmp_path, suffix):
    packets = [*wire.tcp_packets(FRAMES[:6]), *map(wire.udp, FRAMES[6:])]
    path = wire.write_capture(tmp_path / f"a{suffix}", packets)
    clean, chance, readable = path.read_bytes(), random.Random(4712), 0
    for _ in range(300):
        damaged = bytearray(clean)
        for _ in range(chance.randint(1, 12)):
            damaged[chance.randrange(len(damaged))] = chance.choice([0, 255, chance.randrange(256)])
        path.write_bytes(damaged)
        try:
            assert set(volts(path)) <= set(VOLTS)
            readable += 1
        except InputError:
            pass
    assert readable > 50
