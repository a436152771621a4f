"""The audit of sub-bands against separate models and the attacker: tables of docs/wideband.md.

python benchmarks/comb_secrecy.py [lags] [broken] [flaws] [planned]

All have two single-antenna users. The models are linear MMSE, written out densely.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

from runs import print_row, scenario, summary  # isort: skip

import numpy as np

from anece_sdr._analysis import eve_trial
from anece_sdr._bound import Elsewhere, Emission, Leak
from anece_sdr._config import BenchSettings, Room, load_hardware
from anece_sdr._planner.scenario_pilots import prepare_pilots
from anece_sdr._schedule import Plan
from anece_sdr._waveform import Faults, Placement

COMBS = [(30, 4, 5), (30, 52, 0.3125), (30, 4, 20), (100, 8, 2.5)]  # ns, sub-bands, MHz
LAGS_NS = (10, 30, 100)
WORTH_ATTACKING = 0.2
RATE_HZ = 20e6


def comb(subbands, spacing_mhz, energy_db=30, rate_hz=RATE_HZ, **settings):
    spacing = {"subbands": subbands, "subband_spacing_hz": 1e6 * spacing_mhz}
    return scenario([1, 1], energy_db, sample_rate_hz=rate_hz, **spacing, **settings)


def exponential(spread_ns, lag_ns=0.0):
    """A profile is a channel's correlation, as a function of the distance in MHz."""
    return lambda mhz: np.exp(-2e-3j * np.pi * mhz * lag_ns) / (1 + 2e-3j * np.pi * mhz * spread_ns)


def echoes(delays_ns):
    return lambda mhz: np.exp(-2e-3j * np.pi * np.multiply.outer(mhz, delays_ns)).mean(axis=-1)


def learned(subbands, spacing_mhz, first, second, energy=1000.0, gain=1.0, turns=1.0):
    """(sub-bands,): the share of the hidden part that she predicts from all sub-bands' sums."""
    apart = spacing_mhz * np.subtract.outer(range(subbands), range(subbands))
    a, b = first(apart), second(apart) * np.outer(turns, np.conj(turns))
    cross, heard = gain**0.5 * (a - b), a + gain * b + np.eye(subbands) / energy
    return np.diag(cross @ np.linalg.solve(heard, cross)).real / (1 + gain)


def attacked(setting, hardware, bursts, seeds):
    """The last run's audit, and what the attacker learned over all the runs."""
    with patch.object(eve_trial, "score_estimates", wraps=eve_trial.score_estimates) as scored:
        for seed in range(seeds):
            audit = summary(setting, hardware=hardware, bursts=bursts, seed=seed, keep="estimates")
    parts = zip(*(call.args for call in scored.call_args_list), strict=True)
    return audit, eve_trial.score_estimates(*map(np.concatenate, parts))


def behind(spread_ns, subbands, spacing_mhz, lag_ns, bursts=200, seeds=1):
    """On flawless radios, where Eve hears the second user late: the bound, and her score."""
    room = {"delay_spread_s": 1e-9 * spread_ns, "motion": "placed"}
    hardware = {"room": room, "simulator": {"eve_lag_s": [0.0, 1e-9 * lag_ns]}}
    result, found = attacked(comb(subbands, spacing_mhz, eve_antennas=1), hardware, bursts, seeds)
    return result["audit"]["learned"], found


def lags():
    print_row("spread", "comb", "the bound", *(f"{n} ns: model, attacker" for n in LAGS_NS))
    for spread, *shape in COMBS:
        cells = []
        for lag in LAGS_NS:
            model = learned(*shape, exponential(spread), exponential(spread, lag)).mean()
            bound, found = behind(spread, *shape, lag)
            error = 2 * abs(found.phase_found) * found.standard_error
            cells.append(f"{model:.2f}, {found.learned:.2f} ± {error:.2f}")
        print_row(f"{spread} ns", "{} × {} MHz".format(*shape), f"{bound:.2f}", *cells)


def room_plan(spread_ns):
    return Plan(BenchSettings(), None, room=Room(1e-9 * spread_ns, motion="placed"))


def broken_rooms(subbands=4, spacing_mhz=30.0, spread=30):
    """The bound for a stated room, and by true room the most she learns of any sub-band."""
    random, usual = np.random.default_rng(0), exponential(spread)
    ramps = np.exp(2j * np.pi * np.outer(np.arange(64) / 64, range(subbands)))

    def worst(first, second, turns=ramps, **how):
        return max(
            learned(subbands, spacing_mhz, first, second, turns=t, **how).max() for t in turns
        )

    def few(count):
        profiles = (echoes(random.exponential(spread, count)) for _ in range(80))
        return np.mean([worst(each, next(profiles), ramps[::8]) for each in profiles])

    phases = np.exp(2j * np.pi * random.random((300, subbands)))
    even, pair = echoes(np.linspace(0, spread * 12**0.5, 2000)), echoes([0, 2 * spread])
    line = Room(1e-9 * spread, "tdl-a")
    found = {
        "any lag": worst(usual, usual),
        "any phase on each sub-band": worst(usual, usual, phases),
        "one user up to 20 dB weaker": max(worst(usual, usual, gain=g) for g in (0.5, 0.1, 0.01)),
        "one user's echoes in reverse, or three times as long": max(
            worst(usual, exponential(each)) for each in (-spread, 3 * spread)
        ),
        "Eve hears 30 dB better than stated": worst(usual, usual, energy=1e6),
        "echoes of even strength, with the same spread": worst(even, even),
        "half the spread": worst(*[exponential(spread / 2)] * 2),
        "tdl-a, with the same spread": worst(*[lambda mhz: line.over_frequency(1e6 * mhz, 0)] * 2),
        "two echoes, with the same spread": worst(pair, pair),
        **{f"{n} echoes whose delays she knows": few(n) for n in (256, 64, 16)},
    }
    pilots = prepare_pilots(comb(subbands, spacing_mhz, rate_hz=1e6))
    return Elsewhere.of(pilots, room_plan(spread), 1).learned, found


