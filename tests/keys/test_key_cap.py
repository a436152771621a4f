"""With its degrees of freedom stated, a channel gives no more key than it can hold."""

import numpy as np
import pytest
from key_helpers import independent, mode_bits, rail, tones, without_phase

from anece_sdr import InputError, agree_key
from anece_sdr._keys.cap import cap_of_path

# Each looks fresh. With it: its degrees of freedom, and whether they are enough for a key.
REPEATING = {
    "a short rail": (lambda r: rail(r, 1e-3, 16, 24), 32, False),
    "a long rail": (lambda r: rail(r, 1e-3, 100, 4), 200, True),
    "a long rail, no phase": (lambda r: without_phase(r, rail(r, 1e-3, 100, 4)), 200, True),
    "tones on 4 antennas": (lambda r: without_phase(r, tones(r, 1e-3, 250, entries=4)), 1000, True),
    "chirps, no phase": (lambda r: without_phase(r, tones(r, 1e-3, 24, 0.1)), 24, False),
    "chirps": (lambda r: tones(r, 1e-3, 120, 0.1), 120, True),
}


@pytest.mark.parametrize("name", REPEATING)
def test_a_channel_that_repeats_gives_no_more_than_it_holds(name):
    source, cap, is_enough = REPEATING[name]
    made = [source(np.random.default_rng(seed)) for seed in range(3)]
    shares = [agree_key(a, b, degrees_of_freedom=cap).key_bits / bits for a, b, bits in made]
    assert max(shares) < 0.8
    assert any(shares) == is_enough


def test_a_true_cap_leaves_78_percent_of_independent_channels():
    made = [independent(np.random.default_rng(seed), 1e-3, 256, 4) for seed in range(3)]
    assert np.median([agree_key(a, b, 1024).key_bits / bits for a, b, bits in made]) > 0.78


@pytest.mark.parametrize("shape", [(1024, 1), (128, 8)])
@pytest.mark.parametrize("cap", [150, 400, 900])
def test_a_low_cap_shortens_the_key_in_proportion(shape, cap):
    result = agree_key(*independent(np.random.default_rng(1), 1e-3, *shape)[:2], cap)
    assert 0.35 < result.key_bits / (cap * mode_bits(1, 1e-3)) < 0.9
    assert (result.degrees_of_freedom, "Nothing vouches" in repr(result)) == (cap, False)


@pytest.mark.parametrize("cap", [0, 5, 30])
def test_too_low_a_cap_is_not_blamed_on_the_bursts(cap):
    result = agree_key(*independent(np.random.default_rng(2), 1e-3, 300)[:2], cap)
    assert f"stated {cap} degrees of freedom" in result.problem
    assert result.more_bursts is None


def test_a_key_without_a_cap_says_so():
    result = agree_key(*independent(np.random.default_rng(3), 1e-3, 200)[:2])
    for shown in (repr(result), result._repr_html_(), repr(result.records())):
        assert "Nothing vouches" in shown


@pytest.mark.parametrize("wrong", [-1, np.nan, np.inf, "32", True, [32], 10**400])
def test_what_is_no_count_is_refused(wrong):
    with pytest.raises(InputError, match="degrees_of_freedom"):
        agree_key(np.ones(50), np.ones(50), degrees_of_freedom=wrong)


def test_a_path_holds_two_numbers_in_each_wavelength():
    assert cap_of_path(2.0, 2.4e9) == pytest.approx(2 * 2.0 / 0.12491, rel=1e-4)
