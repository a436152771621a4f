"""Keeping BLAS to one thread while other threads need the cores."""

import threading
from contextlib import ExitStack
from typing import ClassVar

from threadpoolctl import ThreadpoolController


class OneBlasThread:
    """BLAS threads spin while they wait, and its limit is the whole process's.

    So the first holder sets it and the last one restores it, from any threads and in any order.
    """

    _lock = threading.Lock()
    _holders: ClassVar[set[int]] = set()
    _limit = ExitStack()

    def __init__(self) -> None:
        # Finding the libraries takes the loader's lock, which is not for a scheduler's thread.
        self._libraries = ThreadpoolController()

    def hold(self) -> None:
        with self._lock:
            if not self._holders:
                self._limit.enter_context(self._libraries.limit(limits=1, user_api="blas"))
            self._holders.add(id(self))

    def release(self) -> None:
        with self._lock:
            self._holders.discard(id(self))
            if not self._holders:
                self._limit.close()
