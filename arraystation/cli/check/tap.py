"""`arraystation check tap`: one sensor's absolute polarity and wiring, from taps on it."""

import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from arraystation.api.arguments import as_renames
from arraystation.cli.common.confirm import user_name
from arraystation.cli.common.digitizers import site_logbook
from arraystation.cli.common.options import Rename, check_picture, time_range
from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, note, print_json
from fieldkit.live.opening import find_place, open_feed
from fieldkit.tap import live
from fieldkit.tap.directions import parse_order
from fieldkit.tap.first_motion import find_taps
from fieldkit.tap.guide import TapGuide
from fieldkit.tap.sensor import TappedSensor, choose_channels, describe_sensor
from fieldkit.tap.series import TapSeries, sort_recorded
from fieldkit.tap.wiring import TapVerdict, judge_flat, judge_taps, unmoved_channel
from fieldkit.visit.logbook import Logbook
from fieldkit.visit.results import VisitResult, VisitVerdict, subject_of
from seismology.waveforms.files import read_rescaled
from station.errors import InputError, file_errors
from station.metadata.geometry import Sensor
from station.metadata.inventory import read_sensors
from station.renaming import Renames
from station.samples import SampleBlock

_BY_MARK = "No azimuth is known for this sensor, so take its own mark as north."
_BY_CODES = (
    "This goes by the channels' codes. With --inventory it would also tell whether the "
    "StationXML describes the sensor as it is."
)


@dataclass(frozen=True)
class _TapOptions:
    listed: Sequence[Sensor] | None
    sensor: str | None
    order: str
    taps: int
    renames: Renames


@dataclass(frozen=True)
class _TapTest:
    sensor: TappedSensor
    series: Sequence[TapSeries]
    verdicts: Sequence[TapVerdict]
    span_ns: tuple[int, int]


def tap(
    where: Annotated[
        str,
        typer.Argument(
            metavar="PORT|HOST|FILE",
            help="A port, a host, probe's file, a running station's file, or a recording of taps.",
        ),
    ],
    inventory: Annotated[
        Path | None, typer.Option(metavar="XML", help="Judge by this StationXML, not by the codes.")
    ] = None,
    sensor: Annotated[
        str | None, typer.Option(metavar="STA", help="Which sensor, if there are several.")
    ] = None,
    order: Annotated[
        str, typer.Option(metavar="A,B,C", help="The directions; up, south and west also serve.")
    ] = "down,north,east",
    taps: Annotated[int, typer.Option(min=1, max=20, help="How many must agree each way.")] = 3,
    wait: Annotated[
        float, typer.Option(metavar="SECONDS", min=1, max=3600, help="The time for each direction.")
    ] = 120,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="Where the taps begin in a recording.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Where they end.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="PNG", help="Draw the taps.")] = None,
    rename: Rename = None,
    as_json: JsonFlag = False,
) -> None:
    """Lead you through taps on one sensor, and give each component's polarity and wiring."""
    from fieldkit.tap.plot import draw_taps  # Only this needs Matplotlib.

    check_picture(plot)
    listed = read_sensors(inventory, []) if inventory else None
    options = _TapOptions(listed, sensor, order, taps, as_renames(rename))
    path = Path(where)
    is_recording = path.is_dir() or (path.is_file() and path.suffix.lower() != ".toml")
    if is_recording:
        test = _read(path, time_range(start, end), options)
    elif start or end:
        raise InputError("--start and --end are for a recording, and this is a live digitizer")
    else:
        test = _lead(where, wait, options)
    has_taps = any(each.taps for each in test.series)
    plots = [draw_taps(test.sensor, test.series, test.verdicts)] if has_taps else []
    results = [_for_the_visit(each) for each in test.verdicts]
    Logbook(user_name(), not is_recording).check("tap", results, test.span_ns, plots)
    _print(test, as_json)
    if plot and plots:
        with file_errors(plot, "written"):
            plot.write_bytes(plots[0])
    elif plot:
        note(f"No tap was read, so {plot} is not drawn.")
    if any(each.is_faulty for each in test.verdicts):
        raise typer.Exit(FAULT_FOUND)


