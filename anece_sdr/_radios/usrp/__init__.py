"""USRPs through UHD's Python API. UHD is imported when the radios are opened."""

from .radios import UsrpRadios

make_radios = UsrpRadios
