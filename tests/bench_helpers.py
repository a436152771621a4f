"""The shipped configs, as a user would edit them."""

from anece_sdr._bundled import bundled

ON_ANTENNAS = bundled("examples") / "on-antennas.toml"
# For Plutos. Waiting is most of what is simulated; benchmarks/drivers.py keeps all of it.
BRIEF = {
    "lead_time_s = 0.5": "lead_time_s = 0.0",
    "start_skew_s = 0.101": "start_skew_s = 0.002",
    "start_skew_s = 0.1\n": "start_skew_s = 0.001\n",
}


def edited_config(name, folder, edits):
    """A copy in `folder`, with each key of `edits` replaced by its value."""
    text = (bundled("hw_configs") / f"{name}.toml").read_text()
    for old, new in edits.items():
        assert old in text, old
        text = text.replace(old, new)
    path = folder / "bench.toml"
    path.write_text(text)
    return path
