"""Running independent jobs on all cores or on a Dask cluster, past any that fail."""

import multiprocessing
import os
import signal
import threading
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias

from threadpoolctl import threadpool_limits

from .._errors import AneceError, AneceWarning, BenchError, InputError
from .._version import __version__

MAX_PROCESSES = 1024
SCHEDULER_TIMEOUT_S = 10.0

# A job is plain data, and its work is a function that a worker can import.
Job: TypeAlias = dict[str, Any]
Work: TypeAlias = Callable[[Job], dict[str, Any]]

_DIED = "its worker died, perhaps for want of memory. Run fewer jobs at once."
# Warnings are caught for a whole process, and a Dask worker may have several threads.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Done:
    """What a job returned, or why it failed."""

    result: dict[str, Any] = field(default_factory=dict)
    error: str = ""
    warnings: tuple[str, ...] = ()


Finished: TypeAlias = Generator[tuple[int, Done], None, None]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def run_jobs(
    work: Work, jobs: Sequence[Job], processes: int | None = None, scheduler: str | None = None
) -> Iterator[Finished]:
    """Each job's index and outcome, as it finishes. Leaving the block stops the rest.

    A cluster is checked on entry, and no job starts before the first outcome is asked for.
    """
    if scheduler is not None:
        with _connect(scheduler) as client:
            _check_workers(client, scheduler)
            yield _on_cluster(work, jobs, client)
        return
    if processes is not None and not 1 <= processes <= MAX_PROCESSES:
        raise InputError(f"--jobs {processes} is out of range. Use 1 to {MAX_PROCESSES}.")
    processes = min(processes or usable_cores(), len(jobs))
    if processes <= 1:
        yield ((index, attempt(work, job)) for index, job in enumerate(jobs))
        return
    with closing(_on_cores(work, jobs, processes)) as outcomes:
        yield outcomes


def attempt(work: Work, job: Job) -> Done:
    with _ONE_AT_A_TIME, threadpool_limits(1), warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", AneceWarning)
        result, error = {}, ""
        try:
            result = work(job)
        except (AneceError, OSError) as failure:
            error = str(failure)
        except Exception as failure:  # one odd file must not cost the others their results
            error = f"unexpected {failure!r}"
    ours = (str(each.message) for each in heard if issubclass(each.category, AneceWarning))
    return Done(result, error, tuple(dict.fromkeys(ours)))


class _Worker:
    """A pool of one, so that a process that dies takes only its own job with it."""

    def __init__(self) -> None:
        self._pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        self._pid = self._pool.submit(_leave_interrupts_to_parent)

    def submit(self, work: Work, job: Job) -> Future[Done]:
        return self._pool.submit(attempt, work, job)

    def close(self, interrupt: bool) -> None:
        if interrupt and self._pid.exception() is None:
            for child in multiprocessing.active_children():
                if child.pid == self._pid.result():
                    child.terminate()
        self._pool.shutdown(cancel_futures=True)


def _leave_interrupts_to_parent() -> int:
    # As an exception, so that a job that is stopped removes its temporary files.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    return os.getpid()


def _on_cores(work: Work, jobs: Sequence[Job], processes: int) -> Finished:
    waiting = deque(enumerate(jobs))
    idle: list[_Worker] = []
    busy: dict[Future[Done], tuple[int, _Worker]] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < processes:
                (index, job), worker = waiting.popleft(), idle.pop() if idle else _Worker()
                busy[worker.submit(work, job)] = index, worker
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                index, worker = busy.pop(future)
                try:
                    done = future.result()
                    idle.append(worker)
                except BrokenProcessPool:
                    done = Done(error=_DIED)
                    worker.close(interrupt=False)
                yield index, done
    finally:
        for worker in idle:
            worker.close(interrupt=False)
        for _, worker in busy.values():
            worker.close(interrupt=True)


def _connect(scheduler: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install it with: pip install 'anece-sdr[dask]'"
        ) from None
    if not scheduler.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler is empty. Give an address such as tcp://127.0.0.1:8786.")
    try:
        return distributed.Client(scheduler, timeout=SCHEDULER_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {scheduler}: no Dask scheduler answers there ({error}). "
            "Give the address that `dask scheduler` printed."
        ) from None


def _on_cluster(work: Work, jobs: Sequence[Job], client: Any) -> Finished:
    import distributed

    # Bound first, since Dask would look into a job's tuples and strings for tasks and keys.
    futures = {
        client.submit(partial(attempt, work, job), pure=False): index
        for index, job in enumerate(jobs)
    }
    for future in distributed.as_completed(list(futures), loop=client.loop):
        index = futures.pop(future)
        try:
            done = future.result()
        except distributed.KilledWorker:
            done = Done(error=_DIED)
        except Exception as error:
            done = Done(error=f"the cluster lost it ({error!r}).")
        future.release()
        yield index, done


def _check_workers(client: Any, scheduler: str) -> None:
    try:
        client.wait_for_workers(1, timeout=SCHEDULER_TIMEOUT_S)
    except TimeoutError:
        raise BenchError(
            f"The scheduler has no workers. Start some with: dask worker {scheduler} --nthreads 1"
        ) from None
    try:
        versions = set(client.run(_installed_version).values())
    except Exception as error:
        versions = {repr(error)}
    if versions != {_installed_version()}:
        raise BenchError(
            f"The workers of {scheduler} need anece-sdr {_installed_version()}, and gave "
            f"{', '.join(sorted(versions))}. Install that version on each."
        )


def _installed_version() -> str:
    """Called on the workers, where it is their own module's."""
    return __version__
