"""Inner loops in C, each with a numpy twin for an installation that had no compiler."""

from .loops import fir_matrix, hann_power, is_compiled, real_matrix, slide

__all__ = ["fir_matrix", "hann_power", "is_compiled", "real_matrix", "slide"]
