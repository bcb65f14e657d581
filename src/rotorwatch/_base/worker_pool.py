"""Threads that are kept between calls, so that even a few milliseconds of work can be shared."""

import ctypes
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")


class WorkerPool:
    """Helpers of one calling thread."""

    def __init__(self, helpers: int) -> None:
        self._helpers, self._native_ids = helpers, list[int]()
        self._pool = ThreadPoolExecutor(helpers, initializer=self._enrol)
        is_steerable = hasattr(os, "sched_setaffinity")
        self._core_now = getattr(ctypes.PyDLL(None), "sched_getcpu", None) if is_steerable else None

    def share(self, work: Callable[[Job], Result], jobs: Iterable[Job]) -> list[Result]:
        """Work on this thread too, and wait for no helper that has not begun."""
        left = deque(jobs)

        def drain() -> list[Result]:
            done = []
            with suppress(IndexError):
                while True:
                    done.append(work(left.popleft()))
            return done

        with self._on_other_cores():
            others = [self._pool.submit(drain) for _ in range(self._helpers)]
            return drain() + [
                one for other in others if not other.cancel() for one in other.result()
            ]

    def _enrol(self) -> None:
        self._native_ids.append(threading.get_native_id())

    @contextmanager
    def _on_other_cores(self) -> Iterator[None]:
        """Keep the caller and its helpers apart.

        On a busy computer, Linux wakes a thread on the waker's core even if another is idle.
        """
        if not self._core_now:
            yield
            return
        cores, own = os.sched_getaffinity(0), {self._core_now()}
        with suppress(OSError, ValueError):
            for helper in self._native_ids:
                os.sched_setaffinity(helper, cores - own)
            if self._native_ids:  # or the first helper would be born on the caller's core
                os.sched_setaffinity(0, own)
        try:
            yield
        finally:
            with suppress(OSError):
                os.sched_setaffinity(0, cores)
