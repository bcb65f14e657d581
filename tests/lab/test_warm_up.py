import subprocess
import sys

import pytest

from rotorwatch._base.compiled import compile_listeners
from rotorwatch.lab import warm_up


@pytest.fixture
def started(monkeypatch):
    """Record the second processes, as on a computer with two cores."""
    processes, start = [], warm_up._start_compiler
    monkeypatch.setattr(warm_up, "usable_cores", lambda: 2)
    monkeypatch.setattr(
        warm_up, "_start_compiler", lambda: processes.append(start()) or processes[-1]
    )
    return processes


def begin_compiling():
    compile_listeners[0]()


def test_one_process_starts_and_only_when_something_is_compiled(started):
    with warm_up.guard_compiling_meanwhile():
        assert not started
        begin_compiling()
        begin_compiling()
    assert [process.returncode for process in started] == [0]


def test_an_interrupt_ends_the_second_process(monkeypatch):
    slow = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    monkeypatch.setattr(warm_up, "usable_cores", lambda: 2)
    monkeypatch.setattr(warm_up, "_start_compiler", lambda: slow)
    with pytest.raises(KeyboardInterrupt), warm_up.guard_compiling_meanwhile():
        begin_compiling()
        raise KeyboardInterrupt
    assert slow.returncode < 0
