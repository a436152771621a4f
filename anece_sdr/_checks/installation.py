"""What is installed, and how to mend it. Only the standard library is imported here."""

import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from typing import NamedTuple

OK, MISSING, BROKEN = "ok", "missing", "broken"

_CORE = "numpy scipy sigmf matplotlib jinja2 threadpoolctl tqdm h5py loky soundfile"
_SYSTEM_PYTHON = "/usr/bin/python3"
_IMAGES, _KERNELS = "UHD images", "C kernels"
_TIMEOUT_S = 60
_PIP = f"{sys.executable} -m pip install"
_NEW_VENV = (
    "Only the system's Python has it, and this one cannot see it. Use a venv made with "
    f"`{_SYSTEM_PYTHON} -m venv --system-site-packages`, and install anece-sdr and 'numpy<2' in it."
)


class Finding(NamedTuple):
    """`needed_for` is "core", or the backend or flag that needs it."""

    name: str
    needed_for: str
    status: str
    detail: str
    remedy: str = ""


class _Part(NamedTuple):
    """`code` prints a version. Debian packages are seen only by the system's Python."""

    name: str
    needed_for: str
    module: str
    code: str
    install: str


def _apt(packages: str) -> str:
    return f"sudo apt-get install {packages}"


def _pip_part(name: str, needed_for: str, module: str, requirement: str) -> _Part:
    code = f"import {module}, importlib.metadata as m; print(m.version({name!r}))"
    return _Part(name, needed_for, module, code, f"{_PIP} {requirement}")


_PARTS = (
    *(_pip_part(name, "core", name, name) for name in _CORE.split()),
    _Part(
        _KERNELS,
        "speed alone",
        "anece_sdr",
        "from anece_sdr._kernels import is_compiled; assert is_compiled(); print('compiled')",
        f"{_apt('gcc')}, and install anece-sdr again",
    ),
    _Part(
        "GNU Radio",
        "gnuradio",
        "gnuradio",
        "from gnuradio import gr, iio; print(gr.version())",
        _apt("gnuradio gir1.2-gtk-3.0"),
    ),
    _Part(
        "UHD",
        "usrp",
        "uhd",
        "import uhd; uhd.usrp.MultiUSRP; print(getattr(uhd, '__version__', 'loads'))",
        _apt("python3-uhd uhd-host"),
    ),
    _Part(
        _IMAGES,
        "B200, B210",
        "uhd",
        "import uhd; print(uhd.find_image_path('usrp_b200_fw.hex', ''))",
        "sudo uhd_images_downloader -t b2xx",
    ),
    _Part(
        "libiio",
        "pluto",
        "iio",
        "import iio; print('%s.%s' % iio.version[:2])",
        f"{_apt('libiio0')} && {_PIP} 'pylibiio<1'",
    ),
    _pip_part("pyadi-iio", "pluto", "adi", "pyadi-iio 'pylibiio<1'"),
    _pip_part("pyzmq", "nodes", "zmq", "pyzmq"),
    _pip_part("distributed", "--scheduler", "distributed", "'dask[distributed]'"),
)


def check_installation() -> Iterator[Finding]:
    yield Finding("Python", "core", OK, f"{sys.version.split()[0]} at {sys.executable}")
    with ThreadPoolExecutor(4) as pool:
        yield from pool.map(_check, _PARTS)


def _attempt(python: str, code: str) -> tuple[bool, str]:
    """In a process of its own: a mismatched binary can crash, and two UHDs exclude each other."""
    try:
        # Without -P, a file named like the module in the current folder would be run.
        done = subprocess.run(
            [python, "-P", "-c", code], capture_output=True, text=True, timeout=_TIMEOUT_S
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, str(error)
    if done.returncode:
        return False, done.stderr.strip() or f"it crashed with code {done.returncode}"
    return True, done.stdout.strip()


def _check(part: _Part) -> Finding:
    loads, output = _attempt(sys.executable, part.code)
    last_line = output.rpartition("\n")[2]

    def finding(status: str, detail: str, remedy: str = "") -> Finding:
        return Finding(part.name, part.needed_for, status, detail, remedy)

    if loads:
        if part.name == "GNU Radio" and last_line.lstrip("v").startswith(("3.7", "3.8", "3.9")):
            return finding(BROKEN, f"{last_line} is too old", "Install GNU Radio 3.10.")
        if part.name == "libiio" and not last_line.startswith("0."):
            return finding(BROKEN, f"libiio {last_line} is not supported: use 0.x", part.install)
        return finding(OK, last_line)
    if part.name == _KERNELS:
        return finding(MISSING, "numpy does their work, more slowly", part.install)
    if part.name == _IMAGES:
        if "Could not find" in output:
            return finding(MISSING, "a B2xx is not found without them", part.install)
        return finding(MISSING, "not checked: it needs a recent UHD")
    if "_ARRAY_API" in output or "NumPy 1.x" in output:
        detail = f"built for numpy 1, beside numpy {_version('numpy')}"
        return finding(BROKEN, detail, f"{_PIP} 'numpy<2'")
    if last_line.endswith(f"No module named {part.module!r}"):
        if part.needed_for in ("gnuradio", "usrp") and _attempt(_SYSTEM_PYTHON, part.code)[0]:
            return finding(MISSING, "not visible from this Python", _NEW_VENV)
        return finding(MISSING, "not installed", part.install)
    if part.needed_for == "pluto" and _version("pylibiio").startswith("1."):
        detail = f"pylibiio {_version('pylibiio')} needs libiio 1.x"
        return finding(BROKEN, detail, f"{_apt('libiio0')} && {_PIP} 'pylibiio<1'")
    if part.module == "adi":
        return finding(BROKEN, last_line, "Mend libiio first.")
    return finding(BROKEN, last_line, part.install.replace("install", "install --upgrade"))


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return ""
