"""The manual works as a reader meets it: every ```sh and ```python block, in one folder."""

import os
import re
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
README = ROOT / "README.md"
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("captures/*.md")])
FENCE = re.compile(r"^```(sh|python|text)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
RUNNERS = {"sh": ["bash", "-ec"], "python": [sys.executable, "-c"]}
VERDICT = re.compile(r"^(?:Audit|Forecast): \w+ for an Eve with \d+", re.MULTILINE)


def page_name(page):
    return str(page.relative_to(ROOT))


def reading_order():
    contents = README.read_text().partition("## Manual")[2]
    return [README, *(ROOT / page for page in re.findall(r"\]\(([^):#]+\.md)\)", contents))]


@contextmanager
def second_terminal(code, **where):
    command = ["bash", "-c", f"exec {code}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **where) as emulator:
        try:
            assert any("Stop with Ctrl-C" in line for line in emulator.stdout)
            yield
        finally:
            emulator.send_signal(signal.SIGTERM)
            emulator.communicate(timeout=30)


def follow(page, **where):
    """A verdict that the page shows must be the one that its last command printed."""
    printed = ""
    with ExitStack() as terminals:
        for language, code in FENCE.findall(page.read_text()):
            if language == "text":
                for shown in VERDICT.findall(code):
                    assert shown in printed, f"{page.name} shows {shown!r}, but got:\n{printed}"
            elif code.startswith(("anece emulate", "anece node serve")):
                terminals.enter_context(second_terminal(code, **where))
            else:
                command = [*RUNNERS[language], code]
                done = subprocess.run(command, capture_output=True, text=True, timeout=300, **where)
                printed = done.stdout
                assert done.returncode == 0, f"{page.name}:\n{code}\n{printed}{done.stderr[-2000:]}"


@pytest.mark.long
def test_all_pages_run_in_reading_order(tmp_path):
    pytest.importorskip("gnuradio.gr")
    pytest.importorskip("adi")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "HOME": str(tmp_path), "MPLBACKEND": "agg"}
    for page in reading_order():
        follow(page, cwd=tmp_path, env=environment)


def test_the_readme_lists_every_page_once():
    listed = [page for page in reading_order() if page.parent.name == "docs"]
    assert sorted(listed) == sorted(ROOT.glob("docs/*.md"))


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{target}#{anchor}"


def test_every_config_key_command_and_public_name_is_documented():
    from dataclasses import fields

    import anece_sdr
    from anece_sdr import _config
    from anece_sdr._cli.main import COMMANDS

    tables = [
        "BenchSettings",
        "RoomSettings",
        "ProcedureSettings",
        "Impairments",
        "RadioSettings",
        "LinkSettings",
    ]
    names = [each.name for table in tables for each in fields(getattr(_config, table))]
    names += [*anece_sdr.__all__, *(f"anece {command}" for command in COMMANDS)]
    text = "".join(
        (ROOT / "docs" / page).read_text() for page in ("reference.md", "hardware-config.md")
    )
    assert [name for name in names if f"`{name}" not in text] == []
