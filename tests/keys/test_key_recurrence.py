"""Machine-like motion is refused, and fresh fading is not."""

import numpy as np
import pytest
from key_helpers import LAGS, SOURCES, WHITE, correlated, gaussian

from anece_sdr import agree_key
from anece_sdr._keys import recurrence


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("24 tones, no phase", "motion that recurs"),
        ("stirred, no phase", "motion that recurs"),
        ("stirred and fading, no phase", "the antennas pass around"),
        ("20 fast chirps", "a steady sweep"),
    ],
)
def test_steady_motion_gives_no_key_and_is_named(name, reason):
    result = agree_key(*SOURCES[name](np.random.default_rng(5), 1e-3)[:2])
    assert not result.agreed
    assert reason in result.problem
    assert result.more_bursts is None


@pytest.mark.parametrize(("bursts", "entries"), [(100, 1), (48, 3)])
def test_fresh_fading_is_rarely_taken_for_a_machine(bursts, entries):
    random, alarms = np.random.default_rng(6), 0
    for _ in range(100):
        powers = recurrence.outer_products(gaussian(random, bursts, entries))
        new = recurrence.without_short_memory(powers)
        alarms += recurrence.recurs(new) or recurrence.ramps(new) or recurrence.rotates(new)
    assert alarms <= 2


@pytest.mark.parametrize("filled", [0.6, 0.8, 1.0])
def test_the_empty_share_of_the_band_is_seen_without_the_phase(filled):
    channel = correlated(np.random.default_rng(7), 1e-3, np.sinc(filled * LAGS), WHITE[:8])[0]
    found = recurrence.empty_band(recurrence.outer_products(channel))
    assert found == pytest.approx(1 - filled, abs=0.06)
