"""The example notebook, in a real kernel."""

import re

import nbformat
import pytest
from nbclient import NotebookClient

from anece_sdr._bundled import bundled


@pytest.mark.long
def test_the_notebook_goes_from_a_design_to_a_key(tmp_path):
    notebook = nbformat.read(bundled("examples") / "design-to-key.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [each for cell in notebook.cells for each in cell.get("outputs", [])]
    shown = [each["data"] for each in outputs if "data" in each]
    assert sum("<table>" in each.get("text/html", "") for each in shown) == 3
    assert any("PROTECTED for an Eve with 8" in each.get("text/html", "") for each in shown)
    assert any("image/png" in each for each in shown)
    assert (
        int(re.fullmatch(r"(\d+) bits; equal at both ends: True\n", outputs[-1]["text"])[1]) > 1000
    )
