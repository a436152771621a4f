"""The audit and the attacker on simulated samples, against what a model of symbols gives Eve.

The model has two single-antenna users at 30 dB. Its figures are the share of the hidden part that
Eve predicts, by Monte Carlo for the probe and the lock carrier and in closed form for the rounds.
The bound must not lie below them, and the attacker should come near each one above 0.2.
"""

import argparse
import math
from dataclasses import dataclass, field, replace
from unittest.mock import patch

from runs import print_row, scenario, summary  # isort: skip

import numpy as np

from anece_sdr._analysis import eve_trial
from anece_sdr._config import BenchSettings, Hardware, Impairments, ProcedureSettings, RoomSettings
from anece_sdr._config.scenario import WaveformSettings
from anece_sdr._planner import planning
from anece_sdr._schedule import Probe

WORTH_ATTACKING = 0.2
INDOORS = RoomSettings(30e-9, motion="placed")
BANDWIDTH = 0.7


@dataclass(frozen=True)
class Case:
    label: str
    model: float
    antennas: int
    room: RoomSettings = INDOORS
    rounds: int = 120
    runs: int = 1
    probe: tuple[float, float] | None = None  # its energy and its dimensions
    weaker_db: float = 0.0
    lock_mhz: float = 500.0
    procedure: dict = field(default_factory=dict)


def probe_cases():
    for weaker_db, energy, dimensions, figures in [
        (0, 4000, 4e4, (0, 0, 0)),
        (1, 4000, 4e4, (0.01, 0.05, 0.18)),
        (3, 4000, 4e4, (0.10, 0.31, 0.70)),
        (6, 4000, 4e4, (0.23, 0.63, 0.91)),
        (6, 400, 4e4, (0.13, 0.44, 0.84)),
        (6, 400, 2.5e6, (0.01, 0.02, 0.09)),
        (6, 130, 3.5e5, (0, 0.02, 0.07)),
    ]:
        label = f"one user {weaker_db} dB weaker, probe of {energy} in {dimensions:,.0f}"
        for antennas, figure in zip((1, 4, 16), figures, strict=True):
            runs = 6 if antennas == 1 else 2 if figure < 0.5 else 1
            probe = energy, dimensions
            yield Case(label, figure, antennas, runs=runs, probe=probe, weaker_db=weaker_db)


def lock_cases():
    for spread_ns, lock_mhz, figures in [
        (10, 20, (0.09, 0.51, 0.89, 0.97)),
        (10, 78, (0, 0.01, 0.12, 0.57)),
        (30, 11, (0.03, 0.20, 0.68, 0.93)),
        (30, 20, (0, 0.03, 0.24, 0.75)),
        (30, 200, (0, 0, 0, 0)),
    ]:
        label, room = f"{spread_ns} ns, lock {lock_mhz} MHz away", INDOORS
        room = replace(room, delay_spread_s=1e-9 * spread_ns)
        for antennas, figure in zip((1, 4, 16, 64), figures, strict=True):
            yield Case(label, figure, antennas, room, 60, probe=(4000, 1e4), lock_mhz=lock_mhz)


def round_cases():
    def steady(share):
        return replace(INDOORS, line_of_sight_db=10 * math.log10(share / (1 - share)))

    clarke = replace(INDOORS, motion="moving")
    for label, room, figures in [
        ("a tenth stays", steady(0.1), (0.03, 0.08)),
        ("half stays", steady(0.5), (0.40, 0.49)),
        ("93 % stays", steady(0.93), (0.91, 0.93)),
        ("only one user moves", replace(INDOORS, still_users=("bob",)), (0.82, 0.98)),
        ("Clarke's fading, one coherence time apart", clarke, (0.13, 0.28)),
    ]:
        for rounds, figure in zip((10, 100), figures, strict=True):
            named, runs = f"{label}, {rounds} rounds", 40 if rounds == 10 else 8
            yield Case(named, figure, 1, room, rounds, runs, procedure={"round_gap_s": 1.0})


def attack(case, seeds=None):
    """The audit's bound, and the share that the attacker learned over all the runs together."""
    setting = scenario(
        [1, 1], eve_antennas=case.antennas, waveform=WaveformSettings(1e6, 2.45e9, 1024)
    )
    faults = Impairments(
        retune_phase=True,
        self_interference_db=30.0 if case.probe else None,
        eve_gain_db=(0.0, -case.weaker_db),
    )
    hardware = Hardware(
        BenchSettings(lock_carrier_hz=2.45e9 - 1e6 * case.lock_mhz),
        ProcedureSettings(beacon_samples=2048, **case.procedure),
        faults,
        room=case.room,
    )

    def given_probe(pilots, plan, *_):
        energy, dimensions = case.probe
        samples = round(dimensions / BANDWIDTH / 0.9375) + 1280  # its skirts and ramps count little
        power = energy / plan.full_scale_snr / (samples - 1280)
        return Probe(samples, power, BANDWIDTH)

    is_attacked = case.model >= WORTH_ATTACKING
    bursts = case.rounds if is_attacked or not case.probe else 1
    with (
        patch.object(planning, "plan_probe", given_probe),
        patch.object(eve_trial, "score_estimates", wraps=eve_trial.score_estimates) as scored,
    ):
        audits = [
            summary(setting, hardware=hardware, bursts=bursts, seed=seed, keep="estimates")["audit"]
            for seed in range(seeds or (case.runs if is_attacked else 1))
        ]
    guessed, hidden = map(
        np.concatenate, zip(*(c.args for c in scored.call_args_list), strict=True)
    )
    found = eve_trial.score_estimates(guessed, hidden)
    assert not any(audit["doubts"] for audit in audits)
    return min(audit["learned"] for audit in audits), found if is_attacked else None


def main():
    tables = {"probe": probe_cases, "lock": lock_cases, "rounds": round_cases}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(tables)}")
    print_row("case", "Eve's antennas", "the model", "the bound", "the attacker")
    for name in parser.parse_args().tables or tables:
        for case in tables[name]():
            bound, found = attack(case)
            error = found and 2 * found.phase_found * found.standard_error
            learned = f"{found.learned:.2f} ± {error:.2f}" if found else ""
            print_row(case.label, case.antennas, case.model, f"{bound:.3f}", learned)


if __name__ == "__main__":
    main()
