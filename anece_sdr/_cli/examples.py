"""`anece examples`: the bundled scenarios, hardware configs and flowgraphs, as files to edit."""

import argparse
import os
from pathlib import Path

from .._bundled import FOLDERS, bundled
from .._files import atomic_path
from .output import Outcome

_SUFFIXES = (".toml", ".grc", ".md", ".ipynb")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    where = "where to put examples/, hw_configs/ and flowgraphs/ (default: here)"
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), metavar="DIR", help=where)


def run(args: argparse.Namespace) -> Outcome:
    written, kept = [], []
    for name in FOLDERS:
        (args.folder / name).mkdir(parents=True, exist_ok=True)
        for source in sorted(bundled(name).iterdir()):
            target = args.folder / name / source.name
            if source.suffix not in _SUFFIXES:
                continue
            if os.path.lexists(target):
                kept.append(target)
                continue
            with atomic_path(target) as temporary:
                temporary.write_bytes(source.read_bytes())
            written.append(target)
    lines = [f"wrote {path}" for path in written] + [f"kept your {path}" for path in kept]
    return Outcome({"written": written, "kept": kept}, "\n".join(lines))
