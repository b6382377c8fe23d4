"""`arraystation check changes`: the day on which each sensor changed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Annotated

import typer

from arraystation.api.arguments import as_renames
from arraystation.api.results import taking_notes
from arraystation.cli.common.confirm import user_name
from arraystation.cli.common.options import Rename, check_picture, time_range
from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, note, print_json, print_table
from arraystation.cli.common.progress import progress_display
from fieldkit.changes.offers import Offers
from fieldkit.changes.verdicts import aspects_json, change_json, channel_verdict, unseen_json
from fieldkit.config_kinds import is_an_ndcs
from fieldkit.visit.logbook import Logbook
from fieldkit.visit.results import VisitResult, VisitVerdict
from seismology.responses import AnalogueResponses, Responses
from seismology.sensor_history.history import SensorHistory
from seismology.sensor_history.recorded import recorded_history
from seismology.waveforms.recording import Recording
from station.channels import ChannelId
from station.errors import InputError, file_errors
from station.metadata.geometry import Sensor
from station.metadata.inventory import parse_stationxml, read_sensors
from station.renaming import Renames
from station.runtime.logs import some_names, warn
from station.runtime.settings import load_settings, read_toml
from station.times import iso


@dataclass(frozen=True)
class _StationFiles:
    """One station's waveform files, and what is listed about its sensors."""

    name: str | None
    paths: list[Path]
    inventory: Path | None
    sensors: list[Sensor]
    shapes: AnalogueResponses
    network: str | None = None


@dataclass(frozen=True)
class _JudgedHistory:
    station: str | None
    history: SensorHistory
    offers: Offers
    verdicts: dict[ChannelId, VisitResult]


def changes(
    waveforms: Annotated[
        list[Path],
        typer.Argument(help="An SDS root, waveform files or folders; or an NDC's TOML file."),
    ],
    inventory: Annotated[
        Path | None, typer.Option(metavar="XML", help="The sensors, as StationXML.")
    ] = None,
    station: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this one of an NDC's stations.")
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="From when, in UTC.")] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Until when.")] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="PNG", help="Draw each channel's days.")
    ] = None,
    rename: Rename = None,
    as_json: JsonFlag = False,
) -> None:
    """Follow gain, polarity, orientation, timing and noise, and name the day of each change."""
    from fieldkit.changes.plot import history_png  # Only this needs Matplotlib.

    check_picture(plot)
    span_ns, renames = time_range(start, end), as_renames(rename)
    with taking_notes() as notes, progress_display() as show:
        try:
            stations = _stations(waveforms, inventory, station, span_ns)
            judged = [
                _judge(each, renames, span_ns, partial(show, f"Measuring {each.name or 'days'}"))
                for each in stations
            ]
            renames.tell_of_unused()
        finally:
            for text in dict.fromkeys(notes.texts):
                note(text)
    if not (spans_ns := [each.history.span_ns for each in judged if each.history.span_ns]):
        raise InputError(
            "no channel can be followed: that takes four minutes of a seismometer, at 1 Hz or "
            "more, in the times asked for and in an epoch of any inventory that is given"
        )
    whole_ns = min(each[0] for each in spans_ns), max(each[1] for each in spans_ns)
    verdicts = [verdict for each in judged for verdict in each.verdicts.values()]
    draw = cache(partial(history_png, [each.history for each in judged]))
    if (logbook := Logbook(user_name(), is_at_site=False)).may_keep:
        logbook.check("changes", verdicts, whole_ns, [draw()])
    if as_json:
        print_json(_as_json(judged, whole_ns) | {"notes": list(dict.fromkeys(notes.texts))})
    else:
        _print(judged, whole_ns)
    if plot:
        with file_errors(plot, "written"):
            plot.write_bytes(draw())
    found = ((each.offers, change) for each in judged for change in each.history.changes)
    if any(offers.next_step(change) for offers, change in found):
        raise typer.Exit(FAULT_FOUND)


