"""Measured channels as their tools save them give the matrices that were measured."""

import contextlib
import warnings

import numpy as np
import pytest
from format_helpers import write_mat, write_mat_73, write_npy, write_npz, write_text
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from recording_helpers import noise

from anece_sdr import AneceWarning, Estimates, InputError, Network, export_estimates
from anece_sdr._channels.measured import load_channels
from anece_sdr._config import load_scenario
from anece_sdr._config.arrays import choose_array, read_arrays

pytestmark = pytest.mark.filterwarnings("error::anece_sdr.AneceWarning")

CSI = noise(np.random.default_rng(0), 20, 30, 3, 2)
H = CSI[:, 0]
GAINS = CSI[:, :5, 0, 0].ravel()


def load(path, *antennas):
    names = ["alice", "bob", "carol"][: len(antennas)]
    ones = [1.0] * len(antennas)
    return load_channels(path, Network(list(antennas), ones, ones, names=names))


def assert_holds(path, truth, antennas=None):
    antennas = antennas or truth.shape[-2:]
    measured, truth = load(path, *antennas), truth.reshape(-1, *antennas)
    np.testing.assert_allclose(measured.links[0, 1], truth / np.sqrt(np.mean(abs(truth) ** 2)))
    return measured.understood


def rows(form, *columns):
    return [form.format(*row) for row in zip(*(c.tolist() for c in columns), strict=True)]


@pytest.mark.parametrize("write", [write_mat, write_mat_73])
@pytest.mark.parametrize(
    ("variables", "name"),
    [
        ({"data": {"H": CSI, "note": "lab"}, "fs": 20e6}, "data.H"),
        ({"a": {"b": {"gains": CSI}}, "time": np.arange(20.0)}, "a.b.gains"),
        ({"trace": [{"csi": packet, "rssi": 40.0} for packet in CSI]}, "trace.csi"),
        ({"H_re": CSI.real, "H_im": CSI.imag}, "H_re and H_im"),
        ({"amplitude": abs(CSI), "phase": np.angle(CSI)}, "amplitude and phase"),
    ],
)
def test_structs_cells_and_parts(tmp_path, write, variables, name):
    understood = assert_holds(write(tmp_path / "m.mat", variables), CSI)
    assert understood.startswith(f"Read {name} in m.mat as 600 channel(s) of 3 × 2 antennas")


def test_the_user_names_the_array_and_its_axes(tmp_path):
    square = CSI[:, :, :2]
    parts = np.stack([square.real, square.imag]).transpose(4, 1, 0, 3, 2)
    path = write_npz(tmp_path / "m.npz", up=CSI, down=2j * CSI, parts=parts)
    with pytest.raises(InputError, match=r"several arrays.*m\.npz:up"):
        load(path, 3, 2)
    assert_holds(f"{path}:down", 1j * CSI)
    assert_holds(f"{path}:parts:tx,packet,reim,rx,tone", square)
    assert_holds(f"{path}:parts:alice,packet,reim,bob,tone", square.swapaxes(2, 3))
    for spec, cause in (
        ("sideways", "no one array"),
        ("up:rx,tx", "2 axes"),
        ("up:rx,tx,a,b", "counts"),
    ):
        with pytest.raises(InputError, match=cause):
            load(f"{path}:{spec}", 3, 2)


def test_antennas_that_are_not_last(anece, tmp_path):
    path = write_npy(tmp_path / "m.npy", CSI.transpose(0, 2, 3, 1))
    with pytest.warns(AneceWarning, match="axes 1 and 2"):
        assert_holds(path, CSI)
    guessed, named = (anece("correlation", f"{path}{s}", "--json") for s in ("", "::a,rx,tx,b"))
    assert "30 is more likely subcarriers" in guessed.err
    assert (named.err, named.json["sides"]) == ("", guessed.json["sides"])
    assert [side["antennas"] for side in named.json["sides"]] == [3, 2]


TIMES = 3.6e9 + np.arange(100)


