"""One timed burst out of a device, and one timed capture from it. Each needs a thread."""

import math
from threading import Event
from typing import Any

import numpy as np

from ..._types import ComplexArray
from .device import Device

LATE = "late (the host missed the start; raise lead_time_s)"

_CHUNK_SAMPLES = 1 << 14
_CALL_TIMEOUT_S = 0.1  # short, so that a thread soon sees that it should stop
_PATIENCE_S = 2.0
_FIRST_STAMP_SAMPLES = 64  # a constant offset is only part of the TX-to-RX delay
_MOST_LEFTOVERS = 100_000
_TX_PROBLEMS = {
    "underflow": "lost samples (TX underflow)",
    "underflow_in_packet": "lost samples (TX underflow)",
    "seq_error": "lost samples (TX packet lost on the link)",
    "seq_error_in_packet": "lost samples (TX packet lost on the link)",
    "time_error": LATE,
}


def _calls_in(seconds: float) -> int:
    return math.ceil(seconds / _CALL_TIMEOUT_S)


def send(device: Device, start: int, samples: ComplexArray, wait_s: float, stop: Event) -> str:
    """Send (channels, count) from index `start`, `wait_s` from now. Returns "" or the problem.

    A problem sets `stop`, so that the other users do not go on without this one.
    """
    stream, count = device.tx_stream, samples.shape[1]
    metadata, message = device.uhd.types.TXMetadata(), device.uhd.types.TXAsyncMetadata()
    events: list[str] = []

    def hear_events(timeout_s: float = 0.0) -> str:
        while len(events) < _MOST_LEFTOVERS and stream.recv_async_msg(message, timeout_s):
            events.append(message.event_code.name)
            timeout_s = 0.0
        problem = next((_TX_PROBLEMS[event] for event in events if event in _TX_PROBLEMS), "")
        if problem:
            stop.set()
        return problem

    with device.talking():
        _drop_earlier_events(stream, message)
        sent = stalls = 0
        while sent < count and not hear_events() and not stop.is_set():
            # UHD takes the buffer's bytes as they lie, whatever its type or strides say.
            chunk = np.ascontiguousarray(samples[:, sent : sent + _CHUNK_SAMPLES], np.complex64)
            # With a time on every chunk, a late one is dropped rather than sent out of step.
            metadata.has_time_spec, metadata.time_spec = True, device.time_of(start + sent)
            metadata.start_of_burst = sent == 0
            metadata.end_of_burst = sent + chunk.shape[1] == count
            taken = stream.send(chunk, metadata, _CALL_TIMEOUT_S)
            sent, stalls = sent + taken, 0 if taken else stalls + 1
            if stalls > _calls_in(wait_s + _PATIENCE_S):
                raise device.gone("it takes no samples")
        if sent < count:
            if sent:
                metadata.has_time_spec = metadata.start_of_burst = False
                metadata.end_of_burst = True
                stream.send(np.zeros((len(samples), 0), np.complex64), metadata, _CALL_TIMEOUT_S)
            return hear_events()

        # The device still holds the end of the burst, and acknowledges it on each channel.
        for _ in range(_calls_in(wait_s + count / device.rate_hz + _PATIENCE_S)):
            problem = hear_events(_CALL_TIMEOUT_S)
            if problem or stop.is_set() or events.count("burst_ack") >= len(samples):
                return problem
    return "lost samples (TX burst not acknowledged)"


def _drop_earlier_events(stream: Any, message: Any) -> None:
    for _ in range(_MOST_LEFTOVERS):
        if not stream.recv_async_msg(message, 0.0):
            return


def order_capture(device: Device, start: int, count: int) -> None:
    types = device.uhd.types
    command = types.StreamCMD(types.StreamMode.num_done)
    command.num_samps, command.stream_now, command.time_spec = count, False, device.time_of(start)
    with device.talking():
        device.rx_stream.issue_stream_cmd(command)


def receive(device: Device, start: int, into: ComplexArray, wait_s: float, stop: Event) -> str:
    """Fill (channels, count) from the ordered capture. Returns "" or the problem."""
    stream, count = device.rx_stream, into.shape[1]
    metadata = device.uhd.types.RXMetadata()
    # Into a slice of `into`, UHD 4.3 would receive by way of a copy that it then drops.
    chunk = np.empty((len(into), _CHUNK_SAMPLES), np.complex64)
    received = stalls = 0
    first_stamp, problem = None, ""
    with device.talking():
        while received < count and not problem and not stop.is_set():
            taken = stream.recv(chunk, metadata, _CALL_TIMEOUT_S)
            problem = _rx_problem(metadata)
            stalls = 0 if taken else stalls + 1
            if stalls > _calls_in(wait_s + _PATIENCE_S):
                raise device.gone("no samples arrive")
            if problem or not taken:
                continue
            stamp = metadata.time_spec.to_ticks(device.rate_hz) - device.origin - start
            if first_stamp is None and stamp < -_FIRST_STAMP_SAMPLES:
                continue  # left over from a capture that was broken off
            first_stamp = min(stamp, _FIRST_STAMP_SAMPLES) if first_stamp is None else first_stamp
            if stamp != first_stamp + received:
                problem = "lost samples (a gap in the RX timestamps)"
            kept = min(taken, count - received)
            into[:, received : received + kept] = chunk[:, :kept]
            received += kept
        if received < count:
            _cancel_capture(device, chunk, metadata)
    return problem


def _rx_problem(metadata: Any) -> str:
    code = metadata.error_code.name
    if code == "overflow":
        cause = "RX packet lost on the link" if metadata.out_of_sequence else "RX overflow"
        return f"lost samples ({cause})"
    return {"none": "", "timeout": "", "late": LATE}.get(code, f"lost samples (RX error: {code})")


def _cancel_capture(device: Device, chunk: ComplexArray, metadata: Any) -> None:
    types = device.uhd.types
    device.rx_stream.issue_stream_cmd(types.StreamCMD(types.StreamMode.stop_cont))
    for _ in range(_MOST_LEFTOVERS):
        taken = device.rx_stream.recv(chunk, metadata, _CALL_TIMEOUT_S)
        if not taken and metadata.error_code.name == "timeout":
            return
