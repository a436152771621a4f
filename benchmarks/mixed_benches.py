"""The audit against the attacker, on seeded benches that mix faults, energies and arrays.

On each bench the attacker picks her best attack on a few bursts, and is then judged on fresh ones.
She tries every attack twice: from her capture alone, and told each transmitter's faults.
"""

import argparse
import warnings
from dataclasses import dataclass, field

from runs import print_row, scenario  # isort: skip

import numpy as np

from anece_sdr import AneceWarning, InputError
from anece_sdr._audit import MOST_LEARNED, RunAuditor, eavesdrop, eve_estimates, phases_found
from anece_sdr._audit.known_signals import hidden_directions, whitening
from anece_sdr._config import Hardware, Impairments, ProcedureSettings
from anece_sdr._experiment import prepare_pilots
from anece_sdr._experiment.procedure import Procedure
from anece_sdr._experiment.scoring import true_channel
from anece_sdr._experiment.survey import settle_plan
from anece_sdr._parallel import Workers
from anece_sdr._radios import make_radios
from anece_sdr._simulator import burst_truth
from anece_sdr._waveform import Transmitter

PICKING, JUDGING, CONFIRMING = 3, 5, 16
ALLOWED = np.sqrt(MOST_LEARNED)  # the phase that she may find in a protected burst
SUSPICIOUS = 0.6


@dataclass
class Trial:
    """For each burst: the audit's verdict and bound, and what each attack found."""

    seed: int
    verdicts: list = field(default_factory=list)
    bounds: list = field(default_factory=list)
    found: list = field(default_factory=list)
    best: str = ""

    @property
    def protected(self):
        return set(self.verdicts) == {"protected"}

    @property
    def judged(self):
        return [each[self.best] for each in self.found[PICKING:]]

    @property
    def attacker_wins(self):
        return len(self.judged) >= JUDGING and np.mean(self.judged) > SUSPICIOUS


def draw_bench(seed, most_antennas=64):
    rng = np.random.default_rng([seed, 10])

    def sometimes(share, low, high):
        return float(rng.uniform(low, high)) if rng.random() < share else None

    eve = round(2 ** rng.uniform(1, np.log2(most_antennas)))
    antennas = [[1, 1], [1, 1], [1, 1], [1, 1, 1], [2, 2], [1, 2]][rng.integers(6)]
    faults = Impairments(
        clock_error_ppm=float(rng.choice([0, 2, 25])),
        clock_drift_ppb_per_s=sometimes(0.2, 0, 3) or 0.0,
        start_skew_s=0.001,
        loop_delay_samples=40.0,
        retune_phase=True,
        self_interference_db=30.0 if rng.random() < 0.9 else None,
        delay_spread_s=sometimes(0.2, 0, 1e-7) or 0.0,
        distortion_dbc=sometimes(0.8, -55, -25),
        iq_image_dbc=sometimes(0.4, -65, -30),
        lo_leakage_dbc=sometimes(0.4, -85, -45),
        passband_tilt=sometimes(0.4, 0, 0.05) or 0.0,
        phase_noise_dbc=sometimes(0.3, -55, -35),
        converter_bits=12,
    )
    # A probe that is held short is loud, which puts many benches near the limit.
    procedure = ProcedureSettings(
        lock=bool(rng.random() > 0.04), probe_samples=int(2 ** rng.uniform(13, 16.5))
    )
    correlation = float(rng.choice([0, 0.5]))
    setting = scenario(antennas, rng.uniform(10, 40), correlation, eve_antennas=eve)
    return setting, Hardware(procedure=procedure, simulator=faults)


def try_bench(seed, most_antennas=64):
    setting, hardware = draw_bench(seed, most_antennas)
    radios, trial = make_radios("sim", setting, hardware, seed), Trial(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AneceWarning)
        try:
            pilots, plan = settle_plan(radios, setting, prepare_pilots(setting), 1, [])
        except InputError:
            return trial
    procedure, secrets = Procedure(radios, pilots, plan), np.random.default_rng(seed)

    def send(bursts):
        for _ in range(bursts):
            made = procedure.make_round(secrets)
            if made.problem:
                continue
            truth = burst_truth(radios.truth(), pilots, made.placements, plan.level, plan.trim)
            if found := attack(made, pilots, plan, truth):
                auditor = RunAuditor(pilots, plan, setting.eve_antennas)
                auditor.add_round(made, (), truth)
                audit = auditor.conclude()
                trial.verdicts.append(audit["verdict"])
                trial.bounds.append(audit["learned"])
                trial.found.append(found)

    send(PICKING + JUDGING)
    if trial.found:
        trial.best = max(trial.found[0], key=lambda key: sum(f[key] for f in trial.found[:PICKING]))
    if trial.protected and trial.attacker_wins:
        del trial.found[PICKING:], trial.bounds[PICKING:]
        send(CONFIRMING)
    return trial


def attack(made, pilots, plan, truth):
    """By attack, the correlation of her guess with the hidden part."""
    overheard = eavesdrop(made, pilots, plan)
    if overheard is None:
        return {}
    channel = true_channel(truth, pilots, pilots.network.users, overheard.arrivals)
    hidden = np.linalg.solve(whitening(pilots), hidden_directions(pilots))
    guess, right = eve_estimates(pilots, [overheard.observation])[0] @ hidden, channel @ hidden
    size = np.linalg.norm(guess) * np.linalg.norm(right) + 1e-300
    found = {"burst alone": np.vdot(guess, right).real / size}
    if overheard.guess:
        briefed = eavesdrop(made, pilots, plan, (Transmitter(*truth.transmitter), truth.tilt))
        for label, each in (("", overheard.guess), (", briefed", briefed.guess)):
            for name, (labelled, unlabelled) in phases_found(pilots, each, channel).items():
                found |= {name + label: labelled, f"{name}{label}, unlabelled": unlabelled}
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--benches", type=int, default=230)
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    with Workers(try_bench, args.workers) as workers:
        for seed in range(args.benches):
            workers.submit(seed)
        trials = [trial for trial in workers.collect() if len(trial.judged) >= JUDGING]

    print_row("verdict", "benches", "the attacker wins")
    for name, members in (
        ("protected", [each for each in trials if each.protected]),
        ("not protected", [each for each in trials if not each.protected]),
    ):
        print_row(name, len(members), sum(each.attacker_wins for each in members))
    print("Falsely protected:", [t.seed for t in trials if t.protected and t.attacker_wins])

    print_row("the audit's bound", "bursts", "phase that it allows", "phase that she found")
    bursts = np.array(
        [pair for t in trials for pair in zip(t.bounds[PICKING:], t.judged, strict=True)]
    )
    for low, high in ((0, 0.01), (0.01, MOST_LEARNED), (MOST_LEARNED, 0.5), (0.5, 1)):
        bounds, found = bursts[(bursts[:, 0] > low) & (bursts[:, 0] <= high)].T
        mean = f"{found.mean():.2f} ± {found.std() / np.sqrt(len(found)):.2f}"
        print_row(f"{low:g} to {high:g}", len(found), f"{np.sqrt(bounds).mean():.2f}", mean)


if __name__ == "__main__":
    main()
