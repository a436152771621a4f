"""The key is never longer than what the ends truly share."""

import numpy as np
import pytest
from key_helpers import SOURCES, gaussian

from anece_sdr import agree_key
from anece_sdr._keys import entropy, structure
from anece_sdr._keys.features import Layout
from anece_sdr._keys.planning import Plan

STILL_GIVE_A_KEY = [
    "fading 0.9",
    "fading 0.99",
    "Jakes 0.3",
    "line of sight, 10 dB",
    "rank 8 of 16",
]
STILL_GIVE_A_KEY += ["smooth over tones", "copied columns", "heavy tails", "whole decibels"]


@pytest.mark.long
@pytest.mark.parametrize("name", SOURCES)
def test_the_key_is_within_the_mutual_information(name):
    for seed, noise in enumerate((1e-3, 1e-5)):
        first, second, shared_bits = SOURCES[name](np.random.default_rng(seed), noise)
        result = agree_key(first, second)
        assert result.keys[0] == result.keys[1]
        assert result.key_bits <= shared_bits
        assert bool(result.problem) != result.agreed
    assert result.agreed or name not in STILL_GIVE_A_KEY


@pytest.mark.parametrize(("memory", "across"), [(0, 0), (0.9, 0), (0.7, 0.9)])
def test_the_count_is_just_under_a_gaussians_entropy(memory, across):
    random, rows, spread = np.random.default_rng(1), 2000, 30.0
    new = spread * random.standard_normal((rows, 2)) @ [[1, across], [0, np.sqrt(1 - across**2)]]
    values = new.copy()
    for row in range(1, rows):
        values[row] += memory * values[row - 1]
    plan = Plan(Layout(), np.array([0, 2]), np.zeros(2, int))
    cells = np.rint(values).astype(int)
    count = entropy.count_entropy(values + 0j, cells, plan, np.ones(rows, bool), random)
    exact = rows * np.log2(2 * np.pi * np.e * spread**2 * np.sqrt(1 - across**2))
    assert exact - 350 < count.entropy_bits < exact + 130  # two standard deviations above


def test_shortfalls_match_known_divergences():
    random = np.random.default_rng(2)
    uniform = random.uniform(-np.sqrt(3), np.sqrt(3), (4000, 2))
    divergence = np.log(2 * np.pi * np.e / 12) / 2
    assert structure.uneven_shape(uniform) == pytest.approx(divergence, abs=0.03)
    assert structure.crowding(uniform.reshape(8, 250, 4))[0] == pytest.approx(divergence, abs=0.06)
    power = np.where(np.arange(4000) < 2000, 1.96, 0.04)[:, None]
    changing = np.sqrt(power) * random.standard_normal((4000, 2))
    assert structure.uneven_power(changing) == pytest.approx(-np.log(power).mean() / 2, abs=0.04)


def test_it_says_how_many_more_bursts_are_needed():
    random = np.random.default_rng(3)
    channel = gaussian(random, 2000, 1)
    first, second = (channel + 0.12 * gaussian(random, 2000, 1) for _ in range(2))
    short = agree_key(first[:80], second[:80])
    assert short.keys == (b"", b"")
    assert f"{short.more_bursts} more bursts" in short.problem
    enough = 80 + 2 * short.more_bursts
    assert enough < 700
    assert agree_key(first[:enough], second[:enough]).agreed


@pytest.mark.parametrize("name", ["Jakes 0.05", "8 tones", "4 fast chirps, no phase"])
def test_lost_bursts_do_not_make_a_channel_look_fresh(name):
    random = np.random.default_rng(4)
    first, second, shared_bits = SOURCES[name](random, 1e-5)
    second[random.random(len(second)) < 0.05] = np.nan
    assert agree_key(first, second).key_bits <= shared_bits
