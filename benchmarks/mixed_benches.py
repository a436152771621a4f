"""The audit against the attacker, on seeded benches that mix faults, rooms and Eve's position.

With ANECE_TEST_DATA set, every fifth bench replays a measured flat for Eve and for the users. The
verdict here is the bound's alone: a run would also let a winning attacker overrule it.
"""

import argparse
import os
import tempfile
from dataclasses import dataclass
from pathlib import Path

from runs import print_row, scenario, summary  # isort: skip

import numpy as np

from anece_sdr import InputError
from anece_sdr._bound import MOST_LEARNED
from anece_sdr._config import BenchSettings, Hardware, Impairments, ProcedureSettings, RoomSettings
from anece_sdr._parallel import Workers

BURSTS, CONFIRMING = 24, 160
ALLOWED = np.sqrt(MOST_LEARNED)  # the correlation that she may reach in a protected burst
# The flat's squared correlation between far frequencies levels off near 0.05, as that of a line
# of sight with a fifth of the power would. Half of its benches are told so, and half are not.
FLAT_SPREAD_S, FLAT_SIGHT_DB = 10e-9, -6.0


@dataclass(frozen=True)
class Trial:
    """`found` is the best attack's correlation with the hidden part, and `error` its own."""

    seed: int
    is_measured: bool
    protected: bool
    bound: float
    found: float
    error: float
    likelihood: float

    @property
    def attacker_wins(self):
        """The benefit of the doubt goes against the audit, either way."""
        return self.found - (0 if self.protected else self.error) > ALLOWED


def draw_bench(seed, most_antennas, is_measured):
    rng = np.random.default_rng([seed, 18])

    def sometimes(share, low, high):
        return float(rng.uniform(low, high)) if rng.random() < share else None

    antennas = (
        [1, 1] if is_measured else [[1, 1], [1, 1], [1, 1, 1], [2, 2], [1, 2]][rng.integers(5)]
    )
    eve = round(2 ** rng.uniform(0, np.log2(min(most_antennas, 16 if is_measured else 64))))
    has_probe = rng.random() < 0.7
    faults = Impairments(
        clock_error_ppm=float(rng.choice([0, 2, 25])),
        clock_drift_ppb_per_s=sometimes(0.2, 0, 3) or 0.0,
        start_skew_s=0.001,
        loop_delay_samples=40.0 * has_probe,
        retune_phase=True,
        self_interference_db=30.0 if has_probe else None,
        distortion_dbc=sometimes(0.8, -55, -25),
        iq_image_dbc=sometimes(0.3, -65, -30),
        lo_leakage_dbc=sometimes(0.3, -85, -40),
        passband_tilt=sometimes(0.4, 0, 0.05) or 0.0,
        phase_noise_dbc=sometimes(0.3, -55, -35),
        converter_bits=12,
        eve_gain_db=tuple(-rng.choice([0, 0, 1, 3, 6, 20]) for _ in antennas),
        eve_lag_s=tuple(rng.uniform(0, 1e-7, len(antennas))),
    )
    room = RoomSettings(
        float(rng.choice([10e-9, 20e-9, 30e-9, 100e-9])),
        str(rng.choice(["exponential"] * 10 + ["tdl-a", "tdl-c", "tdl-d"])),
        sometimes(0.15, -20, 5),
        str(rng.choice(["placed"] * 8 + ["moving"] * 2 + ["still"])),
        ("bob",) * (rng.random() < 0.07),
    )
    apart_hz = sometimes(0.3, 11e6, 100e6)
    if is_measured:
        room = RoomSettings(
            FLAT_SPREAD_S, "exponential", FLAT_SIGHT_DB if seed % 2 else None, "placed"
        )
        apart_hz = rng.choice([20e6, 80e6, 200e6, 200e6, 200e6])
    bench = BenchSettings(
        coherence_time_s=0.1, lock_carrier_hz=apart_hz and 2.45e9 - float(apart_hz)
    )
    procedure = ProcedureSettings(
        lock=bool(rng.random() > 0.04),
        beacon_samples=4096,
        round_gap_s=sometimes(0.3, 0.1, 1.0),
    )
    # A probe of 50 ms hides about 15 dB from 4 antennas, so these lie on both sides of the limit.
    energy_db = rng.uniform(3, 22) if has_probe else rng.uniform(10, 35)
    setting = scenario(antennas, energy_db, float(rng.choice([0, 0.5])), eve_antennas=eve)
    return setting, Hardware(bench, procedure, faults, room=room)


