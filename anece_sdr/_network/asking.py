"""What a conductor asks of the nodes outside a run."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from .._config import EVE, Hardware, RadioSettings, load_hardware
from .._errors import InputError, reporting_damage
from .._keys.holder import KeyReply, KeyRequest
from .._recordings.manifest import MANIFEST, read_manifest
from .identities import keys_folder
from .link import Link
from .messages import Fetch, Key, Visit


def visit_node(radio: RadioSettings, hardware: Hardware) -> str:
    with Link(radio.user, str(radio.node), keys_folder(hardware)) as link:
        found = "".join(filter(str.isprintable, link.ask(Visit())()))
        return f"a node {1e3 * link.round_trip_s:.0f} ms away and back, with {found}"


@contextmanager
def key_ends(
    folder: Path, hardware: Path | None
) -> Iterator[dict[str, Callable[[KeyRequest], KeyReply]]]:
    """For each user whose estimates are at a node, what asks that node's `KeyHolder`."""
    run_id, links = _links(folder, hardware)

    def ask(link: Link, request: KeyRequest) -> KeyReply:
        return link.ask(Key(run_id, request))()

    with ExitStack() as stack:
        yield {e.user: partial(ask, stack.enter_context(e)) for e in links if e.user != EVE}


def fetch_findings(folder: Path, hardware: Path | None, user: str) -> Iterator[str]:
    """The lines of one node's findings of a run."""
    run_id, links = _links(folder, hardware)
    with next(link for link in links if link.user == user) as link:
        offset = 0
        while lines := link.ask(Fetch(run_id, offset))().lines:
            offset += sum(len(line.encode()) for line in lines)
            yield from lines


def _links(folder: Path, config: Path | None) -> tuple[str, list[Link]]:
    """To where the run found its nodes, unless a config says where they are now."""
    facts = read_manifest(folder)[0]
    with reporting_damage(folder / MANIFEST):
        urls, keys = dict(facts["nodes"]), Path(facts.get("node_keys") or "")
        users = [str(each) for each in facts["elsewhere"]]
    if config is not None:
        hardware = load_hardware(config)
        urls, keys = {each.user: each.node for each in hardware.radios}, keys_folder(hardware)
    if unknown := [user for user in users if not urls.get(user)]:
        raise InputError(
            f"{config or folder}: does not say where {unknown[0]}'s node is. Use the conductor's "
            "run folder, or give its config with --hw."
        )
    return facts["run_id"], [Link(user, str(urls[user]), keys) for user in users]
