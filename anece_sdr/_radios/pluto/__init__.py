"""Plutos, through pyadi-iio."""

from .radios import PlutoRadios

make_radios = PlutoRadios
