"""Keys from logs as people have them: with spikes, lost packets, stamps and many subcarriers."""

import shutil
from datetime import datetime, timedelta
from functools import cache

import numpy as np
import pytest
from key_helpers import LAGS, WHITE, correlated, decibels, gaussian, observe, office
from scipy.io import savemat

from anece_sdr import InputError, agree_key
from anece_sdr._keys.inputs import Log
from anece_sdr._keys.lining_up import line_up
from anece_sdr._keys.parties import Party
from anece_sdr._keys.stamps import match_stamps

PACKETS = 300


def fading(*shape, seed=0):
    random = np.random.default_rng(seed)
    return observe(random, gaussian(random, PACKETS, *shape), 1e-3)


def one_in_twenty(seed, count=PACKETS):
    return np.random.default_rng(seed).permutation(count) < count // 20


@cache
def clean_bits(reading, entries):
    return agree_key(*map(reading, fading(entries))).key_bits


@pytest.mark.parametrize("gain_db", [-14, 4, 14])
@pytest.mark.parametrize(("reading", "entries"), [(np.abs, 5), (decibels, 3), (np.asarray, 1)])
def test_spiked_packets_cost_little_and_are_named(reading, entries, gain_db):
    first, second = fading(entries)
    spiked = reading(second * 10 ** (gain_db * one_in_twenty(1)[:, None] / 20))
    for result in agree_key(reading(first), spiked), agree_key(spiked, reading(first)):
        assert result.keys[0] == result.keys[1]
        assert result.key_bits > 0.7 * clean_bits(reading, entries)
        assert "spike" in result.notes[0]


def test_a_party_on_its_own_leaves_out_its_spikes():
    first = np.abs(fading(5)[0]) + 0j
    assert Party(first).spikes == 0
    assert Party(first * np.where(one_in_twenty(1), 5, 1)[:, None]).spikes == 15


def test_the_bursts_that_are_left_out_are_charged():
    """Naming 15 of 300 takes log₂ C(300, 15) = 82.7 bits."""
    first, second = fading(2)
    assert line_up(Log.of(first, "a"), Log.of(second, "b")).told_bits == 0
    second[one_in_twenty(1)] = np.nan
    assert 83 <= line_up(Log.of(first, "a"), Log.of(second, "b")).told_bits < 100


@pytest.mark.parametrize(
    ("reading", "mean"), [(np.abs, 0), (decibels, 0), (lambda x: np.abs(x) ** 2, 0), (np.abs, 1.8)]
)
def test_all_subcarriers_give_more_than_a_few(reading, mean):
    for seed in range(2):
        ends = np.array(office(np.random.default_rng(seed), 1e-3, bursts=PACKETS, mean=mean))
        few = agree_key(*reading(ends[..., ::10])).key_bits
        assert agree_key(*reading(ends)).key_bits > 2 * few > 3000


def test_empty_subcarriers_in_decibels_are_passed_over():
    ends = [np.c_[decibels(each), np.full(PACKETS, -np.inf)] for each in fading(3)]
    assert agree_key(*ends).key_bits > 0.8 * clean_bits(decibels, 3)


@pytest.mark.parametrize("shape", [(3, 2), (2, 2)])
@pytest.mark.parametrize("flat", [(), (1,), (0,), (0, 1)])
def test_transposed_matrices_are_turned_back(shape, flat):
    first, second = fading(*shape)
    ends = [first, second.swapaxes(1, 2)]
    ends = [each.reshape(PACKETS, -1) if k in flat else each for k, each in enumerate(ends)]
    lined_up = line_up(Log.of(ends[0], "a"), Log.of(ends[1], "b"))
    assert np.array_equal(lined_up.second, second.reshape(PACKETS, -1))
    assert "transposed" in lined_up.notes[0]


def test_matrices_of_other_shapes_are_refused():
    with pytest.raises(InputError, match=r"\(3, 4\).*\(2, 6\)"):
        agree_key(fading(3, 4)[0], fading(2, 6)[0])


