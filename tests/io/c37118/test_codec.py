import math
import random
import struct
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from rotorwatch.io.c37118.config import (
    AnalogChannel,
    Config,
    Digital,
    PhasorChannel,
    Station,
    encode_config,
)
from rotorwatch.io.c37118.data_frames import Layout, judge
from rotorwatch.io.c37118.frames import (
    CONFIG_KINDS,
    Frame,
    FrameError,
    FrameType,
    Splitter,
    encode_frame,
)
from rotorwatch.io.c37118.stream import Stream
from tests.io.c37118 import wire

VOLTS = [("VA", 0, 915527)]
EVERY_FORMAT = Config(
    tuple(
        Station(
            f"S{formats}",
            formats,
            (
                PhasorChannel("VA", scale=1.0 if formats & 2 else 5.0),
                PhasorChannel("IA", True, scale=1.0 if formats & 2 else 0.25),
            ),
            (AnalogChannel("MW"),),
            (Digital(tuple(f"bit {bit}" for bit in range(16))),),
            50.0,
            *(bool(formats >> bit & 1) for bit in range(4)),
        )
        for formats in range(16)
    ),
    rate=25,
)
ROW = [0, 133000.0, -3.0, 700.0, 2.5, 49.95, -0.25, -123.0, 0x8001]


def configured(data):
    stream = Stream()
    for frame in Splitter().feed(data):
        stream.configure(frame)
    return stream


def frames_of(kind, config):
    return [encode_frame(Frame(kind, 7, wire.SECOND, 0, b)) for b in encode_config(kind, config)]


def decode(formats, body, **station):
    layout = configured(wire.config([wire.station("A", formats, VOLTS, **station)])).layout
    return layout.decode([body])[0].tolist()


def test_integer_polar_has_an_unsigned_magnitude_and_an_angle_in_ten_thousandths_of_a_radian():
    row = decode(wire.POLAR, struct.pack(">HHhhh", 0, 40000, -20944, -25, 150), hertz=50)
    assert row == pytest.approx([0, 40000 * 9.15527, -2.0944, 49.975, 1.5])


def test_integer_rectangular_is_signed_and_scaled():
    row = decode(0, struct.pack(">Hhhhh", 0, -3000, 4000, 2500, 0))
    assert row == pytest.approx([0, 5000 * 9.15527, math.atan2(4, -3), 62.5, 0])


def test_float_frequency_is_not_a_deviation_and_float_phasors_ignore_the_scale():
    assert decode(15, struct.pack(">Hffff", 0, 1e5, 0.5, 59.75, 0.25)) == [0, 1e5, 0.5, 59.75, 0.25]


@pytest.mark.parametrize(
    ("formats", "body"),
    [
        (15, struct.pack(">Hffff", 0, *[math.nan] * 4)),
        (14, struct.pack(">Hffff", 0, *[math.nan] * 4)),
        (0, b"\0\0" + b"\x80\0" * 4),
        (1, b"\0\0" + b"\x80\0" * 4),
    ],
)
def test_absent_values_are_nan_and_not_refused(formats, body):
    assert np.isnan(decode(formats, body)[1:]).all()


def test_layouts_side_by_side_decode_as_each_does_alone():
    turned = replace(EVERY_FORMAT.stations[3], phasors=(PhasorChannel("VA", angle_offset=0.5),))
    stations = [*EVERY_FORMAT.stations, turned]
    layouts = [Layout(Config(tuple(stations[first::3]), rate=25)) for first in range(3)]
    bodies = [random.Random(0).randbytes(layout.body_size) for layout in layouts]
    alone = [layout.decode([body]) for layout, body in zip(layouts, bodies, strict=True)]
    wide = Layout.side_by_side(layouts)
    np.testing.assert_array_equal(wide.decode([b"".join(bodies)]), np.hstack(alone))
    assert wide.status_columns.tolist() == [columns.status for columns in wide.stations]


def test_half_of_the_integer_range_is_a_real_magnitude():
    assert decode(1, b"\0\0\x80\0" + bytes(6))[1] == pytest.approx(32768 * 9.15527)


@pytest.mark.parametrize(
    ("status", "quality", "invalid"),
    [
        *((word, 0, False) for word in (0, 0x0800, 0x0400, 0x0200, 0x000F, 0x0030, 4 << 6)),
        *((word, 0, True) for word in (0x4000, 0x8000, 0xC000, 0x2000, 0x1000, 5 << 6, 7 << 6)),
        *((0, quality, False) for quality in (0x06, 0x10, 0x70)),
        *((0, quality, True) for quality in (0x07, 0x0B, 0x0F)),
    ],
)
def test_status_and_time_quality_bits(status, quality, invalid):
    layout = configured(wire.config([wire.station("A", 0, VOLTS)])).layout
    rows = layout.decode([struct.pack(">Hhhhh", status, 1, 1, 0, 0)])
    assert [flags.item() for flags in judge(layout, rows, [quality])] == [True, invalid]


def test_a_station_that_a_concentrator_filled_in_has_no_sample():
    layout = configured(wire.config([wire.station(name, 0, VOLTS) for name in "AB"])).layout
    present, invalid = judge(layout, layout.decode([b"\x80\0" * 5 + bytes(10)]), [0x07])
    assert present.tolist() == [[False, True]]
    assert not invalid[0, 1]