def _lead(where: str, wait_s: float, options: _TapOptions) -> _TapTest:
    with open_feed(find_place(where, note), user_name()) as feed:
        note("Stand still while the sensor's noise is measured.")
        blocks = live.first_blocks(feed, options.renames)
        # In a vault the digitizer may have no GPS, so the inventory is read by the laptop's time.
        began_ns = time.time_ns()
        channels = choose_channels(blocks, options.sensor)
        sensor = describe_sensor(channels, blocks, options.listed, began_ns)
        guide = TapGuide(sensor, parse_order(options.order, len(channels)), options.taps, wait_s)
        # The unit's memory may hold blocks from before a lock or an unlock.
        newest = {each.channel: each for each in sorted(blocks, key=lambda each: each.end_ns)}
        if not (verdicts := judge_flat(sensor, list(newest.values()))):
            note(f"Testing {sensor.name}." + f" {_BY_MARK}" * sensor.goes_by_mark)
            live.follow(feed, guide, options.renames, _say)
            verdicts = judge_taps(sensor, guide.series)
        for unit in feed.units():
            if any(site.site == channels[0].site for site in unit.sites):
                site_logbook().health(unit)
                if unit.fault:
                    note(f"{unit.name}: {unit.fault}")
    return _TapTest(sensor, guide.series, verdicts, (began_ns, time.time_ns()))


def _read(path: Path, span_ns: tuple[int, int], options: _TapOptions) -> _TapTest:
    whole, _ = read_rescaled([path], options.renames)
    blocks: list[SampleBlock] = list(filter(len, (each.between(*span_ns) for each in whole)))
    if not blocks:
        raise InputError(f"{path}: holds no samples between --start and --end")
    span_ns = min(each.start_ns for each in blocks), max(each.end_ns for each in blocks)
    channels = choose_channels(blocks, options.sensor)
    sensor = describe_sensor(channels, blocks, options.listed, span_ns[0])
    order = parse_order(options.order, len(channels))
    if flat := judge_flat(sensor, blocks):
        return _TapTest(sensor, [], flat, span_ns)
    taps = find_taps(blocks, channels, sensor.gains)
    if code := unmoved_channel(sensor, taps):
        note(f"No tap has moved {code}. If it was tapped, check its mass and its wires.")
    series = sort_recorded(taps, order, options.taps)
    note(f"The taps are taken to go {', then '.join(order)}.")
    return _TapTest(sensor, series, judge_taps(sensor, series), span_ns)


def _say(words: str) -> None:
    """Print the guide's words, with a bell before each request, for one who cannot watch."""
    note("\a" * (sys.stderr.isatty() and not words.startswith(" ")) + words)


def _print(test: _TapTest, as_json: bool) -> None:
    notes = [_BY_MARK] * test.sensor.goes_by_mark + [_BY_CODES] * (not test.sensor.is_listed)
    if as_json:
        counts = {each.direction.value: len(each.agreeing) for each in test.series}
        channels = [each.as_json() for each in test.verdicts]
        print_json({"channels": channels, "taps": counts, "notes": notes})
        return
    for each in test.verdicts:
        print(f"{each.channel}: {each.verdict.upper() if each.is_faulty else each.verdict}")
        print(f"  {each.explanation}")
    for text in dict.fromkeys(text for each in test.verdicts for text in each.alternatives):
        print(f"Would look the same: {text}.")
    for step in dict.fromkeys(each.next_step for each in test.verdicts if each.next_step):
        print(f"Next: {step}")
    if not test.sensor.is_listed:
        note(_BY_CODES)


def _for_the_visit(found: TapVerdict) -> VisitResult:
    same = "".join(f" This would look the same: {text}." for text in found.alternatives)
    return VisitResult(
        site=found.channel.site,
        subject=subject_of(found.channel),
        verdict=VisitVerdict.of(found.is_faulty, found.verdict == "normal"),
        explanation=f"{found.verdict.capitalize()}. " * found.is_faulty + found.explanation + same,
        next_step=found.next_step,
    )
