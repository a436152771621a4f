import random
from types import SimpleNamespace

import pytest

from anece_sdr._keys import parties


@pytest.fixture(autouse=True)
def repeatable_secrets(monkeypatch):
    """The product has no way to seed a key, so that nobody does it by accident."""
    source = random.Random(0)
    stand_in = SimpleNamespace(token_bytes=source.randbytes, randbits=source.getrandbits)
    monkeypatch.setattr(parties, "secrets", stand_in)
