"""`anece emulate`: serve emulated Plutos until interrupted."""

import argparse
import secrets
import sys
import time
from contextlib import suppress
from pathlib import Path

from .._config import load_hardware, load_scenario
from .._emulator import FAULTS, FREE_RUNNING, Emulator
from .._files import to_json
from .output import table

_IIOD_PORT = 30431


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", type=Path, metavar="SCENARIO", help="a scenario file")
    add(
        "--port",
        type=int,
        default=_IIOD_PORT,
        metavar="N",
        help="the first user's port on 127.0.0.1; the others follow, or with 0 each gets any free "
        "port (default: %(default)s)",
    )
    add(
        "--hw",
        type=Path,
        metavar="FILE",
        help="a hardware config whose [simulator] table describes the radios "
        "(default: free-running Plutos, as in hw_configs/emulator.toml)",
    )
    add("--seed", type=int, metavar="N", help="repeat the crystals, channels and noise")
    add(
        "--eve",
        action="store_true",
        help="add a last Pluto that listens as Eve, with up to 2 antennas",
    )
    faults = "; ".join(f"{kind}: {effect}" for kind, effect in FAULTS.items())
    add(
        "--fault",
        action="append",
        default=[],
        metavar="USER:KIND[@BURST]",
        help=f"make a radio fail; may be repeated. {faults}",
    )


def run(args: argparse.Namespace) -> None:
    """Prints when it is listening, not when it ends, so that a script can wait for that."""
    seed = secrets.randbits(32) if args.seed is None else args.seed
    emulator = Emulator(
        load_scenario(args.scenario),
        load_hardware(args.hw) if args.hw else FREE_RUNNING,
        port=args.port,
        seed=seed,
        faults=args.fault,
        eve=args.eve,
        log=lambda message: print(f"refused: {message}", file=sys.stderr),
    )
    with suppress(KeyboardInterrupt), emulator:
        print(_announcement(emulator, seed, args.json), flush=True)
        while True:
            time.sleep(0.5)  # a signal that reaches another thread is acted on here


def _announcement(emulator: Emulator, seed: int, as_json: bool) -> str:
    header = ["user", "address", "channels"]
    rows = [
        [name, emulator.addresses[name], radio.chip.channels]
        for name, radio in emulator.radios.items()
    ]
    if as_json:
        radios = [dict(zip(header, row, strict=True)) for row in rows]
        return to_json({"radios": radios, "seed": seed, "warnings": []}, indent=None)
    return f"Emulating with seed {seed}. Stop with Ctrl-C.\n\n{table(header, rows)}"
