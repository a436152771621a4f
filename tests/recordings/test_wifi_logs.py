"""Wi-Fi cards' logs give the channels that were packed into them, less the cards' own artefacts."""

import contextlib
import struct
import sys
import warnings

import numpy as np
import pytest
from format_helpers import write_npy, write_text
from recording_helpers import noise

from anece_sdr import AneceWarning, InputError, open_recording
from anece_sdr._channels.measured import measure_correlations
from anece_sdr._config.arrays import read_arrays

pytestmark = pytest.mark.filterwarnings("error::anece_sdr.AneceWarning")
REASON = "the csi extra is not installed"


def counts(*shape):
    return np.random.default_rng(0).integers(-100, 100, (*shape, 2)) @ [1, 1j]


def packed(fields, size):
    """(value, bits) in turn, the lowest bit first."""
    whole = 0
    for value, bits in reversed(fields):
        whole = whole << bits | int(value) % (1 << bits)
    return whole.to_bytes(size, "little")


def intel(csi, order=(2, 0, 1)):
    """The Linux 802.11n CSI Tool's packet. The card's chains are the antennas in `order`."""
    fields = []
    for tone in csi[:, order]:
        fields += [(0, 3), *((part, 8) for z in tone.ravel() for part in (z.real, z.imag))]
    rx, tx = len(order), csi.shape[2]
    size, chains = 60 * rx * tx + 12, sum(antenna << 2 * k for k, antenna in enumerate(order))
    body = struct.pack("<B8xBB5xBHH", 0xBB, rx, tx, chains, size, 0x100) + packed(fields, size)
    frame = b"\0\x19\xc1" + bytes(24)
    return frame + struct.pack(">H", len(body)) + body


def atheros(csi, order="<"):
    fields = [(part, 10) for z in csi.ravel() for part in (z.imag, z.real)]
    values = packed(fields, csi.size * 20 // 8)
    header = struct.pack(f"{order}8xH6xBBB4xH", len(values), *csi.shape, 30)
    return struct.pack(f"{order}H", 55 + len(values)) + header + values + bytes(30)


PCAP = struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 65535, 1)


def nexmon(csi, chip=b"\x65\0"):
    values = np.stack([csi.real, csi.imag], -1).astype("<i2").tobytes()
    frame = b"\xff" * 6 + b"NEXMON" + bytes(30) + b"\x11" * 4 + bytes(12) + chip + values
    return struct.pack("<8xII", len(frame), len(frame)) + frame


def esp32(csi, sender=1, form="[{} ]", between=" "):
    values = between.join(str(int(part)) for z in csi.ravel() for part in (z.imag, z.real))
    return f"CSI_DATA,STA,02:00:00:00:00:0{sender},-61,11,128,{form.format(values)}\r\n".encode()


# What comes first, how a packet is written, and its shape.
LOGS = {
    "Intel": (b"", intel, (30, 3, 2)),
    "Atheros": (b"", atheros, (56, 2, 2)),
    "Atheros, big-endian": (b"\xff", lambda csi: atheros(csi, ">"), (114, 3, 2)),
    "Nexmon": (PCAP, nexmon, (256, 1, 1)),
    "ESP32-CSI-Tool": (b"I (31) boot: chip revision: 1\n" * 200, esp32, (64, 1, 1)),
    "esp-csi": (b"type,data\n", lambda csi: esp32(csi, 1, '"[{}]"', ","), (192, 1, 1)),
}


def write_log(path, name, after=b""):
    start, packet, shape = LOGS[name]
    csi = counts(5, *shape)
    path.write_bytes(start + b"".join(map(packet, csi)) + after)
    return csi


def csi_in(path):
    pytest.importorskip("csiread", reason=REASON)
    return read_arrays(path)["csi"].load(path)


@pytest.mark.parametrize("name", LOGS)
def test_a_log_gives_its_channels_also_when_cut_short(tmp_path, name):
    csi = write_log(path := tmp_path / "log", name)
    np.testing.assert_array_equal(csi_in(path), csi)
    (cut := tmp_path / "cut").write_bytes(path.read_bytes()[:-50])
    with pytest.warns(AneceWarning, match="cut short|damaged"):
        np.testing.assert_array_equal(csi_in(cut), csi[:-1])


