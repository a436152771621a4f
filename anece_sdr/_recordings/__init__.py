"""Recordings on disk: SigMF in all its forms, raw IQ, and what other recorders write."""

from .containers import ARCHIVES, COLLECTION, DATA, META, base_name
from .reader import Recording
from .recording import open_recording
from .stream import Segment, Stream
