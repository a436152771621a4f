"""Mapping a function that only a fork can hand to the workers, such as one over a mapped file.

Fresh processes would also take longer to start than a gigabyte takes to scan.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from .workers import Workers, can_fork, usable_cores

_Result = TypeVar("_Result")

_MOST_PROCESSES = 4
_LEAST_JOBS = 4
_JOBS_AHEAD = 8


def map_in_order(function: Callable[[int], _Result], jobs: Sequence[int]) -> Iterator[_Result]:
    """`function` must have no effect but its result: a job that a worker drops is done here."""
    is_worth_it = len(jobs) >= _LEAST_JOBS and can_fork()
    with Workers(function, min(usable_cores(), _MOST_PROCESSES) if is_worth_it else 1) as workers:
        for job in jobs:
            workers.submit(job)
            yield from workers.collect(_JOBS_AHEAD)
        yield from workers.collect()
