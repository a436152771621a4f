"""Ends that hold only their own estimates, a coordinator between them, and a group's key."""

import json
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from group_helpers import alike_links, holders, network
from key_helpers import gaussian

from anece_sdr import AneceError, InputError
from anece_sdr._errors import BenchError
from anece_sdr._keys import End
from anece_sdr._keys.coordinator import foresee, make_key
from anece_sdr._keys.group import best_tree, is_tree, shared_bits
from anece_sdr._keys.messages import Message
from anece_sdr._keys.overlap import overlap_bits
from anece_sdr._keys.requests import Ask, KeyRequest, Link, Terms
from anece_sdr._plain import to_plain

PAIR = Terms([Link("a", "b")], bits=256)
STAR = Terms([Link("a", "b"), Link("a", "c")], True, 128, shared_bits=100)


def users(names="abc", **options):
    return network(np.random.default_rng(1), names, **options)


def kept(folder):
    return [path.read_text().strip() for path in sorted(folder.glob("*/*.hex"))]


def spent(folder):
    return list(folder.glob("*/.*.spent-*"))


def tapped(ends, tap):
    return {name: lambda request, end=end: tap(end, request) for name, end in ends.items()}


def test_three_users_get_one_key_that_no_message_holds(tmp_path):
    estimates, heard = users(noises={"ab": 0.03}), []

    def listen(end, request):
        heard.append(json.dumps(to_plain([request, reply := end(request)])))
        return reply

    ends = tapped(holders(tmp_path, estimates), listen)
    prospect = foresee(ends, Terms(is_group=True))
    assert not spent(tmp_path)
    assert {(link.first, link.second) for link in prospect.terms.links} == {("c", "a"), ("c", "b")}
    made = make_key(ends, prospect.terms)
    first, *others = kept(tmp_path)
    assert others == [first, first]
    assert 256 <= 4 * len(first) == made.key_bits
    charges = made.charges["shared_bits"] + made.charges["extra_margin_bits"] + 3 * 32
    assert made.key_bits <= min(link.key_bits for link in made.links) - charges
    assert all(path.stat().st_mode & 0o77 == 0 for path in tmp_path.glob("*/*.hex"))
    assert first[:16] not in "".join(heard)
    # The link outside the tree is spent too.
    with pytest.raises(InputError, match="earlier exchange with b"):
        make_key(holders(tmp_path, estimates), PAIR)


def test_a_pair_gets_exactly_its_bits_and_keeps_an_older_key(tmp_path):
    ends = holders(tmp_path, users())
    (older := tmp_path / "a" / "a-with-b.hex").write_text("older")
    made = make_key(ends, PAIR)
    assert older.read_text() == "older"
    assert made.files["a"].endswith("a-with-b-2.hex")
    older.unlink()
    assert [len(key) for key in kept(tmp_path)] == [64, 64]
    assert len(set(kept(tmp_path))) == 1
    assert make_key(ends, replace(PAIR, links=[Link("a", "c")])).key_bits == 256


def test_a_short_forecast_spends_nothing_and_its_advice_is_enough(tmp_path):
    short = foresee(holders(tmp_path, users("ab", bursts=64)), replace(PAIR, bits=1024))
    assert "more bursts are needed" in short.problem
    assert not spent(tmp_path)
    assert 100 < short.more_bursts < 300
    ends = holders(tmp_path, users("ab", bursts=64 + short.more_bursts))
    assert make_key(ends, short.terms).key_bits == 1024


def test_an_exchange_that_falls_short_keeps_no_key(tmp_path):
    made = make_key(holders(tmp_path, users("ab")), replace(PAIR, bits=2048))
    assert "under 2048" in made.problem
    assert "start a new run" in made.problem
    assert not kept(tmp_path)


@pytest.mark.parametrize(("own", "stated"), [(140.0, 1e6), (1e6, 140.0), (140.0, None)])
def test_a_cap_can_only_be_lowered(tmp_path, own, stated):
    made = make_key(holders(tmp_path, users("ab"), cap=own), replace(PAIR, bits=0, cap=stated))
    assert made.links[0].degrees_of_freedom == 140


def test_more_bursts_are_not_advised_against_a_stated_cap(tmp_path):
    prospect = foresee(holders(tmp_path, users("ab", bursts=400)), Terms(PAIR.links, cap=50.0))
    assert "stated cap" in prospect.problem
    assert prospect.more_bursts is None


def kind_of(request):
    return json.loads(request.message)["kind"] if request.message else request.ask.value


