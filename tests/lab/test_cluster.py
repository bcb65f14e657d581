"""Sweeps on real `dask scheduler` and `dask worker` processes, on loopback."""

import json
import logging
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress

import pandas as pd
import pytest

import rotorwatch as rw
from tests.estimation.test_own import MINE
from tests.estimation.test_own import STUDY as OWN_STUDY
from tests.lab.studies import CALLS_PER_SCENE, assert_same, callers, order_signal

pytest.importorskip("distributed", reason="the 'cluster' extra is not installed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
PATIENCE = 120  # s


@contextmanager
def dask(folder, *arguments):
    with (folder / "dask.log").open("a") as log:
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        process = subprocess.Popen(command, stdout=log, stderr=log, cwd=folder)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextmanager
def scheduler_in(folder):
    record, deadline = folder / "scheduler.json", time.monotonic() + PATIENCE
    with dask(folder, "scheduler", "--port", "0", "--scheduler-file", record) as process:
        address = None
        while address is None:
            assert process.poll() is None, (folder / "dask.log").read_text()
            assert time.monotonic() < deadline
            with suppress(FileNotFoundError, ValueError):
                address = json.loads(record.read_text())["address"]
            time.sleep(0.05)
        yield process, address


def worker(folder, address, threads):
    options = ["--no-nanny", "--nthreads", str(threads), "--local-directory", folder]
    return dask(folder, "worker", address, *options)


def check_own_filters(folder, address):
    """The workers run in another folder, so the user's filter must travel to them."""
    own = folder / "own"
    own.mkdir()
    (own / "mine.py").write_text(MINE)
    for name in ("echo", "short"):
        (own / f"{name}.toml").write_text(OWN_STUDY.format(filters=f'"mine.py:{name}"'))
    there = rw.sweep(own / "echo.toml", own / "there", scheduler=address)
    assert_same(there, rw.sweep(own / "echo.toml", own / "here", jobs=1))
    with pytest.raises(rw.InputError, match=r"'mine.py:short', in the run of .*500 rows for 501"):
        rw.sweep(own / "short.toml", own / "failed", scheduler=address)


def test_a_cluster_that_loses_a_worker_gives_the_same_numbers(cli, study, undisturbed):
    folder = study.parent
    order_signal(folder, signal.SIGKILL, after_calls=CALLS_PER_SCENE + 2)
    with ExitStack() as stack:
        _, address = stack.enter_context(scheduler_in(folder))
        workers = [stack.enter_context(worker(folder, address, threads)) for threads in (1, 2)]
        result = cli("sweep", study, "--out", folder / "out", "--scheduler", address)
        assert result.code == 0, result.err
        assert {process.poll() for process in workers} == {None, -signal.SIGKILL}
        assert set(callers(folder)) == {process.pid for process in workers}
        assert_same(pd.read_parquet(folder / "out" / "results.parquet"), undisturbed)

        check_own_filters(folder, address)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("rotorwatch.lab.workers.version", lambda name: "0.0.1")
            result = cli("sweep", study, "--out", folder / "other", "--scheduler", address)
        assert result.code == 2
        assert "and this computer 0.0.1" in result.err


def test_a_lost_scheduler_is_named_and_the_sweep_goes_on_without_it(
    study, undisturbed, monkeypatch
):
    folder = study.parent
    with scheduler_in(folder) as (process, address):
        # With no worker, the sweep says that it waits, and that is when the scheduler dies.
        monkeypatch.setattr(logging.getLogger("rotorwatch"), "warning", lambda _: process.kill())
        with pytest.raises(rw.InputError, match=r"was lost\. What was done is kept"):
            rw.sweep(study, folder / "out", scheduler=address)
    assert_same(rw.sweep(study, folder / "out", jobs=1), undisturbed)


def test_a_scheduler_that_does_not_answer_is_named(cli, study, monkeypatch):
    monkeypatch.setattr("rotorwatch.lab.workers._CONNECT_TIMEOUT", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        result = cli("sweep", study, "--out", study.parent / "out", "--scheduler", address)
    assert result.code == 2
    assert f"no Dask scheduler answers at {address}" in result.err
