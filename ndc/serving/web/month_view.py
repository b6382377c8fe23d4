"""The monthly report that an address asks for."""

import time
from typing import Any

from ndc.errors import Refusal
from ndc.monitoring.reports import figures, forms
from ndc.serving.web.addresses import Options, station_named
from ndc.sources import Sources
from station.errors import InputError
from station.times import iso


def month_view(sources: Sources, options: Options) -> dict[str, Any]:
    """Return the values for the template of a month's report, by default the newest data's."""
    now_ns = time.time_ns()
    names = [options["station"]] if "station" in options else sources.stations
    try:
        start_ns, end_ns = figures.month_ns(
            options.get("month") or figures.newest_month(sources, now_ns)
        )
        figures.check_period(start_ns, now_ns)
    except InputError as error:
        raise Refusal(str(error)) from None
    stations = [station_named(sources, name) for name in names]
    report = figures.report(sources, stations, start_ns, end_ns, now_ns)
    return {
        "title": forms.title(report),
        "tables": forms.tables(report),
        "month": iso(start_ns)[:7],
        "earlier": iso(start_ns - 1)[:7],
        "later": iso(end_ns)[:7] if end_ns < now_ns else None,
        "name": options.get("station"),
    }
