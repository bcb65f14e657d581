import os
import threading

import pytest

from rotorwatch._base.worker_pool import WorkerPool


def cores():
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None


def test_every_job_is_done_once_and_the_caller_keeps_its_cores():
    pool, before, both = WorkerPool(1), cores(), threading.Barrier(2, timeout=30)

    def work(job):
        if job < 2:
            both.wait()
        return job

    for _ in range(3):
        assert sorted(pool.share(work, range(50))) == list(range(50))
        assert cores() == before
    with pytest.raises(ZeroDivisionError):
        pool.share(lambda job: 1 / job, [0])
    assert cores() == before
