"""`arraystation threshold`: how large an event could have gone unseen, at a site or on a map."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from arraystation.api.results import Notes, taking_notes
from arraystation.cli.common import threshold_output
from arraystation.cli.common.detecting import ArraysOption, Waveforms
from arraystation.cli.common.event_output import CorrectionsOption, ModelOption
from arraystation.cli.common.options import (
    Inventory,
    Rename,
    check_picture,
    time_option,
    time_range,
)
from arraystation.cli.common.output import JsonFlag, note
from arraystation.cli.common.recorded_files import recorded_files
from seismology.arrays.array import Array
from seismology.bulletins.reading import read_bulletin
from seismology.corrections import read_corrections
from seismology.detection.plan import plan_detection
from seismology.earth.layers import find_model
from seismology.earth.travel_times import travel_times
from seismology.settings import DEEPEST_KM
from seismology.threshold.band_files import read_bands
from seismology.threshold.limit import StationChoices
from seismology.threshold.maps import MapGrid, threshold_map
from seismology.threshold.paths import MonitoredArray
from seismology.threshold.recorded import RecordedNetwork, whole_seconds
from seismology.threshold.settings import MOST_RADIUS_KM, USUAL_RADIUS_KM, Target
from seismology.threshold.summary import TraceSummary, grouped_reasons
from station.errors import InputError
from station.ranges import RangeSet
from station.runtime.logs import some_names
from station.samples import Extent
from station.times import SECOND_NS, iso

_MOST_STEPS = 1_000_000
# A shorter gap is printed as times without a limit; a longer one is left out.
_LONGEST_GAP_S = 3600

_Names = list[str] | None


def command(
    waveforms: Waveforms,
    inventory: Inventory,
    target: Annotated[
        str | None, typer.Option(metavar="LAT,LON", help="Give the limit here, against time.")
    ] = None,
    radius: Annotated[
        float | None,
        typer.Option(metavar="KM", help="How far from the target an event may be; 10 by default."),
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="The first origin time.")
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="TIME", help="The end of the origin times.")
    ] = None,
    step: Annotated[
        int | None,
        typer.Option(metavar="SECONDS", min=1, max=86_400, help="Give the highest in each step."),
    ] = None,
    bulletin: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Mark this bulletin's events on the plot.")
    ] = None,
    map_time: Annotated[
        str | None,
        typer.Option(
            "--map", metavar="TIME", help="Give the limit everywhere, at this origin time."
        ),
    ] = None,
    region: Annotated[
        str | None,
        typer.Option(metavar="S,N,W,E", help="The map's edges in degrees. By default, the globe."),
    ] = None,
    cell: Annotated[
        float | None, typer.Option(metavar="DEGREES", help="The map's cells; 2° for the globe.")
    ] = None,
    depth: Annotated[
        float, typer.Option(metavar="KM", min=0, max=DEEPEST_KM, help="The depth of the events.")
    ] = 0,
    without: Annotated[
        _Names, typer.Option(metavar="NAME", help="Leave a station out. It may be repeated.")
    ] = None,
    trust: Annotated[
        _Names,
        typer.Option(
            metavar="NAME",
            help="Believe a station's gain though it is by far the quietest. It may be repeated.",
        ),
    ] = None,
    bands: Annotated[
        _Names,
        typer.Option(
            metavar="[NAME=]TOML",
            help="The settings that tune wrote for a station. It may be repeated.",
        ),
    ] = None,
    model: ModelOption = "ak135",
    corrections: CorrectionsOption = None,
    arrays: ArraysOption = None,
    rename: Rename = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="PNG", help="Draw the trace or the map.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Say how large an event could have gone unseen, at a site or on a map."""
    check_picture(plot)
    of_trace = {"target": target, "radius": radius, "start": start, "end": end, "step": step}
    _check_mode(
        of_trace | {"bulletin": bulletin}, {"map": map_time, "region": region, "cell": cell}
    )
    if not depth >= 0:
        raise InputError(f"--depth: must be from 0 to {DEEPEST_KM}")
    with taking_notes(note) as notes:
        place = None if target is None else _target(target, depth, radius)
        grid, time_ns = MapGrid.over(region, cell, depth), time_option("--map", map_time)
        events = read_bulletin(bulletin) if bulletin else []
        network, extents = _network(waveforms, inventory, rename, arrays, bands, model, notes)
        names = list(dict.fromkeys(station.name for station, _ in network.stations))
        choices = StationChoices.of(
            _known("--trust", trust, names),
            _known("--without", without, names),
            read_corrections(corrections) if corrections else None,
        )
        if place:
            times_s = _origin_times_s(network, extents, place, start, end, step or 1)
            spans = [range(*each) for each in times_s]
            summary = TraceSummary.of(network.traces(times_s, place, choices), spans, step or 1)
            threshold_output.print_trace(summary, place, network.left_out, choices, notes, as_json)
            if plot:
                threshold_output.draw_trace(plot, summary, place, events, choices)
        elif time_ns is not None:
            time_s = (time_ns + SECOND_NS // 2) // SECOND_NS
            found = threshold_map(network.for_map(time_s), grid, time_s, network.times)
            if not found.stations:
                raise _refusal(found.left_out, f"the P of an event at {iso(time_ns)[:19]}")
            threshold_output.print_map(found, choices, notes, as_json)
            if plot:
                threshold_output.draw_map(plot, found, choices)


def _check_mode(of_trace: dict[str, object], of_map: dict[str, object]) -> None:
    """Refuse options that belong to the other kind of result, which would be ignored."""
    if (of_trace["target"] is None) == (of_map["map"] is None):
        raise InputError("give either --target LAT,LON for a trace, or --map TIME for a map")
    others, needs = (of_trace, "--target") if of_trace["target"] is None else (of_map, "--map")
    if name := next((name for name, value in others.items() if value is not None), None):
        raise InputError(f"--{name}: goes with {needs}")


def _target(text: str, depth_km: float, radius_km: float | None) -> Target:
    if (
        not 0
        <= (radius_km := USUAL_RADIUS_KM if radius_km is None else radius_km)
        <= MOST_RADIUS_KM
    ):
        raise InputError(f"--radius: must be from 0 to {MOST_RADIUS_KM} km")
    try:
        latitude, longitude = map(float, text.split(","))
        return Target(
            latitude=latitude, longitude=longitude, depth_km=depth_km, radius_km=radius_km
        )
    except ValueError:
        example = "a latitude and a longitude in degrees, as in 73.4,54.8"
        raise InputError(f"--target: {text!r} is not {example}") from None


def _network(
    waveforms: list[Path],
    inventory: Path,
    rename: Rename,
    arrays: ArraysOption,
    band_files: _Names,
    model: str,
    notes: Notes,
) -> tuple[RecordedNetwork, list[Extent]]:
    times = travel_times(find_model(model))
    files = recorded_files(waveforms, inventory, rename, arrays, notes)
    extents = files.recording.extents
    plan = plan_detection(extents, files.sensors, files.responses, files.declared)
    used = {sensor.channel.site for array in plan.arrays for sensor in array.verticals}
    notes.leave_out({name: why for name, why in plan.left_out.items() if name.site not in used})
    names = list(
        dict.fromkeys(each.name for whole in plan.arrays for each in whole.parts or [whole])
    )
    bands = {}
    for text in band_files or ():
        name, _, path = text.rpartition("=") if not Path(text).exists() else ("", "", text)
        if not name and len(names) > 1:
            raise InputError(f"--bands: say whose they are, as in {names[0]}={path}")
        (own,) = _known("--bands", [name or names[0]], names)
        bands[own.upper()] = read_bands(Path(path), own, is_meant=bool(name))

    def monitored(array: Array, _: Sequence[Array]) -> MonitoredArray:
        return MonitoredArray(array.name, array, bands.get(array.name.upper(), ()))

    return RecordedNetwork.of(plan, files.recording.between, times, monitored), extents


def _known(option: str, given: _Names, names: list[str]) -> list[str]:
    for name in (each for each in given or () if each.upper() not in map(str.upper, names)):
        raise InputError(f"{option}: there is no station {name!r}, only {some_names(names, 40)}")
    return given or []


def _origin_times_s(
    network: RecordedNetwork,
    extents: list[Extent],
    target: Target,
    start: str | None,
    end: str | None,
    step_s: int,
) -> RangeSet:
    """Return the origin times to report on: those that are asked for, or that the data covers."""
    asked_s = whole_seconds(*time_range(start, end))
    if not (covered := network.origin_times_s(extents, target)):
        raise _refusal(network.left_out, "a whole window of P")
    if not (times_s := covered & RangeSet([asked_s])):
        first, last = (iso(each * SECOND_NS)[:19] for each in (covered.lowest, covered.highest))
        raise InputError(
            f"--start and --end: the data tells of origin times from {first} to {last}"
        )
    edges = [(asked_s[0], times_s.lowest)] * bool(start) + [(times_s.highest, asked_s[1])] * bool(
        end
    )
    longest_s = max(_LONGEST_GAP_S, 2 * step_s)
    times_s |= RangeSet(
        each for each in [*times_s.gaps(), *edges] if each[1] - each[0] <= longest_s
    )
    if times_s.size > _MOST_STEPS * step_s:
        raise InputError(
            f"these are {times_s.size:,} seconds; give --step 60, or --start and --end"
        )
    return times_s


def _refusal(left_out: dict[str, str], wanted: str) -> InputError:
    reasons = grouped_reasons(left_out) or [f"the data does not hold {wanted}"]
    return InputError(f"no station can set a limit: {'; '.join(reasons)}")
