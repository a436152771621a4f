"""Letting a round finish after Ctrl-C, since a burst that is cut short hides nothing."""

import signal
import threading
import warnings
from contextlib import suppress
from typing import Self

from .._errors import AneceWarning

_FINISHING = "Finishing this round. Ctrl-C again stops at once, and the run then counts as exposed."


class HeldInterrupt:
    """After `hold`, a first Ctrl-C is raised only at the end of the block; a second at once."""

    def __enter__(self) -> Self:
        self._is_held = self._was_pressed = False
        return self

    def hold(self) -> None:
        is_main = threading.current_thread() is threading.main_thread()
        if is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            self._is_held = True
            signal.signal(signal.SIGINT, self._note)

    def _note(self, *_: object) -> None:
        self._was_pressed = True
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with suppress(RuntimeError):  # the signal came in the middle of another write
            warnings.warn(_FINISHING, AneceWarning, stacklevel=1)

    def __exit__(self, error: object, *_: object) -> None:
        if self._is_held:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self._was_pressed and error is None:
            raise KeyboardInterrupt
