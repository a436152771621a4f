"""One user's end of every key of a run. It reads only its own estimates, and no key leaves it."""

import hashlib
import math
import os
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import combinations, count
from pathlib import Path
from typing import TypeVar

from .._errors import InputError
from .._files import make_private_folder, to_json
from .._plain import to_plain
from .._receiver import Estimates
from .._recordings.exports import read_estimates
from .agree import result_of
from .budget import SHORTEST_KEY_BITS
from .cap import checked_cap, lowest_cap
from .group import confirmation_bits, is_tree, padded, proofs_of, toll_bits
from .inputs import End
from .mailbox import file_names
from .material import most_key_bits
from .messages import Message, NoKeyError
from .origin import Origin, origin_of
from .outlook import outlook_of
from .overlap import overlap_bits
from .parties import Party
from .private_file import reserved
from .requests import Ask, KeyFigures, KeyReply, KeyRequest, Overlap, Terms
from .spent import DISCLOSING, mark_spent, require_unspent

KEYS = "keys"
FORECAST_BITS = 32  # charged to each link for the forecasts, which are a few rough counts
_MOST_MESSAGE_BYTES = 3 << 20
_Found = TypeVar("_Found")


@dataclass
class _Making:
    """One key, from its terms until it is kept."""

    terms: Terms
    context: bytes
    parties: dict[str, Party]
    spoken_to: set[str] = field(default_factory=set)
    is_spent: bool = False
    secret: bytes = b""
    is_confirmed: bool = False


