"""`anece doctor`, and the messages for a GNU Radio that is absent or built for another numpy."""

import json
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
from pluto_helpers import TWO_USERS, emulated_bench, write_config
from usrp_helpers import stand_in

from anece_sdr._checks import installation

# What each of these does on import, in the installations that users get wrong.
NUMPY_2 = """import sys
print("A module that was compiled using NumPy 1.x cannot be run in NumPy 2", file=sys.stderr)
raise ImportError("numpy.core.multiarray failed to import")
"""
ABSENT = "raise ModuleNotFoundError(f'No module named {__name__!r}', name=__name__)"


def anece_with(folder, modules, *arguments):
    for name, code in modules.items():
        (folder / f"{name}.py").write_text(code)
    done = subprocess.run(
        [sys.executable, "-m", "anece_sdr", *map(str, arguments), "--json"],
        env=os.environ | {"PYTHONPATH": str(folder)},
        capture_output=True,
        text=True,
    )
    assert "Traceback" not in done.stderr
    return done.returncode, json.loads(done.stdout)


def test_each_trap_gets_its_remedy(tmp_path):
    (tmp_path / "pylibiio-1.0.dist-info").mkdir()
    (tmp_path / "pylibiio-1.0.dist-info/METADATA").write_text("Name: pylibiio\nVersion: 1.0\n")
    modules = {
        "gnuradio": NUMPY_2,
        "iio": "raise FileNotFoundError('libiio.so.1')",
        "uhd": "import os; os.abort()",
        "scipy": ABSENT,
    }
    code, result = anece_with(tmp_path, modules, "doctor")
    found = {check["name"]: check for check in result["checks"]}
    assert code == 1
    assert found["GNU Radio"]["remedy"].endswith("pip install 'numpy<2'")
    assert found["libiio"]["remedy"].endswith("pip install 'pylibiio<1'")
    assert "crashed" in found["UHD"]["detail"]
    assert found["scipy"]["remedy"].endswith("pip install scipy")
    assert found["numpy"]["status"] == "ok"


def test_libiio_1_is_refused_by_name(anece, tmp_path, monkeypatch):
    part = next(each for each in installation._PARTS if each.name == "libiio")
    monkeypatch.setattr(installation, "_PARTS", [part._replace(code="print('1.0')")])
    assert "libiio 1.0 is not supported" in anece("doctor").out
    monkeypatch.setitem(sys.modules, "adi", SimpleNamespace())
    monkeypatch.setitem(sys.modules, "iio", SimpleNamespace(version=(1, 0, "")))
    config = write_config(tmp_path, {"alice": "ip:127.0.0.1:1", "bob": "ip:127.0.0.1:2"})
    done = anece("run", TWO_USERS, "--hw", config, "-o", tmp_path / "run")
    assert done.code == 2 and "this is libiio 1.x" in done.err


@pytest.mark.parametrize(("code", "remedy"), [(NUMPY_2, "'numpy<2'"), (ABSENT, "apt-get install")])
def test_the_gnuradio_backend_says_what_to_install(tmp_path, code, remedy):
    words = "run", TWO_USERS, "-o", tmp_path / "run", "--backend", "gnuradio"
    exit_code, result = anece_with(tmp_path, {"gnuradio": code}, *words)
    assert exit_code == 2
    assert remedy in result["error"]


@pytest.fixture
def radios_only(monkeypatch):
    monkeypatch.setattr(installation, "_PARTS", ())


def test_it_finds_which_pluto_is_unreachable(anece, tmp_path, radios_only):
    with emulated_bench(tmp_path, faults=["bob:unreachable"]) as bench:
        done = anece("doctor", "--hw", bench.config_path, "--json")
        assert bench.is_muted[0]
    alice, bob = done.json["checks"][-2:]
    assert (done.code, alice["status"], bob["status"]) == (1, "ok", "broken")
    assert "anece emulate" in bob["remedy"]


@pytest.mark.parametrize("reference", [True, False])
def test_it_checks_a_usrps_reference(anece, monkeypatch, tmp_path, radios_only, reference):
    bench = stand_in(monkeypatch, tmp_path, "PPS")
    bench.unit_of["bob"].reference = reference
    done = anece("doctor", "--hw", bench.files[1])
    assert (done.code, "unlocked reference" in done.out) == (int(not reference), not reference)
    assert not bench.unit_of["bob"].bursts
