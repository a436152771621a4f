"""GNU Radio blocks, each a thin shell over the library. docs/gnuradio.md describes them.

`anece blocks` makes them appear in Companion.
"""

from .._radios.gnuradio_check import require_gnuradio as _require_gnuradio

_require_gnuradio()

from ._address import radio_address  # noqa: E402
from ._canceller import canceller  # noqa: E402
from ._capture import capture_sink, capture_source  # noqa: E402
from ._channel import simulated_channel  # noqa: E402
from ._data_link import data_link  # noqa: E402
from ._detector import burst_detector  # noqa: E402
from ._estimator import mmse_estimator  # noqa: E402
from ._node_canceller import node_canceller  # noqa: E402
from ._pilot_source import pilot_source  # noqa: E402
from ._scoreboard import scoreboard  # noqa: E402

__all__ = [
    "burst_detector",
    "canceller",
    "capture_sink",
    "capture_source",
    "data_link",
    "mmse_estimator",
    "node_canceller",
    "pilot_source",
    "radio_address",
    "scoreboard",
    "simulated_channel",
]
