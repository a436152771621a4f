"""Nodes on loopback, each with an emulated Pluto, and a network between them that can go wrong."""

import json
import random
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from queue import SimpleQueue

import pytest
from pluto_helpers import NAMES, import_adi, write_config, write_scenario

from anece_sdr import analyze_run, run_experiment
from anece_sdr._config import load_hardware, load_scenario
from anece_sdr._emulator import Emulator
from anece_sdr._network.identities import make_keys
from anece_sdr._network.server import Server
from anece_sdr._network.service import Service

# The command, on a computer whose clocks are so many seconds ahead.
_SHIFTED = """
import sys, time
ahead = float(sys.argv.pop(1))
for name in ("time", "monotonic"):
    setattr(time, name, lambda clock=getattr(time, name): clock() + ahead)
from anece_sdr._cli.main import main
sys.exit(main())
"""


class Proxy:
    """A TCP relay that delays each way by `delay_s` ± `jitter_s`, and keeps what it carried."""

    def __init__(self, url, delay_s=0.0, jitter_s=0.0):
        self.target, self._delay_s, self._jitter_s = url, delay_s, jitter_s
        self._listener, self._sockets = socket.create_server(("127.0.0.1", 0)), []
        self.url = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self.is_cut, self.carried = False, ([], [])  # to the node, and from it
        threading.Thread(target=self._accept, daemon=True).start()

    @property
    def bytes(self):
        return sum(len(piece) for way in self.carried for piece in way)

    def close(self):
        for each in (self._listener, *self._sockets):
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def _accept(self):
        with suppress(OSError):
            while client := self._listener.accept()[0]:
                try:
                    node = socket.create_connection(("127.0.0.1", self.target.rpartition(":")[2]))
                except OSError:
                    client.close()
                    continue
                self._sockets += [client, node]
                for way, (source, sink) in enumerate(((client, node), (node, client))):
                    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
                    queue = SimpleQueue()
                    threading.Thread(None, self._read, args=(source, queue), daemon=True).start()
                    threading.Thread(
                        None, self._write, args=(sink, queue, way), daemon=True
                    ).start()

    def _read(self, source, queue):
        piece = True
        while piece:
            try:
                piece = source.recv(1 << 16)
            except OSError:
                piece = b""
            delay_s = self._delay_s + random.uniform(-self._jitter_s, self._jitter_s)
            queue.put((time.monotonic() + delay_s, piece))

    def _write(self, sink, queue, way):
        """A cut cable closes nothing. It only stops carrying."""
        piece, was_cut = True, False
        with suppress(OSError):
            while piece:
                due_s, piece = queue.get()
                time.sleep(max(due_s - time.monotonic(), 0))
                if not (was_cut := was_cut or self.is_cut):
                    self.carried[way].append(piece)
                    sink.sendall(piece) if piece else sink.shutdown(socket.SHUT_WR)