@pytest.mark.parametrize("time_base", [1000, 1_000_000, 16_777_215])
def test_stamps_spread_over_the_whole_second_whatever_the_time_base(time_base):
    layout = configured(wire.config([wire.station("A", 0, VOLTS)], 50, 1 << 24 | time_base)).layout
    stream = b"".join(
        wire.frame(0, b"", 5, round(n * time_base / 50), quality=5) for n in range(50)
    )
    times = [frame.microseconds(layout.config.time_base) for frame in Splitter().feed(stream)]
    assert times == list(range(5_000_000, 6_000_000, 20_000))


@wire.needs_tshark
@pytest.mark.parametrize("kind", [FrameType.CONFIG_2, FrameType.CONFIG_3])
def test_tshark_reads_every_number_format_as_it_was_meant(kind, tmp_path):
    (body,) = Layout(EVERY_FORMAT).encode(np.array([ROW * 16]))
    pieces = [*frames_of(kind, EVERY_FORMAT), wire.data(body, 0, edition=2)]
    _, fields = wire.dissect(wire.write_capture(tmp_path / "a.pcap", wire.tcp_packets(pieces)))
    meant = [[133000, math.degrees(-3)], [700, math.degrees(2.5)]] * 16
    np.testing.assert_allclose(wire.shown_phasors(fields), meant, rtol=3e-4)
    rows = configured(pieces[0]).layout.decode([body]).reshape(16, -1)
    ours = rows[:, 1:5].reshape(32, 2) * [1, 180 / math.pi]
    np.testing.assert_allclose(ours, wire.shown_phasors(fields), atol=1e-3)
    np.testing.assert_allclose(rows[:, 5:], [ROW[5:]] * 16, rtol=1e-6)


@pytest.mark.parametrize("kind", CONFIG_KINDS)
def test_a_configuration_survives_each_kind_of_frame(kind):
    decoded = configured(b"".join(frames_of(kind, EVERY_FORMAT))).layout.config
    assert frames_of(kind, decoded) == frames_of(kind, EVERY_FORMAT)
    assert decoded.stations[-1] == EVERY_FORMAT.stations[-1]


def test_frame_3_scales_and_turns_its_channels():
    phasor = PhasorChannel("Spannung Phase B, Feld 12", scale=2.0, angle_offset=0.25, component="B")
    station = Station("Wasserkraftwerk Säckingen", 1, (phasor,), (AnalogChannel("P", 0.5, 10.0),))
    layout = configured(frames_of(FrameType.CONFIG_3, Config((station,), -5))[0]).layout
    assert layout.config.stations == (station,)
    assert layout.config.interval == 5
    row = layout.decode([struct.pack(">H5f", 0, 100, 1, 60, 0, 4)])[0]
    assert row.tolist() == [0, 200, 0.75, 60, 0, 12]


def test_frame_3_in_pieces_and_with_one_lost():
    large = replace(EVERY_FORMAT, stations=EVERY_FORMAT.stations * 40)
    pieces = frames_of(FrameType.CONFIG_3, large)
    assert len(pieces) > 3
    assert not frames_of(FrameType.CONFIG_2, large)
    assert configured(b"".join(pieces)).layout.config == large
    for lost in range(len(pieces) - 1):
        with pytest.raises(FrameError):
            configured(b"".join(pieces[:lost] + pieces[lost + 1 :]))


def test_the_richer_description_stays_until_the_configuration_changes():
    station = Station("A name of more than sixteen bytes", 1, (PhasorChannel("V"),))
    first, other = Config((station,), 30), Config((replace(station, revision=1),), 30)
    history = frames_of(FrameType.CONFIG_3, first) + frames_of(FrameType.CONFIG_2, first)
    history += frames_of(FrameType.CONFIG_1, EVERY_FORMAT)
    assert configured(b"".join(history)).layout.config == first
    changed = configured(b"".join(history + frames_of(FrameType.CONFIG_2, other))).layout.config
    assert changed.stations[0].revision == 1
    assert changed.may_have_cut_names


def test_fuzzed_frames_raise_nothing_foreign():
    chance = random.Random(37118)
    small = replace(EVERY_FORMAT, stations=EVERY_FORMAT.stations[::5])
    outcomes = []
    for _ in range(1500):
        kind = chance.choice(CONFIG_KINDS)
        body = bytearray(encode_config(kind, small)[0])
        for _ in range(chance.randint(1, 6)):
            place = chance.randrange(len(body))
            length = chance.choice([1, 1, 1, 1, 2, 4, 0])
            body[place : place + (length or 30)] = chance.randbytes(length)
        stream = Stream()
        with suppress(FrameError):
            stream.configure(Frame(kind, 1, 0, 0, bytes(body)))
        outcomes.append(layout := stream.layout)
        if layout:
            rows = layout.decode([chance.randbytes(layout.body_size) for _ in range(3)])
            assert judge(layout, rows, [0, 7, 255])[0].shape == (3, len(layout.stations))
    assert 200 < sum(map(bool, outcomes)) < 1300
