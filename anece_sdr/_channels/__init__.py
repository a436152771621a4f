"""Channels that somebody measured or modelled, for the simulator to replay."""
