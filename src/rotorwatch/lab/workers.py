"""Spread batches over this computer's cores or a Dask cluster, and outlive a worker's death."""

import functools
import itertools
import os
import signal
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from importlib.metadata import version

import pandas as pd

from rotorwatch._base.errors import InputError, require_extra
from rotorwatch.estimation.bank import usable_cores
from rotorwatch.lab.design import Study
from rotorwatch.lab.trials import TrialBatch, run_batch

Results = Generator[pd.DataFrame, None, None]

_QUEUED_PER_WORKER = 2  # batches; one to run and one at hand
_MOST_RESTARTS = 3  # with no batch finished in between, after which the batch itself is at fault
_ORPHAN_CHECK = 0.5  # s between a worker's looks at whether its sweep is still alive
_CONNECT_TIMEOUT = 10  # s
_MOST_QUEUED_ON_CLUSTER = 2000  # batches; enough for hundreds of workers, and light to schedule
_KEEP_GOING = "What was done is kept: run the same command to go on."


def on_this_computer(study: Study, batches: Sequence[TrialBatch], jobs: int | None) -> Results:
    """Yield each batch's results as it finishes."""
    from loky import ProcessPoolExecutor

    waiting = deque(batches)
    if waiting:
        # One batch here first, so that the kernels are compiled once and not by each worker.
        yield run_batch(study, waiting.popleft())
    jobs = min(jobs or usable_cores(), len(waiting))
    if jobs <= 1:
        yield from (run_batch(study, batch) for batch in waiting)
        return
    running: dict[Future[pd.DataFrame], TrialBatch] = {}
    restarts = 0
    while waiting:
        pool = ProcessPoolExecutor(jobs, initializer=_serve, initargs=(os.getpid(),))
        try:
            while waiting or running:
                while waiting and len(running) < _QUEUED_PER_WORKER * jobs:
                    future = pool.submit(run_batch, study, waiting[0])
                    running[future] = waiting.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield future.result()
                    del running[future]
                    restarts = 0
        except BrokenExecutor as error:
            restarts += 1
            if restarts > _MOST_RESTARTS:
                raise InputError(
                    f"the workers keep dying, perhaps for lack of memory. {_KEEP_GOING}"
                ) from error
            waiting.extendleft(running.values())
            running.clear()
        finally:
            pool.shutdown(kill_workers=bool(running))


def _serve(sweep: int) -> None:
    """Tie a worker's life to that of the sweep with this process id."""

    def end_when_orphaned() -> None:
        while os.getppid() == sweep:
            time.sleep(_ORPHAN_CHECK)
        os._exit(1)

    # Ctrl-C is for the sweep, which then ends its workers without a traceback from each.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # Windows reports a parent's id even after its death
        threading.Thread(target=end_when_orphaned, daemon=True).start()


def on_cluster(
    study: Study, batches: Sequence[TrialBatch], scheduler: str, say: Callable[[str], None]
) -> Results:
    """Yield each batch's results as it finishes. Dask runs a dead worker's batches again."""
    require_extra("cluster", "A sweep on a Dask cluster", "distributed")
    from distributed import Client, KilledWorker, as_completed

    try:
        client = Client(scheduler, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {scheduler}. Start one with `dask scheduler`, "
            "and give the address that it prints, as in tcp://127.0.0.1:8786."
        ) from error
    task = functools.partial(_run_on_worker, version("rotorwatch"), study)
    futures = (client.submit(functools.partial(task, batch), pure=False) for batch in batches)
    with client:
        if not client.nthreads():
            say(f"Waiting for a worker. Start one with: dask worker {scheduler}")
        running = as_completed(itertools.islice(futures, _MOST_QUEUED_ON_CLUSTER), loop=client.loop)
        try:
            for future in running:
                yield future.result()
                future.release()
                running.update(itertools.islice(futures, 1))
        except KilledWorker as error:
            raise InputError(f"a batch killed each worker that tried it. {_KEEP_GOING}") from error
        except CancelledError as error:
            raise InputError(f"the scheduler at {scheduler} was lost. {_KEEP_GOING}") from error


def _run_on_worker(expected: str, study: Study, batch: TrialBatch) -> pd.DataFrame:
    """Refuse to mix versions, or the numbers would depend on which worker ran a batch."""
    if version("rotorwatch") != expected:
        raise InputError(
            f"the worker on {socket.gethostname()} has rotorwatch {version('rotorwatch')}, "
            f"and this computer {expected}. Install the same on all. {_KEEP_GOING}"
        )
    return run_batch(study, batch)
