"""What the checks of a recording share: the options that name the data, and the logbook's entry."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Annotated

import typer

from arraystation.cli.common.confirm import user_name
from arraystation.cli.common.digitizers import site_logbook
from arraystation.cli.common.output import FAULT_FOUND, note, print_json
from fieldkit.calibration.model import FlatTo
from fieldkit.checks.reading import JudgedData
from fieldkit.visit.logbook import Logbook
from fieldkit.visit.results import VisitResult
from seismology.sensors.survey import Survey
from station.runtime.logs import some_names

Waveforms = Annotated[
    list[Path],
    typer.Argument(
        help="Waveform files, folders of them or SDS roots; a concentrator's file, for its "
        "buffer; or a port, a host or probe's file, to record live."
    ),
]
Sensors = Annotated[
    Path | None,
    typer.Option(metavar="XML", help="The sensors, as StationXML. Without it, less can be told."),
]
Start = Annotated[str | None, typer.Option(metavar="TIME", help="Use no data before this.")]
End = Annotated[str | None, typer.Option(metavar="TIME", help="Use no data after this.")]
Minutes = Annotated[
    float | None,
    typer.Option(metavar="N", help="Use only N minutes: the latest, or those from --start."),
]
Reference = Annotated[
    str | None,
    typer.Option(metavar="STA", help="A site, or STA.LOC, that is known to be as it is listed."),
]
Tolerance = Annotated[
    float, typer.Option(min=0, max=90, metavar="DEG", help="The greatest azimuth error to accept.")
]
GainLimit = Annotated[
    float, typer.Option(metavar="N", help="The greatest difference in gain on one pier.")
]
DelayLimit = Annotated[
    float, typer.Option(metavar="N", help="The greatest difference in time on one pier.")
]
Flat = Annotated[
    FlatTo | None, typer.Option(help="The response of sensors listed without poles and zeros.")
]


def log_check(
    name: str,
    data: JudgedData | None,
    results: Iterable[VisitResult],
    draw: Callable[[], bytes | None],
) -> None:
    """Enter a check in the logbook. Its plot is drawn only if a visit may be under way."""
    assert data
    logbook = Logbook(user_name(), data.source.is_at_site)
    if (verdicts := list(results)) and logbook.may_keep:
        logbook.check(name, verdicts, data.span_ns, [plot] if (plot := draw()) else [])


def finish(
    survey: Survey,
    data: JudgedData | None,
    result: Mapping[str, object],
    as_json: bool,
    is_bad: bool,
) -> None:
    """Tell what was left out, print the JSON if it is wanted, and set the exit status."""
    assert data
    for unit in data.source.units:
        site_logbook().health(unit)
    passed_over = {str(channel): cause for channel, cause in survey.passed_over.items()}
    for cause in dict.fromkeys(passed_over.values()):
        names = [channel for channel, why in passed_over.items() if why == cause]
        note(f"Passed over {some_names(names)}: {cause}")
    for text in survey.notes:
        note(text)
    if as_json:
        notes = result.get("notes", survey.notes)
        print_json({**result, "judged": data.as_json(), "passed_over": passed_over, "notes": notes})
    if is_bad:
        raise typer.Exit(FAULT_FOUND)