class KeyHolder:
    """
    Args:
        source: the file of `estimates`, beside which they are marked as spent.
        origin: what this end's own run states: its caps, and whether it is secret.
        keys: a folder for the keys; or what takes a key and says where it went; or None.
        is_public: whether others may hear the messages. If not, nothing is spent.
    """

    def __init__(
        self,
        source: Path,
        estimates: Estimates,
        origin: Origin,
        keys: Path | Callable[[bytes], Path] | None,
        is_public: bool = True,
    ) -> None:
        self._source, self._origin, self._keys, self._is_public = source, origin, keys, is_public
        self._end = End.of(estimates)
        self._variance = End.of(replace(estimates, ml_channel=estimates.ml_variance + 0j))
        self._user, self._peers = self._end.user, list(dict.fromkeys(self._end.peers))
        self._overlaps: list[Overlap] = []
        self._making: _Making | None = None

    @classmethod
    def of_run(cls, folder: Path, user: str) -> "KeyHolder":
        """From the run's folder on this user's computer, whose keys/ gets the keys."""
        source = folder / "estimates" / f"{user}.npz"
        estimates = read_estimates(source)
        if (origin := origin_of(source, estimates)).verdict is None or estimates.user != user:
            raise InputError(
                f"{source}: the result.json of {folder} does not vouch for this file, so its cap "
                "is unknown. Finish the run with --resume."
            )
        return cls(source, estimates, origin, folder / KEYS)

    def answer(self, request: KeyRequest) -> KeyReply:
        """Raises InputError for a request that is wrong or out of order."""
        if request.ask in (Ask.FORECAST, Ask.OPEN):
            terms = self._need(request.terms, "it has no terms")
            checked_cap(terms.cap, "the cap")
            return self._open(terms) if request.ask is Ask.OPEN else self._forecast(terms)
        making = self._need(self._making, "no key is being made")
        steps = {Ask.TALK: self._talk, Ask.PASS: self._pass, Ask.CONFIRM: self._confirm}
        try:
            return steps.get(request.ask, self._keep)(making, request)
        except BaseException:
            self._making = None  # so that nobody can try one proof or pad after another
            raise

    def _need(self, found: _Found | None, otherwise: str) -> _Found:
        if not found:
            raise InputError(f"{self._user} refuses a request for a key: {otherwise}.")
        return found

    def _forecast(self, terms: Terms) -> KeyReply:
        ends, shared_phase = (self._end, self._variance), bool(self._origin.shared_phase)
        outlooks = [
            outlook_of(*ends, peer, shared_phase, self._origin.cap(self._user, peer), terms.cap)
            for peer in self._unspent_peers(terms)
        ]
        return KeyReply(outlooks, self._measured_overlaps() if terms.is_group else [])

    def _measured_overlaps(self) -> list[Overlap]:
        self._overlaps = self._overlaps or [
            Overlap([a, b], overlap_bits(self._end.link(a), self._end.link(b), self._end.comb))
            for a, b in combinations(self._peers, 2)
        ]
        return self._overlaps

    def _open(self, terms: Terms) -> KeyReply:
        self._making = None
        is_whole = is_tree(terms.links) and (terms.is_group or len(terms.links) == 1)
        self._need(is_whole and self._user in terms.users, "its links are no tree with this user")
        self._need(set(terms.users) <= {self._user, *self._peers}, "it names a stranger")
        self._need(terms.bits >= 0 and terms.bits % 8 == 0, "its length is not in whole bytes")
        ends = [{link.first, link.second} for link in terms.links]
        peers = [peer for peer in self._peers if {self._user, peer} in ends]
        overlaps = self._measured_overlaps() if len(peers) > 1 else []
        shared = sum(overlap.bits for overlap in overlaps if set(overlap.peers) <= set(peers))
        self._need(terms.shared_bits >= shared, f"its links share {shared} bits, and it says less")
        self._unspent_peers(terms)
        if isinstance(self._keys, Path):
            make_private_folder(self._keys)
            most_bits = terms.bits or most_key_bits(*self._end.link(peers[0]).shape)
            with reserved(self._keys / KEYS, most_bits // 4 + 1):
                pass  # nothing is spent on a key that would find no room
        context = hashlib.sha256(to_json(to_plain(terms)).encode()).digest()
        told_bits = FORECAST_BITS * self._is_public
        caps = {peer: lowest_cap(self._origin.cap(self._user, peer), terms.cap) for peer in peers}
        parties = {peer: self._end.party(peer, caps[peer], told_bits, context) for peer in peers}
        self._making = _Making(terms, context, parties)
        return KeyReply()

    def _spoken_of(self, terms: Terms) -> list[str]:
        """A group spends the links outside its tree too: they may be like those inside."""
        return [peer for peer in self._peers if terms.is_group or peer in terms.users]

    def _unspent_peers(self, terms: Terms) -> list[str]:
        for peer in (peers := self._spoken_of(terms)):
            require_unspent(self._source, self._end, peer)
        return peers

    def _talk(self, making: _Making, request: KeyRequest) -> KeyReply:
        peer = request.peer
        party = self._need(making.parties.get(peer), f"it has no link with {peer!r:.40}")
        self._need(not party.is_done, "that exchange is over")
        starts = peer in self._led(making.terms) and peer not in making.spoken_to
        self._need(starts != bool(request.message), "it is the other end's turn")
        making.spoken_to.add(peer)
        try:
            heard = None if starts else Message.from_json(request.message, f"{peer}'s message")
            said = party.respond(heard)
        except NoKeyError as error:
            said = party.give_up(error)
        text = "" if said is None else said.to_json()
        if self._is_public:
            self._need(len(text) <= _MOST_MESSAGE_BYTES, "a burst has too many entries to send")
            if said is not None and said.kind in DISCLOSING and not making.is_spent:
                for other in self._spoken_of(making.terms):
                    mark_spent(self._source, self._end, other, self._origin.secret is not False)
                making.is_spent = True
        figures = KeyFigures.of(result_of(party, (party.key, party.key), 0, party.spikes))
        if self._is_public:  # it tells of the values, and no budget has paid for it
            figures = replace(figures, disagreement_rate=math.nan)
        return KeyReply(
            message=text, figures=figures, spikes=party.spikes, is_spent=making.is_spent
        )

    def _led(self, terms: Terms) -> list[str]:
        return [link.second for link in terms.links if link.first == self._user]

    def _pass(self, making: _Making, request: KeyRequest) -> KeyReply:
        terms, bits, parties = making.terms, request.bits, making.parties
        self._need(terms.is_group and not making.secret, "a pad is used only once, in a group")
        most = min(
            8 * len(party.key) - toll_bits(terms, party.budget.margin_bits)
            for party in parties.values()
        )
        is_asked = bits == terms.bits if terms.bits else bits >= SHORTEST_KEY_BITS and bits % 8 == 0
        self._need(is_asked and bits <= most, f"its links do not allow a key of {bits} bits")
        size = (bits + confirmation_bits(terms)) // 8
        if parents := [link.first for link in terms.links if link.second == self._user]:
            is_pad = len(request.pad) == 2 * size and set(request.pad) <= set("0123456789abcdef")
            self._need(is_pad, "its pad is damaged")
            making.secret = padded(bytes.fromhex(request.pad), parties[parents[0]].key)
        else:
            making.secret = secrets.token_bytes(size)
        pads = [padded(making.secret, parties[peer].key).hex() for peer in self._led(terms)]
        proofs = proofs_of(making.secret, len(terms.users), making.context)
        return KeyReply(pads=pads, proof=proofs[terms.users.index(self._user)])

    def _confirm(self, making: _Making, request: KeyRequest) -> KeyReply:
        secret = self._need(making.secret, "it has no group key to confirm")
        is_same = request.proofs == proofs_of(secret, len(making.terms.users), making.context)
        making.is_confirmed = self._need(is_same, "a pad or a proof was altered on its way")
        return KeyReply()

    def _keep(self, making: _Making, _: KeyRequest) -> KeyReply:
        terms, self._making = making.terms, None
        if terms.is_group:
            self._need(making.is_confirmed, "not all ends have confirmed it")
            key, names = making.secret[: -confirmation_bits(terms) // 8], [self._user, "group"]
        else:
            ((peer, party),) = making.parties.items()
            self._need(party.key and 8 * len(party.key) >= terms.bits, "no such key was agreed")
            key, names = party.key[: terms.bits // 8 or None], [self._user, peer]
        if not isinstance(self._keys, Path):
            return KeyReply(file=str(self._keys(key)) if self._keys else "")
        stem = ("-" if terms.is_group else "-with-").join(file_names(*names))
        paths = (self._keys / f"{stem}{f'-{n}' * (n > 1)}.hex" for n in count(1))
        path = next(path for path in paths if not os.path.lexists(path))
        with reserved(path, 2 * len(key) + 1) as file:
            file.write(key.hex() + "\n", may_replace=False)
        return KeyReply(file=str(path))
