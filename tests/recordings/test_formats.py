"""Other recorders' files give the samples that were saved, or are refused by name."""

import contextlib
import gzip
import json
import pickle
import shutil
import struct
import tracemalloc
import warnings

import h5py
import numpy as np
import pytest
from format_helpers import (
    NUMBERS,
    chunk,
    encoded,
    parts,
    write_mat,
    write_mat_73,
    write_npy,
    write_npz,
    write_sdriq,
    write_sound,
    write_text,
    write_wav,
)
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from offline_helpers import capture, pilots_for
from recording_helpers import noise, write_pair, write_samples

from anece_sdr import AneceWarning, InputError, analyze, open_recording

pytestmark = pytest.mark.filterwarnings("error::anece_sdr.AneceWarning")


def on_grid(samples):
    """Values that every format, down to 8 bits, holds exactly."""
    return np.round(128 * samples) / 128


PAIR = on_grid(0.1 * noise(np.random.default_rng(0), 2, 600))
ONE = PAIR[:1]


def hdf5(path, samples):
    with h5py.File(path, "w") as file:
        file["run/iq"] = samples
    return path


def table(path, samples, heading, row):
    return write_text(
        path, [*heading, *(row(k, *v) for k, v in enumerate(parts(samples).tolist()))]
    )


def complex_text(path, samples, form):
    rows = (",".join(form.format(z.real, z.imag) for z in row) for row in samples.T.tolist())
    return write_text(path, rows)


DEPTHS = ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")
# The names have no ending where the format has a mark of its own.
WRITERS = {
    **{
        f"{form} {depth}": lambda p, x, form=form, depth=depth: write_sound(p, x, depth, form)
        for form in ("WAV", "WAVEX", "RF64")
        for depth in DEPTHS
    },
    **{
        f"SigMF {number}": lambda p, x, number=number: write_pair(
            p, encoded(x, number), f"c{number}", fields={"core:num_channels": len(x)}
        )
        for number in NUMBERS
    },
    "RIFX 16": lambda p, x: write_sound(p, x, "PCM_16", endian="BIG"),
    "RIFX 24": lambda p, x: write_sound(p, x, "PCM_24", endian="BIG"),
    "Wave64": lambda p, x: write_sound(p, x, "PCM_24", "W64"),
    "npy rows": lambda p, x: write_npy(p, x),
    "npy columns": lambda p, x: write_npy(p, x.T.astype(">c8").copy()),
    "npy Fortran": lambda p, x: write_npy(p, np.asfortranarray(x)),
    "npy real columns": lambda p, x: write_npy(p, encoded(x, "i16_le")),
    "npy real rows": lambda p, x: write_npy(p, parts(x).T.astype("f2").copy()),
    "npy parts last": lambda p, x: write_npy(p, np.stack([x.real, x.imag], -1)),
    "npy fields": lambda p, x: write_npy(p, encoded(x, "i8").view([("re", "i1"), ("im", "i1")])),
    "npy with time": lambda p, x: write_npy(p, np.c_[np.arange(x.shape[1]), parts(x)]),
    "npz": lambda p, x: write_npz(p.with_suffix(".npz"), iq=x, t=np.arange(x.shape[1]), gain=3),
    "mat rows": lambda p, x: write_mat(p, {"rx": x, "note": "bench"}, appendmat=False),
    "mat packed": lambda p, x: write_mat(p.with_suffix(".mat"), {"rx": x.T}, do_compression=True),
    "mat struct": lambda p, x: write_mat(p.with_suffix(".mat"), {"s": {"rx": x, "gain": 3}}),
    "mat I and Q": lambda p, x: write_mat(p.with_suffix(".mat"), {"I": x.real, "Q": x.imag}),
    "mat 4": lambda p, x: write_mat(p.with_suffix(".mat"), {"rx": x}, format="4"),
    "mat 7.3 rows": lambda p, x: write_mat_73(p, {"rx": x, "note": "a long note " * 9}),
    "mat 7.3 columns": lambda p, x: write_mat_73(p, {"s": {"rx": x.T.astype("c8")}}),
    "HDF5": hdf5,
    "CSV": lambda p, x: table(p, x, [], lambda _, *v: ", ".join(map(str, v))),
    "spaces": lambda p, x: table(p, x, ["% I Q"], lambda _, *v: "  ".join(map(str, v))),
    "CSV with time": lambda p, x: table(p, x, [], lambda k, *v: ",".join(map(str, (k / 1e6, *v)))),
    "CSV with heading": lambda p, x: table(
        p,
        x,
        ["Bench 3", "", "n," + ",".join(f"Q{k},I{k}" for k in range(len(x)))],
        lambda k, *v: ",".join(map(str, (k, *np.reshape(v, (-1, 2))[:, ::-1].ravel().tolist()))),
    ),
    "decimal commas": lambda p, x: table(
        p, x, [], lambda _, *v: ";".join(map(str, v)).replace(".", ",")
    ),
    "numpy text": lambda p, x: complex_text(p, x, " ({}{:+}j)"),
    "MATLAB text": lambda p, x: complex_text(p, x, "{}+{}i"),
    "C++ text": lambda p, x: complex_text(p, x, "({},{})"),
}
SINGLE_WRITERS = {
    "sdriq 16": lambda p, x: write_sdriq(p, x, 16),
    "sdriq 24": lambda p, x: write_sdriq(p, x, 24),
    "npy vector": lambda p, x: write_npy(p, x[0]),
    "text rows": lambda p, x: write_text(p, (",".join(map(str, r)) for r in parts(x).T.tolist())),
    "Python list": lambda p, x: write_text(p, [str(x[0].tolist())]),
    "UTF-16": lambda p, x: write_text(p, (f"{i}\t{q}" for i, q in parts(x).tolist()), "utf-16"),
}


