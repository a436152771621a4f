"""`anece run`: a whole experiment, or with --dry-run what it would send."""

import argparse
import math
import textwrap
from dataclasses import astuple
from datetime import timedelta
from functools import partial
from pathlib import Path

from .._audit import Verdict, antennas_text
from .._bound import MOST_LEARNED
from .._channels.measured import CHANNELS_HELP
from .._errors import InputError
from .._experiment import run_experiment
from .._experiment.comb_choice import PLANNED_LEAK, CombChoice
from .._experiment.preview import Device, DryRun, preview
from .._experiment.run import KEEPS
from .._experiment.starting import gather_setup
from .._network import make_bench
from .._plain import to_plain
from .._planner.link_report import LinkReport
from .._radios import BACKENDS_HELP
from .._recordings.manifest import read_manifest
from .._waveform import EXPORT_PEAK
from . import run_to_key
from .output import Outcome, table
from .results import audit_text, pilots_line, run_outcome


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "scenario",
        type=Path,
        metavar="SCENARIO",
        help="a .toml file (see `anece examples`), or the folder of a run to repeat",
    )
    add("-o", "--output", type=Path, metavar="DIR", help="the run's folder")
    add("--backend", metavar="NAME", help=BACKENDS_HELP)
    add("--hw", type=Path, metavar="FILE", help="a hardware config (default: ideal radios)")
    add("--channels", type=Path, metavar="FILE", help=f"replay measured channels: {CHANNELS_HELP}")
    add("--bursts", type=int, metavar="N", help="default: 200 on ideal radios, otherwise 10")
    add("--seed", type=int, metavar="N", help="repeat a run; its probes are then not secret")
    add("--keep", choices=KEEPS, help="estimates: store no captures (default: all)")
    add("--resume", action="store_true", help="continue the stopped run in DIR")
    add("--overwrite", action="store_true", help="replace the run in DIR")
    add("--dry-run", action="store_true", help="show what would be sent, and touch no radio")
    run_to_key.add_arguments(parser)


def run(args: argparse.Namespace) -> Outcome:
    if args.output is None and not args.dry_run:
        raise InputError("-o DIR is missing. Name a folder for the run.")
    wants_key = run_to_key.is_asked(args)
    if args.dry_run:
        setup = gather_setup(args.scenario, args.hw, args.backend, None, None)
        radios = make_bench(setup.backend, setup.scenario, setup.hardware, 0)
        bursts = args.bursts
        if bursts is None and args.scenario.is_dir():
            bursts = read_manifest(args.scenario)[0]["bursts"]
        plan = preview(radios, setup.scenario, bursts, args.progress)
        return Outcome(to_plain(plan), _describe(plan))
    send = partial(
        run_experiment,
        args.scenario,
        args.output,
        hardware=args.hw,
        backend=args.backend,
        channels=args.channels,
        bursts=args.bursts,
        seed=args.seed,
        overwrite=args.overwrite,
        keep=args.keep,
        resume=args.resume,
        progress=args.progress,
        status=args.progress.note,
    )
    return run_to_key.run(args, send) if wants_key else run_outcome(send())


