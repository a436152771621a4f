"""`anece correlation`: correlation matrices from measured channels, to design pilots for."""

import argparse
import os
import re
from pathlib import Path

import numpy as np

from .._channels.channel_files import Choice
from .._channels.measured import CHANNELS_HELP, measure_correlations
from .._errors import InputError
from .._files import atomic_path, refuse_inputs
from .output import Outcome, table

_TURNS_HELP = ". FILE:remove-turns removes a card's quarter turns of phase between its antennas"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("channels", type=Path, metavar="FILE", help=CHANNELS_HELP + _TURNS_HELP)
    add("-o", "--output", type=Path, metavar="DIR", help="write rows.npy and columns.npy here")
    add("--overwrite", action="store_true", help="replace matrices in DIR")


def run(args: argparse.Namespace) -> Outcome:
    matrices, understood = measure_correlations(args.channels)
    files = {}
    if args.output:
        files = {side: args.output / (re.sub(r"[^\w-]", "_", side) + ".npy") for side in matrices}
        refuse_inputs(list(files.values()), [Choice.parse(args.channels).path])
        for path in files.values():
            if os.path.lexists(path) and not args.overwrite:
                raise InputError(f"{path}: exists. Choose another folder, or pass --overwrite.")
        args.output.mkdir(parents=True, exist_ok=True)
        for side, path in files.items():
            with atomic_path(path) as temporary:
                np.save(temporary, matrices[side])
    rows, sides = [], []
    for side, matrix in matrices.items():
        values, file = np.linalg.eigvalsh(matrix)[::-1], files.get(side)
        rows.append([side, len(values), ", ".join(f"{v:.3g}" for v in values), str(file or "-")])
        sides.append({"side": side, "antennas": len(values), "eigenvalues": values})
        sides[-1] |= {"matrix": np.stack([matrix.real, matrix.imag], axis=-1), "file": file}
    text = table(["side", "antennas", "eigenvalues", "file"], rows)
    advice = 'Give each user of a scenario its file: correlation = "FILE".'
    parts = understood, text, advice if files else "Add -o DIR to save them."
    return Outcome({"sides": sides, "understood": understood}, "\n\n".join(parts))