@pytest.mark.parametrize("name", [*WRITERS, *SINGLE_WRITERS])
def test_every_format_gives_back_its_samples(tmp_path, name):
    for samples in (ONE, PAIR) if name in WRITERS else (ONE,):
        path = (WRITERS | SINGLE_WRITERS)[name](tmp_path / f"a{len(samples)}", samples)
        np.testing.assert_array_equal(open_recording(path, sample_rate_hz=1e6).read(), samples)


@settings(max_examples=2, phases=[Phase.generate])
@given(seed=st.integers(0, 99), antennas=st.sampled_from([(1, 2), (2, 2)]))
def test_one_signal_gives_the_same_estimates_in_every_format(tmp_path_factory, seed, antennas):
    folder, pilots = tmp_path_factory.mktemp("formats"), pilots_for(antennas, 512)
    samples, _ = capture(pilots, [700, 2500], 4000, 40, rng=np.random.default_rng(seed), level=0.02)
    options = {"self_interference_free": True, "sample_rate_hz": 1e6, "carrier_search_hz": 0}
    found = [
        analyze(write(folder / f"a{k}", on_grid(samples)), pilots, "alice", **options)
        for k, write in enumerate(
            (WRITERS | (SINGLE_WRITERS if len(samples) == 1 else {})).values()
        )
    ]
    assert found[0].start_sample[found[0].good] == pytest.approx([700, 2500], abs=4)
    for each in found[1:]:
        np.testing.assert_array_equal(each.start_sample, found[0].start_sample)
        np.testing.assert_allclose(each.channel, found[0].channel, rtol=1e-5)


def facts(recording):
    return recording.stated_rate_hz, recording.segments[0].centre_hz


XML = '<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="5800000000"/></SDR-XML-Root>'


@pytest.mark.parametrize(
    ("auxi", "centre_hz"),
    [
        (bytes(32) + struct.pack("<I", 2_450_000_000) + bytes(128), 2.45e9),
        (XML.encode("utf-16-le"), 5.8e9),
        (XML.encode() + b"\0", 5.8e9),
    ],
)
@pytest.mark.parametrize("place", ["before", "after"])
def test_the_centre_in_a_wav(tmp_path, auxi, centre_hz, place):
    recording = open_recording(write_wav(tmp_path / "a.wav", ONE, **{place: chunk(b"auxi", auxi)}))
    assert facts(recording) == (1e6, centre_hz)
    np.testing.assert_array_equal(recording.read(), ONE)


@pytest.mark.parametrize("size", [0, 400, 10**6])
def test_a_wav_whose_recorder_was_killed(tmp_path, size):
    with pytest.warns(AneceWarning, match="but 2,400 follow"):
        recording = open_recording(write_wav(tmp_path / "a.wav", ONE, size=size))
    np.testing.assert_array_equal(recording.read(), ONE)


