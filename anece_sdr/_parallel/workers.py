"""A pool of processes that apply one function to jobs.

Where it is safe the workers are forked, which takes milliseconds and hands them the function with
all that it refers to. Elsewhere (beside other threads, as in a notebook, and outside Linux) loky
starts fresh interpreters, which unlike the standard library's do not run the user's script again.
"""

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any, Generic, Self, TypeVar

from threadpoolctl import ThreadpoolController

from .memory import keep_freed_memory

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")

GRACE_S = 3.0  # for a stopped job to remove its temporary files


def usable_cores() -> int:
    """One inside a worker, since its siblings have the others."""
    if multiprocessing.parent_process() or _Worker.current:
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def can_fork() -> bool:
    """Another thread may hold a lock, which a forked copy would wait for forever."""
    return sys.platform == "linux" and threading.active_count() == 1


@contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    """A new worker inherits this, and so prints no traceback before it has its own handler."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class Workers(Generic[_Job, _Result]):
    """Takes jobs one at a time, and gives their results in the same order.

        with Workers(analyse) as workers:
            for job in jobs:
                workers.submit(job)
                show(workers.collect(backlog=8))
            show(workers.collect())

    All processes start on entry. Enter before opening radios: a driver's own threads cannot be
    seen from Python, and a forked worker would hold its devices open. Leaving stops all work.

    Args:
        function: sent to each worker once. It, the jobs and the results must be picklable.
        processes: by default one for each core. With 1, `collect` does the work itself.
        background: whether the workers give way to other processes, such as a radio's streams.
    """

    def __init__(
        self,
        function: Callable[[_Job], _Result],
        processes: int | None = None,
        *,
        background: bool = False,
    ) -> None:
        self.processes = processes or usable_cores()
        self._function, self._background = function, background
        self._pool: Executor | None = None
        self._waiting: deque[tuple[_Job, Future[Any] | None]] = deque()

    def __enter__(self) -> Self:
        keep_freed_memory()
        if self.processes > 1:
            self._stop_reader, self._stop = multiprocessing.Pipe(duplex=False)
            try:
                with _ctrl_c_blocked():
                    self._pool = self._make_pool()
                    self._pool.submit(int)  # a pool starts its processes with its first job
            except OSError:  # the system allows no more processes, or no semaphores
                self.__exit__()
            except KeyboardInterrupt:
                self.__exit__()
                raise
        return self

    def _make_pool(self) -> Executor:
        setup = self._function, self._background, self._stop_reader
        if can_fork():
            context = multiprocessing.get_context("fork")
            return ProcessPoolExecutor(self.processes, context, _Worker, (*setup, self._stop))
        import loky

        return loky.ProcessPoolExecutor(
            self.processes, initializer=_Worker, initargs=setup, env={"OPENBLAS_NUM_THREADS": "1"}
        )

    def __exit__(self, *_: object) -> None:
        if self.processes > 1 and not self._stop.closed:
            self._stop.send_bytes(b"")
            if self._pool:
                self._pool.shutdown()
            self._stop.close()
            self._stop_reader.close()
        self._pool = None
        self._waiting.clear()

    def submit(self, job: _Job) -> None:
        """Returns at once. The job must not change until its result is collected."""
        self._waiting.append((job, self.start(job)))

    def collect(self, backlog: int = 0) -> Iterator[_Result]:
        """The results that are ready, waiting for more until at most `backlog` jobs are left.

        A job's exception and warnings are raised here. If a worker dies, the remaining jobs are
        done in this process, so `function` must have no effect but its result.
        """
        while self._waiting:
            job, future = self._waiting[0]
            if future and not future.done() and len(self._waiting) <= backlog:
                return
            self._waiting.popleft()
            if future and not isinstance(future.exception(), BrokenExecutor):
                yield self.result(future)
            else:
                yield self._function(job)

    def start(self, job: _Job) -> Future[Any] | None:
        """For a caller that keeps its own order. None if there is no worker to take the job."""
        with suppress(BrokenExecutor):
            return self._pool.submit(_work, job) if self._pool else None
        return None

    def result(self, future: Future[Any]) -> _Result:
        """Of a job that `start` took. Raises `BrokenExecutor` if any worker died meanwhile."""
        result, heard = future.result()
        for warning in heard:
            warnings.warn(warning, stacklevel=3)
        return result


class _Worker:
    """A worker process's own state. Ctrl-C is left to the parent, which then stops it."""

    current: "_Worker | None" = None

    def __init__(
        self,
        function: Callable[[Any], Any],
        background: bool,
        stop: Connection,
        parents_end: Connection | None = None,
    ) -> None:
        _Worker.current = self
        self._function, self._stop = function, stop
        self._busy = self._stopped = False
        if parents_end:
            parents_end.close()  # so that `stop` also wakes when the parent is killed
        signal.signal(signal.SIGINT, self._interrupt)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if hasattr(signal, "pthread_sigmask"):
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
            signal.signal(signal.SIGHUP, signal.SIG_IGN)  # left to the parent too
        # After a fork, any limit makes OpenBLAS start its threads again, and they spin a while.
        pools = ThreadpoolController()
        busy = [pool["filepath"] for pool in pools.info() if pool["num_threads"] > 1]
        pools.select(filepath=busy).limit(limits=1)
        keep_freed_memory()
        if background and hasattr(os, "nice"):
            os.nice(10)
        threading.Thread(target=self._watch, daemon=True).start()

    def work(self, job: Any) -> tuple[Any, list[Any]]:
        self._busy = True
        try:
            self._interrupt()
            with warnings.catch_warnings(record=True) as heard:
                warnings.simplefilter("always")
                return self._function(job), [each.message for each in heard]
        finally:
            self._busy = False

    def _interrupt(self, *_: object) -> None:
        if self._stopped and self._busy:
            self._busy = False  # once only, or it would break into the job's clean-up
            raise KeyboardInterrupt

    def _watch(self) -> None:
        with suppress(OSError):
            self._stop.poll(None)
        self._stopped = True
        if hasattr(signal, "pthread_kill"):
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        time.sleep(GRACE_S)
        os._exit(1)


def _work(job: Any) -> tuple[Any, list[Any]]:
    assert _Worker.current
    return _Worker.current.work(job)
