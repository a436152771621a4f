"""The shipped configs, as a user would edit them."""

from anece_sdr._bundled import bundled

ON_ANTENNAS = bundled("examples") / "on-antennas.toml"


def edited_config(name, folder, edits):
    """A copy in `folder`, with each key of `edits` replaced by its value."""
    text = (bundled("hw_configs") / f"{name}.toml").read_text()
    for old, new in edits.items():
        assert old in text, old
        text = text.replace(old, new)
    path = folder / "bench.toml"
    path.write_text(text)
    return path
