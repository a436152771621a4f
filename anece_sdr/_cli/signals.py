"""Making every signal that stops a command end as one clean KeyboardInterrupt."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def stopping_cleanly() -> Iterator[None]:
    """Treat a kill or a closed terminal as Ctrl-C, so that transmitters are muted then too."""
    names = ("SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    # One that is ignored, as under nohup, stays so.
    numbers = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    except Exception as error:
        # A library that is interrupted, even while it loads, may fail in its own words.
        cause: BaseException | None = error
        while cause and not isinstance(cause, KeyboardInterrupt):
            cause = cause.__cause__ or cause.__context__
        if cause:
            raise KeyboardInterrupt from None
        raise
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def missing_no_signal() -> Iterator[None]:
    """Python prints and drops an interrupt that falls in a finaliser. Send it again."""
    usual, timers = sys.unraisablehook, []

    def hook(unraisable: "sys.UnraisableHookArgs") -> None:
        numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if callable(signal.getsignal(n))]
        if unraisable.exc_type is KeyboardInterrupt and numbers:
            timers.append(threading.Timer(0.02, os.kill, (os.getpid(), numbers[0])))
            timers[-1].start()
        else:
            usual(unraisable)

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = usual
        for timer in timers:
            timer.cancel()