def write_flat(source, path, seed, eve_antennas):
    """Each round deals other links of the flat to the users and to each of Eve's antennas."""
    with np.load(source) as flat:
        links, offsets_hz = flat["H"], flat["offset_hz"]
    rng, needed = np.random.default_rng(seed), 1 + 2 * eve_antennas
    dealt = []
    for _ in range(CONFIRMING):
        chosen = links[rng.permutation(len(links))[:needed], rng.integers(links.shape[1])]
        # 36 links are few, so each is also taken at another centre and turned as a whole.
        shifted = [each[25 + shift :][:401] for each in chosen for shift in [rng.integers(-25, 26)]]
        dealt.append(shifted * np.exp(2j * np.pi * rng.random((needed, 1))))
    users, alice, bob = np.split(np.array(dealt)[:, np.newaxis], [1, 1 + eve_antennas], axis=2)
    named = {"H_alice_bob": users, "H_alice_eve": alice, "H_bob_eve": bob}
    np.savez(path, offset_hz=offsets_hz[25:-25], **named)
    return path


def try_bench(seed, most_antennas=64, bursts=BURSTS):
    """None for a bench that is refused, or that sends too few bursts."""
    data = os.environ.get("ANECE_TEST_DATA")
    is_measured = bool(data) and seed % 5 == 0
    setting, hardware = draw_bench(seed, most_antennas, is_measured)
    with tempfile.TemporaryDirectory() as folder:
        options = {"hardware": hardware, "seed": seed, "keep": "estimates"}
        if is_measured:
            source, path = Path(data, "channels/uwb_apartment.npz"), Path(folder, "flat.npz")
            options["channels"] = write_flat(source, path, seed, setting.eve_antennas)
        try:
            audit = summary(setting, bursts=bursts, **options)["audit"]
        except InputError:
            return None
    if not audit["attacks"] or audit["attacks"][0]["bursts"] < bursts / 2:
        return None
    best = max(audit["attacks"], key=lambda each: np.sqrt(each["learned"]) - each["standard_error"])
    is_overruled = [doubt["text"].startswith("The attacker") for doubt in audit["doubts"]] == [True]
    trial = Trial(
        seed,
        is_measured,
        audit["verdict"] == "protected" or is_overruled,
        MOST_LEARNED if is_overruled else audit["learned"],
        np.sqrt(best["learned"]),
        best["standard_error"],
        audit["attacks"][0]["phase_found"],
    )
    if trial.protected and trial.attacker_wins and bursts < CONFIRMING:  # a few can be luck
        return try_bench(seed, most_antennas, CONFIRMING)
    return trial


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--benches", type=int, default=220)
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    with Workers(try_bench, args.workers) as workers:
        for seed in range(args.benches):
            workers.submit(seed)
        trials = [trial for trial in workers.collect() if trial]

    print_row("channels", "the audit says", "benches", "the attacker wins")
    for is_measured in (False, True):
        for protected in (True, False):
            own = [t for t in trials if (t.is_measured, t.protected) == (is_measured, protected)]
            labels = "measured" if is_measured else "drawn", "not " * (not protected) + "protected"
            print_row(*labels, len(own), sum(each.attacker_wins for each in own))
    print("Falsely protected:", [each for each in trials if each.protected and each.attacker_wins])

    print_row("the audit's bound", "benches", "its mean", "what the likelihood attack learned")
    for low, high in ((0, 0.05), (0.05, MOST_LEARNED), (MOST_LEARNED, 0.5), (0.5, 1)):
        if own := [each for each in trials if low < each.bound <= high]:
            learned = np.mean([max(each.likelihood, 0) ** 2 for each in own])
            bound = np.mean([each.bound for each in own])
            print_row(f"{low:g} to {high:g}", len(own), f"{bound:.3f}", f"{learned:.3f}")


if __name__ == "__main__":
    main()
