"""`arraystation report`: a month's availability, outages and signatures."""

import time
from enum import StrEnum
from typing import Annotated

import typer

from arraystation.cli.common.configs import NdcConfig
from arraystation.cli.common.output import JsonFlag, note, print_json
from ndc.monitoring.reports import figures, forms
from ndc.processing.to_reprocess import outdated_results
from ndc.settings import NdcSettings
from ndc.sources import Sources
from station.errors import InputError
from station.runtime.settings import load_settings


class ReportFormat(StrEnum):
    """The forms in which the monthly report can be written."""

    TEXT = "text"
    CSV = "csv"
    HTML = "html"


def command(
    config: NdcConfig,
    month: Annotated[
        str | None, typer.Option(metavar="YYYY-MM", help="The month; by default the newest data's.")
    ] = None,
    station: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Report only this station. May be repeated."),
    ] = None,
    form: Annotated[
        ReportFormat, typer.Option("--format", case_sensitive=False, help="The report's form.")
    ] = ReportFormat.TEXT,
    table: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="For CSV: summary (the default), not-counted, outages, timeliness, signatures, "
            "imported, detections, lines, channels or channel-outages.",
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Report a month's availability, timeliness, outages, lines, signatures and detections.

    It goes to standard output. The NDC need not be running.
    """
    if table is not None and form is not ReportFormat.CSV:
        raise InputError("--table picks one table for --format csv; the other forms have them all")
    sources, now_ns = Sources(load_settings(config, NdcSettings)), time.time_ns()
    known = {name.upper(): each for name, each in sources.stations.items()}
    if unknown := [name for name in station or () if name.upper() not in known]:
        raise InputError(f"{config} has no station {unknown[0]!r}; it has {', '.join(known)}")
    stations = [known[name] for name in dict.fromkeys(map(str.upper, station or known))]
    period_ns = figures.month_ns(figures.newest_month(sources, now_ns) if month is None else month)
    report = figures.report(sources, stations, *period_ns, now_ns)
    if as_json:
        print_json(report)
    elif form is ReportFormat.CSV:
        tables = {each.name: each for each in forms.tables(report)}
        if (table or "summary") not in tables:
            raise InputError(f"--table: there is no {table!r}; there are {', '.join(tables)}")
        print(forms.as_csv(tables[table or "summary"]), end="")
    else:
        print((forms.as_html if form is ReportFormat.HTML else forms.as_text)(report), end="")
    for each in stations:
        for outdated in outdated_results(sources.settings, each):
            note(f"{each.name}: {outdated}")
