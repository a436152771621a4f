"""Filling the report's template."""

import math
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from .._audit import Audit, counts_text, verdict_meaning
from .._plain import from_plain
from .._receiver import Estimates
from .._version import __version__
from .._waveform import PilotSet
from . import figures
from .constellations import constellations
from .figures import as_url
from .key_budget import key_budget
from .responses import responses


def _number(value: float | None, spec: str = "#.3g") -> str:
    if value is None or not math.isfinite(value):
        return "–"
    return format(value, spec).rstrip(".").replace("-", "−")


def _span(values: list[float]) -> str:
    known = [value for value in values if math.isfinite(value)]
    if not known:
        return "unknown"
    ends = [_number(value, "#.2g") for value in (min(known), max(known))]
    return " to ".join(dict.fromkeys(ends))


def _decibels(ratio: float) -> float:
    return 10 * math.log10(ratio) if ratio > 0 else math.nan


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader(__package__, ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "span": _span, "decibels": _decibels}
    environment.filters["bursts"] = lambda count: f"{count:,} burst" + "s" * (count != 1)
    environment.filters["as_share"] = lambda nats: -math.expm1(-nats)
    environment.tests["known"] = math.isfinite
    return environment.get_template("report.html")


def prepare_report(pilots: PilotSet) -> str:
    """Do all that needs no results, and return the picture of the waveform."""
    _template()
    return as_url(figures.waveform(pilots))


def render_report(
    summary: dict[str, Any], estimates: dict[str, Estimates], pilots: PilotSet, prepared: str = ""
) -> str:
    audit = from_plain(Audit, summary["audit"])
    varies = len(audit.by_burst.round) > 1 and (audit.causes or audit.unmeasured_bursts)
    return _template().render(
        summary,
        version=__version__,
        meaning=verdict_meaning(audit),
        counts=counts_text(audit),
        leaks_figure=as_url(figures.leaks(summary["audit"]["by_burst"])) if varies else "",
        errors_figure=as_url(figures.errors(summary["users"])),
        channels_figure=as_url(figures.channels(estimates))
        if min(summary["good_bursts"], len(estimates)) > 1
        else "",
        responses_figure=as_url(responses(estimates)),
        constellations_figure=as_url(constellations(summary["data"])),
        budget_figure=as_url(key_budget(summary["pairs"])),
        waveform_figure=prepared or prepare_report(pilots),
    )
