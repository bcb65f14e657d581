import random
from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from rotorwatch.io.c37118 import frames
from rotorwatch.io.c37118.frames import Command, Splitter, command_frame, encode_frame
from tests.io.c37118 import wire

FRAMES = [wire.data(bytes([step]) * 18, step) for step in range(6)]


def split(*pieces):
    cutter = Splitter()
    return [encode_frame(frame) for piece in pieces for frame in cutter.feed(piece)]


def test_a_command_is_the_standards_own_bytes():
    expected = wire.frame(4, b"\0\2", stream=9)
    assert encode_frame(command_frame(Command.START, 9, wire.SECOND)) == expected


def test_several_frames_in_one_read_and_a_cut_at_every_byte():
    stream = b"".join(FRAMES)
    for cut in range(len(stream) + 1):
        assert split(stream[:cut], stream[cut:]) == FRAMES
    assert split(*(bytes([byte]) for byte in stream)) == FRAMES


def test_one_wrong_byte_anywhere_costs_only_its_frame_and_stalls_nothing():
    for place in range(len(FRAMES[2])):
        for flip in (0x01, 0x80, 0xFF):
            damaged = bytearray(FRAMES[2])
            damaged[place] ^= flip
            cutter = Splitter()
            found = [cutter.feed(piece) for piece in (*FRAMES[:2], bytes(damaged), *FRAMES[3:])]
            assert [len(frames) for frames in found] == [1, 1, 0, 1, 1, 1]
            assert cutter.damaged == 1


@given(st.lists(st.binary(max_size=60), min_size=6, max_size=6), st.sets(st.integers(0, 600)))
def test_garbage_between_frames_loses_none(garbage, cuts):
    stream = b"".join(
        b"\xaa\x01" + junk + frame for junk, frame in zip(garbage, FRAMES, strict=True)
    )
    assert split(*(stream[a:b] for a, b in pairwise([0, *sorted(cuts), None]))) == FRAMES


def test_a_frame_inside_a_familiar_frame_is_only_data():
    outer = [wire.data(bytes(len(FRAMES[0])), 0), wire.data(FRAMES[0], 1)]
    assert split(*(bytes([byte]) for byte in b"".join(outer))) == outer


def test_the_end_of_a_file_frees_frames_behind_a_cut_one():
    long = wire.data(bytes(500), 0)
    cutter = Splitter()
    assert len(cutter.feed(long + long[:20] + FRAMES[0])) == 1
    assert list(map(encode_frame, cutter.finish())) == FRAMES[:1]


def test_imitated_frame_starts_cost_work_in_proportion_to_their_length(monkeypatch):
    checked = []
    holds = frames.checksum_holds
    monkeypatch.setattr(frames, "checksum_holds", lambda d: checked.append(len(d)) or holds(d))
    flood = b"\xaa\x01\xff\xff" * 50_000
    found = split(flood, *FRAMES * 20)
    assert sum(checked) < 100 * len(flood)
    assert found[-6:] == FRAMES


def test_noise_is_not_kept():
    cutter, noise = Splitter(), random.Random(0)
    for _ in range(40):
        cutter.feed(noise.randbytes(50_000))
    assert len(cutter._buffer) <= 65535
    assert len(cutter.feed(FRAMES[0])) == 1