@pytest.mark.parametrize(
    ("lines", "doubt"),
    [
        (rows("{},{}", GAINS.real, GAINS.imag), "real and imaginary"),
        (rows("{} {} {}", TIMES, GAINS.real, GAINS.imag), "real and imaginary"),
        (["0,1", *rows("{},{}", GAINS.real, GAINS.imag)], "real and imaginary"),
        (["t,Imag,Real", *rows("{},{},{}", TIMES, GAINS.imag, GAINS.real)], None),
        (["Log", "when;I;Q", *rows("12:00:01;{};{}", GAINS.real, GAINS.imag)], None),
        (["t,re,im", "s,V,V", *rows("{},{},{}", TIMES, GAINS.real, GAINS.imag)], None),
        (["rssi,h", *rows("-40,{}", GAINS)], None),
        (["#s,magnitude,phase", *rows("{},{},{}", TIMES, abs(GAINS), np.angle(GAINS))], "phase"),
        (
            [
                "S21 mag (dB),S21 phase (deg)",
                *rows("{},{}", 20 * np.log10(abs(GAINS)), np.angle(GAINS, deg=True)),
            ],
            "real numbers in several columns",
        ),
    ],
)
def test_tables(tmp_path, lines, doubt):
    with pytest.warns(AneceWarning, match=doubt) if doubt else contextlib.nullcontext():
        assert_holds(write_text(tmp_path / "m.csv", lines), GAINS, (1, 1))


def test_tables_of_matrices(tmp_path):
    entries = [(i, j) for j in range(2) for i in range(3)]
    heading = ",".join(f"h{i + 1}{j + 1}_{part}" for i, j in entries for part in ("re", "im"))
    wide = [",".join(f"{h[at].real},{h[at].imag}" for at in entries) for h in H]
    assert_holds(write_text(tmp_path / "wide.csv", [heading, *wide]), H)
    long = [f"{i},{j},{h[i, j].real},{h[i, j].imag}" for h in H for i, j in entries]
    assert_holds(write_text(tmp_path / "long.csv", ["rx,tx,re,im", *long]), H)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["0.1,0.2", "#DIV/0!,0.3", "0.2,0.1"], "line 2 holds #DIV/0!"),
        (["re,im", "0.1,#N/A", "0.2,0.1"], "line 2 holds #N/A"),
        (["0.1,0.2,0.3", "0.4,oops,0.1", "0.2,0.1,0.5"], "line 2"),
        (["re,im", "0.1,0.2", "0.3,(0.9)", "0.2,0.1"], "line 3"),
        (["re,im", "0.1,", "0.3,"], "empty cell"),
        (["0.4,oops", "0.1,0.2", "0.2,0.1"], "line 1"),
        (["0.1,0.2", "0.1,", "0.2,0.1", "0.3,0.1"], "line 2"),
        (rows("{},{}", abs(GAINS), np.angle(GAINS)), "look like a magnitude and a phase"),
        (["a,b,c", *rows("{},{},{}", *CSI[0].real.T[0])], "does not say what they are"),
        (rows("{}", abs(GAINS)), "magnitudes"),
    ],
)
def test_tables_that_are_refused(tmp_path, lines, cause):
    with pytest.raises(InputError, match=cause):
        load(write_text(tmp_path / "m.csv", lines), 1, 1)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (20 * np.log10(abs(0.01 * CSI)), "negative, so likely amplitudes in dB"),
        (abs(CSI) + 0j, "magnitudes"),
        (CSI * [[1], [1], [0]], "row 2 is zero in every measurement"),
    ],
)
def test_arrays_that_are_no_channels(anece, tmp_path, array, cause):
    with pytest.raises(InputError, match=cause):
        load(write_npy(tmp_path / "m.npy", array), 3, 2)
    assert anece("correlation", tmp_path / "m.npy").code == 2


def test_real_numbers_and_a_lone_scalar(tmp_path):
    with pytest.warns(AneceWarning, match="real numbers"):
        assert_holds(write_npy(tmp_path / "m.npy", np.angle(CSI)), np.angle(CSI))
    with pytest.raises(InputError, match="a scalar is not"):
        load(write_mat(tmp_path / "m.mat", {"fs": 20e6, "note": "lost"}), 1, 1)


@pytest.mark.parametrize("filler", [9000 + 3000j, 0, np.nan])
def test_guard_bins_and_padding_are_left_out(tmp_path, filler):
    guarded = np.insert(CSI, [0, 15, 15], filler, axis=1)
    with pytest.warns(AneceWarning, match=r"3 of the 33 columns \(0, 16 to 17\) never change"):
        assert_holds(write_npy(tmp_path / "a.npy", guarded), CSI)
    padded = np.concatenate([H, np.full((4, 3, 2), filler)])
    with pytest.warns(AneceWarning, match="4 of the 24"):
        assert_holds(write_npy(tmp_path / "b.npy", padded), H)


def estimates(user, columns, channel):
    count = len(channel)
    channel = np.concatenate([channel[:1] * np.nan, channel])
    problems, flat = ("clipped", *[""] * count), np.zeros(count + 1)
    spread = abs(channel)
    return Estimates(
        user,
        columns,
        flat,
        flat,
        problems,
        channel,
        spread,
        2 * channel.conj(),
        spread,
        flat,
        flat,
        flat,
    )


