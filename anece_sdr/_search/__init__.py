"""Finding bursts without a schedule, in a file or a live stream, and estimating from them.

`finder` runs the steps: `energy_detector` picks places worth a look, `fine_sync` fits a burst
there, and `classifier` decides whether it is one. `burst_estimate` then gives its channel, with the
variance that `placement_error` adds. Only `look_alikes` reads from a recording.

Each sub-band of each antenna has a channel and a noise of its own, and all share the burst's start
and carrier. So the search treats them alike, as rows: sub-band by sub-band, each with its antennas.
"""

from .burst_estimate import observe_burst
from .finder import BurstFinder, FoundBurst
