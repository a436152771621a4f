"""The options of every command that reads recordings."""

import argparse
from pathlib import Path
from typing import Any

from .._recordings.formats.buffers import BUFFER_AXES

FORMATS = "SigMF, raw IQ, WAV, .npy, .mat, .sdriq, Digital RF, a File Meta Sink's file or text"


def add_recording_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "reading", "Raw IQ needs the first two. They overrule what a file or its name states."
    )
    group.add_argument("--datatype", metavar="TYPE", help="such as ci16_le, cf32_le or cu8")
    group.add_argument("--sample-rate-hz", type=float, metavar="HZ", help="such as 2.4e6")
    group.add_argument(
        "--num-channels", type=int, metavar="N", help="antennas interleaved in a file (default: 1)"
    )
    group.add_argument(
        "--centre-hz",
        type=float,
        metavar="HZ",
        help="where the recorder was tuned (default: core:frequency, or else the pilots' carrier)",
    )
    group.add_argument(
        "--array",
        metavar="NAME",
        help="the variable or column that holds the samples; for several antennas, a,b",
    )
    group.add_argument(
        "--planar", action="store_true", help="the antennas lie one after another in the file"
    )
    group.add_argument(
        "--buffers",
        choices=list(BUFFER_AXES),
        help="an array's rows (first axis) or columns (last axis) are successive reads of a radio",
    )
    group.add_argument(
        "--swap-iq", action="store_true", help="exchange I and Q, to undo a mirrored spectrum"
    )
    group.add_argument(
        "--skip-checksum", action="store_true", help="do not verify core:sha512, which is slow"
    )


def recording_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `open_recording`."""
    return {
        "datatype": args.datatype,
        "sample_rate_hz": args.sample_rate_hz,
        "channels": args.num_channels,
        "centre_hz": args.centre_hz,
        "checksum": not args.skip_checksum,
        "array": args.array,
        "planar": args.planar,
        "swap_iq": args.swap_iq,
    } | ({"buffers": args.buffers} if args.buffers else {})  # a campaign's stored jobs lack it


def add_receiver_options(parser: argparse.ArgumentParser, required: bool) -> None:
    group = parser.add_argument_group("receiving")
    group.add_argument(
        "--pilots",
        type=Path,
        metavar="DIR",
        required=required,
        help="the folder that `anece design` wrote",
    )
    group.add_argument("--user", metavar="NAME", required=required, help="who received")
    group.add_argument(
        "--carrier-offset-hz",
        type=float,
        default=0.0,
        metavar="HZ",
        help="how far above its nominal frequency the carrier is known to appear (default: 0)",
    )
    group.add_argument(
        "--carrier-search-hz",
        type=float,
        metavar="HZ",
        help="how far to search from there, either way (default: 0, then 150e3 if nothing fits)",
    )
    group.add_argument(
        "--self-interference-free",
        action="store_true",
        help="state that the user's own pilot is not in the samples: cancelled, or never sent",
    )
    group.add_argument(
        "--trust-recording",
        action="store_true",
        help="skip the checks of its datatype, antennas, spectrum and repeats",
    )


def receiver_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments that `analyze` and `analyze_recording` share."""
    names = ("carrier_offset_hz", "carrier_search_hz", "self_interference_free", "trust_recording")
    return {name: getattr(args, name) for name in names}
