import json
import os
import signal
from dataclasses import dataclass
from pathlib import Path

# The matrices are small, and tests run side by side: BLAS threads would only fight.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

from anece_sdr._cli.main import main

# A shell starts background jobs with Ctrl-C ignored, which the tests that press it would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")
# Hypothesis also draws constants from whichever of our modules are loaded, so the examples would
# depend on the tests that ran before. It has no setting for that.
providers._get_local_constants = providers.Constants


@pytest.fixture(scope="session")
def test_data():
    """The folder of measurements made by others, which the project may not redistribute."""
    folder = os.environ.get("ANECE_TEST_DATA")
    if not folder:
        pytest.skip("optional: ANECE_TEST_DATA is unset; see docs/development.md")
    return Path(folder)


@dataclass
class Finished:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def anece(capsys):
    """Runs the command in this process."""

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        return Finished(code, *capsys.readouterr())

    return run


def pytest_addoption(parser):
    about = "only the first test of each file that is not marked long"
    parser.addoption("--quick", action="store_true", help=about)


def pytest_collection_modifyitems(config, items):
    if config.getoption("quick"):
        short = [item for item in items if not item.get_closest_marker("long")]
        firsts = set({item.path: item for item in reversed(short)}.values())
        config.hook.pytest_deselected(items=[item for item in items if item not in firsts])
        items[:] = [item for item in items if item in firsts]


def _fail_if_skipped_in_ci(report):
    """CI installs every dependency, so a skip there hides a fault unless it is marked optional."""
    is_skip = report.skipped and not hasattr(report, "wasxfail")
    if os.environ.get("CI") and is_skip and "optional:" not in str(report.longrepr):
        report.outcome = "failed"
        report.longrepr = f"skipped in CI: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_if_skipped_in_ci((yield))