@pytest.mark.parametrize("ending", [".npz", ".mat"])
def test_our_own_estimates(tmp_path, ending):
    square = H[:, :2]
    export_estimates(estimates("bob", ("alice-0", "alice-1"), square), tmp_path / f"bob{ending}")
    understood = assert_holds(tmp_path / f"bob{ending}", square.swapaxes(1, 2))
    assert "20 good bursts of 21" in understood


def test_our_own_csv_and_a_folder_for_three_users(tmp_path):
    export_estimates(estimates("alice", ("bob-0", "bob-1"), H), tmp_path / "alice.csv")
    with pytest.warns(AneceWarning, match="1 of the 21"):
        assert_holds(tmp_path / "alice.csv", H)
    export_estimates(estimates("alice", ("bob-0", "carol-0"), H), tmp_path / "alice.npz")
    understood = load(tmp_path / "alice.npz", 3, 1, 1).understood
    assert "The simulated room gives the link of bob and carol" in understood
    columns = "alice-0", "alice-1", "alice-2", "carol-0"
    export_estimates(estimates("bob", columns, CSI[:, None, :4, 0, 0]), tmp_path / "bob.npz")
    links = load(tmp_path, 3, 1, 1).links
    for link, truth in ((links[0, 2], H[:, :, 1]), (links[1, 2], CSI[:, 3, 0, 0])):
        np.testing.assert_allclose(np.angle(link).ravel(), np.angle(truth).ravel())


def test_real_measurements_raise_no_false_alarm(test_data):
    intel, ble = (
        test_data / "channels/intel5300.npz",
        test_data / "two-way/ble_channel_sounding.npz",
    )
    with pytest.warns(AneceWarning, match="rows jumps by quarter turns") as said:
        assert_holds(intel, np.load(intel)["H"].astype(complex))
    assert len(said) == 1
    for name in ("h_at_initiator", "h_at_reflector"):
        assert_holds(f"{ble}:{name}", np.load(ble)[name].astype(complex), (1, 1))


R = np.array([[1, 0.3 - 0.4j], [0.3 + 0.4j, 1]])


@pytest.mark.parametrize(
    "text",
    [
        "1+0i,0.3+-0.4i\n0.3+0.4i,1+0i",
        "1.0 + 0.0i   0.3 - 0.4i\n0.3 + 0.4i   1.0 + 0.0i",
        "R =\n\n   1.0e+02 *\n\n   0.0100 + 0.0000i   0.0030 - 0.0040i\n   0.003 + 0.004i   0.01",
        "[1+0i 0.3-0.4i;0.3+0.4i 1+0i]",
        "2×2 Matrix{ComplexF64}:\n 1.0+0.0im  0.3-0.4im\n 0.3+0.4im  1.0+0.0im",
        "ComplexF32[1.0f0 + 0.0f0im 0.3f0 - 0.4f0im; 0.3f0 + 0.4f0im 1.0f0 + 0.0f0im]",
        "1.0 + 0.0im\t0.3 - 0.4im\n0.3 + 0.4im\t1.0 + 0.0im",
        str(R),
        repr(R),
        str(R.tolist()),
        " (1.0e+00+0.0e+00j)  (3.0e-01+-4.0e-01j)\n (3.0e-01+4.0e-01j)  (1.0e+00+0.0e+00j)",
        "# name: R\n# type: complex matrix\n (1,0) (0.3,-0.4)\n (0.3,0.4) (1,0)",
        "1;0,3\u22120,4i\n0,3+0,4i;1",
        '"1","0,3-0,4i"\n"0,3+0,4i","1"',
        ",0,1\n0,(1+0j),(0.3-0.4j)\n1,(0.3+0.4j),(1+0j)",
        ",left,right\nleft,1,0.3-0.4j\nright,0.3+0.4j,1",
    ],
)
def test_complex_numbers_as_programs_print_them(tmp_path, text):
    path = write_text(tmp_path / "R.txt", [text])
    np.testing.assert_allclose(choose_array(read_arrays(path), "R", path), R)


@pytest.mark.parametrize("text", ["1 -0.4i\n0.4i 1", "1,0 -0,4i\n0,4i 1,0"])
def test_a_lone_imaginary_cell_is_not_joined_to_its_neighbour(tmp_path, text):
    path = write_text(tmp_path / "R.txt", [text])
    np.testing.assert_allclose(choose_array(read_arrays(path), "R", path), [[1, -0.4j], [0.4j, 1]])


