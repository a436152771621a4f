"""The `anece` command: picks a subcommand, and turns its outcome or error into output."""

import argparse
import atexit
import ctypes
import errno
import gc
import io
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn, TextIO

from .._errors import AneceError, AneceWarning, InputError
from .._files import to_json
from .._version import __version__
from .output import ProgressBar
from .signals import missing_no_signal, stopping_cleanly

# Each is a module of this package with `add_arguments(parser)` and `run(args) -> Outcome`.
# `args.progress` draws a bar.
COMMANDS = {
    "demo": "run a whole simulated experiment and write its report",
    "examples": "copy the example scenarios, hardware configs and flowgraphs to a folder",
    "design": "design pilots for a scenario and export them as SigMF",
    "run": "design, transmit, capture, estimate, audit and report",
    "analyze": "estimate channels from a run folder or from recordings",
    "join": "score an Eve who recorded a run with other programs",
    "audit": "find how much Eve can learn from a run, or from pilots under given offsets",
    "key": "make a secret key from the two ends' estimates of a link",
    "publish": "copy a run without its secrets",
    "inspect": "show a recording's rate, level, clipping, gaps and spectrogram",
    "correlation": "measure the antenna correlation of a file of channels",
    "campaign": "analyse many recordings, or sweep settings and draw curves",
    "reproduce": "redraw the paper's figures and check its claims",
    "blocks": "make the blocks appear in GNU Radio Companion",
    "node": "serve a radio to another computer, make the keys for that, or gather a run",
    "emulate": "serve one emulated Pluto per user on loopback",
    "doctor": "check what is installed and say how to mend it",
    "validate": "test a bench against stated limits",
}
_RADIO_COMMANDS = ("run", "validate", "doctor", "campaign")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Otherwise values such as -12e3 and -5,5 are taken for flags.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def _print_message(self, message: str, file: Any = None) -> None:
        _write(file or sys.stderr, message)

    def error(self, message: str) -> NoReturn:
        if "invalid choice: 'sweep'" in message:
            message = "the command is `anece campaign sweep`"
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _parser(chosen: str | None) -> _Parser:
    parser = _Parser(
        prog="anece",
        description="Anti-eavesdropping channel estimation on software-defined radios.",
        epilog="Start with `anece demo`. Exit codes: 0 done, 1 a failed check, 2 bad input.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"anece-sdr {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name == chosen:
            module = import_module(f".{name}", __package__)
            module.add_arguments(command)
            command.add_argument("--json", action="store_true", help="print one JSON object")
            command.set_defaults(run=module.run)
    return parser


@contextmanager
def _drivers_on_stderr() -> Iterator[None]:
    """GNU Radio, libiio and UHD print to the process's standard output, which is for results."""
    sys.stdout.flush()
    results = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(results, 1)
        os.close(results)


def _write(stream: TextIO, text: str) -> None:
    """A reader that has left, as `head` does, is no error. Nor may a full log stop the work."""
    try:
        print(text, end="", file=stream, flush=True)
    except OSError as error:
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        if stream is sys.stdout and not isinstance(error, BrokenPipeError):
            error.filename = "standard output"
            raise


def _leave_ascii_locale() -> None:
    """Start again in UTF-8 mode, since users' names become file names."""
    is_command = sys.argv[0] not in ("", "-", "-c")
    if sys.getfilesystemencoding() == "ascii" and is_command and not sys.flags.utf8_mode:
        os.environ["PYTHONUTF8"] = "1"
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])


@contextmanager
def _loading_for_good() -> Iterator[None]:
    """What a command imports stays to its end, so searching that for cycles only takes time."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def main(arguments: Sequence[str] | None = None) -> int:
    loading = _loading_for_good() if arguments is None else nullcontext()
    if arguments is None:
        _leave_ascii_locale()
        atexit.register(gc.freeze)  # searching the libraries for cycles at exit takes 0.2 s
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    heard: list[str] = []
    # The matrices are small, and BLAS threads only slow them down.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in heard:
            heard.append(str(message))
            _write(sys.stderr, f"warning: {message}\n")

    def fail(message: str, code: int) -> int:
        _write(sys.stderr, f"error: {message}\n")
        if "--json" in arguments:
            _write(sys.stdout, to_json({"error": message}) + "\n")
        return code

    try:
        with loading:
            parser = _parser(arguments[0] if arguments else None)
        args, unknown = parser.parse_known_args(arguments)
        if unknown:
            command = " ".join(filter(None, ["anece", args.command]))
            raise InputError(
                f"unrecognized arguments: {' '.join(unknown)}. See `{command} --help`."
            )
        if args.command is None:
            parser.print_help()
            return 0
        drivers = _drivers_on_stderr() if args.command in _RADIO_COMMANDS else nullcontext()
        with warnings.catch_warnings(), stopping_cleanly(), missing_no_signal(), drivers:
            warnings.simplefilter("always", AneceWarning)
            warnings.showwarning = show_warning
            with closing(ProgressBar()) as args.progress:
                outcome = args.run(args)
        if outcome is not None:
            text = to_json({**outcome.data, "warnings": heard}) if args.json else outcome.text
            _write(sys.stdout, text + "\n")
    except AneceError as error:
        return fail(str(error), 2 if isinstance(error, InputError) else 1)
    except OSError as error:
        mistaken = (FileNotFoundError, FileExistsError, IsADirectoryError, NotADirectoryError)
        place = f"{error.filename}: " if error.filename else ""
        code = 2 if isinstance(error, (*mistaken, PermissionError)) else 1
        remedy = " Make room, or write to another disk." * (error.errno in _NO_ROOM)
        return fail(f"{place}{error.strerror or error}.{remedy}", code)
    except UnicodeEncodeError as error:
        remedy = "Set PYTHONUTF8=1, or use plain letters."
        return fail(f"{error.object[:200]!a} cannot be written as {error.encoding}. {remedy}", 2)
    except KeyboardInterrupt:
        return fail("interrupted.", 130)
    return 0 if outcome is None or outcome.passed else 1
