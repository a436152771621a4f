"""Work on several cores: one pool of processes, for every caller."""

from .workers import Workers, usable_cores
