"""`anece blocks`: the blocks' descriptions, copied to where GNU Radio Companion looks."""

import argparse
import os
import re
import sys
from pathlib import Path

from .._files import mentions, refuse_foreign, write_text
from .._radios.gnuradio_check import require_gnuradio
from .output import Outcome

_IMPORT = "        from anece_sdr import blocks as anece\n"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--folder", type=Path, metavar="DIR", help="default: Companion's folder for your own blocks"
    )
    parser.add_argument("--remove", action="store_true", help="take them out of Companion again")


def run(args: argparse.Namespace) -> Outcome:
    require_gnuradio()
    folder = args.folder or companion_folder()
    sources = sorted((Path(__file__).parents[1] / "blocks" / "grc").glob("*.block.yml"))
    targets = [folder / source.name for source in sources]
    for target in targets:
        refuse_foreign(target, "a block", lambda block: mentions(block, b"[ANECE]"))
    if args.remove:
        present = [target for target in targets if target.exists()]
        for target in present:
            target.unlink()
        return Outcome({"removed": present}, f"Removed {len(present)} blocks from {folder}.")
    folder.mkdir(parents=True, exist_ok=True)
    for source, target in zip(sources, targets, strict=True):
        write_text(target, source.read_text("utf-8").replace(_IMPORT, _switch_python() + _IMPORT))
    text = (
        f"Wrote {len(targets)} blocks to {folder}. Restart Companion, and look under ANECE.\n"
        f"Flowgraphs that use them will run in {sys.executable}."
    )
    return Outcome({"written": targets, "python": sys.executable}, text)


def companion_folder() -> Path:
    from gnuradio import gr

    if stated := os.environ.get("GRC_HIER_PATH"):
        return Path(stated)
    if hasattr(gr, "paths"):  # from 3.10.11 on
        return Path(gr.paths.persistent())
    return Path.home() / ".grc_gnuradio"


def _switch_python() -> str:
    """A line that restarts a flowgraph in this Python.

    Companion runs flowgraphs in the system's. Adding this venv to its path would mix two numpys.
    """
    prefix, python = _literal(sys.prefix), _literal(sys.executable)
    # One line that starts with "import", since Companion drops repeats only of those.
    return (
        f"        import os, sys; __name__ == '__main__' and sys.prefix != {prefix} and "
        f"os.execv({python}, [{python}, '-u', *sys.argv])\n"
    )


def _literal(text: str) -> str:
    """Python source for a string, with nothing in it that Companion's templates would act on."""
    return re.sub(r"[$%#<]", lambda found: f"\\x{ord(found[0]):02x}", ascii(text))
