"""Compiles anece_sdr/_kernels/kernels.c at installation. With no compiler, numpy stands in."""

import os
import shlex
import subprocess
import tempfile
import zlib
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

FOLDER = "anece_sdr/_kernels"
FLAGS = ["-O3", "-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math", "-shared", "-fPIC"]


class Kernels(BuildHookInterface):
    def initialize(self, version, build_data):
        source = Path(self.root, FOLDER, "kernels.c")
        library = source.with_name(f"kernels-{zlib.crc32(source.read_bytes()):08x}.so")
        compiler = shlex.split(os.environ.get("CC") or "cc")
        try:
            # Another installation may be building it too, or a program may have it loaded.
            with tempfile.TemporaryDirectory(dir=self.root, prefix=".build-") as folder:
                built = Path(folder, library.name)
                subprocess.run([*compiler, *FLAGS, "-o", built, source], check=True)
                built.replace(library)
        except (OSError, subprocess.CalledProcessError) as error:
            self.app.display_warning(f"The kernels were not compiled, so numpy is used: {error}")
            return
        if version != "editable":
            build_data["force_include"][str(library)] = f"{FOLDER}/{library.name}"
            build_data.update(pure_python=False, infer_tag=True)
