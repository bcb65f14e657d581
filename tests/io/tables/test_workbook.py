import zipfile

import pandas as pd
import pytest

import rotorwatch as rw
from rotorwatch.io import limits
from tests.io.event import assert_is_event, event, machines, physical


def test_numbers_stored_as_text_with_decimal_commas(tmp_path):
    event().map(lambda cell: str(cell).replace(".", ",")).to_excel(tmp_path / "e.xlsx", index=False)
    assert_is_event(rw.read_recording(tmp_path / "e.xlsx", machines()))


def test_a_table_that_starts_away_from_the_corner(tmp_path):
    event().to_excel(tmp_path / "e.xlsx", startrow=4, startcol=2, index=False)
    assert_is_event(rw.read_recording(tmp_path / "e.xlsx", machines()))


def test_dates_that_lost_their_format_are_still_dates(tmp_path):
    days = (physical().stamps - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    event("G1").assign(time=days).to_excel(tmp_path / "e.xlsx", index=False)
    time = rw.read_recording(tmp_path / "e.xlsx", machines())["time"]
    assert abs(time - physical().stamps).max() < pd.Timedelta(microseconds=20)


def test_the_sheet_of_channels_is_chosen_and_the_others_are_named(tmp_path):
    with pd.ExcelWriter(tmp_path / "e.xlsx") as book:
        pd.DataFrame({"item": [1, 2], "cost": [3, 4]}).to_excel(book, sheet_name="Costs")
        event().to_excel(book, sheet_name="PMU", index=False)
    recording = rw.read_recording(tmp_path / "e.xlsx", machines())
    assert_is_event(recording)
    assert "Read the sheet 'PMU' and not 'Costs'" in recording.attrs["remarks"][0].text


def test_a_bad_cell_is_named_by_sheet_and_row(tmp_path):
    frame = event().astype({"q": object})
    frame.loc[10, "q"] = "tripped"
    frame.to_excel(tmp_path / "e.xlsx", index=False)
    with pytest.raises(rw.InputError, match="sheet 'Sheet1': row 12, column 'q': 'tripped'"):
        rw.read_recording(tmp_path / "e.xlsx", machines())


def test_a_workbook_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    event().to_excel(tmp_path / "e.xlsx")
    monkeypatch.setattr(limits, "LARGEST_UNPACKED_WORKBOOK", 10_000)
    with pytest.raises(rw.InputError, match="past the limits for a workbook"):
        rw.read_recording(tmp_path / "e.xlsx", machines())


def test_another_zip_archive_and_an_old_workbook_are_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "e.zip", "w") as archive:
        archive.writestr("event.csv", "time")
    (tmp_path / "e.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(100))
    for name, words in (("e.zip", "Unpack it"), ("e.xls", "Save it as plain XLSX or CSV")):
        with pytest.raises(rw.InputError, match=words):
            rw.read_recording(tmp_path / name, machines())