@pytest.mark.parametrize(
    ("name", "odd"),
    [
        ("Intel", intel(counts(30, 3, 1))),
        ("Atheros", atheros(counts(114, 2, 2))),
        ("Nexmon", nexmon(counts(64))),
        ("ESP32-CSI-Tool", esp32(counts(64), sender=2)),
    ],
    ids=["streams", "tones", "bandwidth", "sender"],
)
def test_packets_of_another_link_are_left_out(tmp_path, name, odd):
    csi = write_log(tmp_path / "log", name, odd)
    with pytest.warns(AneceWarning, match="left out 1 of its 6 packets"):
        np.testing.assert_array_equal(csi_in(tmp_path / "log"), csi)


def test_an_unused_antenna_is_no_row(tmp_path):
    csi = counts(4, 30, 3, 1)
    (tmp_path / "log").write_bytes(b"".join(intel(each, (2, 0)) for each in csi))
    np.testing.assert_array_equal(csi_in(tmp_path / "log"), csi[:, :, ::2])


@pytest.mark.parametrize("name", LOGS)
def test_a_damaged_log_is_read_or_refused(tmp_path, name):
    rng, csi = np.random.default_rng(1), write_log(tmp_path / "log", name)
    pytest.importorskip("csiread", reason=REASON)
    whole = np.fromfile(tmp_path / "log", np.uint8)
    start, step = len(LOGS[name][0]), len(LOGS[name][1](csi[0]))
    for trial in range(40):
        data = whole.copy()
        data[start + step * rng.integers(5) + rng.integers(80, size=3)] = rng.integers(256, size=3)
        data.tofile(path := tmp_path / str(trial))
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
            assert csi_in(path).shape[1:] == csi.shape[1:]


def test_what_cannot_be_read_says_what_to_do(tmp_path, monkeypatch):
    write_log(path := tmp_path / "log", "Intel")
    with pytest.raises(InputError, match="holds channels, not samples"):
        open_recording(path)
    (tmp_path / "router").write_bytes(PCAP + nexmon(counts(64), b"\x6a\0"))
    with pytest.raises(InputError, match=r"Convert this one with csiread\.Nexmon"):
        csi_in(tmp_path / "router")
    monkeypatch.setitem(sys.modules, "csiread", None)
    with pytest.raises(InputError, match=r"anece-sdr\[csi\]"):
        read_arrays(path)


def room(rng, packets=80, tones=16, memory=0.99):
    """Correlated antennas in a room that changes slowly, and each packet's own phase."""
    channel = noise(rng, packets, tones, 3, 2)
    for packet in range(1, packets):
        channel[packet] = memory * channel[packet - 1] + np.sqrt(1 - memory**2) * channel[packet]
    mix = np.linalg.cholesky(0.2 * np.eye(3) + 0.8)
    return mix @ channel * np.exp(2j * np.pi * rng.random((packets, 1, 1, 1)))


def eigenvalues(path):
    return np.concatenate([np.linalg.eigvalsh(r) for r in measure_correlations(path)[0].values()])


@pytest.mark.parametrize(
    "layout",
    [lambda h: h, lambda h: h.swapaxes(0, 1), lambda h: h.reshape(-1, 3, 2), lambda h: h[:, 0]],
    ids=["packets first", "subcarriers first", "flattened", "one subcarrier"],
)
@pytest.mark.parametrize(
    ("side", "shape", "steps"), [("rows", (3, 1), 1), ("rows", (3, 1), 2), ("columns", (1, 2), 1)]
)
def test_quarter_turns_are_named_and_removed(tmp_path, layout, side, shape, steps):
    rng = np.random.default_rng(0)
    steady = room(rng)
    turned = steady * 1j ** (steps * rng.integers(4, size=(80, 1, *shape)))
    path = write_npy(tmp_path / "turned.npy", layout(turned))
    with pytest.warns(AneceWarning, match=f"{side} jumps by quarter turns.*:remove-turns"):
        eigenvalues(path)
    truth = eigenvalues(write_npy(tmp_path / "steady.npy", layout(steady)))
    # In a fade, a lone subcarrier does not show its turn.
    slack = 0.01 * (len(layout(steady)) == 80 and layout(steady).ndim == 3)
    np.testing.assert_allclose(eigenvalues(f"{path}:remove-turns"), truth, atol=slack)