def flipped(text):
    return f"{int(text[0], 16) ^ 1:x}{text[1:]}"


def altered(request):
    if request.message:
        message = Message.from_json(request.message, "")
        bits = np.r_[1 - message.bits[:1], message.bits[1:]].astype(np.uint8)
        changed = replace(message, bits=bits) if len(bits) else replace(message, numbers=[0, 1])
        return replace(request, message=changed.to_json())
    if request.terms:
        return replace(request, terms=replace(request.terms, bits=request.terms.bits - 8))
    if request.proofs:
        return replace(request, proofs=[request.proofs[0]] * len(request.proofs))
    return replace(request, pad=flipped(request.pad))


def drop(end, request):
    raise BenchError("The link was lost.")


def drop_reply(end, request):
    drop(end(request), request)


def alter(end, request):
    return end(altered(request))


@pytest.mark.long
@pytest.mark.parametrize("fault", [drop, drop_reply, alter])
@pytest.mark.parametrize("terms", [PAIR, STAR], ids=["pair", "group"])
def test_no_end_keeps_a_key_after_any_message_is_altered_or_lost(tmp_path, terms, fault):
    estimates = users(bursts=100, noises=dict.fromkeys(("ab", "ac"), 2e-4))
    talk = [(Ask.TALK, kind) for kind in ("offer", "sample", "plan", "request", "parity")]
    talk += [(Ask.TALK, "confirm"), (Ask.TALK, "done")]
    group = [(Ask.PASS, "pass"), (Ask.CONFIRM, "confirm")]
    for number, target in enumerate([(Ask.OPEN, "open"), *(group if terms.is_group else talk)]):
        hits = []

        def tap(end, request, target=target, hits=hits):
            is_root = request.ask is Ask.PASS and not request.pad
            if (request.ask, kind_of(request)) != target or hits or is_root:
                return end(request)
            hits.append(request)
            return fault(end, request)

        try:
            made = make_key(tapped(holders(tmp_path / str(number), estimates), tap), terms)
        except AneceError:
            made = None
        assert hits, target
        assert made is None or (made.problem and not made.key_bits), target
        assert not kept(tmp_path / str(number)), target


def test_an_end_that_is_lost_at_the_last_step_costs_the_others_nothing(tmp_path):
    ends = holders(tmp_path, users())
    ends["a"] = lambda request, end=ends["a"]: (
        drop(end, request) if request.ask is Ask.KEEP else end(request)
    )
    with pytest.raises(BenchError, match=r"The key of b is in .* The key of c is in"):
        make_key(ends, STAR)
    first, second = kept(tmp_path)
    assert first == second


@pytest.mark.parametrize(
    ("wrong", "reason"),
    [
        (KeyRequest(Ask.KEEP), "not all ends have confirmed"),
        (KeyRequest(Ask.CONFIRM), "no group key to confirm"),
        (KeyRequest(Ask.PASS, bits=128), "do not allow"),
        (KeyRequest(Ask.TALK, peer="z"), "no link with"),
        (KeyRequest(Ask.TALK, peer="b", message="{}"), "other end's turn"),
        (KeyRequest(Ask.OPEN), "no terms"),
        (KeyRequest(Ask.OPEN, Terms()), "no tree"),
        (KeyRequest(Ask.OPEN, replace(STAR, is_group=False)), "no tree"),
        (KeyRequest(Ask.OPEN, replace(STAR, shared_bits=0)), "and it says less"),
        (KeyRequest(Ask.OPEN, Terms([Link("a", "z")])), "stranger"),
        (KeyRequest(Ask.OPEN, replace(PAIR, bits=-8)), "whole bytes"),
        (KeyRequest(Ask.OPEN, replace(PAIR, cap=float("nan"))), "no count"),
    ],
)
def test_a_wrong_request_is_refused(tmp_path, wrong, reason):
    end = holders(tmp_path, users(bursts=64))["a"]
    with pytest.raises(InputError, match="no key is being made"):
        end(KeyRequest(Ask.KEEP))
    end(KeyRequest(Ask.OPEN, STAR))
    with pytest.raises(InputError, match=reason):
        end(wrong)
    assert not spent(tmp_path)


