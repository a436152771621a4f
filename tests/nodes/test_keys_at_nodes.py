"""A key across real sockets."""

from pathlib import Path

import numpy as np
import pytest
from group_helpers import network
from node_helpers import emulated_lab

from anece_sdr._keys import holder

USERS = ("alice", "bob", "carol")


@pytest.mark.long
def test_three_nodes_get_one_key(anece, tmp_path, monkeypatch):
    """Enough emulated bursts would take minutes, so the nodes' estimates are made up."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    with emulated_lab(tmp_path, (1, 1, 1)) as lab:
        for user in USERS:
            lab.serve(user)
        run = lab.run(1, keep="estimates").folder
        short = anece("key", run, "--group", "--bits", 256, "--json")
        assert (short.code, short.json["group"]["more_bursts"]) == (1, 23)

        made_up = network(np.random.default_rng(0), USERS, 400, has_phase=False)
        origin = holder.Origin(verdict="protected", shared_phase=False)
        monkeypatch.setattr(holder, "read_estimates", lambda path: made_up[path.stem])
        monkeypatch.setattr(holder, "origin_of", lambda *_: origin)
        group = anece("key", run, "--group", "--bits", 256, "--json").json["group"]
        assert "earlier exchange" in anece("key", run, "--group").err
    assert all(tmp_path / user in Path(group["key_files"][user]).parents for user in USERS)
    (key,) = {Path(file).read_text().strip() for file in group["key_files"].values()}
    assert len(key) == 64