def _describe(plan: DryRun) -> str:
    rows: list[list[object]]
    parts = [f"Dry run on {plan.radios}: nothing was sent.\n{pilots_line(plan.pilots)}"]
    if plan.devices:
        rows = [[each.user, each.address, _tx_gain(each), each.rx_gain_db] for each in plan.devices]
        parts.append(table(["user", "address", "TX gain dB", "RX gain dB"], rows))
    apart = f", {plan.round_gap_s:g} s apart" if plan.round_gap_s else ""
    each_round = f"in each of {plan.bursts} rounds{apart}"
    for steps, when in ((plan.first_steps, "once"), (plan.steps, each_round)):
        rows = [
            [step.signal, f"{step.carrier_hz / 1e6:.9g}", 1e3 * step.duration_s] for step in steps
        ]
        parts += [table([when, "MHz", "ms"], rows)] if rows else []
    if offset_hz := plan.oscillator_offset_hz:
        parts.append(f"The oscillators leak {offset_hz / 1e6:g} MHz outwards from both carriers.")
    if plan.calibration_hz:
        parts.append(f"The transceivers calibrate near {plan.calibration_hz / 1e6:.0f} MHz.")
    duration = timedelta(seconds=math.ceil(plan.duration_s))
    parts.append(
        f"On radios the run takes about {duration} (h:mm:ss).\nIts captures take "
        f"{plan.capture_bytes / 1e6:,.0f} MB; --keep estimates stores none."
    )
    if plan.link:
        parts += _link_budget(plan.link, plan.eve_gain_db)
    if plan.level is None:
        parts.append("The beacons would first measure the link, to settle level and lengths.")
    else:
        level_db = 20 * math.log10(plan.level)
        peak_db = level_db + 20 * math.log10(EXPORT_PEAK)
        parts.append(f"The burst's peak would lie {-peak_db:.1f} dB below full scale.")
    parts.append(audit_text(plan.audit, "Forecast"))
    parts += [_combs(plan.comb)] if plan.comb else []
    if limits := plan.limits:
        eve, energy_db = antennas_text(plan.audit.eve_antennas), limits.max_energy_db
        energy = "none" if energy_db is None else str(energy_db)
        antennas = str(limits.max_eve_antennas)
        rows = [
            [f"energy_db, against {eve}", energy, limits.energy_limited_by],
            ["Eve's antennas, at this energy", antennas, limits.antennas_limited_by],
        ]
        parts.append(
            "If you change the scenario, and so the plan, one burst can be protected:\n"
            + table(["", "up to", "limited by"], rows)
        )
    if not plan.may_transmit:
        parts.append("A real run will refuse to transmit until rf_path is set under [bench].")
    return "\n\n".join(parts)


def _combs(choice: CombChoice) -> str:
    rows = [
        [
            "denser" if number else "chosen",
            each.subbands,
            f"{each.subband_spacing_hz / 1e6:.4g}" if each.subband_spacing_hz else "-",
            each.hops,
            f"{each.bits:.1f}",
            f"{each.learned:.1%}",
            each.verdict,
            each.main_cause,
        ]
        for number, each in enumerate([choice.chosen, *choice.denser])
    ]
    title = f"The planner chose the comb with the most bits that leaks {PLANNED_LEAK:.0%} or less:"
    if choice.chosen.learned > PLANNED_LEAK:
        title = "The planner chose the comb with the most bits that is just protected:"
    if choice.chosen.learned > MOST_LEARNED or choice.chosen.verdict == Verdict.EXPOSED:
        title = "Not even one sub-band is protected here, so the scenario's own comb is sent:"
    heads = ["comb", "sub-bands", "MHz apart", "hops", "bits", "Eve learns", "verdict", "mostly by"]
    return f"{title}\n{table(heads, rows)}"


def _link_budget(link: LinkReport, eve_gain_db: float) -> list[str]:
    ports = [
        [each.port, f"{each.full_scale_dbm:.1f}", f"{each.burst_dbm:.1f}"] for each in link.ports
    ]
    settings = [
        [name, *(f"{value:g}" for value in astuple(each))]
        for name, each in (("now", link.present), ("advised", link.advised))
    ]
    where = f"At {link.eve_distance_m:g} m" if link.eve_distance_m else "On the cable"
    text = (
        f"The noise is {link.noise_dbm:.1f} dBm, so full scale arrives with an SNR of "
        f"{link.full_scale_snr_db:.1f} dB. The TX oscillator leaks at "
        f"{link.tx_leakage_dbfs:.0f} dBFS, and the receiver's at {link.rx_leakage_dbfs:.0f}. "
        f"{where}, Eve's gain is {eve_gain_db:+.1f} dB over the users'."
    )
    if link.self_interference_db is not None:
        board_db = link.ports[0].full_scale_dbm - link.ports[2].full_scale_dbm
        text += (
            f" A radio hears itself {link.self_interference_db:.0f} dB above the other, if its "
            f"board isolates TX from RX by more than {board_db:.0f} dB."
        )
    return [
        table([f"{link.model}, in free space", "full scale dBm", "burst dBm"], ports),
        textwrap.fill(text, 100),
        table(["", "tx_gain_db", "rx_gain_db", "pad_db"], settings),
    ]


def _tx_gain(device: Device) -> str:
    if not device.transmits:
        return "only listens"
    return "lowest" if device.tx_gain_db is None else f"{device.tx_gain_db:g}"
