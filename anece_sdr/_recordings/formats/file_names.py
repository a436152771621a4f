"""The rate, centre and datatype that recorders put in a file's name."""

import re
from pathlib import Path
from typing import NamedTuple

from ..datatypes import datatype_of_ending

_NUMBER = r"\d+(?:\.\d+)?(?:e\+?\d+)?"
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_RATE, _CENTRE = rf"(?P<rate>{_NUMBER}[kmg]?)", rf"(?P<centre>{_NUMBER}[kmg]?)"
_RECORDERS = (
    (rf"gqrx_\d{{8}}_\d{{6}}_{_CENTRE}_{_RATE}_fc", "cf32_le"),
    (rf"sigdigger_(?:\d{{8}}_\d{{6}}z_)?{_RATE}_{_CENTRE}_float32_iq", "cf32_le"),
    (rf"-f{_CENTRE}-s{_RATE}-t\d+", None),  # osmocom_fft
    (r"_(?P<centre>[\d.]+m)_(?P<rate>[\d.]+k)\.c", None),  # rtl_433
    (r"-(?P<centre>\d+(?:_\d+)?[kmg]?)hz-(?P<rate>\d+(?:_\d+)?[kmg]?)sps", None),  # URH
    (rf"(?:sdrsharp|hdsdr|sdruno|sdrconnect|baseband)_(?:.*_)?{_CENTRE}hz", None),
)
_WHOLE = r"(?<![a-z\d.,])(?!(?<=\d_)\d{1,3}[kmg])"  # 2_4Msps could be 2.4 or 4
_RATE_WITH_UNIT = rf"{_WHOLE}{_RATE}(?:sps|s_?s(?![a-z]))"


class NameFacts(NamedTuple):
    sample_rate_hz: float | None
    centre_hz: float | None
    datatype: str | None


def facts_in_name(path: Path) -> NameFacts:
    """A lone "2.4GHz" could be a band or a width: it counts only beside a rate, such as 1Msps."""
    name, ending = path.name.lower(), datatype_of_ending(path.suffix)
    for pattern, datatype in _RECORDERS:
        if found := re.search(pattern, name):
            rate = found.groupdict().get("rate")
            return NameFacts(_hertz(rate), _hertz(found["centre"]), datatype or ending)
    rates = re.findall(_RATE_WITH_UNIT, name)
    if len(rates) != 1:
        return NameFacts(None, None, ending)
    centres = re.findall(rf"{_WHOLE}{_CENTRE}hz", name)
    rate_hz, centre_hz = _hertz(rates[0]), _hertz(centres[0]) if len(centres) == 1 else None
    is_tuning = rate_hz and centre_hz and centre_hz > rate_hz  # and no bandwidth or offset
    return NameFacts(rate_hz, centre_hz if is_tuning else None, ending)


def frequencies_in_name(path: Path) -> list[float]:
    """Each that could be the centre, for a header to confirm."""
    written = re.findall(rf"{_WHOLE}{_CENTRE}hz", path.name.lower())
    return [hertz for hertz in (facts_in_name(path).centre_hz, *map(_hertz, written)) if hertz]


def _hertz(text: str | None) -> float | None:
    if text is None:
        return None
    digits = text.rstrip("kmg")
    try:
        hertz = round(float(digits.replace("_", ".")) * _PREFIXES[text[len(digits) :]], 3)
    except ValueError:
        return None
    return hertz if 0 < hertz < 1e12 else None