@pytest.mark.parametrize("entries", [1, 5])
@pytest.mark.parametrize("lost", [[0], [150], [100, 101, 220], range(120)])
def test_a_slip_is_named_with_its_place(entries, lost):
    first, second = map(np.abs, fading(entries))
    short = np.delete(second, list(lost), axis=0)
    for ends, lacking in (((first, short), "second"), ((short, first), "first")):
        result = agree_key(*ends)
        assert (result.agreed, result.more_bursts) == (False, None)
        assert "out of step" in result.problem
        assert f"the {lacking} lacks" in result.problem
        assert abs(line_up(*(Log.of(each, "") for each in ends)).slip.burst - lost[0]) < 10


def test_slips_that_cancel_are_named_too():
    first, second = fading(2)
    assert "out of step" in agree_key(np.delete(first, 120, 0), np.delete(second, 160, 0)).problem


def test_a_late_slip_leaves_the_key_of_the_bursts_before_it():
    first, second = map(np.abs, fading(5))
    result = agree_key(first, np.delete(second, 290, axis=0))
    assert result.key_bits > 0.85 * clean_bits(np.abs, 5)
    assert "out of step" in result.notes[0]


@pytest.mark.parametrize("memory", [WHITE, 0.98**LAGS, LAGS % 7 == 0])
def test_ends_in_step_or_unrelated_are_not_called_out_of_step(memory):
    random = np.random.default_rng(2)
    for noise in (1e-3, 0.1):
        one, another = (correlated(random, noise, memory[:PACKETS], [1, 0.5]) for _ in range(2))
        assert line_up(Log.of(one[0], ""), Log.of(one[1], "")).slip is None
        if memory[7] < 1:  # two channels of one period do match when they are shifted
            assert line_up(Log.of(one[0], ""), Log.of(another[1], "")).slip is None


@pytest.mark.parametrize("is_regular", [True, False])
@pytest.mark.parametrize("offset_s", [0.005, 0.237, -1.7e9])
def test_clocks_may_differ_and_drift(offset_s, is_regular):
    """Over these 20,000 packets the second clock gains two intervals."""
    random, count = np.random.default_rng(3), 20_000
    gaps = np.full(count, 0.01) if is_regular else 0.004 + random.exponential(0.006, count)
    elapsed, sizes = np.cumsum(gaps), random.standard_normal((count, 1))
    times = 1.7e9 + elapsed, 1.7e9 + offset_s + 1.0001 * elapsed + random.normal(0, 3e-4, count)
    own, other = (np.flatnonzero(~one_in_twenty(seed, count)) for seed in (4, 5))
    rows, partners = match_stamps((times[0][own], times[1][other]), (sizes[own], sizes[other]))
    assert np.sum(own[rows] == other[partners]) == len(np.intersect1d(own, other))
    assert np.mean(own[rows] != other[partners]) < 0.002