@pytest.mark.parametrize(
    ("name", "number", "rate_hz", "centre_hz"),
    [
        ("gqrx_20240101_120000_2449800000_1800000_fc.raw", "f32_le", 1.8e6, 2449.8e6),
        ("sigdigger_20240101_120000Z_250000_433920000_float32_iq.raw", "f32_le", 250e3, 433.92e6),
        ("name-f2.450000e+09-s1.000000e+06-t20240101120000.cfile", "f32_le", 1e6, 2.45e9),
        ("g001_433.92M_250k.cu8", "u8", 250e3, 433.92e6),
        ("HackRF-20240101_120000-433_92MHz-2MSps-2MHz.complex16s", "i8", 2e6, 433.92e6),
        ("2024-01-01_12-00-00_6000000SPS_1701300000Hz.cs16", "i16_le", 6e6, 1701.3e6),
        ("run_2.45GHz_2.5Msps.cf32", "f32_le", 2.5e6, 2.45e9),
        ("offset_20kHz_1Msps.cf32", "f32_le", 1e6, None),
    ],
)
def test_what_a_name_states(tmp_path, name, number, rate_hz, centre_hz):
    encoded(ONE, number).tofile(tmp_path / name)
    recording = open_recording(tmp_path / name)
    assert facts(recording) == (rate_hz, centre_hz)
    np.testing.assert_array_equal(recording.read(), ONE)


def test_a_centre_in_a_name_counts_only_where_it_is_sure(tmp_path):
    sharp = write_wav(tmp_path / "SDRSharp_20240101_120000Z_915000kHz_IQ.wav", ONE)
    assert facts(open_recording(sharp)) == (1e6, 915e6)
    assert facts(open_recording(write_wav(tmp_path / "pilot_2.4GHz.wav", ONE))) == (1e6, None)


def test_rate_and_centre_beside_the_samples(tmp_path):
    variables = {"Y": ONE.T, "XDelta": 1 / 2e6, "InputCenter": 9e8}
    assert facts(open_recording(write_mat(tmp_path / "a.mat", variables))) == (2e6, 9e8)
    assert facts(open_recording(write_npz(tmp_path / "a.npz", x=ONE, fs=5e6, fc=2.4))) == (
        5e6,
        None,
    )
    text = table(tmp_path / "a.csv", ONE, ["SampleRate,3e6", "I,Q"], lambda _, i, q: f"{i},{q}")
    assert facts(open_recording(text)) == (3e6, None)
    assert facts(open_recording(write_sdriq(tmp_path / "a.sdriq", ONE, 16, 10**9))) == (1e6, 1e9)


def test_the_user_chooses_among_arrays(tmp_path):
    path = write_mat(tmp_path / "a.mat", {"tx": PAIR[0], "rx": PAIR[1]})
    with pytest.raises(InputError, match=r"tx \(1, 600\), rx \(1, 600\).*--array"):
        open_recording(path)
    np.testing.assert_array_equal(open_recording(path, array="rx,tx").read(), PAIR[::-1])
    with pytest.raises(InputError, match="no array 'ry'"):
        open_recording(path, array="ry")


def test_a_flag_cannot_overrule_a_formats_type_but_can_pair_real_values(tmp_path):
    with pytest.warns(AneceWarning, match="ignored --datatype cf32_le"):
        recording = open_recording(write_wav(tmp_path / "a.wav", ONE), datatype="cf32_le")
    np.testing.assert_array_equal(recording.read(), ONE)
    flat = write_npy(tmp_path / "a.npy", encoded(ONE, "i16_le").ravel())
    assert not open_recording(flat).is_complex
    np.testing.assert_array_equal(open_recording(flat, datatype="ci16_le").read(), ONE)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (gzip.compress(ONE.tobytes()), "gzip"),
        (pickle.dumps(ONE), "pickle"),
        (b"\x89PNG\r\n\x1a\n" + bytes(99), "picture"),
        (b"Dear colleague,\nthe samples follow by post.\n", "this is text"),
        (b"1,2\n3,4\n5,six\n7,8\n", "line 3"),
        (b"RIFF\0\0\0\0WAVEjunk", "WAV"),
        (b"\x93NUMPY\x01\0junk", ".npy"),
        (b"MATLAB 5.0" + bytes(range(200)), ".mat"),
    ],
)
@pytest.mark.parametrize("flags", [{}, {"datatype": "ci16_le", "sample_rate_hz": 1e6}])
def test_what_is_not_raw_iq_is_never_read_or_offered_as_such(tmp_path, data, cause, flags):
    (tmp_path / "a.bin").write_bytes(data)
    with pytest.raises(InputError, match=cause) as refusal:
        open_recording(tmp_path / "a.bin", **flags)
    assert "raw IQ" not in str(refusal.value)


