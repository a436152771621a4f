"""What surrounds the numbers of a table or a MATLAB file is no part of them."""

import csv
import struct
import zlib

import h5py
import numpy as np
import pytest
from format_helpers import write_npy, write_text
from recording_helpers import noise
from run_helpers import write_scenario

from anece_sdr import AneceWarning, InputError, open_recording
from anece_sdr._arrays import text
from anece_sdr._channels.measured import measure_correlations
from anece_sdr._config import load_scenario
from anece_sdr._config.arrays import choose_array, read_arrays

pytestmark = pytest.mark.filterwarnings("error::anece_sdr.AneceWarning")

P = noise(np.random.default_rng(0), 3, 2)
PARTS = P.view(float)
SAMPLES = noise(np.random.default_rng(1), 40).astype("c8")


def write_csv(path, heading, *columns):
    with path.open("w", newline="") as file:
        blocks = [np.array(each, object).reshape(len(each), -1) for each in columns]
        csv.writer(file).writerows([*[heading] * bool(heading), *np.hstack(blocks).tolist()])
    return path


def matrix(path, users=()):
    return choose_array(read_arrays(path, users), "P", path)


@pytest.mark.parametrize(
    ("heading", "columns"),
    [
        (["", 0, 1], ([0, 1, 2], P)),
        (["", 0, 1], ([4, 9, 2], P)),
        (["", 0, 1], (["a", "b", "c"], P)),
        (["antenna", 0, 1], ([0, 1, 2], P)),
        (["user", "antenna", 0, 1], (["a", "a", "b"], [0, 1, 0], P)),
        (["", "Unnamed: 0", "first", "second"], ([0, 1, 2], [0, 1, 2], P)),
        (["", "V1", "V2"], ([1, 2, 3], P)),
        (["p0_re", "p0_im", "p1_re", "p1_im"], (PARTS,)),
        (["Tx antenna", "I1", "I2", "Q1", "Q2"], ([1, 2, 3], P.real, P.imag)),
        (["mag0", "mag1", "phase0_deg", "phase1_deg"], (abs(P), np.angle(P, deg=True))),
        ([], (P, ["checked"] * 3)),
    ],
    ids=str,
)
def test_labels_and_parts_of_a_matrix(tmp_path, heading, columns):
    np.testing.assert_allclose(matrix(write_csv(tmp_path / "p.csv", heading, *columns)), P)


def test_a_column_in_doubt_is_named(tmp_path):
    path = tmp_path / "p.csv"
    with pytest.warns(AneceWarning, match="left out energy_db"):
        np.testing.assert_allclose(
            matrix(write_csv(path, ["p0", "p1", "energy_db"], P, [9] * 3)), P
        )
    with pytest.raises(InputError, match="'p1_re' lacks its other part"):
        matrix(write_csv(path, ["p0_re", "p0_im", "p1_re"], PARTS[:, :3]))
    for numbers in ([0, 1, 2], [1, 2, 3]):
        with pytest.raises(InputError, match="first column counts the rows"):
            matrix(write_csv(path, [], numbers, P))
    kept = matrix(write_csv(path, ["p0", "p1", "p2"], [0, 1, 2], P))
    np.testing.assert_allclose(kept, np.c_[[0, 1, 2], P])
    np.testing.assert_array_equal(
        matrix(write_text(path, ["0,1,0", "1,0,1"]), "ab"), [[0, 1, 0], [1, 0, 1]]
    )
    with pytest.raises(InputError, match="column 1 holds text such as 'a', and no heading"):
        matrix(write_csv(path, [], ["a", "b", "c"], P))


def test_labels_put_rows_and_columns_in_their_places(tmp_path):
    write_csv(tmp_path / "p.csv", ["who", "p0", "p1"], ["Bob", "alice-0", "alice-1"], P[[2, 0, 1]])
    np.testing.assert_allclose(matrix(tmp_path / "p.csv", ["alice", "bob"]), P)
    correlation = P @ P.conj().T
    write_csv(tmp_path / "r.csv", ["", "c", "a", "b"], ["a", "b", "c"], correlation[:, [2, 0, 1]])
    np.testing.assert_allclose(matrix(tmp_path / "r.csv"), correlation)
    np.testing.assert_allclose(
        matrix(write_csv(tmp_path / "n.csv", [], [1, 2, 3], correlation)), correlation
    )


def test_a_waveform_is_not_said_to_be_sent_as_given(anece, tmp_path):
    chirp = np.exp(1j * np.pi * np.arange(500) ** 2 / 500)
    write_npy(tmp_path / "chirp.npy", np.array([chirp, -chirp]))
    scenario = write_scenario(tmp_path, design={"pilots": "chirp.npy"})
    with pytest.warns(AneceWarning, match="500 columns are not sent as samples"):
        load_scenario(scenario)
    said = anece("design", scenario, "-o", tmp_path / "out").out
    assert "as 1 tone(s) with the P Pᴴ of the 500 columns" in said and "as given" not in said


