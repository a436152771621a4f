"""Installed outside the checkout, the demo runs and the bundled files can be had."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PACKAGED = ("anece_sdr", "examples", "flowgraphs", "hw_configs")


def output_of(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr[-2000:]
    return done.stdout


@pytest.mark.long
@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_installed_copy_is_whole(tmp_path, way):
    source, site, work = tmp_path / "source", tmp_path / "site", tmp_path / "work"
    for name in PACKAGED:
        built = shutil.ignore_patterns("__pycache__", "*.so")
        shutil.copytree(ROOT / name, source / name, ignore=built)
    for name in ("pyproject.toml", "hatch_build.py", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, source)
    pip = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
    if way == "wheel":
        output_of(*pip, "wheel", "--no-deps", "-w", tmp_path, source)
        (requirement,) = tmp_path.glob("*.whl")
    else:
        git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@localhost"]
        for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "copy"]):
            output_of(*git, *step)
        requirement = f"git+{source.as_uri()}"
    no_compiler = os.environ | {"CC": "no-such-compiler"}  # a wheel needs none
    output_of(*pip, "install", "--no-deps", "--target", site, requirement, env=no_compiler)
    shutil.rmtree(source)

    work.mkdir()
    installed = {"cwd": work, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = output_of(sys.executable, "-c", "import anece_sdr as a; print(a.__file__)", **installed)
    assert where.startswith(str(site))
    code = "from anece_sdr._kernels import is_compiled; print(is_compiled())"
    compiled = output_of(sys.executable, "-c", code, **installed).strip()
    assert compiled == str(way == "wheel" and bool(shutil.which("cc")))
    report = json.loads(output_of(site / "bin/anece", "demo", "--json", **installed))["report"]
    assert "SIMULATED" in (work / report).read_text()
    output_of(site / "bin/anece", "examples", **installed)
    for pattern in ("examples/*.*", "hw_configs/*.toml", "flowgraphs/*.grc"):
        assert (
            {path.name for path in work.glob(pattern)}
            == {path.name for path in ROOT.glob(pattern)}
            != set()
        )
    blocks = "anece_sdr/**/*.block.yml"
    assert len(list(site.glob(blocks))) == len(list(ROOT.glob(blocks))) >= 6
