"""Making correlation templates of a reviewed event, one for each provider of its waveforms."""

from collections import defaultdict
from pathlib import Path

from ndc.review.setup import ReviewSetup
from ndc.review.waveforms import ReviewWaveforms
from seismology.beams.recipe import Band
from seismology.correlation.templates import TABLE, make_template
from seismology.events import Event, Place
from seismology.review.samples import CLIPPED, CLOCK_OFF, NO_MOTION, TWO_VERSIONS
from station.channels import ChannelId
from station.errors import InputError
from station.formats.miniseed import pack
from station.formats.tables import csv_text, read_table
from station.runtime.disk import Disk
from station.runtime.logs import unheard
from station.samples import SampleBlock, join
from station.times import MINUTE_NS, SECOND_NS

_BEFORE_NS, _AFTER_NS, _LONGEST_NS = 2 * SECOND_NS, 20 * SECOND_NS, 2 * MINUTE_NS
_WIDEST_SPAN_NS = 25 * MINUTE_NS
# A repeat would not have the same fault, and so would not be like the template.
_FAULTS = CLIPPED, CLOCK_OFF, NO_MOTION, TWO_VERSIONS
_COLUMNS = "file", "low_hz", "high_hz", "magnitude"


def make_templates(setup: ReviewSetup, waveforms: ReviewWaveforms, event: Event, band: Band) -> str:
    """Save an event's waveforms where the detector looks for templates, and tell what was made.

    Each station's window runs from just before its first pick to a little after its last.
    """
    times_ns: dict[Place, list[int]] = defaultdict(list)
    for arrival in event.defining:
        times_ns[arrival.onset.station].append(arrival.onset.time_ns)
    first_ns = min(map(min, times_ns.values()))
    chosen: dict[str, dict[ChannelId, SampleBlock]] = defaultdict(dict)
    faulty: set[ChannelId] = set()
    for place, own_ns in times_ns.items():
        station = waveforms.stations(event.origin.time_ns).at(place)
        if station is None or min(own_ns) - first_ns > _WIDEST_SPAN_NS:
            continue
        start_ns = min(own_ns) - _BEFORE_NS
        span = start_ns, min(max(own_ns) + _AFTER_NS, start_ns + _LONGEST_NS)
        wanted = [sensor.channel for sensor in station.array.sensors]
        for channel, read in waveforms.cache.read(station.provider, wanted, span).items():
            if read.has(_FAULTS, span):
                faulty.add(channel)
            elif runs := join(read.blocks):
                chosen[station.provider.name].setdefault(channel, max(runs, key=len))
    if not chosen:
        why = "all are clipped or faulty" if faulty else "there are none here"
        raise InputError(f"no template was made of this event's waveforms: {why}")
    size = event.magnitude
    magnitude = size.value if size and not size.is_lower_bound else None
    for name, blocks in chosen.items():
        try:
            with unheard():
                make_template(event.id, list(blocks.values()), band)
        except InputError as error:
            raise InputError(f"no template was made, since for {name} {error}") from None
    for name, blocks in chosen.items():
        data = b"".join(pack(each, None) for each in blocks.values())
        _save(setup.templates_of(name), f"{event.id}.mseed", data, band, magnitude)
    made = ", ".join(f"{name} ({len(blocks)} channels)" for name, blocks in chosen.items())
    left_out = f" Left out {len(faulty)} clipped or faulty channels." * bool(faulty)
    corners = f"{band.low_hz:g} to {band.high_hz:g} Hz"
    return f"Made the template {event.id}, {corners}, for {made}.{left_out}"


def template_users(setup: ReviewSetup, event_id: str) -> list[str]:
    """Name the providers whose table of templates lists one of an event."""
    tables = {each.name: setup.templates_of(each.name) / TABLE for each in setup.providers}
    return [name for name, table in tables.items() if event_id.encode() in Disk().read(table)]


def _save(folder: Path, name: str, data: bytes, band: Band, magnitude: float | None) -> None:
    disk, table = Disk(), folder / TABLE
    has_rows = len(disk.read(table).split()) > 1
    listed = read_table(table, _COLUMNS[:3], _COLUMNS[3:]) if has_rows else []
    rows: list[list[object]] = [
        [row.text("file"), *(row.number(c) if row.text(c) else None for c in _COLUMNS[1:])]
        for row in listed
        if row.text("file") != name
    ]
    disk.replace(folder / name, data)
    disk.replace(
        table, csv_text(_COLUMNS, [*rows, [name, band.low_hz, band.high_hz, magnitude]]).encode()
    )
