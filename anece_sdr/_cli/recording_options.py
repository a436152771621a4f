"""The options of every command that reads recordings."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from .._offline.analysis import Receiving
from .._recordings.formats.buffers import BUFFER_AXES

_FORMATS = "SigMF, raw IQ, WAV, .npy, .mat, .sdriq, Digital RF, a File Meta Sink's file or text"
# The flags that `open_recording` takes under their own names.
READING = ("datatype", "sample_rate_hz", "centre_hz", "array", "planar", "swap_iq")


def add_recordings(parser: argparse.ArgumentParser, which: str) -> None:
    """With the options for reading them. In `which`, {formats} stands for a list of those."""
    which = which.format(formats=_FORMATS)
    parser.add_argument("recordings", nargs="+", type=Path, metavar="RECORDING", help=which)
    add = parser.add_argument_group(
        "reading", "Raw IQ needs the first two. They overrule what a file or its name states."
    ).add_argument
    add("--datatype", metavar="TYPE", help="such as ci16_le, cf32_le or cu8")
    add("--sample-rate-hz", type=float, metavar="HZ", help="such as 2.4e6")
    add("--num-channels", type=int, metavar="N", help="antennas interleaved in a file (default: 1)")
    add(
        "--centre-hz",
        type=float,
        metavar="HZ",
        help="where the recorder was tuned (default: core:frequency, or else the pilots' carrier)",
    )
    add(
        "--array",
        metavar="NAME",
        help="the variable or column that holds the samples; for several antennas, a,b",
    )
    add("--planar", action="store_true", help="the antennas lie one after another in the file")
    add(
        "--buffers",
        choices=list(BUFFER_AXES),
        help="an array's rows (first axis) or columns (last axis) are successive reads of a radio",
    )
    add("--swap-iq", action="store_true", help="exchange I and Q, to undo a mirrored spectrum")
    add("--skip-checksum", action="store_true", help="do not verify core:sha512, which is slow")


def for_reading(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `open_recording`."""
    names = READING + ("buffers",) * bool(args.buffers)  # a campaign's stored jobs lack it
    renamed = {"channels": args.num_channels, "checksum": not args.skip_checksum}
    return {name: getattr(args, name) for name in names} | renamed


def add_receiver_options(parser: argparse.ArgumentParser, required: bool) -> None:
    group = parser.add_argument_group("receiving")
    add, needed = group.add_argument, partial(group.add_argument, required=required)
    needed("--pilots", type=Path, metavar="DIR", help="the folder that `anece design` wrote")
    needed("--user", metavar="NAME", help="who received")
    add(
        "--carrier-offset-hz",
        type=float,
        default=0.0,
        metavar="HZ",
        help="how far above its nominal frequency the carrier is known to appear (default: 0)",
    )
    add(
        "--carrier-search-hz",
        type=float,
        metavar="HZ",
        help="how far to search from there, either way (default: 0, then 150e3 if nothing fits)",
    )
    add(
        "--self-interference-free",
        action="store_true",
        help="state that the user's own pilot is not in the samples: cancelled, or never sent",
    )
    add(
        "--trust-recording",
        action="store_true",
        help="skip the checks of its datatype, antennas, spectrum and repeats",
    )


def for_receiving(args: argparse.Namespace) -> Receiving:
    return Receiving(*(getattr(args, name) for name in Receiving._fields))
