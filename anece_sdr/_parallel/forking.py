"""Mapping a function over jobs in forked processes, where that is safe.

Threads would mostly wait for the interpreter, and fresh processes take longer to start than a
gigabyte takes to scan.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import TypeVar

_Result = TypeVar("_Result")

_MOST_PROCESSES = 4
_LEAST_JOBS = 4


def map_in_order(function: Callable[[int], _Result], jobs: Sequence[int]) -> Iterator[_Result]:
    """`function` must have no effect but its result: a job that a worker drops is done here."""
    count = _usable_processes() if len(jobs) >= _LEAST_JOBS else 1
    if count == 1:
        yield from map(function, jobs)
        return
    context = multiprocessing.get_context("fork")
    readers: list[Connection] = []
    workers = []

    def work(writer: Connection, share: Sequence[int]) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        for reader in readers:  # so that sending fails once the parent has gone
            reader.close()
        with suppress(Exception):  # the parent meets the same error, and reports it
            for job in share:
                writer.send(function(job))

    try:
        for number in range(count):
            reader, writer = context.Pipe(duplex=False)
            readers.append(reader)
            worker = context.Process(target=work, args=(writer, jobs[number::count]), daemon=True)
            with writer, suppress(OSError):
                worker.start()
                workers.append(worker)
        for number, job in enumerate(jobs):
            try:
                result = readers[number % count].recv()
            except (EOFError, OSError):
                result = function(job)
            yield result
    finally:
        for worker in workers:
            worker.kill()
            worker.join()
        for reader in readers:
            reader.close()


def _usable_processes() -> int:
    """Only one in a campaign's worker, and beside other threads, which may hold locks."""
    if sys.platform != "linux" or threading.active_count() > 1 or multiprocessing.parent_process():
        return 1
    return min(len(os.sched_getaffinity(0)), _MOST_PROCESSES)
