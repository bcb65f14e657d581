import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest

import rotorwatch as rw
from rotorwatch.io import writer
from tests.io.event import CHANNELS, event, machines, physical

SUFFIXES = [".csv", ".tsv", ".csv.gz", ".parquet", ".xlsx"]
NAMES = ["1", "007", "1.50", "NA", "=1+1", "+G", "-2", "@G", "<script>", 'a,"b";c', "Süd 号"]
OTHER_READERS = {".parquet": pd.read_parquet, ".xlsx": pd.read_excel}


def named(name):
    return {name: machines()["G1"].model_copy(update={"name": name})}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_another_reader_gets_every_chunk_back(suffix, tmp_path):
    frame, path = event().astype({"generator": "category"}), tmp_path / f"e{suffix}"
    frame.loc[3, "p"] = np.nan
    with writer.table_writer(path) as write:
        write(frame[:100])
        write(frame[100:])
    read = OTHER_READERS.get(
        suffix, lambda p: pd.read_csv(p, sep="\t" if suffix == ".tsv" else ",")
    )
    back = read(path)
    np.testing.assert_allclose(back[["time", *CHANNELS]], frame[["time", *CHANNELS]], rtol=1e-12)
    assert list(back["generator"]) == list(frame["generator"])


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("zone", [None, "UTC"])
def test_timestamps_keep_their_form_and_nanoseconds(suffix, zone, tmp_path):
    stamps = (physical().stamps.as_unit("ns") + pd.Timedelta(1)).tz_localize(zone)
    writer.write_table(event("G1").assign(time=stamps), tmp_path / f"e{suffix}")
    assert list(rw.read_recording(tmp_path / f"e{suffix}", machines())["time"]) == list(stamps)


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".xlsx"])
@pytest.mark.parametrize("name", NAMES)
def test_a_name_comes_back_as_it_was(suffix, name, tmp_path):
    writer.write_table(event("G1")[:3].assign(generator=name), tmp_path / f"e{suffix}")
    assert set(rw.read_recording(tmp_path / f"e{suffix}", named(name))["generator"]) == {name}


def test_a_spreadsheet_runs_no_name_as_a_formula(tmp_path):
    frame = pd.DataFrame({"generator": ["=1+1", "+A1", "-A1", "@SUM(1)"], "=2+2": -1.5})
    writer.write_table(frame, tmp_path / "e.csv")
    writer.write_table(frame, tmp_path / "e.xlsx")
    header, *rows = csv.reader((tmp_path / "e.csv").read_text().splitlines())
    assert header[1] == "'=2+2"
    assert rows == [[f"'{name}", "-1.5"] for name in frame["generator"]]
    sheet = openpyxl.load_workbook(tmp_path / "e.xlsx").active
    assert [(cell.value, cell.data_type) for cell in (sheet["B1"], sheet["A2"])] == [
        ("=2+2", "s"),
        ("=1+1", "s"),
    ]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_failure_leaves_the_old_file_and_nothing_else(suffix, tmp_path):
    path = tmp_path / f"e{suffix}"
    path.write_text("earlier")
    with pytest.raises(KeyboardInterrupt), writer.table_writer(path) as write:
        write(event())
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "earlier"


def test_what_cannot_be_written_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "MOST_SHEET_ROWS", 100)
    for name, words in (("e.xlsx", "at most 100 rows"), ("e.mat", "cannot write this kind")):
        with pytest.raises(rw.InputError, match=words):
            writer.write_table(event(), tmp_path / name)
    assert not list(tmp_path.iterdir())