@settings(max_examples=300, phases=[Phase.generate])
@given(
    st.lists(
        st.sampled_from([*'01.,;\t\n\n #[]()"-+ij', "0.5", "re", "im", "rx", "nan"]), max_size=30
    )
)
def test_any_text_is_read_or_refused(tmp_path_factory, pieces):
    path = write_text(tmp_path_factory.getbasetemp() / "any.csv", ["".join(pieces)])
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
        assert np.isfinite(load(path, 1, 1).links[0, 1]).all()


@pytest.mark.parametrize(
    "line",
    ["a." * 200_000 + "a = 1", "[" + '"a" . ' * 50_000 + "a]", "format_version = 0x" + "f" * 9000],
    ids=["key", "heading", "number"],
)
def test_an_endless_toml_key_is_refused_at_once(tmp_path, line):
    with pytest.raises(InputError, match="line 2 has a key of more than 32 parts"):
        load_scenario(write_text(tmp_path / "s.toml", ["# first", line]))


def test_a_link_may_be_named_with_accents_after_their_letters(tmp_path):
    names, rng = ["Jos\u00e9", "bob", "carol"], np.random.default_rng(0)
    pairs = ["Jose\u0301_bob", "Jose\u0301_carol", "bob_carol"]
    links = {f"H_{pair}": rng.standard_normal((40, 1, 1, 2)) @ [1, 1j] for pair in pairs}
    np.savez(tmp_path / "links.npz", **links)
    read = load_channels(tmp_path / "links.npz", Network([1, 1, 1], 100, names=names)).links[0, 2]
    given = links[f"H_{pairs[1]}"]
    assert np.allclose(read, given / np.sqrt(np.mean(np.abs(given) ** 2)))


def long_table(path, order):
    """A row for each entry of H, with a strength that is no key."""
    packet, rx, tx = np.indices(H.shape).reshape(3, -1)
    entries = H.ravel()
    table = np.c_[packet, rx, tx, np.rint(4 * abs(entries)), entries.real, entries.imag]
    np.savetxt(path, table[order], delimiter=",", header="n,rx,tx,rssi,re,im", comments="")
    return path


def test_the_rows_of_a_long_table_may_come_in_any_order(tmp_path):
    for order in (np.random.default_rng(0).permutation(H.size), H.real.argsort(axis=None)):
        assert_holds(long_table(tmp_path / "a.csv", order), H)


def test_lost_rows_do_not_join_the_entries_of_different_packets(tmp_path):
    one_of_each_pair = [6, 13, 20, 57, 64, 71]
    with pytest.raises(InputError, match="some values of n lack a row"):
        load(long_table(tmp_path / "a.csv", np.delete(np.arange(H.size), one_of_each_pair)), 3, 2)


@pytest.mark.parametrize(
    ("names", "size"),
    [
        ("S{0}{1}(DB),S{0}{1}(DEG)", 20 * np.log10(abs(H))),
        ("h{0}{1}_power,h{0}{1}_angle_deg", abs(H) ** 2),
    ],
)
def test_a_unit_or_a_power_in_the_heading_says_what_a_column_is(tmp_path, names, size):
    heading = ",".join(names.format(*entry) for entry in np.ndindex(3, 2))
    table = np.stack([size, np.angle(H, deg=True)], -1).reshape(len(H), -1)
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header=heading, comments="")
    with pytest.warns(AneceWarning, match="magnitude and phase"):
        assert_holds(tmp_path / "a.csv", H)


@pytest.mark.parametrize(
    "wrong", [20 * np.log10(CSI), np.log(CSI), abs(CSI) + 1j * np.angle(CSI, deg=True)]
)
def test_a_logarithm_of_a_channel_is_refused(tmp_path, wrong):
    np.save(tmp_path / "a.npy", wrong)
    with pytest.raises(InputError, match="as a phase does"):
        load(tmp_path / "a.npy", 3, 2)


@pytest.mark.parametrize("amplitude", [np.pi, 27.28, 180])
def test_a_channel_of_any_steady_size_is_no_logarithm(tmp_path, amplitude):
    for channel in (CSI / abs(CSI), CSI / abs(CSI.imag).max()):
        np.save(tmp_path / "a.npy", amplitude * channel)
        assert_holds(tmp_path / "a.npy", channel)


def test_one_wild_measurement_does_not_pass_for_the_channel(tmp_path):
    path, is_wild = tmp_path / "a.npy", (np.arange(len(H)) == 7)[:, None, None]
    np.save(path, np.where(is_wild, 1e3 * H, H))
    with pytest.warns(AneceWarning, match=r"1 of the 20 measurements \(7\)"):
        load(path, 3, 2)
    np.save(path, np.where(is_wild, 9.91e37, H))
    with pytest.raises(InputError, match="measurement 7 is over 100 dB"):
        load(path, 3, 2)
