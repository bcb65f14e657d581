import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from rotorwatch.io.tables import delimited
from tests.io.event import event, machines, physical

STAMPS = physical().stamps
SECONDS = physical().time


def read_time(folder, time, name="time", **changes):
    frame = event("G1").assign(time=time).rename(columns={"time": name})
    frame.to_csv(folder / "e.csv", index=False)
    return rw.read_recording(folder / "e.csv", machines("G1", **changes))["time"]


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.%f",
        "%Y/%m/%d %H:%M:%S.%f",
        "%m/%d/%y %H:%M:%S.%f",
        "%d/%m/%Y %H:%M:%S.%f",
        "%d.%m.%Y %H:%M:%S,%f",
        "%m/%d/%Y %I:%M:%S.%f %p",
        "%d-%b-%y %H:%M:%S.%f",
        "%a, %B %d, %Y %H:%M:%S.%f",
        "%Y%m%d %H:%M:%S:%f",
    ],
)
def test_dates_are_read_as_people_write_them(form, tmp_path):
    assert list(read_time(tmp_path, STAMPS.strftime(form))) == list(STAMPS)


def test_midnight_may_be_the_date_alone(tmp_path):
    written = [t.removesuffix(" 00:00:00.000000") for t in STAMPS.strftime("%d/%m/%Y %H:%M:%S.%f")]
    assert "22/03/2024" in written
    assert list(read_time(tmp_path, written)) == list(STAMPS)


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%S.%f%z", "%d.%m.%Y %H:%M:%S.%f %z"])
def test_a_change_of_summer_time_is_no_jump(form, tmp_path):
    instants = (STAMPS + (pd.Timestamp("2024-10-27 00:59:59") - STAMPS[0])).tz_localize("UTC")
    written = instants.tz_convert("Europe/Oslo").strftime(form)
    assert list(read_time(tmp_path, written)) == list(instants)


def test_the_order_of_day_and_month_is_remarked_on_and_can_be_set():
    frame = event("G1").assign(time=[f"01/02/2024 10:00:{second:09.6f}" for second in SECONDS])
    guessed = rw.read_recording(frame, machines("G1"))
    assert guessed["time"][0] == pd.Timestamp("2024-01-02 10:00")
    assert "read as month/day" in guessed.attrs["remarks"][0].text
    stated = machines("G1", channels={"time": {"column": "time", "unit": "dd/mm/yyyy"}})
    assert rw.read_recording(frame, stated)["time"][0] == pd.Timestamp("2024-02-01 10:00")


@pytest.mark.parametrize("form", ["%H:%M:%S.%f", "%M:%S.%f"])
def test_a_clock_with_no_date_counts_on_past_midnight(form, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 2048)
    time = read_time(tmp_path, STAMPS.strftime(form))
    np.testing.assert_allclose(time - time[0], SECONDS, atol=1e-6)


@pytest.mark.parametrize("per_second", [1, 1e3, 1e6, 1e9])
def test_counts_from_1970_become_seconds(per_second, tmp_path):
    time = read_time(tmp_path, (1.7e9 + SECONDS) * per_second)
    np.testing.assert_allclose(time - 1.7e9, SECONDS, atol=1e-6)


def test_milliseconds_need_their_unit(tmp_path):
    np.testing.assert_allclose(read_time(tmp_path, SECONDS * 1e3, "time [ms]"), SECONDS)
    with pytest.raises(rw.InputError, match='column = "time", unit = "UNIT"'):
        read_time(tmp_path, SECONDS * 1e3)


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S", "%m/%d/%Y %H:%M"])
def test_a_spreadsheet_that_dropped_the_milliseconds_is_named(form, tmp_path):
    with pytest.raises(rw.InputError, match=r"rows share each timestamp.*spreadsheet"):
        read_time(tmp_path, STAMPS.strftime(form))


def test_time_that_runs_backwards_between_two_chunks_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 512)
    for row in range(40, 48):
        time = np.where(np.arange(len(SECONDS)) >= row, SECONDS - 0.5, SECONDS)
        with pytest.raises(rw.InputError, match=f"line {row + 2}: time runs backwards"):
            read_time(tmp_path, time)


def test_timestamps_bunched_at_the_start_of_each_second_are_refused(tmp_path):
    second, frame = np.divmod(np.arange(len(SECONDS)), 30)
    bunched = second + frame / 30 * 1e6 / 16_777_215
    with pytest.raises(rw.InputError, match="bunched"):
        read_time(tmp_path, bunched)


def test_a_clock_that_was_not_set_is_remarked_on():
    frame = event("G1").assign(time=pd.to_datetime(SECONDS, unit="s"))
    remarks = rw.read_recording(frame, machines("G1")).attrs["remarks"]
    assert any("1970" in text and "clock" in text for _, text in remarks)


def test_one_sample_filed_under_1970_is_named(tmp_path):
    written = list(STAMPS.strftime("%Y-%m-%d %H:%M:%S.%f"))
    written[30] = "1970-01-01 00:00:00.000"
    with pytest.raises(rw.InputError, match=r"line 32: time runs backwards.* to 1970"):
        read_time(tmp_path, written)
