import errno
import os
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from rotorwatch._base.errors import InputError
from rotorwatch.estimation.block import Block
from rotorwatch.estimation.estimates import VALUE_COLUMNS, Estimates
from rotorwatch.estimation.settings import Settings
from rotorwatch.live.inbox import Latency
from rotorwatch.live.line_file import LineFile
from rotorwatch.live.outputs import Outlet, Outputs
from tests.live.rig import Device, Watch, machines, samples, until


def run(table, *span):
    with Device() as device, Watch(device.address, table=table) as watch:
        device.send(*samples(*span))
        watch.reach(len(range(*span)))
    return watch


def test_a_restart_appends_under_the_one_header(tmp_path):
    table = tmp_path / "a.tsv"
    run(table, 5)
    before = table.read_bytes()
    run(table, 5, 10)
    assert table.read_bytes().startswith(before)
    assert pd.read_csv(table, sep="\t")["omega"].tolist() == pytest.approx([1] * 10, abs=1e-3)


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such locks")
@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_a_second_watcher_on_the_same_table_is_refused_until_the_first_has_ended(tmp_path, name):
    with Device() as device, Watch(device.address, table=tmp_path / name) as watch:
        device.send(*samples(5))
        with pytest.raises(InputError, match="another watcher is writing here"):
            rw.watch(device.address, machines(), out=tmp_path / name, duration=0.1)
        device.send(*samples(5, 10))
        watch.reach(10)
    run(tmp_path / name, 10, 15)
    assert len((pd.read_csv if name == "a.csv" else pd.read_parquet)(tmp_path / name)) == 15


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
@pytest.mark.parametrize("sources", [("own", None), (None, "own"), ("own", "other")])
def test_runs_with_and_without_other_pmus_share_a_table(tmp_path, name, sources):
    for source in sources:
        block = Block(np.zeros(1, np.int32), np.array([10**15]), {}, np.zeros(1, bool))
        codes = np.zeros(1, np.int16), *np.zeros((2, 1), np.int8)
        block.estimates = Estimates(np.ones((len(VALUE_COLUMNS), 1)), *codes)
        block.testimony = source and SimpleNamespace(source=pd.Categorical([source]))
        quiet = {"print_events": print, "print_remark": len, "pace": iter}
        files = {"table": tmp_path / name, "alarm_file": None, "inputs": ()}
        with Outputs(["G"], Settings(), **files, **quiet, with_source=bool(source)) as outputs:
            outputs.write(block)
            outputs.write(block)
    table = (pd.read_csv if name == "a.csv" else pd.read_parquet)(tmp_path / name)
    assert table["score"].tolist() == [1] * 4
    written = table["source"].dropna().tolist()[::2] if "source" in table else []
    assert written == (list(filter(None, sources)) if sources[0] else [])


def test_a_row_that_a_power_cut_left_unfinished_is_kept_and_marked(tmp_path):
    table = tmp_path / "a.csv"
    run(table, 5)
    table.write_bytes(cut := table.read_bytes()[:-160])
    watch = run(table, 5, 10)
    assert table.read_bytes().startswith(cut)
    assert pd.read_csv(table)["alarm"].tolist() == [0] * 4 + [1] + [0] * 5
    assert "cut short" in watch.outputs.recent_remarks[0]


def test_an_older_header_is_kept_until_the_file_is_moved_away(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("a\n")
    with LineFile(path, b"a,b\n", accepts=b"a".__eq__) as file:
        file.append_made(lambda header: [header.upper()])
        path.rename(tmp_path / "old.csv")
        file.append_made(lambda header: [header.upper()])
    assert [(tmp_path / n).read_text() for n in ("old.csv", "a.csv")] == ["a\nA\n", "a,b\nA,B\n"]


def test_a_file_that_is_emptied_in_the_middle_of_a_write_gets_its_header_again(tmp_path):
    def pieces(header):
        yield b"1\n"
        (tmp_path / "a.csv").write_bytes(b"")
        yield memoryview(b"2\n")

    with LineFile(tmp_path / "a.csv", b"head\n") as file:
        file.append_made(pieces)
    assert (tmp_path / "a.csv").read_text() == "head\n2\n"


def test_a_file_that_is_moved_away_is_started_again(tmp_path):
    path = tmp_path / "a.csv"
    with LineFile(path, b"head\n") as file:
        file.append(b"1\n")
        path.rename(tmp_path / "old.csv")
        file.append(b"2\n")
    assert [(tmp_path / n).read_text() for n in ("old.csv", "a.csv")] == ["head\n1\n", "head\n2\n"]


@pytest.mark.parametrize("header", [b"", b"time,omega\n"])
def test_someone_elses_file_is_not_appended_to(tmp_path, header):
    (tmp_path / "a.csv").write_text("time,u\n1,2\n")
    with pytest.raises(InputError, match="choose another name"):
        LineFile(tmp_path / "a.csv", header)
    assert (tmp_path / "a.csv").read_text() == "time,u\n1,2\n"


def test_a_disk_that_fills_in_mid_row_leaves_whole_rows_and_writing_resumes(tmp_path, monkeypatch):
    table, write = tmp_path / "a.csv", os.write

    def write_until_full(descriptor, data):
        if not os.path.samestat(os.fstat(descriptor), table.stat()):
            return write(descriptor, data)
        if left := room - table.stat().st_size:
            return write(descriptor, data[:left])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with Device() as device, Watch(device.address, table=table) as watch:
        device.send(*samples(10))
        until(lambda: table.read_bytes().count(b"\n") == 11)
        before = table.read_bytes()
        room = len(before) + 100
        monkeypatch.setattr(os, "write", write_until_full)
        device.send(*samples(10, 20))
        until(lambda: watch.status.overview()["lost_lines"][str(table)] == 10)
        assert table.read_bytes() == before
        assert f"{table}: cannot write: no space left on device" in watch.status.problems()
        monkeypatch.undo()
        device.send(*samples(20, 30))
        watch.reach(30)
    assert len(pd.read_csv(table).dropna(subset="q_predicted")) == 20
    assert "writing again. 10 lines are lost" in watch.outputs.recent_remarks[-1]


def test_an_output_that_blocks_holds_up_nobody_and_takes_bounded_room():
    written, unblocked = [], threading.Event()

    def write(items):
        written.extend(items)
        unblocked.wait()

    outlet = Outlet("pipe", write, period=0.001, room=10)
    outlet.put(0)
    until(lambda: written)
    for item in range(1, 101):
        outlet.put(item)
    assert (outlet.lost, outlet.problem) == (90, "it is too slow")
    unblocked.set()
    outlet.close()
    assert written == list(range(11))


def test_a_latency_quantile_is_a_close_upper_bound():
    latency = Latency()
    assert latency.quantile(0.99) == 0
    for step in range(1, 1001):
        latency.add(step * 1.3e-5)
    for share in (0.5, 0.99, 1):
        assert share * 0.013 - 1e-12 <= latency.quantile(share) <= 1.2 * share * 0.013