@pytest.mark.parametrize("is_twice", [False, True])
def test_an_end_refuses_a_longer_key_than_its_links_allow_and_a_second_pad(tmp_path, is_twice):
    def greedy(end, request):
        if request.ask is Ask.PASS and is_twice:
            end(request)
        return end(replace(request, bits=request.bits + 8 * (not is_twice)))

    ends = holders(tmp_path, users())
    with pytest.raises(InputError, match="only once" if is_twice else "do not allow"):
        make_key(tapped(ends, greedy), replace(STAR, bits=0))
    assert not kept(tmp_path)


@pytest.mark.parametrize(
    "kind",
    [{}, {"has_phase": False}, {"entries": 4, "has_phase": False}, {"memory": 0.99}],
    ids=str,
)
def test_links_are_charged_at_least_what_they_share(kind):
    random = np.random.default_rng(0)
    assert overlap_bits(*alike_links(random, 0, **kind)[0]) < 200
    for alike in (0.3, 0.7, 1):
        links, true_bits = alike_links(random, alike, **kind)
        assert overlap_bits(*links) > true_bits


def test_a_peer_that_follows_another_is_charged():
    (first, second), true_bits = alike_links(np.random.default_rng(0), 0.9)
    assert overlap_bits(first[17:], second[:-17]) > true_bits


def test_peers_side_by_side_are_joined_through_each_other_or_not_at_all(tmp_path):
    alike = {"copies": {"ac": "ab"}, "bursts": 200}
    ends = holders(tmp_path, users(**alike, noises={"bc": 4e-3}))
    prospect = foresee(ends, Terms(is_group=True))
    assert {"b", "c"} in [{link.first, link.second} for link in prospect.terms.links]
    assert not prospect.problem
    # If their own link is worthless, the two that are left are one.
    hopeless = foresee(holders(tmp_path, users(**alike, noises={"bc": 30})), Terms(is_group=True))
    assert (hopeless.key_bits, hopeless.more_bursts) == (0, None)
    assert "side by side" in hopeless.problem


def test_links_with_no_user_in_common_are_charged_through_those_between():
    """a stands beside c, and b beside d."""

    def overlaps(user, *peers):
        return 1000 * (set(peers) in ({"a", "c"}, {"b", "d"}))

    assert shared_bits([Link("a", "b"), Link("a", "c"), Link("c", "d")], overlaps) == 1000
    assert shared_bits([Link("a", "b"), Link("a", "c"), Link("b", "d")], overlaps) == 0


def test_the_trees_weakest_link_is_the_strongest_that_any_tree_has():
    random, names = np.random.default_rng(0), "abcde"
    for _ in range(20):
        bits = {frozenset(pair): int(random.integers(1000)) for pair in combinations(names, 2)}

        def strength(link, bits=bits):
            return bits[frozenset((link.first, link.second))]

        tree = best_tree(names, strength, lambda *_: 0)
        # Every tree crosses every cut, and some tree uses only the best link of cuts.
        cuts = [set(side) for size in (1, 2) for side in combinations(names, size)]
        best = min(max(v for pair, v in bits.items() if len(pair & cut) == 1) for cut in cuts)
        assert is_tree(tree)
        assert (len(tree), min(map(strength, tree))) == (4, best)


@pytest.mark.long
def test_the_forecast_holds_for_hops_that_each_have_their_own_phase_and_delay(tmp_path):
    random, bursts, hops, at_once = np.random.default_rng(2), 64, 2, 4
    steering = np.exp(-0.5j * np.outer(np.arange(6), np.arange(hops * at_once)))
    channel, estimates = gaussian(random, bursts, 6) @ steering / 6**0.5, {}
    for user, own in users("ab", bursts=bursts).items():
        phase, slope = random.uniform(-np.pi, np.pi, (2, bursts, hops, 1))
        turns = np.exp(1j * (phase + slope * np.arange(at_once))).reshape(bursts, -1)
        heard = (turns * channel + 0.01 * gaussian(random, *channel.shape))[..., None, None]
        variance, hop = np.full(heard.shape, 1e-4), np.repeat(np.arange(hops), at_once)
        estimates[user] = replace(own, ml_channel=heard, ml_variance=variance, subband_hop=hop)
    ends = holders(tmp_path, estimates, has_phase=False)
    prospect = foresee(ends, Terms(is_group=True))
    assert make_key(ends, prospect.terms).key_bits == pytest.approx(prospect.key_bits, rel=0.25)
    assert prospect.key_bits > 500
    link = End.of(estimates["a"]).link("b"), End.of(estimates["b"]).link("a")
    assert overlap_bits(*link, End.of(estimates["a"]).comb) > 2 * prospect.key_bits
