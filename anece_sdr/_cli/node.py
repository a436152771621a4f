"""`anece node`: a radio on a computer of its own."""

import argparse
import sys
from contextlib import closing, suppress
from pathlib import Path

from .._config import load_hardware
from .._config.names import composed
from .._errors import InputError
from .._experiment.gathering import gather_run
from .._files import to_json
from .._network.identities import CONDUCTOR, keys_folder, make_keys
from .._network.server import Server
from .._network.service import Service
from .output import Outcome
from .results import run_outcome


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", metavar="ACTION", required=True)

    def action(name: str, summary: str) -> argparse.ArgumentParser:
        own = actions.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        own.add_argument(
            "--json", action="store_true", default=argparse.SUPPRESS, help="print JSON"
        )
        return own

    add = action(
        "keys", "make the key pairs by which nodes and conductor know each other"
    ).add_argument
    add(
        "names",
        nargs="+",
        metavar="NAME",
        help=f"a user, eve, or {CONDUCTOR}, who runs `anece run`",
    )
    add("-o", "--output", type=Path, metavar="DIR", required=True, help="the folder of keys")

    add = action("serve", "offer one user's radio to the conductor, until interrupted").add_argument
    add("--hw", type=Path, metavar="FILE", required=True, help="its radio, bands and highest gain")
    add("--user", metavar="NAME", required=True, help="whose radio it is")
    add("--listen", metavar="URL", required=True, help="tcp://ADDRESS:PORT; port 0 is any free one")
    add("-o", "--output", type=Path, metavar="DIR", required=True, help="for captures and keys")
    add("--allow-gather", action="store_true", help="let the conductor fetch this user's estimates")

    add = action("gather", "bring the nodes' estimates here, for the whole report").add_argument
    add("folder", type=Path, metavar="RUN_DIR", help="the conductor's folder of the run")
    add(
        "copies",
        nargs="*",
        type=Path,
        metavar="NODE_DIR",
        help="copies of the nodes' folders (default: ask the nodes)",
    )
    add("--hw", type=Path, metavar="FILE", help="where the nodes are now, if they have moved")


def run(args: argparse.Namespace) -> Outcome | None:
    if args.action == "keys":
        paths = make_keys(args.names, args.output)
        text = (
            f"Wrote {', '.join(path.name for path in paths)} to {args.output}.\nEach .key_secret "
            f"belongs on its own computer alone. A node needs {CONDUCTOR}.key, and the "
            f"{CONDUCTOR} every node's .key."
        )
        return Outcome({"files": paths}, text)
    if args.action == "gather":
        return run_outcome(gather_run(args.folder, args.copies, args.hw, args.progress))
    _serve(args)
    return None


def _serve(args: argparse.Namespace) -> None:
    """Prints when it is listening, not when it ends, so that a script can wait for that."""
    hardware, user = load_hardware(args.hw), composed(args.user)
    if args.output.exists() and not args.output.is_dir():
        raise InputError(f"{args.output}: is a file. Name a folder for this node's runs.")
    keys = keys_folder(hardware)
    with (
        suppress(KeyboardInterrupt),
        closing(Service(hardware, user, args.output, args.allow_gather)) as service,
        Server(service, args.listen, keys, _log) as server,
    ):
        about = {"user": user, "url": server.url, "warnings": []}
        text = f"Serving {user}'s radio at {server.url}. Stop with Ctrl-C."
        print(to_json(about, indent=None) if args.json else text, flush=True)
        server.serve()


def _log(text: str) -> None:
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)
