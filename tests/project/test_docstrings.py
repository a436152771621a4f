"""Each public name has an example in its docstring, and it works."""

import doctest

import numpy as np
import pytest

import anece_sdr

PUBLIC = {name: getattr(anece_sdr, name) for name in anece_sdr.__all__ if name != "__version__"}


@pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_works(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(
        PUBLIC[name].__doc__, PUBLIC | {"np": np}, name, "", 0
    )
    failed, attempted = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(test)
    assert attempted and not failed
