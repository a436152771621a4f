"""A second process, which mutes this one's Plutos if it is killed or suspended with them open.

A Pluto keeps its gain and its oscillator when its host is gone. A USRP sends nothing by itself.
"""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .._config import EVE, Hardware, RadioSettings
from .._errors import AneceError
from .._radios.pluto.device import Pluto, import_drivers

_LOOK_S, _LOOKS = 0.2, 8


class Guardian:
    """It starts at once, so that it has loaded the drivers by the time that it is needed."""

    def __init__(self, hardware: Hardware) -> None:
        addresses, self._process = [e.address for e in hardware.radios if e.user != EVE], None
        if hardware.bench.driver == "pluto" and addresses:
            command = [sys.executable, "-c", f"from {__name__} import guard; guard()", *addresses]
            self._process = subprocess.Popen(
                command, 0, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True
            )

    @contextmanager
    def watching(self) -> Iterator[None]:
        self._tell(b"1")
        try:
            yield
        finally:
            self._tell(b"0")

    def dismiss(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.communicate()

    def _tell(self, is_open: bytes) -> None:
        if self._process is not None and self._process.stdin is not None:
            with suppress(OSError):
                self._process.stdin.write(is_open)


def guard() -> None:
    """The input ends only when the guarded process does."""
    with suppress(AneceError):
        import_drivers()
    is_open = threading.Event()
    threading.Thread(target=_mind_suspension, args=(os.getppid(), is_open), daemon=True).start()
    while told := os.read(0, 1):
        is_open.set() if told == b"1" else is_open.clear()
    if is_open.is_set():
        _mute()


def _mind_suspension(process: int, is_open: threading.Event) -> None:
    """As by Ctrl-Z, for so long that its conductor has given up. Only Linux tells."""
    looks = 0
    with suppress(OSError):
        while is_open.wait():
            time.sleep(_LOOK_S)
            state = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[0]
            looks = looks + 1 if state == "T" else 0
            if looks == _LOOKS:
                _mute()


def _mute() -> None:
    for address in sys.argv[1:]:
        pluto = Pluto(RadioSettings("a node", address, (0,)), True, "the guardian")
        with suppress(AneceError):
            pluto.connect(emulator_only=False)
            pluto.mute()
