"""Inner loops in C, each with a numpy twin for an installation that had no compiler."""

from .loops import (
    Decimator,
    cross_sums,
    fir_matrix,
    hann_power,
    is_compiled,
    picked_hashes,
    real_rows,
    slide,
)
from .signals import SPAN, add_turned, digitise, drawn_noise, glide, rotation, white_noise
