import numpy as np
import pytest

import rotorwatch as rw
from tests.io.event import RATE, assert_is_event, event, machines, physical

SOC = 1_711_065_599


def split(base, flags=0):
    frame = event("G1")
    second, number = np.divmod(np.arange(len(frame)), RATE)
    count = number / RATE if base == 1 else np.rint(number / RATE * base) + flags
    return frame.drop(columns="time").assign(SOC=SOC + second, FRACSEC=count)


@pytest.mark.parametrize(
    ("base", "flags"), [(1, 0), (RATE, 0), (720, 0), (10**6, 0), (2**24 - 1, 0), (10**6, 5 << 24)]
)
def test_fracsec_is_read_in_any_time_base(base, flags):
    recording = rw.read_recording(split(base, flags), machines("G1"))
    np.testing.assert_allclose(recording["time"] - SOC, event("G1")["time"], atol=2e-6)


def test_frames_lost_as_the_second_turns_do_not_change_the_base():
    lost = [RATE - 2, RATE - 1, RATE]
    recording = rw.read_recording(split(10**6).drop(index=lost), machines("G1"))
    np.testing.assert_allclose(recording["time"] - SOC, event("G1")["time"].drop(lost), atol=2e-6)


@pytest.mark.parametrize("precision", ["s", "us"])
def test_milliseconds_beside_a_date_count_once(precision):
    stamps = physical().stamps
    frame = event("G1").drop(columns="time")
    frame = frame.assign(ms=stamps.microsecond // 1000, Timestamp=stamps.floor(precision))
    assert_is_event(rw.read_recording(frame, machines("G1")), "G1")


def test_a_base_that_the_rows_do_not_show_is_not_guessed():
    with pytest.raises(rw.InputError, match="TIME_BASE"):
        rw.read_recording(split(10**6)[:20], machines("G1"))


def test_a_count_that_runs_past_the_second_is_refused():
    frame = split(1).drop(columns="FRACSEC").assign(ms=event("G1")["time"] * 1000)
    with pytest.raises(rw.InputError, match="row 62, column 'ms': this is no fraction"):
        rw.read_recording(frame, machines("G1"))