def csv(path, heading, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    path.with_suffix(".csv").write_text("\n".join([heading, *rows] if heading else rows))
    return path.with_suffix(".csv")


def npz(path, **arrays):
    np.savez(path, **arrays)
    return path.with_suffix(".npz")


def mat(path, **arrays):
    savemat(path.with_suffix(".mat"), arrays)
    return path.with_suffix(".mat")


def npy(path, array):
    np.save(path, array)
    return path.with_suffix(".npy")


def clock(numbers):
    return [datetime(2025, 3, 1, 23, 59, 50) + timedelta(seconds=0.1 * int(n)) for n in numbers]


# Each takes a path, the packets' numbers and their (packets, 2) complex readings.
WRITERS = {
    "numbers that wrap": lambda p, n, h: csv(
        p, "seq,rssi0,rssi1", (n + 4000) % 4096, *decibels(h).T
    ),
    "a row index and times": lambda p, n, h: csv(
        p, ",Time (s),length,amp_0,amp_1", range(len(n)), 0.1 * n, n % 7, *abs(h).T
    ),
    "dates over midnight": lambda p, n, h: csv(p, "when,sc1,sc2", clock(n), *abs(h).T),
    "headings that repeat": lambda p, n, h: csv(p, "seq,re,im,re,im", n, *h.view(float).T),
    "no heading": lambda p, n, h: csv(p, "", n, *abs(h).T),
    "newest first": lambda p, n, h: csv(p, "packet,a1,a2", n[::-1], *abs(h)[::-1].T),
    "each packet twice": lambda p, n, h: csv(p, "frame,a1,a2", *np.c_[n, abs(h)].repeat(2, 0).T),
    "a row for each subcarrier": lambda p, n, h: csv(
        p, "packet,subcarrier,re,im", n.repeat(2), [-1, 1] * len(n), h.real.flat, h.imag.flat
    ),
    "npz": lambda p, n, h: npz(
        p, csi=h, timestamp_low=(2**32 - 9000 + 100 * n) % 2**32, rate=n % 3
    ),
    "mat, with packets last": lambda p, n, h: mat(p, rssi=decibels(h).T, seq=n),
    "npy": lambda p, n, h: npy(p, np.c_[0.25 * n, abs(h)]),
}


@pytest.mark.parametrize("name", WRITERS)
def test_stamped_logs_lose_only_their_lost_packets(anece, tmp_path, name):
    kept = ~one_in_twenty(6), ~one_in_twenty(7)
    paths = [
        WRITERS[name](tmp_path / end, np.flatnonzero(rows), values[rows])
        for end, rows, values in zip("ab", kept, fading(2), strict=True)
    ]
    done = anece("key", *paths, "-o", tmp_path / "key", "--json")
    assert done.code == 0, done.out
    (pair,) = done.json["pairs"]
    assert "bursts of 2 entries" in pair["notes"][0]
    assert f"Paired {np.sum(kept[0] & kept[1])} packets" in pair["notes"][2]
    assert pair["key_bits"] == 4 * len((tmp_path / "key").read_text().strip())
    assert pair["key_bits"] > 0.7 * clean_bits(np.abs, 2)


def test_a_public_column_is_not_taken_for_the_channel(anece, tmp_path):
    lengths = np.random.default_rng(8).integers(60, 1500, PACKETS)
    paths = [
        csv(tmp_path / end, "length,foo", lengths, abs(values[:, 0]))
        for end, values in zip("ab", fading(1), strict=True)
    ]
    refused = anece("key", *paths)
    assert (refused.code, "do not say which columns" in refused.err) == (2, True)
    done = anece("key", *(f"{path}:foo" for path in paths), "--json").json
    assert "1 entries, from foo" in done["notes"][1]
    assert 0 < done["pairs"][0]["key_bits"] < PACKETS * 3.8


def test_mistakes_with_logs_exit_2(anece, tmp_path):
    (first, second), numbers = fading(2), np.arange(PACKETS)
    a, b = npz(tmp_path / "a", csi=first, time=numbers), npy(tmp_path / "b", second)
    kept = shutil.copy(b, tmp_path / "kept")
    for arguments, cause in [
        ((a, a), "given twice"),
        ((a, tmp_path / "absent.csv"), "no such file"),
        ((a, npz(tmp_path / "c", csi=second, time=1000 * numbers)), "the same unit"),
        ((a, npz(tmp_path / "d", csi=second, time=numbers[1:])), "one stamp for each packet"),
        ((a, b, "-o", b, "--overwrite"), "this is an input"),
        ((a, b, "--distance-m", 3), "go together"),
        ((a, b, "--distance-m", 3, "--frequency-hz", 2.4), "in Hz"),
        ((a, b, "--degrees-of-freedom", "nan"), "is no count"),
    ]:
        done = anece("key", *arguments)
        assert (done.code, cause in done.err) == (2, True), done.err
    assert b.read_bytes() == kept.read_bytes()