@pytest.mark.parametrize("number", NUMBERS)
def test_raw_iq_is_offered_in_the_type_that_fits(tmp_path, number):
    encoded(0.05 * noise(np.random.default_rng(1), 9000), number).tofile(tmp_path / "a.dat")
    with pytest.raises(InputError, match=f"raw IQ, give --datatype c{number} "):
        open_recording(tmp_path / "a.dat")


def test_notes_beside_raw_iq_are_no_detached_header(tmp_path):
    encoded(ONE, "f32_le").tofile(tmp_path / "a_1Msps.cf32")
    (tmp_path / "a_1Msps.cf32.hdr").write_text("gain = 30\n")
    np.testing.assert_array_equal(open_recording(tmp_path / "a_1Msps.cf32").read(), ONE)


def test_random_bytes_are_not_offered_as_raw_iq(tmp_path):
    (tmp_path / "a.dat").write_bytes(np.random.default_rng(2).bytes(99_999))
    with pytest.raises(InputError, match="look random in every datatype"):
        open_recording(tmp_path / "a.dat")


@pytest.mark.parametrize("wrap", [lambda d: {"_metadata": d}, lambda d: [{"a": {"b": d}}]])
def test_sigmf_in_a_wrapper(tmp_path, wrap):
    meta = write_samples(tmp_path / "a", ONE)
    meta.write_text(json.dumps(wrap(json.loads(meta.read_text()))))
    with pytest.warns(AneceWarning, match="inside the wrapper"):
        np.testing.assert_array_equal(open_recording(meta).read(), ONE)


def test_sigmf_under_other_endings(tmp_path):
    (tmp_path / "in").mkdir()
    meta = write_samples(tmp_path / "in/a", ONE)
    packed = shutil.make_archive(tmp_path / "packed", "gztar", tmp_path / "in")
    np.testing.assert_array_equal(open_recording(packed).read(), ONE)
    as_json = shutil.copy(meta, tmp_path / "in/a.json")
    np.testing.assert_array_equal(open_recording(as_json).read(), ONE)
    data = meta.with_suffix(".sigmf-data").rename(meta.with_suffix(".dat"))
    for path in (meta, data):
        with pytest.warns(AneceWarning, match="from 'a.dat'"):
            np.testing.assert_array_equal(open_recording(path).read(), ONE)
    write_wav(meta.with_suffix(".wav"), ONE)
    with pytest.raises(InputError, match=r"could be a\.dat or a\.wav"):
        open_recording(meta)
    data.unlink()
    with pytest.warns(AneceWarning), pytest.raises(InputError, match="header of another format"):
        open_recording(meta)


def meta_sink(path, samples, detached, tags=(), relative_rate=1):
    pytest.importorskip("gnuradio", reason="optional: written by GNU Radio, where that is")
    import pmt
    from gnuradio import blocks, gr

    def tag(offset, key, value):
        if key == "rx_time":
            value = pmt.make_tuple(pmt.from_uint64(int(value)), pmt.from_double(value % 1))
        value = value if key == "rx_time" else pmt.to_pmt(value)
        return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))

    count, graph = len(samples), gr.top_block()
    layout = 8 * count, str(path), 1e6, relative_rate, blocks.GR_FILE_FLOAT, True, 250
    sink = blocks.file_meta_sink(*layout, pmt.make_dict(), detached)
    values = samples.T.ravel().tolist()
    graph.connect(blocks.vector_source_c(values, False, count, [tag(*t) for t in tags]), sink)
    graph.run()
    sink.close()
    return path