@dataclass
class Lab:
    """An emulator, and a config that every computer shares but for the nodes' addresses."""

    folder: Path
    scenario: Path
    own_config: Path
    emulator: Emulator | None
    stack: ExitStack
    urls: dict = field(default_factory=dict)
    proxies: dict = field(default_factory=dict)
    processes: dict = field(default_factory=dict)
    log: list = field(default_factory=list)

    def serve(self, user, allows_gathering=False, config=None):
        """In a thread."""
        hardware = load_hardware(config or self.own_config)
        service = Service(hardware, user, self.folder / user, allows_gathering)
        self.stack.enter_context(closing(service))
        server = Server(service, "tcp://127.0.0.1:0", self.folder / "keys", self.log.append)
        thread = threading.Thread(target=self.stack.enter_context(server).serve)
        thread.start()
        self.stack.callback(thread.join)
        self.stack.callback(server.stop)
        self.urls[user] = server.url

    def start(self, user, ahead_s=0.0):
        """As a process, also in place of one that was killed."""
        options = ["--hw", self.own_config, "--user", user, "-o", self.folder / user, "--json"]
        command = [_SHIFTED, ahead_s, "node", "serve", "--listen", "tcp://127.0.0.1:0", *options]
        process = subprocess.Popen(
            [sys.executable, "-c", *map(str, command)],
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        self.stack.enter_context(process)
        self.stack.callback(process.terminate)
        self.processes[user], url = process, json.loads(process.stdout.readline())["url"]
        if user in self.proxies:
            self.proxies[user].target = url
        else:
            self.urls[user] = url

    def relay(self, user, **delays):
        self.proxies[user] = self.stack.enter_context(closing(Proxy(self.urls[user], **delays)))
        self.urls[user] = self.proxies[user].url

    @property
    def config(self):
        text = self.own_config.read_text()
        for user, url in self.urls.items():
            text = text.replace(f'user = "{user}"\n', f'user = "{user}"\nnode = "{url}"\n')
        (path := self.folder / "conductor.toml").write_text(text)
        return path

    def run(self, bursts, name="run", config=None, **options):
        hardware, options = config or self.config, {"report": False} | options
        return run_experiment(
            self.scenario, self.folder / name, hardware=hardware, bursts=bursts, **options
        )

    @property
    def bursts_sent(self):
        return [radio.bursts for radio in self.emulator.radios.values()]

    def seconds_until_muted(self):
        began_s, radios = time.monotonic(), self.emulator.radios.values()
        while not all(each.is_muted for each in radios) and time.monotonic() < began_s + 10:
            time.sleep(0.01)
        return time.monotonic() - began_s


def lab_files(folder, addresses, more="", **bench):
    pytest.importorskip("zmq")
    make_keys(["conductor", "eve", *NAMES], folder / "keys")
    config = write_config(folder, addresses, node_keys="keys", **bench)
    config.write_text(config.read_text() + more)
    return config


@contextmanager
def emulated_lab(folder, antennas=(1, 1), energy_db=10.0, eve=False, more="", data="", **bench):
    """At the default energy a short probe protects, so that rounds are quick."""
    import_adi()
    scenario = write_scenario(folder, antennas, energy_db)
    scenario.write_text(scenario.read_text() + data)
    with Emulator(load_scenario(scenario), seed=1, eve=eve) as emulator, ExitStack() as stack:
        config = lab_files(folder, emulator.addresses, more, **bench)
        yield Lab(folder, scenario, config, emulator, stack)


STEPS = ("Begin", "lock", "Prepare", "Commit", "check", "End", "Store")
# The command, which stops in its second round just after it has asked Bob for this step.
_PAUSING = """
import os, sys
from anece_sdr._cli.main import main
from anece_sdr._network.link import Link
step, ask, rounds, out = sys.argv.pop(1), Link.ask, [], os.dup(1)

def pausing(link, request):
    name = type(request).__name__
    if link.user == "bob" and name == "Begin":
        rounds.append(request.number)
    name = request.order.role if name == "Send" else name
    is_due = link.user == "bob" and rounds[-1:] == [1] and name == step
    if is_due and step in ("Commit", "check"):  # Alice has hers already
        os.write(out, bytes([10])), input()
    answer = ask(link, request)
    if is_due and step not in ("Commit", "check"):
        os.write(out, bytes([10])), input()
    return answer

Link.ask = pausing
sys.exit(main())
"""


def break_and_resume(lab, fault, step):
    """Check what a broken run says, and resume it. Returns the seconds until all were muted."""
    name, before = f"{fault}-{step}", lab.bursts_sent
    options = lab.scenario, "--hw", lab.config, "-o", lab.folder / name, "--bursts", 3
    command = [sys.executable, "-c", _PAUSING, step, "run", *map(str, options)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as conductor:
        assert conductor.stdout.readline() == "\n", conductor.stderr.read()
        lab.proxies["bob"].is_cut = fault == "cut"
        if fault != "cut":
            (conductor if fault == "conductor" else lab.processes["bob"]).kill()
        if fault != "conductor":
            print(file=conductor.stdin, flush=True)
        began_s, last_lit_s = time.monotonic(), 0.0
        while conductor.poll() is None or time.monotonic() < began_s + 2.5:
            if not all(each.is_muted for each in lab.emulator.radios.values()):
                last_lit_s = time.monotonic() - began_s
            time.sleep(0.01)
        said = conductor.stderr.read()
    assert lab.seconds_until_muted() < 0.1
    assert fault == "conductor" or (conductor.returncode == 1 and "--resume" in said), said
    lab.proxies["bob"].is_cut = False
    if fault == "node":
        lab.start("bob")
    stopped = analyze_run(lab.folder / name).summary["audit"]
    left = max(now - then for now, then in zip(lab.bursts_sent, before, strict=True))
    assert (
        stopped["bursts"] + stopped["unmeasured_bursts"] >= left
        and stopped["verdict"] != "protected"
    )

    summary = lab.run(3, name, resume=True).summary
    audit, sent = (
        summary["audit"],
        [now - then for now, then in zip(lab.bursts_sent, before, strict=True)],
    )
    assert summary["good_bursts"] == audit["bursts"] == 3
    # The first burst was not made again, and whatever else left counts against the run.
    assert max(sent) <= 3 + audit["unmeasured_bursts"] <= 4
    assert (audit["verdict"] == "protected") == (not audit["unmeasured_bursts"])
    return last_lit_s
