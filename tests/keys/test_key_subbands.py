"""Keys from sub-bands whose ends differ by a phase and a delay in each hop."""

import comb_keys
import numpy as np
import pytest
from key_helpers import comb_channels, comb_ends, exponential_comb, mode_bits, observe, tapped_comb
from run_helpers import run, write_hardware, write_scenario
from scipy.special import logsumexp

from anece_sdr._keys import End
from anece_sdr._keys.agree import agree_between
from anece_sdr._keys.subbands import Comb, echo_sides, unearned_nats, without_timing


def key_bits(channels, comb, random, cap=None, **how):
    result = agree_between(*comb_ends(random, channels, comb, 1e-3, **how), cap)
    assert result.keys[0] == result.keys[1]
    return result.key_bits


def test_the_phases_between_sub_bands_lengthen_a_key():
    random, comb = np.random.default_rng(0), Comb(1, 8)
    channels = comb_channels(random, exponential_comb(8, 0.25), 32)
    ends = comb_ends(random, channels, comb, 1e-3)
    magnitudes = [End(e.user, e.columns, np.abs(e.channel) + 0j, e.good) for e in ends]
    assert agree_between(*ends).key_bits > 1.5 * agree_between(*magnitudes).key_bits > 256


def test_one_bit_makes_both_ends_take_the_same_echo():
    random, comb = np.random.default_rng(1), Comb(1, 4)
    channels = comb_channels(random, exponential_comb(4, 0.25), 4000)
    first, second = (e.channel[:, 0, 0] for e in comb_ends(random, channels, comb, 1e-3))

    def wrong(sides):
        miss = without_timing(first, comb) - without_timing(second, comb, sides)
        return np.mean(np.linalg.norm(miss, axis=1) > 0.5)

    assert wrong(echo_sides(first, comb)) < 0.005 < 0.012 < wrong(None)


@pytest.mark.parametrize(
    "covariance", [np.eye(4), exponential_comb(8, 0.25), exponential_comb(6, 0.05)]
)
def test_the_count_takes_off_all_that_turning_makes_up(covariance):
    """Against the exact density of the turned values: an integral over the delay."""
    random, count = np.random.default_rng(2), len(covariance)
    comb, covariance = Comb(1, count), covariance + 1e-3 * np.eye(count)
    turned = without_timing(comb_channels(random, covariance, 1500), comb)
    places, slopes = comb.places, np.arange(512) * 2 * np.pi / 512
    back = turned[:, None] * np.exp(1j * np.outer(slopes, places))
    misfit = np.sum(back.conj() * (back @ np.linalg.inv(covariance).T), axis=2).real
    moments = [(turned @ places**order).real for order in range(3)]
    jacobian = abs(moments[0] * moments[2] - moments[1] ** 2) / np.sqrt(count * places @ places)
    density = logsumexp(-misfit, axis=1) + np.log(jacobian * (2 * np.pi) ** 2 / len(slopes))
    entropy = np.linalg.slogdet(np.pi * covariance)[1] - density.mean()
    variances = np.linalg.eigvalsh(np.cov(turned.view(float).T))[2:]
    excess = np.log(2 * np.pi * np.e * variances).sum() / 2 - entropy
    assert 0.2 < excess - 0.15 < unearned_nats(turned, comb, True) < excess + 2


@pytest.mark.parametrize("is_common", [False, True])
@pytest.mark.parametrize("delays, draws", [([0.1], 64), ([0.1], 1), ([0, 0.13, 0.41], 1)])
def test_timing_adds_nothing_to_a_key(delays, draws, is_common):
    """One echo holds one number however many sub-bands see it, and a still room holds no more."""
    random = np.random.default_rng(3)
    channels = np.resize(comb_channels(random, tapped_comb(8, delays), draws), (64, 8))
    most = draws * len(delays) * np.log2(8000 / 2)
    assert key_bits(channels, Comb(1, 8), random, is_common=is_common) <= most


@pytest.mark.parametrize(
    "comb, delays",
    [
        (Comb(48, 1), np.random.default_rng(0).random(9)),
        (Comb(16, 3), np.random.default_rng(0).random(9)),
        (Comb(48, 1), np.linspace(0, 0.2, 40)),
    ],
)
def test_more_sub_bands_than_echoes_add_nothing_to_a_key(comb, delays):
    """Their magnitudes follow from each other, though not linearly."""
    random, covariance = np.random.default_rng(6), tapped_comb(48, delays)
    ends = comb_ends(random, comb_channels(random, covariance, 120), comb, 10**-4.2)
    with_all_phases = 120 * mode_bits(np.linalg.eigvalsh(covariance), 10**-4.2)
    assert 0 < agree_between(*ends).key_bits < 0.7 * with_all_phases


def test_antennas_bad_bursts_and_a_gain_for_each_hop_do_no_harm():
    random, comb = np.random.default_rng(5), Comb(2, 4)
    channels = comb_channels(random, exponential_comb(8, 0.25), 2 * 60).reshape(60, 2, 1, 8)
    ends, steady = [], np.repeat([[1, 1.4], [0.7j, 2j]], 4, axis=1)[:, None]
    for user, peer, seen in zip("ab", "ba", observe(random, channels, 1e-3), strict=True):
        phase, slope = 2 * np.pi * random.random((2, 60, 2, 1))
        seen = seen * np.exp(1j * (phase + slope * comb.places)).reshape(60, 1, 1, 8)
        seen = seen if user == "a" else (steady * seen).swapaxes(1, 2)
        seen[random.choice(60, 3)] = np.nan
        columns = tuple(f"{peer}-{k}" for k in range(seen.shape[2]))
        ends.append(End(user, columns, seen, np.isfinite(seen).all(axis=(1, 2, 3)), comb))
    result = agree_between(*ends)
    # The magnitudes alone share 16 × 3.8 bits in a burst, and all of it under 2 × 66.9.
    assert 0.8 * 16 * 3.8 < result.key_bits / result.bursts < 2 * 66.9


def test_a_key_is_shorter_than_what_the_ends_share():
    """A quick part of benchmarks/comb_keys.py. One sub-band shares 3.80 bits without its phase."""
    random, covariance = np.random.default_rng(4), tapped_comb(6, [0, 0.13, 0.41])
    assert comb_keys.shared_bits(np.eye(1), 1e-3, random, 2000, 1) == pytest.approx(3.8, abs=0.15)
    most = comb_keys.shared_bits(covariance, 1e-3, random, 100, 2048)
    assert key_bits(comb_channels(random, covariance, 100), Comb(1, 6), random) < 100 * most


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")
def test_32_bursts_of_two_hops_on_separate_radios_give_a_key(tmp_path, anece):
    comb = {"sample_rate_hz": 20e6, "subbands": 8, "subband_spacing_hz": 2.5e6}
    room = {"delay_spread_s": 100e-9, "motion": "placed"}
    bench, beacons = {"coherence_time_s": 1.0, "start_skew_s": 1e-5}, {"beacon_samples": 4096}
    apart = {"retune_phase": True, "loop_delay_samples": 20.0}
    hardware = write_hardware(tmp_path, bench, beacons, room, **apart)
    result = run(tmp_path, write_scenario(tmp_path, waveform=comb), hardware, 32, keep="estimates")
    pair = result.summary["pairs"][0]
    assert (pair["shared_phase"], pair["degrees_of_freedom"]) == (False, 32 * 8)
    done = anece("key", result.folder, "--json")
    assert any("more echoes than sub-bands" in note for note in done.json["notes"])
    assert 400 < done.json["pairs"][0]["key_bits"] < 32 * pair["predicted_mi_bits"]
