"""`arraystation export`: a time range of an NDC's archive, as miniSEED or CSS 3.0."""

from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from arraystation.api.results import taking_notes
from arraystation.cli.common.configs import NdcConfig, load_either
from arraystation.cli.common.options import time_range
from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, note, print_json
from arraystation.export.choice import choose
from arraystation.export.writing import Tallies, write_css, write_miniseed
from ndc.settings import NdcSettings
from station.errors import InputError
from station.runtime.logs import some_names
from station.times import iso

_MOST_LINES = 20


class ExportFormat(StrEnum):
    """The forms in which samples can be exported."""

    MSEED = "mseed"
    CSS = "css"


def command(
    config: NdcConfig,
    start: Annotated[str, typer.Option(metavar="TIME", help="The time of the first samples.")],
    end: Annotated[str, typer.Option(metavar="TIME", help="The time just after the last.")],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="PATH", help="A new file, or for CSS a new folder."),
    ],
    form: Annotated[
        ExportFormat, typer.Option("--format", case_sensitive=False, help="The form to write.")
    ] = ExportFormat.MSEED,
    station: Annotated[
        str | None, typer.Option(metavar="NAME", help="Take only this station.")
    ] = None,
    channels: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATTERN",
            help="Take only these, such as 'HH?' or 'NO.SPA0.*'. May be repeated.",
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a time range of the archive as miniSEED or CSS 3.0, and say what is missing.

    The NDC may be running. Nothing is overwritten.
    """
    start_ns, end_ns = time_range(start, end)
    if not isinstance(settings := load_either(config), NdcSettings):
        raise InputError(
            f"{config}: a concentrator has no archive; see 'arraystation frames export'"
        )
    if any(
        output.resolve().is_relative_to(f.resolve()) for f in (settings.archive, settings.store)
    ):
        raise InputError(f"{output}: the service needs this place; name another")
    with taking_notes(note) as notes:
        patterns = [each.strip() for text in channels or () for each in text.split(",")]
        chosen = choose(settings, station, patterns, start_ns, end_ns)
        tallies = (write_css if form is ExportFormat.CSS else write_miniseed)(chosen, output)
    if as_json:
        print_json(
            {"output": str(output), "format": form, **_figures(tallies), "notes": notes.texts}
        )
    else:
        print(*_describe(tallies, output, form), sep="\n")
    if any(tally.damaged_records for tally in tallies.values()):
        raise typer.Exit(FAULT_FOUND)


def _figures(tallies: Tallies) -> dict[str, object]:
    channels = [
        {
            "id": str(channel),
            "samples": tally.samples,
            "unverified_samples": tally.unverified_samples,
            "damaged_records": tally.damaged_records,
            "missing": [
                {"start": iso(first), "end": iso(last)} for first, last in tally.missing_ns
            ],
        }
        for channel, tally in tallies.items()
    ]
    return {"samples": sum(tally.samples for tally in tallies.values()), "channels": channels}


def _describe(tallies: Tallies, output: Path, form: ExportFormat) -> Iterator[str]:
    counts = [tally.samples for tally in tallies.values() if tally.samples]
    channels = f"{len(counts):,} channel{'s' * (len(counts) > 1)}"
    yield f"{sum(counts):,} samples of {channels} written to {output}"
    if unverified := sum(tally.unverified_samples for tally in tallies.values()):
        mark = "CSS 3.0 cannot mark them" if form is ExportFormat.CSS else "they have quality R"
        yield f"{unverified:,} of them have no verified signature; {mark}"
    gaps: dict[tuple[int, int], list[str]] = {}
    for channel, tally in tallies.items():
        for span_ns in tally.missing_ns:
            gaps.setdefault(span_ns, []).append(str(channel))
        if tally.damaged_records:
            yield f"damaged and left out: {tally.damaged_records:,} of the records of {channel}"
    for (first_ns, last_ns), names in sorted(gaps.items())[:_MOST_LINES]:
        whose = "all channels" if len(names) == len(tallies) > 1 else some_names(names)
        yield f"missing: {iso(first_ns)} to {iso(last_ns)}, {whose}"
    if len(gaps) > _MOST_LINES:
        yield f"and {len(gaps) - _MOST_LINES:,} more gaps, which --json lists"
    if not gaps:
        yield "Nothing is missing."