@pytest.mark.parametrize("detached", [False, True])
@pytest.mark.parametrize("samples", [ONE, PAIR])
def test_gnu_radios_file_meta_sink(tmp_path, detached, samples):
    tags = [(0, "rx_time", 5.5), (0, "rx_freq", 9e8), (10, "note", {"a": [1, 2.5, "x"]})]
    tags += [(300, "rx_time", 5.501), (500, "rx_rate", 2e6)]
    path = meta_sink(tmp_path / "a.dat", samples, detached, tags)
    for name in ("a.dat", "a.dat.hdr")[: 1 + detached]:
        recording = open_recording(path.with_name(name))
        np.testing.assert_array_equal(recording.read(), samples)
        assert facts(recording) == (1e6, 9e8)
        stretches = [(s.start, s.lost_samples, s.sample_rate_hz) for s in recording.stretches]
        assert stretches == [(0, 0, 1e6), (300, 700, 1e6), (500, 0, 2e6)]


def timeline(recording):
    return [(s.start, s.lost_samples, s.sample_rate_hz) for s in recording.stretches]


@pytest.mark.parametrize("detached", [False, True])
@pytest.mark.parametrize("relative_rate", [0.25, 0.96, 3])
@pytest.mark.parametrize("tags", [[], [(10, "note", 1)]])
def test_a_sinks_relative_rate_is_read_from_its_times(tmp_path, detached, relative_rate, tags):
    path = meta_sink(tmp_path / "a.dat", ONE, detached, tags, relative_rate)
    with pytest.warns(AneceWarning, match="relative rate"):
        assert timeline(open_recording(path)) == [(0, 0, relative_rate * 1e6)]


def test_a_relative_rate_is_told_from_gaps(tmp_path):
    tags = [(0, "rx_time", 5.5), (0, "rx_rate", 1e6), (300, "rx_time", 5.502)]
    tagged = meta_sink(tmp_path / "a.dat", ONE, False, tags, 0.25)
    assert timeline(open_recording(tagged)) == [(0, 0, 250e3), (300, 200, 250e3)]
    timed = meta_sink(tmp_path / "b.dat", ONE, False, tags[:1], 0.25)
    with pytest.warns(AneceWarning, match="took that as gaps.*--sample-rate-hz 250000"):
        assert timeline(open_recording(timed))[1] == (250, 750, 1e6)
    assert timeline(open_recording(timed, sample_rate_hz=250e3)) == [(0, 0, 250e3)]


def write_blocks(path, numbers, cut=None):
    """As KiwiSDR's recorder does: each block of 100 samples after its time."""
    blocks = encoded(ONE, "i16_le").reshape(6, -1)
    stamps = [chunk(b"kiwi", struct.pack("<2xII", 900, 100_000 * number)) for number in numbers]
    rest = (s + chunk(b"data", b.tobytes()) for s, b in zip(stamps[1:], blocks[1:], strict=True))
    write_wav(path, ONE[:, :100], before=stamps[0], after=b"".join(rest)[:cut])
    return path


def test_a_wav_of_many_data_chunks(tmp_path):
    recording = open_recording(write_blocks(tmp_path / "a.wav", [0, 1, 2, 5, 6, 7]))
    np.testing.assert_array_equal(recording.read(), ONE)
    assert timeline(recording) == [(0, 0, 1e6), (300, 200, 1e6)]
    with pytest.warns(AneceWarning, match="last chunk is cut short"):
        recording = open_recording(write_blocks(tmp_path / "b.wav", range(6), cut=-40))
    np.testing.assert_array_equal(recording.read(), ONE[:, :590])


def test_a_wav_that_is_not_read_to_its_end_says_so(tmp_path):
    joined = 2 * write_wav(tmp_path / "a.wav", ONE).read_bytes()
    damaged = bytearray(write_blocks(tmp_path / "a.wav", range(6)).read_bytes())
    damaged[888:892] = bytes(4)  # the name of the third stamp
    for data, count in ((joined, 600), (damaged, 200)):
        (path := tmp_path / f"{count}.wav").write_bytes(data)
        with pytest.warns(AneceWarning, match="only its first"):
            np.testing.assert_array_equal(open_recording(path).read(), ONE[:, :count])