def _stations(
    paths: list[Path], inventory: Path | None, station: str | None, span_ns: tuple[int, int]
) -> Iterator[_StationFiles]:
    if config := next((each for each in paths if each.suffix.lower() == ".toml"), None):
        if len(paths) > 1 or inventory:
            raise InputError(f"{config}: names the data and the inventories; give nothing else")
        if not is_an_ndcs(read_toml(config)):
            raise InputError(f"{config}: is not an NDC's file; give that, or waveform files")
        yield from _ndc_stations(config, station, span_ns)
    elif station is not None:
        raise InputError("--station chooses among an NDC's stations; give the NDC's TOML file")
    elif inventory is None:
        warn(
            "Without --inventory, a change that it records is listed too, a clock is followed "
            "only coarsely, and no command can be offered for a gain."
        )
        yield _StationFiles(None, paths, None, [], {})
    else:
        document = parse_stationxml(inventory)
        sensors = read_sensors(document, [], name=inventory)
        yield _StationFiles(None, paths, inventory, sensors, Responses(document).analogue)


def _ndc_stations(
    config: Path, name: str | None, span_ns: tuple[int, int]
) -> Iterator[_StationFiles]:
    # The NDC does not run on Windows, as the rest of this command does.
    from ndc.archive.history.writer import channel_named
    from ndc.sensors.day_files import station_holdings
    from ndc.settings import NdcSettings
    from ndc.sources import Sources

    settings = load_settings(config, NdcSettings)
    for station in settings.stations if name is None else [settings.station_named(name)]:
        sources = Sources(settings)
        metadata = sources.metadata(station)
        sensors = metadata.sensors if metadata else []
        heard = () if metadata else map(channel_named, sources.history(station).latest())
        channels = [*(each.channel for each in sensors), *heard]
        holdings = station_holdings(settings, station, channels, span_ns)
        if paths := [path for each in holdings for path in each.files.values()]:
            shapes = metadata.responses.analogue if metadata else {}
            network = metadata.other_network if metadata else None
            yield _StationFiles(station.name, paths, station.inventory, sensors, shapes, network)
        else:
            warn(f"{station.name}: could not tell; the archive has none of its data for that time")


def _judge(
    files: _StationFiles,
    renames: Renames,
    span_ns: tuple[int, int],
    progress: Callable[[int, int], None],
) -> _JudgedHistory:
    recording = Recording.open(files.paths, renames, keeps_flags=True)
    history = recorded_history(recording, files.sensors, files.shapes, span_ns, progress)
    followed = {(each.site, each.channel) for each in history.channels}
    recorded = sorted({each.channel for each in recording.extents})
    if others := [str(each) for each in recorded if (each.site, each.channel) not in followed]:
        warn(
            f"Not followed: {some_names(others)}. Each is no seismometer, is too slow, is a "
            "sensor's second stream, or lacks ground motion or an epoch in this time."
        )
    offers = Offers(files.inventory, files.sensors, history.changes, files.network)
    verdicts = {each: channel_verdict(each, history, offers) for each in history.channels}
    return _JudgedHistory(files.name, history, offers, verdicts)


def _as_json(judged: list[_JudgedHistory], span_ns: tuple[int, int]) -> dict[str, object]:
    return {
        "start": iso(span_ns[0]),
        "end": iso(span_ns[1]),
        "changes": [
            {"station": each.station, **change_json(change, each.offers)}
            for each in judged
            for change in each.history.changes
        ],
        "channels": [
            {
                "station": each.station,
                "id": str(channel),
                "verdict": result.verdict.value,
                "explanation": result.explanation,
                "aspects": aspects_json(each.history.channels[channel]),
                "unseen": unseen_json(each.history.channels[channel]),
            }
            for each in judged
            for channel, result in each.verdicts.items()
        ],
    }


def _print(judged: list[_JudgedHistory], span_ns: tuple[int, int]) -> None:
    verdicts = [pair for each in judged for pair in each.verdicts.items()]
    print_table(["id", "verdict", "why"], [(c, v.verdict, v.explanation) for c, v in verdicts])
    found = [(change, each.offers) for each in judged for change in each.history.changes]
    for change, offers in found:
        first, last = (iso(each)[:16] for each in (change.after_ns, change.before_ns))
        print(f"\n{change.subject}: {change.explanation}")
        if change.epoch_ns is None and not change.is_drift:
            print(f"  It came between {first} and {last}.")
        if step := offers.next_step(change):
            print(f"  {step}")
    first, last = (iso(each)[:10] for each in (span_ns[0], span_ns[1] - 1))
    unknown = sum(each.verdict is VisitVerdict.UNKNOWN for _, each in verdicts)
    if found or unknown < len(verdicts):
        print(f"\nChanges found from {first} to {last}: {len(found)}.")
        print("One that all sensors made together would not show.")
    if unknown:
        print(f"Could not tell for {unknown} of {len(verdicts)} channels.")
