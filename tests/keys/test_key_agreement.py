import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from key_helpers import gaussian, independent, mode_bits, observe, without_phase
from scipy.linalg import toeplitz

from anece_sdr import InputError, agree_key
from anece_sdr._keys import hashing, polar
from anece_sdr._keys.budget import Budget
from anece_sdr._keys.messages import Message, NoKeyError, Transcript, fold, unfold
from anece_sdr._keys.parties import Party


def ends(bursts=200, entries=1, seed=0):
    return independent(np.random.default_rng(seed), 1e-3, bursts, entries)[:2]


def converse(first, second, alter=lambda number, message: message):
    """The two parties and their messages, each of which has been through its file format."""
    speaker, listener = parties = Party(first), Party(second)
    message, said = speaker.respond(None), []
    while message is not None and not listener.is_done:
        said.append(message)
        message = listener.respond(Message.from_json(alter(len(said), message).to_json(), "file"))
        speaker, listener = listener, speaker
    return parties, said


@pytest.mark.parametrize("shape", [(1024, 1), (256, 4)])
def test_the_key_has_78_percent_of_the_capacity(shape):
    results = [agree_key(*ends(*shape, seed)) for seed in range(5)]
    assert mode_bits(1, 1e-3) == pytest.approx(8.97, abs=0.005)
    assert 0.78 * 8.97 * 1024 < np.median([each.key_bits for each in results]) < 8.97 * 1024
    for each in results:
        assert each.keys[0] == each.keys[1]
        assert each.key_bits <= each.entropy_bits - each.disclosed_bits - each.margin_bits
    # Sign bits of Gaussians of correlation ρ differ with a chance of arccos(ρ) / π.
    rate = np.nanmean([each.disagreement_rate for each in results])
    assert rate == pytest.approx(np.arccos(1 / 1.001) / np.pi, rel=0.35)


def test_every_message_is_counted():
    parties, said = converse(*ends(400))
    first, second = (party.budget for party in parties)
    assert first.key_bits == second.key_bits == 8 * len(parties[0].key) > 0
    on_the_wire = sum(len(m.bits) + sum(int(n).bit_length() for n in m.numbers) for m in said)
    assert first.message_bits == second.message_bits > on_the_wire
    given_away = sum(m.sample.size for m in said)
    assert first.sample_bits > given_away * mode_bits(1, 1e-3) > 0


@pytest.mark.parametrize(("entries", "least", "most"), [(1, 256, 300 * 3.8), (4, 2500, 300 * 30)])
def test_ends_without_a_shared_phase(entries, least, most):
    random = np.random.default_rng(1)
    first, second, _ = without_phase(random, independent(random, 1e-3, 300, entries))
    assert least <= agree_key(first, second).key_bits < most


DIFFERENCES = {
    "one gain": lambda r, x: 3e-7j * x,
    "a huge gain": lambda r, x: 1e200 * x,
    "a gain for each entry": lambda r, x: x * [1, 2j, -0.5, 1 + 1j],
    "a gain for each burst": lambda r, x: x * r.uniform(0.5, 2, (len(x), 1)),
    "an offset": lambda r, x: x + np.array([0.5, -1j, 0.2, 1]),
    "a phase for each value": lambda r, x: x * np.exp(2j * np.pi * r.random(x.shape)),
    "fewer bursts": lambda r, x: x[:-57],
    "NaN": lambda r, x: np.where(r.random(x.shape) < 0.03, np.nan, x),
    "infinity and blanks": lambda r, x: np.r_[np.full((3, 4), np.inf), np.zeros((9, 4)), x[12:]],
    "a few loud bursts": lambda r, x: np.where(r.random((len(x), 1)) < 0.02, 1e4 * x, x),
    "unmarked bad bursts": lambda r, x: np.where(
        np.arange(len(x))[:, None] % 70 == 9, gaussian(r, *x.shape), x
    ),
}


@pytest.mark.parametrize("name", DIFFERENCES)
def test_what_only_one_end_has_is_removed(name):
    first, second = ends(300, 4)
    second = DIFFERENCES[name](np.random.default_rng(2), second)
    for result in (agree_key(first, second), agree_key(second, first)):
        assert result.keys[0] == result.keys[1]
        assert result.key_bits > 1000, result.problem


def test_decibels_with_an_offset_for_each_tone():
    random = np.random.default_rng(3)
    first, second = observe(random, 5 * random.standard_normal((100, 12)) - 60, 0.01)
    assert agree_key(first, second + random.uniform(-30, 60, 12)).key_bits > 3000


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda x: x[1:], "start out of step"),
        (lambda x: x[:10], "At least 14 more"),
        (lambda x: x[:0], "only 0 bursts"),
        (lambda x: x * [1, np.nan], "none of 200 bursts"),
        (lambda x: x[:, :1], "2 entries in each burst and the other 1"),
        (lambda x: np.r_[x[:100], x[101:]], "out of step near burst 100"),
    ],
)
def test_ends_that_do_not_fit_give_a_reason(change, reason):
    first, second = ends(200, 2)
    result = agree_key(first, change(second))
    assert result.keys == (b"", b"")
    assert reason in result.problem


@pytest.mark.parametrize(
    "wrong", ["text", None, 3.0, [[1, 2], [3]], np.ones((5, 0)), np.ones(200_000)]
)
def test_what_is_no_array_of_bursts_is_refused(wrong):
    with pytest.raises(InputError, match="second"):
        agree_key(np.ones((50, 1)), wrong)


