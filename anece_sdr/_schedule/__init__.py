"""A round as plain data: the planner's choices, the segments that follow, and what was recorded."""

from .plan import FaultRow, Measurement, Oscillators, Plan, Survey
from .rounds import Exchange, Round, probe_shapes, time_between_locks
from .schedule import RECORDED, Role, Schedule, Slot, Step
from .segments import (
    DC_CLEARANCE,
    MARGIN_SAMPLES,
    AmplifierTest,
    Beacons,
    Burst,
    Cue,
    Data,
    NullCheck,
    Probe,
    Reference,
    Segment,
)