@pytest.mark.parametrize("memory", [0, 0.7, 0.95, 1 - 1e-4])
def test_no_room_is_taken_for_quarter_turns(tmp_path, memory):
    for seed in range(8):
        channel = room(np.random.default_rng(seed), memory=memory)
        for k, layout in enumerate((channel.reshape(-1, 3, 2), channel[:, 0, :, :1], channel)):
            path = write_npy(tmp_path / f"{seed}-{k}.npy", layout)
            truth = eigenvalues(path)
    with pytest.warns(AneceWarning, match="removed none"):
        np.testing.assert_array_equal(eigenvalues(f"{path}:remove-turns"), truth)


def test_a_still_rooms_sweeps_are_not_taken_for_quarter_turns(tmp_path):
    rng = np.random.default_rng(0)
    sweep = np.stack([np.ones(8), 1j ** np.array([0, 0, 1, 1, 3, 3, 2, 2])], -1)[:, :, None]
    table = np.tile(sweep, (40, 1, 1)) + 0.01 * noise(rng, 320, 2, 1)
    assert len(eigenvalues(write_npy(tmp_path / "a.npy", table))) == 3  # and there is no warning


def test_the_intel_5300_record_without_its_turns(anece, test_data, tmp_path):
    pytest.importorskip("csiread", reason=REASON)
    record = test_data / "channels/intel5300.npz"
    (log := tmp_path / "log.dat").write_bytes(b"".join(map(intel, np.load(record)["H"])))
    for path in (record, log):
        done = anece("correlation", f"{path}:remove-turns", "--json")
        # As published with the record.
        assert done.json["sides"][0]["eigenvalues"] == pytest.approx([2.93, 0.06, 0.01], abs=0.006)
        assert done.err == ""


@pytest.mark.parametrize("level", [0.01, 0.2])
@pytest.mark.parametrize("used", [np.r_[:64], np.r_[100:126, 127:153], np.r_[6:251]], ids=len)
def test_bins_of_mere_noise_are_left_out(tmp_path, level, used):
    rng = np.random.default_rng(0)
    capture = level * noise(rng, 20, 256, 3, 2)
    capture[:, used] += room(rng, 20, len(used), memory=0)
    truth = eigenvalues(write_npy(tmp_path / "frame.npy", capture[:, used]))
    for k, layout in enumerate((capture, capture.swapaxes(0, 1))):
        with pytest.warns(AneceWarning, match=f"{256 - len(used)} of the 256 .* only noise"):
            np.testing.assert_allclose(eigenvalues(write_npy(tmp_path / f"{k}.npy", layout)), truth)


def test_a_fade_is_not_taken_for_noise(anece, tmp_path):
    rng = np.random.default_rng(0)
    notch = 1 + 0.97 * np.exp(2j * np.pi * np.arange(256) / 256)
    channel = noise(rng, 40, 1, 3, 2) * notch[:, None, None] + 0.003 * noise(rng, 40, 256, 3, 2)
    done = anece("correlation", write_npy(tmp_path / "a.npy", channel))
    assert (done.err, "as 10240 channel(s)" in done.out) == ("", True)


@pytest.mark.parametrize(
    "names",
    ["Ch {} (Mag),Ch {} (Pha)", "ampl{},phs{}", "amplitudes_{},phases_{}", "Abs {},Theta {}"],
)
def test_short_words_for_magnitude_and_phase(tmp_path, names):
    channel = room(np.random.default_rng(0), memory=0)[:, 0, :, 0]
    cells = np.stack([abs(channel), np.angle(channel)], -1).reshape(80, -1)
    lines = ["BER," + ",".join(names.format(k, k) for k in range(3))]
    path = write_text(tmp_path / "a.csv", lines + [f"0,{str(row)[1:-1]}" for row in cells.tolist()])
    with pytest.warns(AneceWarning, match="magnitude and phase"):
        found = measure_correlations(f"{path}::packet,rx")[0]["rows"]
    truth = channel.T @ channel.conj()
    np.testing.assert_allclose(found, 3 * truth / truth.trace())