@pytest.mark.parametrize(
    "note", ["moved\nthe desk", 'a "b",\r\n\r\n1,2,3', "run #3", "#3", "left; right", "a\tb | c"]
)
@pytest.mark.parametrize("rows", [[0], [17], [39], range(40)], ids=str)
def test_any_remark_leaves_every_row(tmp_path, monkeypatch, note, rows):
    monkeypatch.setattr(text, "_BLOCK_CHARACTERS", 500)  # so that some block ends inside one
    notes = [note if row in rows else "fine" for row in range(40)]
    parts = SAMPLES.astype(complex)
    path = write_csv(tmp_path / "a.csv", ["I", "the\nnote", "Q"], parts.real, notes, parts.imag)
    np.testing.assert_array_equal(open_recording(path).read()[0], SAMPLES)


def test_a_line_keeps_its_number_after_a_broken_one(tmp_path):
    lines = ["re,im,note", '0.1,0.2,"a', 'b"', "0.3,0.4,c", "0.5,oops,d", "0.1,0.1,e"]
    with pytest.raises(InputError, match="line 5 "):
        matrix(write_text(tmp_path / "a.csv", lines))


def test_ditto_marks_join_no_rows(tmp_path):
    lines = ["re,im,note", "0.1,0.2,desk", '0.3,0.4,"', '0.5,0.6,"', "0.7,0.8,door"]
    assert len(matrix(write_text(tmp_path / "a.csv", lines))) == 4


def test_a_row_of_totals_is_no_measurement(tmp_path):
    rows = np.r_[PARTS, PARTS.sum(axis=0, keepdims=True)]
    path = write_csv(
        tmp_path / "a.csv", ["day", "re0", "im0", "re1", "im1"], [*"abc", "Total"], rows
    )
    with pytest.warns(AneceWarning, match="left out line 5, 'Total'"):
        np.testing.assert_allclose(matrix(path), P)


def test_an_index_called_i_is_not_the_real_part(tmp_path):
    parts = SAMPLES.astype(complex)
    path = write_csv(tmp_path / "a.csv", ["re", "im", "i"], parts.real, parts.imag, range(40))
    np.testing.assert_array_equal(open_recording(path).read()[0], SAMPLES)


def test_no_column_is_sought_among_all_the_others(tmp_path, monkeypatch):
    comparisons = []

    class Heading(str):
        __hash__ = str.__hash__

        def __eq__(self, other):
            comparisons.append(other)
            return str.__eq__(self, other)

    def named(table, *arguments, original=text.TextTable._with_row_above):
        return list(map(Heading, original(table, *arguments)))

    monkeypatch.setattr(text.TextTable, "_with_row_above", named)
    heading = [f"h{k}_{part}" for k in range(400) for part in ("re", "im", "snr")]
    path = write_csv(tmp_path / "a.csv", heading, np.random.default_rng(0).random((3, 1200)))
    with pytest.raises(InputError, match=r"shape \(3, 400\)"):
        measure_correlations(path)
    assert len(comparisons) < 10 * len(heading)


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def mat_header(form, count=1, name=b""):
    return (
        element(6, struct.pack("<II", form, 0))
        + element(5, struct.pack("<ii", count, 1))
        + element(1, name)
    )


def nested(depth, form):
    """A number inside so many cells (form 1) or structs (form 2)."""
    inner = element(14, mat_header(6) + element(9, struct.pack("<d", 7)))
    fields = (struct.pack("<HHi", 5, 4, 8) + element(1, b"h".ljust(8, b"\0"))) * (form == 2)
    size, outer = len(inner), []
    for level in range(depth):
        header = mat_header(form, name=b"x" * (level == depth - 1)) + fields
        outer.append(struct.pack("<II", 14, len(header) + size) + header)
        size += len(outer[-1])
    return b"".join(outer[::-1]) + inner


@pytest.mark.parametrize("is_packed", [False, True])
@pytest.mark.parametrize("form", [1, 2])
def test_a_matlab_file_that_would_crash_its_reader(tmp_path, form, is_packed):
    def written(variable):
        if is_packed:
            variable = struct.pack("<II", 15, len(data := zlib.compress(variable))) + data
        path = tmp_path / f"{len(variable)}.mat"
        path.write_bytes(b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + variable)
        return path

    assert matrix(written(nested(5, form))) == 7
    with pytest.raises(InputError, match="nested more than 100 deep"):
        matrix(written(nested(30_000, form)))
    with pytest.raises(InputError, match="more elements than it holds"):
        matrix(written(element(14, mat_header(form, 2**31 - 1, b"x"))))


def test_hdf5_whose_links_lead_back(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["P"], cells = P, file.create_dataset("cells", (9,), h5py.ref_dtype)
        cells[:] = [cells.ref] * 9
        for k in range(9):
            file[f"up{k}"] = file["/"]
    assert list(read_arrays(tmp_path / "a.h5")) == ["P"]