def test_a_printed_result_holds_no_key():
    result = agree_key(*ends())
    assert result.agreed
    assert "keys" not in repr(result) + repr(result.records())
    assert f"{result.records()[0]['key_bits']} bits" in repr(result)
    assert repr(result.keys[0]) not in repr(result)


def flip_first(array):
    return np.r_[array[:1] ^ 1, array[1:]]


ALTERATIONS = {
    "numbers": lambda m: replace(m, numbers=[n + (k == 1) for k, n in enumerate(m.numbers)]),
    "last number": lambda m: replace(m, numbers=[*m.numbers[:-1], 10**9]),
    "bits": lambda m: replace(m, bits=flip_first(m.bits)),
    "fewer bits": lambda m: replace(m, bits=m.bits[:-1]),
    "seed": lambda m: replace(m, seed=m.seed[::-1]),
    "sample": lambda m: replace(m, sample=m.sample * 1.01),
    "shape": lambda m: replace(m, shape=(m.shape[0] + 1, m.shape[1])),
}


@pytest.mark.parametrize("forged", [False, True])
@pytest.mark.parametrize("name", ALTERATIONS)
def test_an_altered_message_leaves_no_key(name, forged):
    """A forger also mends each digest, so that only the tags can tell."""
    values = ends(96)
    for target in range(1, 7):
        views, changed = [Transcript(), Transcript()], []

        def alter(number, message, target=target, views=views, changed=changed):
            sent = ALTERATIONS[name](message) if number == target else message
            changed.append(sent.to_json() != message.to_json())
            views[1 - number % 2].add(message)
            mended = views[number % 2].add(sent)
            return mended if forged else sent

        parties, _ = converse(*values, alter)
        if any(changed):
            assert [party.key for party in parties] == [b"", b""]
            assert any(party.problem for party in parties)
        else:
            assert parties[0].key == parties[1].key


def test_the_first_party_discloses_no_more_than_a_key_can_bear():
    view = Transcript()

    def ask_for_all(number, message):
        if message.kind == "request":
            message = replace(message, numbers=[13] + [10**6] * 13)
        return view.add(message)

    parties, said = converse(*ends(), ask_for_all)
    assert [each.kind for each in said] == ["offer", "sample", "plan", "request", "stop"]
    assert [party.key for party in parties] == [b"", b""]


def test_both_parties_know_how_few_bursts_were_good():
    first, second = ends()
    second[10:] = np.nan
    for party in converse(first, second)[0]:
        assert (party.budget.bursts, party.more_bursts) == (10, 14)


def test_a_long_wait_for_a_key_suggests_ends_out_of_step():
    def problem(disclosed_bits):
        with pytest.raises(NoKeyError) as refusal:
            Budget(100, 600, 150, 0, disclosed_bits, disclosed_bits).require_key()
        return str(refusal.value)

    assert "start at the same burst" in problem(550)
    assert "start at the same burst" not in problem(350)


def test_stored_messages_of_format_1_are_understood():
    folder, record = Path(__file__).parent, Transcript()
    for kind in ("offer", "sample"):
        message = Message.from_json((folder / f"{kind}-format-1.json").read_text(), kind)
        assert record.hear(message, kind).shape == (300, 1)
    later = json.dumps(json.loads(message.to_json()) | {"format_version": 3})
    with pytest.raises(InputError, match="newer"):
        Message.from_json(later, "file")


def test_a_stored_offer_of_format_2_brings_its_cap():
    offer = Message.from_json((Path(__file__).parent / "offer-format-2.json").read_text(), "file")
    party = Party(ends(300)[1], cap=250.0)
    assert (party.respond(offer).kind, party.cap) == ("sample", 200)


def test_the_hash_is_the_toeplitz_product():
    random = np.random.default_rng(4)
    bits = random.integers(2, size=3001).astype(np.uint8)
    seed = random.bytes(hashing.seed_bytes(3001, 200))
    diagonals = np.unpackbits(np.frombuffer(seed, np.uint8)).astype(int)
    matrix = toeplitz(diagonals[3000:3200], diagonals[3000::-1])
    assert hashing.toeplitz_hash(bits, seed, 200) == np.packbits(matrix @ bits % 2).tobytes()


@pytest.mark.parametrize("length", [37, 256, 700])
def test_the_polar_code_corrects_a_binary_channel(length):
    random = np.random.default_rng(length)
    bits = random.integers(2, size=length).astype(np.uint8)
    kernel = np.ones((1, 1), int)
    while len(kernel) < length:
        kernel = np.kron([[1, 0], [1, 1]], kernel)
    assert np.array_equal(polar.transform(bits), bits @ kernel[:length, :length] % 2)
    heard = bits ^ np.isin(np.arange(length), random.choice(length, length // 30, replace=False))
    positions = polar.disclosure_order(length, 0.5)[: length // 2]
    odds = np.where(heard, -1, 1) * np.log(29)
    assert np.array_equal(polar.decode(odds, positions, polar.transform(bits)[positions]), bits)


def test_folding_is_undone():
    assert unfold(fold([5, 5, -3, 0, 1, 0])) == [5, 5, -3, 0, 1, 0]


def test_bluetooth_soundings_give_a_key(test_data):
    """Measured by github.com/skig/waves. A rough Gaussian estimate of what they share is 1,800."""
    data = np.load(test_data / "two-way/ble_channel_sounding.npz")
    results = [agree_key(data["h_at_initiator"], data["h_at_reflector"]) for _ in range(5)]
    assert all(each.keys[0] == each.keys[1] for each in results)
    assert 128 <= np.median([each.key_bits for each in results]) < 600