@pytest.mark.parametrize(
    ("name", "field", "centre_hz"),
    [
        ("SDRSharp_20240101_120000Z_5800000000Hz_IQ.wav", 5_800_000_000 % 2**32, 5.8e9),
        ("HDSDR_20240101_120000Z_10368100kHz_RF.wav", 10_368_100_250 % 2**32, 10_368_100_250),
        ("bench_5.8GHz.wav", 5_801_000_000 % 2**32, 5.801e9),
        ("bench_2MHz_wide.wav", 915_000_000, 915e6),
        ("SDRuno_20240101_120000Z_5800000kHz.wav", 2**32 - 1, 5.8e9),
    ],
)
def test_a_centre_beyond_32_bits(tmp_path, name, field, centre_hz):
    auxi = chunk(b"auxi", struct.pack("<32xI128x", field))
    assert facts(open_recording(write_wav(tmp_path / name, ONE, before=auxi)))[1] == centre_hz


def test_a_name_that_contradicts_the_header(tmp_path):
    auxi = chunk(b"auxi", struct.pack("<32xI128x", 915_000_000))
    path = write_wav(tmp_path / "SDRSharp_433000kHz_IQ.wav", ONE, before=auxi)
    with pytest.warns(AneceWarning, match="its name 433,000,000 Hz"):
        assert facts(open_recording(path))[1] == 915e6


def write_digital_rf(path, values, index):
    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as file:
        file["rf_data"], file["rf_data_index"] = values, np.array(index, "u8")
        file["rf_data"].attrs.update(sample_rate_numerator=5_000_000, sample_rate_denominator=2)
    return path


@pytest.mark.parametrize("number", ["i2", "i1", "f4"])
def test_digital_rf_has_its_rate_and_gaps_and_no_filler(tmp_path, number):
    samples, first = PAIR.copy(), 2**58 + 1
    samples[:, 7] = -1 - 1j  # clipped, which is the filler's value
    values = encoded(samples, {"i2": "i16_le", "i1": "i8", "f4": "f32_le"}[number])
    filler = np.full((50, 4), np.nan if number == "f4" else np.iinfo(number).min, number)
    pair = "c8" if number == "f4" else [("r", number), ("i", number)]
    early = np.concatenate([filler, values[:100], filler, values[100:300]]).view(pair)
    late = np.concatenate([values[300:], filler]).view(pair)
    files = [
        write_digital_rf(tmp_path / "hour/rf@9.000.h5", early, [[first, 0]]),
        write_digital_rf(
            tmp_path / "hour/rf@10.000.h5", late, [[first + 400, 0], [first + 507, 100]]
        ),
    ]
    (tmp_path / "drf_properties.h5").touch()
    for path in (tmp_path, tmp_path / "drf_properties.h5"):
        np.testing.assert_array_equal((recording := open_recording(path)).read(), samples)
        assert timeline(recording) == [(0, 0, 2.5e6), (100, 50, 2.5e6), (400, 7, 2.5e6)]
    np.testing.assert_array_equal(open_recording(files[1]).read(), samples[:, 300:])
    with pytest.raises(InputError, match="name its folder"):
        open_recording(files)
    with pytest.raises(InputError, match="do not agree"):
        open_recording(write_digital_rf(tmp_path / "bad.h5", late, [[0, 0], [9, 9000]]))


