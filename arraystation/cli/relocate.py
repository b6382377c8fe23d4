"""`arraystation relocate`: events placed relative to a master, from picks or from waveforms."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from arraystation.api.arguments import as_inventory, as_path, as_renames
from arraystation.api.results import taking_notes
from arraystation.cli.common.event_output import ModelOption
from arraystation.cli.common.options import Rename, check_picture, time_range
from arraystation.cli.common.output import (
    FAULT_FOUND,
    JsonFlag,
    note,
    on_one_line,
    print_json,
    print_table,
)
from seismology.beams.recipe import Band
from seismology.bulletins.onsets import onsets_to_locate
from seismology.bulletins.reading import bulletin_format, read_bulletin
from seismology.earth.layers import find_model
from seismology.earth.travel_times import travel_times
from seismology.events import Onset
from seismology.location.picks import read_picks
from seismology.location.stations import Stations, read_stations
from seismology.relocation.cluster import master_origin_ns, relocate_picks
from seismology.relocation.event_fit import BAD_MASTER
from seismology.relocation.rays import MasterEvent
from seismology.relocation.results import RelocatedEvent, Relocation
from station.errors import InputError
from station.ranges import RangeSet
from station.runtime.logs import some_names, warn
from station.times import iso

if TYPE_CHECKING:
    from ndc.processing.repeat_clusters import StoredCluster
    from seismology.relocation.from_waveforms import ClusterWaveforms

_Picks = Mapping[str, Sequence[Onset]]

_SHALLOWEST_KM, _DEEPEST_KM = -5, 700
_LOWEST_HZ = 0.05
# What the reader calls the event of a table that has no column `event`.
_UNNAMED = "1"
_HEADINGS = "event", "origin", "east km", "north km", "down km", "90 % ellipse", "times", "rms s"


def command(
    paths: Annotated[
        list[Path],
        typer.Argument(
            help="The picks, as for 'locate'. Waveform files, folders or SDS roots may follow, to "
            "measure the times by correlation. An NDC's TOML file, alone or after the picks, "
            "places the repeats that a template has found there."
        ),
    ],
    master: Annotated[
        str, typer.Option(metavar="ID", help="The event that the others are placed against.")
    ],
    stations: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The picks' stations, as for 'locate'.")
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="LAT,LON,DEPTH_KM", help="Where the master is.")
    ] = None,
    times: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV",
            help="Events to correlate, with time (the origin, to 15 s) and optionally event. "
            "If no other event is given, the master's repeats are sought in the waveforms.",
        ),
    ] = None,
    template: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The NDC's template. By default it has the master's id."),
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="Take no repeat before this.")
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="TIME", help="Take no repeat after this.")
    ] = None,
    band: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="Correlate in this band, not in each ray's best."),
    ] = None,
    hold_depth: Annotated[
        bool, typer.Option("--hold-depth", help="All are known to be at the master's depth.")
    ] = False,
    model: ModelOption = "ak135",
    plot: Annotated[
        Path | None, typer.Option(metavar="PNG", help="Draw the map, with ellipses and residuals.")
    ] = None,
    rename: Rename = None,
    as_json: JsonFlag = False,
) -> None:
    """Place events relative to a master, from picks or from waveforms."""
    check_picture(plot)
    config = paths[-1] if paths[-1].suffix.lower() == ".toml" else None
    files = paths[:-1] if config else paths
    mistakes = {
        "picks need --stations, and the master's place as --at": files and not (stations and at),
        "an NDC's archive is read, so give no waveform files": config and files[1:],
        "--template goes with an NDC's file": template and not config,
        "--rename goes with waveform files": rename and not files[1:],
        "--times, --band, --start and --end go with waveform files or an NDC's file": (
            (times or band or start or end) and not (config or files[1:])
        ),
        f"--band must rise from {_LOWEST_HZ} Hz or more, as 2 8 does": (
            band and not _LOWEST_HZ <= band[0] < band[1] < 1e4
        ),
    }
    if mistake := next((text for text, is_made in mistakes.items() if is_made), None):
        raise InputError(mistake)
    span, place = time_range(start, end), _place(at) if at else None
    with taking_notes(note) as notes:
        stored = _stored_cluster(config) if config else None
        places = read_stations(as_inventory("stations", stations)) if stations else Stations.at([])
        if stored and not files:
            event = stored.event(master)
            place = place or (
                event.origin.latitude_deg,
                event.origin.longitude_deg,
                event.origin.depth_km,
            )
            picks: _Picks = {
                master: [each.onset for each in event.defining if "T" in each.defining]
            }
        else:
            picks = _read_picks(as_path("picks", files[0]), places, master)
            # QuakeML's ids are long, and their last part will do.
            ending = [name for name in picks if name.rpartition("/")[2] == master]
            master = ending[0] if master not in picks and len(ending) == 1 else master
        assert place is not None
        source = MasterEvent(master, *place, travel_times(find_model(str(as_path("model", model)))))
        if stored or files[1:]:
            # Only this needs the libraries for waveforms.
            from seismology.relocation import from_waveforms as correlating

            origin_ns = master_origin_ns(source, picks)
            origins_ns = correlating.read_rough_times(as_path("times", times)) if times else {}
            repeats_ns, searched = [], []
            if stored:
                repeats_ns = stored.repeats_ns(template or master, picks[master], span)
                waveforms = correlating.ClusterWaveforms(stored.read, stored.sites(origin_ns))
            else:
                waveforms, recorded = _open_files(files[1:], rename, places, origin_ns)
                if len(picks) == 1 and not times:
                    searched = list(recorded & RangeSet([span]))
                elif start or end:
                    raise InputError(
                        "--start and --end limit a search, and here the events are given"
                    )
            found = correlating.relocate_waveforms(
                source,
                picks,
                waveforms,
                band and Band(*band),
                origins_ns,
                repeats_ns,
                searched,
                hold_depth,
            )
        elif len(picks) == 1:
            raise InputError(
                f"{files[0]}: has only one event; give waveforms to seek its repeats in"
            )
        else:
            found = relocate_picks(source, picks, hold_depth)
    _report(found, notes.texts, as_json)
    if plot:
        from seismology.plots.relocation import relocation_png  # Only this needs Matplotlib.

        plot.write_bytes(relocation_png(found))
    if found.refused:
        raise typer.Exit(FAULT_FOUND)


def _place(text: str) -> tuple[float, float, float]:
    with suppress(ValueError):
        latitude, longitude, depth_km = map(float, text.split(","))
        if (
            abs(latitude) <= 90
            and -180 <= longitude <= 360
            and _SHALLOWEST_KM <= depth_km <= _DEEPEST_KM
        ):
            return latitude, longitude, depth_km
    raise InputError(
        f"--at: {text!r} is not a latitude, a longitude and a depth of up to {_DEEPEST_KM} km, "
        "as in 67.9359,25.8349,0"
    )


def _read_picks(path: Path, stations: Stations, master: str) -> _Picks:
    if bulletin_format(path) is not None:
        return onsets_to_locate(read_bulletin(path), stations)
    picks = read_picks(path, stations)
    return {master: picks[_UNNAMED]} if list(picks) == [_UNNAMED] else picks


def _stored_cluster(config: Path) -> "StoredCluster":
    from arraystation.cli.common.configs import load_ndc
    from ndc.processing.repeat_clusters import StoredCluster

    return StoredCluster(load_ndc(config))


def _open_files(
    paths: list[Path], rename: Rename, stations: Stations, time_ns: int
) -> "tuple[ClusterWaveforms, RangeSet]":
    """Return the waveforms with their channels' places, and the times that they cover."""
    from arraystation.api.detection import open_recording
    from seismology.relocation.from_waveforms import ClusterWaveforms

    recording, sites = open_recording(paths, as_renames(rename)), {}
    channels = sorted({each.channel for each in recording.extents})
    for channel in (each for each in channels if stations.lists(each.site)):
        with suppress(InputError):
            sites[channel] = stations.place(channel.site, channel.network, time_ns)
    if unplaced := sorted({each.site for each in channels if each not in sites}):
        warn(
            f"Left out the waveforms of {some_names(unplaced)}: --stations gives them no one place"
        )
    recorded = RangeSet((each.start_ns, each.end_ns) for each in recording.extents)
    return ClusterWaveforms(recording.between, sites), recorded


