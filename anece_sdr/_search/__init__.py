"""Finding bursts without a schedule, in a file or a live stream, and estimating from them.

`finder` runs the steps: `energy_detector` picks places worth a look, `fine_sync` fits a burst
there, and `classifier` decides whether it is one. `burst_estimate` then gives its channel, with the
variance that `placement_error` adds. Only `look_alikes` reads from a recording.
"""

from .burst_estimate import observe_burst
from .finder import BurstFinder, FoundBurst