@pytest.mark.parametrize("size", [200, 6])
def test_successive_buffers_are_joined(tmp_path, size):
    reads = np.split(PAIR, 600 // size, axis=1)
    files = [
        (write_npy(tmp_path / "a.npy", np.array(reads)), "rows", PAIR),
        (write_npy(tmp_path / "b.npy", np.array([read[0] for read in reads])), "rows", ONE),
        (write_npy(tmp_path / "c.npy", np.array([parts(read) for read in reads])), "rows", PAIR),
        (write_mat(tmp_path / "d.mat", {"x": np.stack(reads).T}), "columns", PAIR),
        (write_mat_73(tmp_path / "e.mat", {"x": [read.T for read in reads]}), "rows", PAIR),
    ]
    for path, buffers, samples in files:
        np.testing.assert_array_equal(open_recording(path, buffers=buffers).read(), samples)


def test_stacked_buffers_are_refused_with_the_flag_that_reads_them(anece, tmp_path):
    pilots = pilots_for((1, 1), 512)
    samples, _ = capture(pilots, [700, 2500], 4000, 40, rng=np.random.default_rng(0), level=0.02)
    path = write_npy(tmp_path / "a.npy", samples.reshape(4, -1))
    options = {"self_interference_free": True, "carrier_search_hz": 0}
    with pytest.raises(InputError, match="--buffers rows"):
        analyze(path, pilots, "alice", sample_rate_hz=1e6, **options)
    joined = open_recording(path, buffers="rows", sample_rate_hz=1e6)
    assert analyze(joined, pilots, "alice", **options).good.sum() == 2
    assert anece("inspect", path, "--buffers", "rows", "--json").json["samples"] == 4000
    assert anece("inspect", write_wav(tmp_path / "a.wav", ONE), "--buffers", "rows").code == 2


@pytest.mark.parametrize(
    "name", ["WAV PCM_24", "RF64 FLOAT", "npy rows", "npz", "mat 7.3 rows", "CSV with heading"]
)
def test_a_damaged_file_is_read_or_refused(tmp_path, name):
    rng, path = np.random.default_rng(3), WRITERS[name](tmp_path / "a", ONE)
    whole = np.fromfile(path, np.uint8)
    for trial in range(40):
        data = whole[: rng.integers(len(whole))] if trial % 4 == 0 else whole.copy()
        data[rng.integers(min(len(data), 160), size=trial % 4)] = rng.integers(256)
        data.tofile(damaged := tmp_path / f"b{trial}")
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
            recording = open_recording(damaged)
            assert recording.read().shape == (recording.channels, recording.samples)


def test_an_array_that_declares_more_than_it_holds(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<c8", "fortran_order": False, "shape": (10**13,)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match="needs 80000000000000 bytes"):
        open_recording(tmp_path / "a.npy")


@pytest.mark.parametrize("name", ["WAV PCM_24", "npy rows", "mat rows", "mat packed", "HDF5"])
def test_a_large_file_is_not_loaded(tmp_path, name):
    samples = on_grid(0.02 * noise(np.random.default_rng(4), 2, 400_000))  # 13 MB
    path = WRITERS[name](tmp_path / "a", samples)
    tracemalloc.start()
    recording = open_recording(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < samples.nbytes / 2
    np.testing.assert_array_equal(recording.read(), samples)


def test_a_real_matlab_file(test_data):
    from scipy.io import loadmat

    path = test_data / "self-interference/fdTestbedData20MHz10dBm.mat"
    ours = open_recording(path, array="analogResidual").read()
    np.testing.assert_array_equal(ours, loadmat(path)["analogResidual"].T.astype(np.complex64))


@pytest.mark.parametrize("shape", [(2048, 2), (4096,)])
def test_what_was_sent_is_not_chosen_over_real_numbers_that_were_received(tmp_path, shape):
    path, rng = tmp_path / "both.npz", np.random.default_rng(0)
    np.savez(path, txWaveform=noise(rng, 2048), rx=rng.integers(-99, 99, shape, np.int16))
    with pytest.raises(InputError, match="several arrays could be the samples"):
        open_recording(path)
    np.savez(path, rx=noise(rng, 2048), time=np.arange(2048.0))
    assert open_recording(path).samples == 2048


def test_power_and_phase_are_not_taken_for_i_and_q(tmp_path):
    path, samples = tmp_path / "trace.csv", noise(np.random.default_rng(0), 64)
    columns = np.c_[20 * np.log10(abs(samples)), np.angle(samples, deg=True)]
    np.savetxt(path, columns, delimiter=",", header="Power (dBm),Phase (deg)", comments="")
    np.testing.assert_allclose(open_recording(path).read()[0], samples, rtol=1e-5)
    np.savetxt(path, columns, delimiter=",", header="Trace 1 (dBm),Trace 2 (deg)", comments="")
    with pytest.raises(InputError, match="neither I nor Q"):
        open_recording(path)


def test_the_rate_and_centre_in_attributes_of_hdf5(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["iq"] = noise(np.random.default_rng(0), 64)
        file["iq"].attrs.update({"samp_rate": 2e6, "note": "lab", "gains": [1, 2]})
        file.attrs["center_freq"] = 915_000_000
    recording = open_recording(tmp_path / "a.h5")
    assert (recording.sample_rate_hz, recording.segments[0].centre_hz) == (2e6, 915e6)
