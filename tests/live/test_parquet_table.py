import shutil

import numpy as np
import pandas as pd
import pytest

from rotorwatch._base.errors import InputError
from rotorwatch.live import parquet_table
from rotorwatch.live.parquet_table import ParquetFolder
from tests.live.rig import Device, Watch, sample, samples


def rows(*span):
    return pd.DataFrame({"time": np.arange(*span, dtype=float)})


def opened(path, remarks=None):
    return ParquetFolder(path, rows(0), [].append if remarks is None else remarks.append)


def stored(path):
    return pd.read_parquet(path)["time"].tolist()


def test_a_watcher_writes_what_it_writes_as_text(tmp_path):
    for name in ("a.csv", "a.parquet"):
        with Device() as device, Watch(device.address, table=tmp_path / name) as watch:
            device.send(*samples(20), sample(20, 0x4000))
            watch.reach(21)
    text, packed = pd.read_csv(tmp_path / "a.csv"), pd.read_parquet(tmp_path / "a.parquet")
    assert list(text) == list(packed)
    assert pd.to_datetime(text["time"]).tolist() == packed["time"].tolist()
    assert text["cause"].iloc[-1] == packed["cause"].iloc[-1]
    numbers = list(packed.select_dtypes("number"))
    np.testing.assert_allclose(text[numbers], packed[numbers], rtol=0, atol=6e-10)


def test_files_roll_over_and_a_restart_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet_table, "_FILE_ROWS", 20)
    for start in (0, 50):
        with opened(tmp_path / "a.parquet") as folder:
            for first in range(start, start + 50, 10):
                folder.append(rows(first, first + 10))
    assert stored(tmp_path / "a.parquet") == list(range(100))
    assert [file.is_file() for file in (tmp_path / "a.parquet").iterdir()] == [True] * 6


@pytest.mark.parametrize("moment", ["in a write", "in a merge", "after a merge", "power cut"])
def test_what_a_kill_leaves_is_put_in_order_by_the_next_run(tmp_path, moment):
    path, left, remarks = tmp_path / "a.parquet", tmp_path / "left.parquet", []
    with opened(path) as folder:
        folder.append(rows(10))
        folder.append(rows(10, 20))
        (pieces,) = shutil.copytree(path, left).iterdir()
    if moment == "after a merge":
        shutil.copytree(path, left, dirs_exist_ok=True)
    elif moment == "power cut":
        (pieces / "000002.parquet").touch()
    else:
        merged = left / f".{pieces.name}.parquet"
        (pieces / ".000002.parquet" if moment == "in a write" else merged).write_bytes(b"PAR1")
        assert stored(left) == list(range(20))
    with opened(left, remarks) as folder:
        folder.append(rows(20, 30))
    assert stored(left) == list(range(30))
    assert len(list(left.iterdir())) == 2
    assert len(remarks) == (moment == "power cut")


def test_a_folder_that_is_moved_away_is_started_again(tmp_path):
    with opened(tmp_path / "a.parquet") as folder:
        folder.append(rows(10))
        (tmp_path / "a.parquet").rename(tmp_path / "old.parquet")
        folder.append(rows(10, 20))
    assert stored(tmp_path / "old.parquet") + stored(tmp_path / "a.parquet") == list(range(20))


@pytest.mark.parametrize(
    "name", ["a.parquet", "a.parquet/mine.parquet", "a.parquet/00000001-20260101T000000Z.parquet"]
)
def test_other_data_is_never_added_to(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    rows(3).assign(other=1).to_parquet(tmp_path / name)
    with pytest.raises(InputError, match="choose another name"):
        opened(tmp_path / "a.parquet")
    assert stored(tmp_path / "a.parquet") == [0, 1, 2]