def broken():
    bound, found = broken_rooms()
    print_row("the true room", f"she learns, where the bound is {bound:.3f}")
    for label, share in found.items():
        print_row(label, f"{share:.3f}")


def flawed(faults, late=0.0, off_tune=0.0, subbands=4, spread=500, lags_ns=(0, 60, 125)):
    """The bound for sub-bands that are sent at once, and what she learns from the whole spectrum.

    The second user is `late` and `off_tune`, in samples and cycles per sample.
    """
    pilots = prepare_pilots(comb(subbands, 4.0, 20, burst_samples=384))
    placements, size, level = [Placement(), Placement(late, off_tune)], 448, 0.3
    sent = np.vstack([pilots.render(user, at, -32, size) for user, at in enumerate(placements)])
    spectra = np.fft.fft(faults.radiate(level * sent) / level / pilots.scale, norm="ortho")
    mhz, own = np.fft.fftfreq(size) * RATE_HZ / 1e6, (pilots.subband_hz - pilots.carrier_hz) / 1e6
    alike = exponential(spread)(np.subtract.outer(mhz, mhz))
    to_own, shares = exponential(spread)(np.subtract.outer(mhz, own)), []
    for lag in lags_ns:
        heard = spectra * np.exp(-2e-3j * np.pi * np.outer([0, lag], mhz))
        covariance = np.eye(size) + alike * (heard.T @ heard.conj())
        first, second = heard[:, :, None] * to_own
        # The hidden direction of a sub-band is at right angles to what its tone carries.
        on_tone = heard[:, np.abs(np.subtract.outer(mhz, own)).argmin(axis=0)].conj()
        cross = (first * on_tone[0] - second * on_tone[1]) / np.linalg.norm(on_tone, axis=0)
        shares += list(np.sum(cross.conj() * np.linalg.solve(covariance, cross), axis=0).real)
    plan = room_plan(spread)
    emission = Emission(placements, level, faults=faults, dwell_samples=size)
    leak = Leak.of(pilots, replace(emission, lag_samples=max(lags_ns) * 1e-9 * RATE_HZ))
    return leak.learned(1, Elsewhere.of(pilots, plan, 1).snr), max(shares)


def opposed(**sizes_db):
    """Faults of opposite signs at the two users."""
    names = ("image", "leakage", "distortion")
    return Faults(*(10 ** (sizes_db.get(n, -400) / 20) * np.array([1, -1 + 0j]) for n in names))


FLAWS = {
    "none": (opposed(),),
    "one user 3.3 samples late": (opposed(), 3.3),
    "one user 1 kHz off tune": (opposed(), 0.0, 5e-5),
    "images of -30 dBc": (opposed(image=-30),),
    "leakage of -55 dBFS": (opposed(leakage=-55),),
    "distortion of -30 dBc": (opposed(distortion=-30),),
}


def flaws():
    print_row("flaw", "3 sub-bands: bound, model", "4 sub-bands")
    for label, flaw in FLAWS.items():
        print_row(label, *("{:.3f}, {:.3f}".format(*flawed(*flaw, subbands=n)) for n in (3, 4)))


def planned(bursts=12):
    """The planner's comb on free-running radios, with Eve where the comb is weakest."""
    bench = load_hardware(Path(__file__).parents[1] / "hw_configs" / "free-running.toml")
    print_row("spread", "allowed", "chosen", "hops", "bursts", "the bound", "the attacker")
    for spread, energy_db, *shape in (30, 17, 16, 10), (100, 13, 16, 5):
        setting = comb(*shape, energy_db, 1e6, comb="protected", eve_antennas=4)
        hardware = replace(bench, room=replace(bench.room, delay_spread_s=1e-9 * spread))
        count = summary(setting, hardware=hardware, bursts=1, seed=0)["pilots"]["subbands"]
        lag_s = max(count - 1, 1) / setting.waveform.span_hz / 2
        faults = replace(bench.simulator, eve_lag_s=(0.0, lag_s), eve_gain_db=(0.0, -3.0))
        result, found = attacked(setting, replace(hardware, simulator=faults), bursts, 1)
        audit, pilots = result["audit"], result["pilots"]
        cells = pilots["subbands"], pilots["hops"], audit["burst_counts"], f"{audit['learned']:.3f}"
        print_row(f"{spread} ns", "{} × {} MHz".format(*shape), *cells, f"{found.learned:.3f}")


def main():
    tables = {"lags": lags, "broken": broken, "flaws": flaws, "planned": planned}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(tables)}")
    for name in parser.parse_args().tables or tables:
        tables[name]()


if __name__ == "__main__":
    main()
