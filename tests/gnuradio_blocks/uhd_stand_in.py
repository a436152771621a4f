"""Runs the compiled `usrp_node.py` against stand-ins for gr-uhd's source and sink.

A script, since gr-uhd cannot share a process with UHD's Python API. It takes a JSON list of
events, each [how many bursts the node must first have found since the last, kind, value].
The stand-ins offer only methods that the real blocks have, and behave as an X310 does.
"""

import json
import sys
import threading
from collections import deque

import numpy as np
import pmt
from gnuradio import gr, uhd

from anece_sdr import InputError
from anece_sdr.blocks._parameters import open_pilots

RATE_HZ, BOB_OFFSET_HZ, BOB_PERIOD, BOB_GAIN = 1e6, 20e3, 70_001, 0.004
FIFO_SAMPLES = 1 << 16
REAL = {"rx": uhd.usrp_source, "tx": uhd.usrp_sink}


class Radio:
    def __init__(self, events, bob):
        self.events, self.bob = deque(events), bob
        self.gain_db, self.centre_hz, self.start_s = {}, {}, {}
        self.changed, self.ended = threading.Condition(), False
        self.queue = np.zeros(57, np.complex64)  # the delay from TX to RX
        self.clock, self.rng, self.tags_are_due = 0, np.random.default_rng(0), True

    def take(self, count):
        taken, self.queue = self.queue[:count], self.queue[count:]
        self.clock += count
        self.changed.notify_all()
        return taken

    def hear(self, count):
        times = self.clock + np.arange(count)
        echo = 10 ** (self.gain_db["tx"] / 20) * np.exp(1j * self.centre_hz["tx"] / 7e6)
        heard = 0.1 * echo * self.take(count)
        heard += 3e-4 * self.rng.standard_normal(2 * count, np.float32).view(np.complex64)
        places = np.flatnonzero(times % BOB_PERIOD < len(self.bob))
        turn = np.exp(2j * np.pi * BOB_OFFSET_HZ / RATE_HZ * times[places])
        heard[places] += BOB_GAIN * self.bob[times[places] % BOB_PERIOD] * turn
        return heard * 10 ** ((self.gain_db["rx"] - 20) / 20)


class Side(gr.sync_block):
    def __init__(self, side, arguments, stream):
        ports = ([np.complex64], None) if side == "tx" else (None, [np.complex64])
        gr.sync_block.__init__(self, f"stand-in {side}", *ports)
        assert "addr=" in arguments and stream.cpu_format == "fc32"
        assert all(hasattr(REAL[side], name) for name in vars(Side) if name.startswith("set_"))
        self.side, self.radio = side, radio

    def set_samp_rate(self, rate_hz):
        assert rate_hz == RATE_HZ

    def set_center_freq(self, centre_hz, channel):
        self.radio.centre_hz[self.side], self.radio.tags_are_due = centre_hz, True

    def set_gain(self, gain_db, channel):
        self.radio.gain_db[self.side] = gain_db

    def set_antenna(self, name, channel):
        assert name == {"rx": "RX2", "tx": "TX/RX"}[self.side]

    def set_start_time(self, time):
        self.radio.start_s[self.side] = time.get_real_secs()

    def set_time_now(self, time):
        self.radio.now_s = time.get_real_secs()


class Sink(Side):
    def work(self, inputs, outputs):
        radio = self.radio
        with radio.changed:
            if radio.ended:
                return len(inputs[0])
            if not radio.changed.wait_for(lambda: len(radio.queue) < FIFO_SAMPLES, 0.05):
                return 0
            radio.queue = np.concatenate([radio.queue, inputs[0][:FIFO_SAMPLES]])
            radio.changed.notify_all()
        return min(len(inputs[0]), FIFO_SAMPLES)


class Source(Side):
    to_lose = last_event = 0

    def stop(self):
        self.radio.ended = True
        return True

    def set_rx_agc(self, enable, channel):
        raise RuntimeError("NotImplementedError: set_rx_agc() is not supported on this radio!")

    def work(self, inputs, outputs):
        radio = self.radio
        assert radio.start_s["tx"] == radio.start_s["rx"] > radio.now_s
        with radio.changed:
            if not radio.changed.wait_for(lambda: len(radio.queue), 0.05):
                return 0
            found = sum(each.start_sample > self.last_event for each in graph.estimator._results)
            if radio.events and radio.events[0][0] <= found:
                self.last_event = self.nitems_written(0)
                self.suffer(*radio.events.popleft()[1:])
            if radio.ended:
                return -1
            if self.to_lose:
                self.to_lose -= len(radio.take(min(self.to_lose, len(radio.queue))))
                return 0
            if radio.tags_are_due:
                self.tag()
            count = min(len(outputs[0]), len(radio.queue))
            outputs[0][:count] = radio.hear(count)
        return count

    def suffer(self, kind, value):
        radio = self.radio
        if kind == "overflow":
            self.to_lose, radio.tags_are_due = value, True
        elif kind == "underflow":
            radio.queue = np.concatenate([np.zeros(value, np.complex64), radio.queue])
        elif kind == "end":
            radio.ended = True
        else:
            try:
                getattr(graph, kind)(value)
            except InputError as refusal:
                print(refusal)

    def tag(self):
        radio = self.radio
        whole, fraction = divmod(radio.start_s["rx"] + radio.clock / RATE_HZ, 1)
        for key, value in (
            ("rx_time", pmt.make_tuple(pmt.from_uint64(int(whole)), pmt.from_double(fraction))),
            ("rx_rate", pmt.from_double(RATE_HZ)),
            ("rx_freq", pmt.from_double(radio.centre_hz["rx"])),
        ):
            self.add_item_tag(0, self.nitems_written(0), pmt.intern(key), value)
        radio.tags_are_due = False


uhd.usrp_source = lambda arguments, stream: Source("rx", arguments, stream)
uhd.usrp_sink = lambda arguments, stream, length_tag: Sink("tx", arguments, stream)
sys.path.insert(0, ".")
import usrp_node  # noqa: E402

radio = Radio(json.loads(sys.argv[1]), open_pilots("../examples/two-users.toml").samples[1])
graph = usrp_node.usrp_node(address="addr=127.0.0.2", rf_path="cabled")
usrp_node.snippets_main_after_init(graph)
graph.run()
usrp_node.snippets_main_after_stop(graph)
assert radio.gain_db["tx"] == 0
print(f"error: {graph.canceller.error}")