def _report(found: Relocation, notes: list[str], as_json: bool) -> None:
    if as_json:
        print_json(found.as_json() | {"notes": notes})
    else:
        print_table(_HEADINGS, (_cells(each, found.origin_ns) for each in found.events))
    sys.stdout.flush()
    for text in _remarks(found):
        note(on_one_line(text))


def _cells(event: RelocatedEvent, master_ns: int) -> list[object]:
    (east_km, north_km, down_km), ellipse = event.offset_km, event.ellipse
    cells: list[object] = [on_one_line(event.id), iso(master_ns + event.lag_ns)[:23]]
    if not event.times:
        return [*cells, 0, 0, 0, "the master", "-", "-"]
    return [
        *cells,
        f"{east_km:z.3f}",
        f"{north_km:z.3f}",
        "held" if event.down_error_km is None else f"{down_km:z.3f} ± {event.down_error_km:.3f}",
        f"{ellipse.major_km:.3f} by {ellipse.minor_km:.3f} at {ellipse.strike_deg:.0f}°",
        len(event.times) - len(event.bad_times),
        f"{event.rms_s:.3f}",
    ]


def _remarks(found: Relocation) -> list[str]:
    texts = [
        f"{found.master.id}: the master's time at {ray} is off by {late_s:+.3f} s"
        for ray, late_s in found.bad_master_times.items()
    ]
    events_by_caution: dict[str, list[str]] = {}
    for event in found.events:
        texts += [
            f"{event.id}: {each.time.ray} is off by {each.residual_s:+.3f} s ({each.fault})"
            for each in event.bad_times
            if each.fault != BAD_MASTER
        ]
        by_reason: dict[str, list[str]] = {}
        for ray, why in event.left_out.items():
            by_reason.setdefault(why, []).append(ray)
        left_out = [f"left out {some_names(rays)}: {why}" for why, rays in by_reason.items()]
        if len(left_out) > 2:
            left_out = [f"left out {len(event.left_out)} rays, for reasons that --json gives"]
        for caution in (*event.cautions, *left_out):
            events_by_caution.setdefault(caution, []).append(event.id)
    texts += [f"{some_names(ids)}: {text}" for text, ids in events_by_caution.items()]
    texts += [f"{each.id}: not placed: {each.reason}" for each in found.refused]
    if len(found.events) == 1 and not found.refused:
        texts.append("No repeat of the master was found")
    return texts
