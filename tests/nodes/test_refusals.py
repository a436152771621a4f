"""What a node does with strangers, and with messages that are wrong."""

import json
import shutil
import socket
import time
from contextlib import closing, contextmanager

import pytest
from node_helpers import emulated_lab

from anece_sdr import BenchError, InputError
from anece_sdr._config import load_hardware, load_scenario
from anece_sdr._network import make_bench, wire
from anece_sdr._network import messages as asked
from anece_sdr._network.identities import key_pair, make_keys, public_key
from anece_sdr._network.link import Link
from anece_sdr._protocol.orders import Order, Tuning
from anece_sdr._schedule import Beacons, Cue, Role

pytestmark = pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with emulated_lab(tmp_path_factory.mktemp("refusals"), bands_hz=[[2.3e9, 2.5e9]]) as lab:
        lab.serve("bob")
        yield lab


@pytest.fixture
def lab(served):
    """After each test nothing has been sent, and the node still serves."""
    yield served
    assert served.bursts_sent == [0, 0] and served.emulator.radios["bob"].is_muted
    for _ in range(50):  # the last client's leaving may not have been noticed yet
        try:
            with link_to(served) as link:
                assert "Pluto" in link.ask(asked.Visit())()
                return
        except InputError as error:
            assert "busy" in str(error)
            time.sleep(0.05)
    pytest.fail("the node stayed busy")


def link_to(lab, keys=None, user="bob"):
    return Link(user, lab.urls["bob"], keys or lab.folder / "keys")


@contextmanager
def raw_client(lab):
    """With the right keys. It gives the node's answer to any bytes, or None."""
    zmq, keys = wire.import_zmq(), lab.folder / "keys"
    with zmq.Context() as context, context.socket(zmq.DEALER) as raw:
        raw.curve_publickey, raw.curve_secretkey = key_pair(keys, "conductor")
        raw.curve_serverkey, raw.linger = public_key(keys, "bob"), 0
        raw.connect(lab.urls["bob"])
        yield lambda data: raw.send(data) or (json.loads(raw.recv()) if raw.poll(2000) else None)


def request(kind, number=1, session="", version=1, **body):
    envelope = {"version": version, "session": session, "number": number, "kind": kind}
    return json.dumps(envelope | {"body": body}).encode()


@pytest.mark.parametrize(
    ("name", "message"),
    [("conductor", "does not accept this conductor's key"), ("bob", "does not have the key in")],
)
def test_a_wrong_key_on_either_side_is_refused(lab, tmp_path, name, message):
    keys = shutil.copytree(
        lab.folder / "keys", tmp_path / "keys", ignore=shutil.ignore_patterns(f"{name}.*")
    )
    make_keys([name], keys)
    with pytest.raises(InputError, match=f"bob's node.*{message}"), link_to(lab, keys):
        pass


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (request("Hello", version=2, user="bob"), "version 2 met version 1"),
        (b"\x80\x04\x95 a pickle", "garbled"),
        (b"[" * 100_000, "garbled"),
        (request("Hello", user=7), "user has the wrong type"),
        (request("Shell", command="true"), "garbled"),
        (request("Hello", user="alice"), "it serves bob"),
        (request("Commit", deadline_s=1e99), "of a session that has ended"),
        (request("Hello", user="b" * wire.MOST_BYTES), "over the limit"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_wrong_message_is_refused_in_words(lab, data, message):
    with raw_client(lab) as say:
        assert message in say(data)["refusal"]
    assert message in lab.log[-1]


def test_a_message_far_over_the_limit_is_not_even_read(lab):
    with raw_client(lab) as say:
        assert say(bytes(3 * wire.MOST_BYTES)) is None


def test_a_replay_is_refused_within_a_session_and_in_the_next(lab):
    with raw_client(lab) as say:
        ping = request("Ping", 2, say(request("Hello", user="bob"))["body"])
        assert not say(ping)["refusal"]
        assert "replayed" in say(ping)["refusal"]
        say(request("Hello", user="bob"))
        assert "replayed" in say(ping)["refusal"]


def test_recorded_bytes_open_no_session(lab):
    url = lab.urls["bob"]
    lab.relay("bob")
    with link_to(lab) as link:
        link.ask(asked.Visit())()
    lab.urls["bob"], (recorded, answered) = url, lab.proxies["bob"].carried
    heard = b""
    with closing(socket.create_connection(("127.0.0.1", url.rpartition(":")[2]), 5)) as stranger:
        stranger.sendall(b"".join(recorded))
        while piece := stranger.recv(4096):
            heard += piece
    assert b"MESSAGE" in b"".join(answered) and b"MESSAGE" not in heard


def test_a_second_conductor_does_not_disturb_the_first(lab):
    with link_to(lab) as first:
        with pytest.raises(InputError, match="busy with another conductor"), link_to(lab):
            pass
        assert first.ask(asked.Ping())() is None


@pytest.mark.parametrize(
    ("carrier_hz", "kind", "role", "message"),
    [
        (915e6, asked.Send, Role.LOCK, "bands_hz does not allow 915 MHz"),
        (2.45e9, asked.Send, Role.BURST, "out of turn"),
        (2.45e9, asked.Prepare, Role.BURST, "out of turn"),
    ],
)
def test_no_order_goes_outside_its_bands_or_sends_a_burst_unnoted(
    lab, carrier_hz, kind, role, message
):
    bench = make_bench(None, load_scenario(lab.scenario), load_hardware(lab.config), 0)
    order = Order(role, Tuning(carrier_hz, [True] * 2), 200_000, [Cue(k, 200_000) for k in (0, 1)])
    with link_to(lab) as link:
        link.ask(bench._opening(bench.hardware.radios[1]))()
        link.ask(asked.Begin(0.0, None, Beacons(carrier_hz, 1024, 128)))
        with pytest.raises(InputError, match=message):
            link.ask(kind(order))()
    assert lab.emulator.radios["bob"].chip.lo_hz["tx"] != carrier_hz


def test_a_node_that_is_not_there_is_named(lab):
    with closing(socket.socket()) as unused:
        unused.bind(("127.0.0.1", 0))
        link = Link("bob", f"tcp://127.0.0.1:{unused.getsockname()[1]}", lab.folder / "keys")
        with pytest.raises(BenchError, match=r"bob's node.*nobody answers"), link:
            pass


def test_keys_are_private_and_never_replaced_and_there_is_no_default_address(lab, anece, tmp_path):
    assert anece("node", "keys", "conductor", "eve", "-o", tmp_path / "k").code == 0
    assert (tmp_path / "k" / "eve.key_secret").stat().st_mode & 0o077 == 0
    loaded = wire.import_zmq().auth.load_certificate(tmp_path / "k" / "eve.key_secret")
    assert loaded == key_pair(tmp_path / "k", "eve")
    assert "already exists" in anece("node", "keys", "eve", "-o", tmp_path / "k").err
    assert anece("node", "keys", "../up", "-o", tmp_path / "k").code == 2
    serve = "node", "serve", "--hw", lab.own_config, "--user", "bob", "-o", tmp_path
    assert "--listen" in anece(*serve).err
    (tmp_path / "file").touch()
    unwritable = *serve[:-1], tmp_path / "file" / "runs", "--listen", "tcp://127.0.0.1:0"
    assert "runs: Not a directory" in anece(*unwritable).err
    for url, message in (("tcp://*:7001", "no address"), (lab.urls["bob"], "Give a free port")):
        assert message in anece(*serve, "--listen", url).err
