"""Running independent jobs on all cores or on a Dask cluster, past any that fail."""

import threading
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias

from threadpoolctl import threadpool_limits

from .._errors import AneceError, AneceWarning, BenchError, InputError
from .._parallel import Workers, usable_cores
from .._version import __version__

MAX_PROCESSES = 1024
SCHEDULER_TIMEOUT_S = 10.0

# A job is plain data, and its work is a function that a worker can import.
Job: TypeAlias = dict[str, Any]
Work: TypeAlias = Callable[[Job], dict[str, Any]]

_DIED = "its worker died or could not start, perhaps for want of memory. Try --jobs 1."
# Warnings are caught for a whole process, and a Dask worker may have several threads.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Done:
    """What a job returned, or why it failed."""

    result: dict[str, Any] = field(default_factory=dict)
    error: str = ""
    warnings: tuple[str, ...] = ()


Finished: TypeAlias = Generator[tuple[int, Done], None, None]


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


def _on_cores(work: Work, jobs: Sequence[Job], processes: int) -> Finished:
    """A worker that dies takes its pool with it. The jobs in hand are then tried again alone."""
    waiting = deque(range(len(jobs)))
    while waiting:
        suspects = yield from _until_broken(work, jobs, waiting, processes)
        for index in suspects:
            if (yield from _until_broken(work, jobs, deque([index]), 2)):
                yield index, Done(error=_DIED)


def _until_broken(
    work: Work, jobs: Sequence[Job], waiting: deque[int], processes: int
) -> Generator[tuple[int, Done], None, list[int]]:
    """Takes jobs from `waiting`. Returns those that were running when a worker died."""
    busy: dict[Future[Any], int] = {}
    lost: list[int] = []
    with Workers(partial(attempt, work), processes) as workers:
        while busy or (waiting and not lost):
            while waiting and not lost and len(busy) < processes:
                index = waiting.popleft()
                if future := workers.start(jobs[index]):
                    busy[future] = index
                else:
                    lost.append(index)
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                index = busy.pop(future)
                if isinstance(future.exception(), BrokenExecutor):
                    lost.append(index)
                else:
                    yield index, workers.result(future)
    return sorted(lost)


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
