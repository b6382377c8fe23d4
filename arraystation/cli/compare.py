"""`arraystation compare`: our bulletin against another."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from arraystation.api.arguments import as_number, as_path
from arraystation.api.results import taking_notes
from arraystation.cli.common.output import JsonFlag, note, on_one_line, print_json, print_table
from seismology.bulletins.comparison import (
    DISTANCE_KM,
    TIME_S,
    BulletinComparison,
    EventMatch,
    compare_events,
)
from seismology.bulletins.reading import FORMATS, read_bulletin
from seismology.bulletins.reported import ReportedEvent
from station.runtime.logs import some_names, warn
from station.times import iso

_MATCH_HEADINGS = (
    "Ours",
    "Theirs",
    "Their time",
    "km",
    "Time s",
    "Depth km",
    "Inside",
    "Magnitude",
)
_EVENT_HEADINGS = ("Event", "Time", "Latitude", "Longitude", "Magnitude")


def command(
    ours: Annotated[
        Path, typer.Argument(help=f"{FORMATS}; or CSV with time, latitude and longitude.")
    ],
    theirs: Annotated[Path, typer.Argument(help="The reference, in any of those formats.")],
    distance: Annotated[
        float,
        typer.Option(metavar="KM", help="Match epicentres this far apart, beyond their ellipses."),
    ] = DISTANCE_KM,
    time: Annotated[
        float,
        typer.Option(
            metavar="SECONDS",
            help="Match origin times this far apart, beyond what their places explain.",
        ),
    ] = TIME_S,
    as_json: JsonFlag = False,
) -> None:
    """Compare two bulletins: matched, missed and extra events, and how the matched differ."""
    limits = as_number("distance", distance, 0.001, 20_000), as_number("time", time, 0.001, 86_400)
    with taking_notes(note):
        comparison = compare_events(_read(ours), _read(theirs), *limits)
    if as_json:
        print_json(comparison.as_json())
        return
    _print_list(
        "Matched, ours less theirs", _MATCH_HEADINGS, [*map(_match_cells, comparison.matched)]
    )
    _print_list("Missed, only in theirs", _EVENT_HEADINGS, [*map(_event_cells, comparison.missed)])
    _print_list("Extra, only in ours", _EVENT_HEADINGS, [*map(_event_cells, comparison.extra)])
    _print_summary(comparison)


def _read(path: Path) -> list[ReportedEvent]:
    events = read_bulletin(as_path("bulletin", path))
    if not events:
        warn(f"{path}: has no events")
    if unlocated := [each.id for each in events if each.origin is None]:
        warn(f"{path}: left out the events that have no epicentre: {some_names(unlocated)}")
    return events


def _print_list(title: str, headings: Sequence[str], rows: list[list[str]]) -> None:
    if rows:
        print(f"{title}:")
        print_table(headings, ([*map(on_one_line, row)] for row in rows))
        print()


def _match_cells(match: EventMatch) -> list[str]:
    depth_km = match.depth_difference_km
    return [
        match.ours.id,
        *_event_cells(match.theirs)[:2],
        f"{match.distance_km:.1f}",
        f"{match.time_difference_s:+.1f}",
        "" if depth_km is None else f"{depth_km:+.0f}",
        {True: "yes", False: "no", None: ""}[match.is_inside],
        ", ".join(f"{kind} {value:+.2f}" for kind, value in match.magnitude_differences.items()),
    ]


def _event_cells(event: ReportedEvent) -> list[str]:
    if (origin := event.origin) is None:
        return [event.id, "", "", "", ""]
    size = next((f"{each.kind} {each.value:.1f}".strip() for each in event.magnitudes), "")
    place = f"{origin.latitude_deg:.3f}", f"{origin.longitude_deg:.3f}"
    return [event.id, iso(origin.time_ns)[:21], *place, size]


def _print_summary(comparison: BulletinComparison) -> None:
    matched, missed, extra = map(len, (comparison.matched, comparison.missed, comparison.extra))
    print(f"{matched} matched, {missed} missed, {extra} extra.")
    if matched:
        print(f"The median distance is {comparison.median_distance_km} km.")
    if comparison.ellipse_count:
        print(f"{comparison.inside_count} of {comparison.ellipse_count} are inside our ellipse.")
    for kind, offset in comparison.magnitude_offsets.items():
        print(
            f"{on_one_line(kind)} differs by a median {offset.median:+.2f}, or "
            f"{offset.median_absolute:.2f} without its sign, in {offset.count} of them."
        )
