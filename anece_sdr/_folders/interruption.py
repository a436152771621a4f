"""What Ctrl-C must wait for: a burst, which hides nothing if it is cut short, and the last save."""

import signal
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Any, Self

from .._errors import warn
from .._files import uninterrupted

_FINISHING = "Finishing this round. Ctrl-C again stops at once, and the run then counts as exposed."


class HeldInterrupt:
    """After `hold`, a first Ctrl-C is raised only at the end of the block; a second at once."""

    def __enter__(self) -> Self:
        self._is_held = self.was_pressed = False
        return self

    def hold(self) -> None:
        is_main = threading.current_thread() is threading.main_thread()
        if is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            self._is_held = True
            signal.signal(signal.SIGINT, self._note)

    def _note(self, *_: object) -> None:
        self.was_pressed = True
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with suppress(RuntimeError):  # the signal came in the middle of another write
            warn(_FINISHING)

    def __exit__(self, error: object, *_: object) -> None:
        if self._is_held:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self.was_pressed and error is None:
            raise KeyboardInterrupt


@contextmanager
def closed_in_peace(saving: AbstractContextManager[Any]) -> Iterator[None]:
    """Enter `saving`. While it closes, the signals that would raise KeyboardInterrupt must wait."""
    with ExitStack() as holding, saving:
        try:
            yield
        finally:
            holding.enter_context(uninterrupted())
