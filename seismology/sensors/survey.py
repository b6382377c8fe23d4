"""Samples matched with their metadata and sorted into instruments. What is left out is named."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from statistics import median

import numpy as np

from seismology.numerics import Complexes, Floats
from seismology.responses import AnalogueResponses
from seismology.sensors.stand_ins import stand_ins
from seismology.sensors.traces import LEAST_RATE_HZ, Times, Trace
from seismology.sensors.unlisted import has_axis
from station.channels import ChannelId
from station.errors import InputError
from station.metadata.doubts import Doubt, summary
from station.metadata.geometry import EARTH_RADIUS_KM, Sensor
from station.ranges import RangeSet
from station.runtime.logs import some_names
from station.samples import SampleBlock, join
from station.status import Flag
from station.times import iso

_SEISMOMETER_CODES = "HLNP"
_ABOUT_GAIN = ("sensitivity", "gain", "units")
_LEVEL_DEG = 10
_SYMMETRIC_DIP_DEG = -35.264
# Axes closer together than about 30 degrees are a slip in the metadata, not an instrument.
_LEAST_DETERMINANT = 0.5


@dataclass(eq=False)
class Motion:
    """A weighted sum of traces: the ground's motion along one axis, if the metadata are right."""

    parts: list[tuple[float, Trace]]

    @property
    def is_usable(self) -> bool:
        """Whether every trace in the sum is usable."""
        return all(trace.is_usable for _, trace in self.parts)

    def spectra(
        self, starts_ns: Times, length_s: float, top_hz: float, tapered_share: float = 1.0
    ) -> Complexes:
        """Return the weighted sum of the traces' spectra, by window and frequency."""
        parts = [w * t.spectra(starts_ns, length_s, top_hz, tapered_share) for w, t in self.parts]
        return np.asarray(np.sum(parts, axis=0))


@dataclass(eq=False)
class Instrument:
    """The channels that share a site, a location and the first two letters of their code."""

    traces: list[Trace]
    up: Motion | None = None
    level: tuple[Motion, Motion] | None = None
    """The northward and the eastward motion."""
    horizontals: list[Trace] = field(default_factory=list)
    """The two horizontal traces, the N or 1 channel first. Empty if the axes are oblique."""
    up_sign: float = 1.0
    """-1 once the vertical is known to be reversed."""
    assumed_km: dict["Instrument", float] = field(default_factory=dict, repr=False)
    """Without coordinates, the distance that is taken for each site that moves as this one does."""

    @property
    def sensor(self) -> Sensor:
        """The first channel's metadata, which stand for the instrument's place."""
        return self.traces[0].sensor

    @property
    def site(self) -> str:
        """The site code."""
        return self.sensor.channel.site

    @property
    def name(self) -> str:
        """The channel id without its component letter."""
        return str(self.sensor.channel)[:-1]

    @property
    def has_up(self) -> bool:
        """Whether it gives usable vertical motion."""
        return self.up is not None and self.up.is_usable

    @property
    def has_level(self) -> bool:
        """Whether it gives usable motion both north and east."""
        return self.level is not None and all(axis.is_usable for axis in self.level)

    @property
    def is_oblique(self) -> bool:
        """Whether its motions are computed from three oblique axes."""
        return self.level is not None and not self.horizontals

    @property
    def azimuth_is_listed(self) -> bool:
        """Whether the inventory gives its azimuth. True if it has no pair of horizontals."""
        return not self.horizontals or self.horizontals[0].sensor.azimuth_is_listed

    @property
    def is_placed(self) -> bool:
        """Whether it has coordinates, which it lacks without an inventory."""
        return math.isfinite(self.sensor.latitude_deg)

    def is_comparable(self, other: "Instrument") -> bool:
        """Tell whether another is at a known distance and of the same family, so phases compare."""
        is_alike = self.traces[0].family == other.traces[0].family
        return other is not self and is_alike and math.isfinite(self.distance_km(other))

    def distance_km(self, other: "Instrument") -> float:
        """Return the straight-line distance to another, without elevation; infinite if unknown."""
        if self.is_placed and other.is_placed:
            return EARTH_RADIUS_KM * math.dist(self.sensor.normal, other.sensor.normal)
        return 0.0 if self.site == other.site else self.assumed_km.get(other, math.inf)


@dataclass
class Survey:
    """The instruments in a recording, the channels that were passed over, and notes on both."""

    instruments: list[Instrument]
    passed_over: dict[ChannelId, str]
    notes: list[str]
    listed_as: dict[ChannelId, ChannelId] = field(default_factory=dict)
    """The inventory's id of each channel that has another in the data."""

    @property
    def traces(self) -> list[Trace]:
        """The traces of all the instruments."""
        return [trace for instrument in self.instruments for trace in instrument.traces]

    def recorded_as(self, channel: ChannelId) -> ChannelId:
        """Return the id that a trace's channel has in the data."""
        return next((own for own, listed in self.listed_as.items() if listed == channel), channel)


def make_survey(
    blocks: Sequence[SampleBlock],
    sensors: Sequence[Sensor],
    shapes: AnalogueResponses,
    rescaled: Collection[ChannelId] = (),
    doubts: Sequence[Doubt] = (),
) -> Survey:
    """Match samples with their metadata and group them into instruments.

    Raises InputError if no channel can be checked.
    """
    listed_as = stand_ins(blocks, sensors)
    rescaled = {listed_as.get(channel, channel) for channel in rescaled}
    by_channel: dict[ChannelId, list[SampleBlock]] = {}
    for block in filter(len, blocks):
        channel = listed_as.get(block.channel, block.channel)
        by_channel.setdefault(channel, []).append(replace(block, channel=channel))
    has_seismometers = any(_is_seismometer(channel) for channel in by_channel)
    notes = summary(d for d in doubts if _touches(d, by_channel.get(d.channel, [])))
    if pairs := [f"{own} as {listed}" for own, listed in listed_as.items()]:
        notes.append(f"Checked under the inventory's ids: {some_names(pairs, 3)}")
    passed_over = {}
    traces: list[Trace] = []
    for channel, own in sorted(by_channel.items()):
        epochs = [sensor for sensor in sensors if sensor.channel == channel]
        if max(block.rate_hz for block in own) < LEAST_RATE_HZ:
            passed_over[channel] = "a slow health channel"
        elif has_seismometers and not _is_seismometer(channel):
            passed_over[channel] = "not a seismometer, by its code"
        elif not epochs:
            passed_over[channel] = "not in the inventory"
        elif isinstance(made := _trace(own, epochs, shapes, notes), str):
            passed_over[channel] = made
        else:
            about_gain = (d for d in doubts if d.channel == channel and d.kind in _ABOUT_GAIN)
            made.gain_doubt = next((d.text for d in about_gain if _touches(d, made.blocks)), None)
            traces.append(made)
    if not traces:
        causes = {cause: channel for channel, cause in passed_over.items()}
        listed = "; ".join(f"{channel}: {cause}" for cause, channel in causes.items())
        raise InputError(f"no channel can be checked ({listed or 'there are no samples'})")
    traces = _in_one_unit(traces, rescaled, passed_over, notes)
    _make_comparable(traces)
    if len(families := sorted({trace.family for trace in traces})) > 1:
        notes.append(
            f"The {' and '.join(families)} channels are not compared with each other: "
            "that needs every sensor's poles and zeros in the inventory."
        )
    groups: dict[str, list[Trace]] = {}
    for trace in traces:
        groups.setdefault(str(trace.channel)[:-1], []).append(trace)
    instruments = [_instrument(group, notes) for group in groups.values()]
    return Survey(instruments, passed_over, notes, listed_as)


def _touches(doubt: Doubt, blocks: Sequence[SampleBlock]) -> bool:
    return any(
        (doubt.start_ns is None or doubt.start_ns < block.end_ns)
        and (doubt.end_ns is None or block.start_ns < doubt.end_ns)
        for block in blocks
    )


def _in_one_unit(
    traces: list[Trace],
    rescaled: Collection[ChannelId],
    passed_over: dict[ChannelId, str],
    notes: list[str],
) -> list[Trace]:
    """Keep the traces in counts or those in other units, whichever are more.

    Compared with each other, they would seem to have faults of gain and noise.
    """
    others = [trace for trace in traces if trace.channel in rescaled]
    # A flat line is dead in any unit.
    counted = [t for t in traces if t not in others and any(np.ptp(s) for s in t.cleaned)]
    if len(others) <= len(counted):
        passed_over |= {trace.channel: "not in raw counts, unlike the others" for trace in others}
        return [trace for trace in traces if trace not in others]
    passed_over |= {trace.channel: "in counts, unlike the others" for trace in counted}
    notes.append(
        "The samples are not in raw counts. They are taken to share one unit of ground motion, "
        "and are not checked for drift or against Peterson's models."
    )
    kept = [trace for trace in traces if trace not in counted]
    for trace in kept:
        trace.sensor, trace.is_in_counts = replace(trace.sensor, nm_per_count=None), False
    return kept


def _is_seismometer(channel: ChannelId) -> bool:
    return len(channel.channel) < 3 or channel.channel[1].upper() in _SEISMOMETER_CODES


def _trace(
    blocks: list[SampleBlock], epochs: list[Sensor], shapes: AnalogueResponses, notes: list[str]
) -> Trace | str:
    """Return the trace of the epoch and rate with the most data, or why there is none."""
    channel = blocks[0].channel
    quiet = [block for block in blocks if Flag.CALIBRATING not in block.status.flags]
    if not quiet:
        return "a calibration was running"
    if len(quiet) < len(blocks):
        notes.append(f"{channel}: the samples taken during a calibration are passed over")
    choices: dict[object, tuple[Sensor, list[SampleBlock]]] = {}
    ordered = sorted(epochs, key=lambda each: -math.inf if each.start_ns is None else each.start_ns)
    until_ns = max(block.end_ns for block in quiet)
    # From the latest back, since an old epoch is often left open when a new one is added.
    for epoch in reversed(ordered):
        start_ns = min(b.start_ns for b in quiet) if epoch.start_ns is None else epoch.start_ns
        end_ns = until_ns if epoch.end_ns is None else min(epoch.end_ns, until_ns)
        shape = shapes.get((channel, epoch.start_ns))
        for block in quiet:
            if len(part := block.between(start_ns, end_ns)):
                key = epoch.azimuth_deg, epoch.dip_deg, epoch.nm_per_count, shape, part.rate_hz
                choices.setdefault(key, (epoch, []))[1].append(part)
        if start_ns < end_ns and any(b.start_ns < end_ns for b in quiet):
            until_ns = start_ns
    if not choices:
        return "no epoch in the inventory covers the data's time"
    sensor, kept = max(choices.values(), key=lambda c: sum(b.end_ns - b.start_ns for b in c[1]))
    kept = join(kept)
    if len(choices) > 1:
        notes.append(
            f"{channel}: its metadata or rate change within the data; only the longest part, "
            f"{iso(kept[0].start_ns)} to {iso(kept[-1].end_ns)}, is checked"
        )
    calibrating_ns = RangeSet(
        (b.start_ns, b.end_ns) for b in blocks if Flag.CALIBRATING in b.status.flags
    )
    shape = shapes.get((channel, sensor.start_ns))
    return Trace(sensor, kept, shape, calibrating_ns=calibrating_ns)


def _make_comparable(traces: list[Trace]) -> None:
    """Give each trace a gain, a family, and the common response that the family is converted to.

    Without that, a geophone and a broadband sensor are half a cycle apart in the microseisms.
    """
    all_described = all(trace.shape for trace in traces)
    gains = [trace.sensor.nm_per_count for trace in traces if trace.sensor.nm_per_count]
    for trace in traces:
        code = trace.channel.channel.upper()
        trace.nm_per_count = trace.sensor.nm_per_count or median(gains or [1.0])
        if not all_described:
            kind = "short-period" if code[0] in "SEGD" else "broadband"
            trace.family = "accelerometer" if code[1:2] == "N" and len(code) == 3 else kind
    for trace in traces:
        shapes = Counter(t.shape for t in traces if t.shape and t.family == trace.family)
        trace.common_shape = shapes.most_common(1)[0][0] if shapes else None


def _instrument(traces: list[Trace], notes: list[str]) -> Instrument:
    instrument = Instrument(traces)
    _correct_default_dips(traces, notes)
    unlisted = [t for t in traces if not t.sensor.nm_per_count]
    for trace in unlisted:
        trace.nm_per_count = next((t for t in traces if t not in unlisted), trace).nm_per_count
    level = [trace for trace in traces if abs(trace.sensor.dip_deg) < _LEVEL_DEG]
    level.sort(key=lambda trace: trace.channel.channel[-1].upper() not in "N1Y")
    upright = [trace for trace in traces if trace.sensor.is_vertical]
    if upright:
        instrument.up = Motion([(-math.copysign(1, upright[0].sensor.dip_deg), upright[0])])
    if len(level) == 2:
        if abs(np.linalg.det(_axes(level)[:, :2])) < _LEAST_DETERMINANT:
            first = level[0].sensor
            level[0].sensor = replace(first, azimuth_is_listed=first.azimuth_deg != 0)
            level[1].sensor = replace(level[1].sensor, azimuth_deg=(first.azimuth_deg + 90) % 360)
            notes.append(
                f"{instrument.name}: the horizontals are not listed at right angles; "
                f"{level[1].channel.channel} is taken as 90° clockwise of {first.channel.channel}"
            )
        north, east = _motions(level, _axes(level)[:, :2])
        instrument.level, instrument.horizontals = (north, east), level
    elif not all(has_axis(trace) for trace in traces):
        notes.append(f"{instrument.name}: its axes need StationXML with their azimuths and dips")
    elif len(traces) == 3 and abs(np.linalg.det(_axes(traces))) > _LEAST_DETERMINANT:
        north, east, instrument.up = _motions(traces, _axes(traces))
        instrument.level = north, east
    elif len(traces) > len(upright):
        notes.append(f"{instrument.name}: a component is missing, or its axis is listed wrongly")
    return instrument


def assume_symmetric_axes(instrument: Instrument) -> bool:
    """Give motions to a sensor whose U, V and W are not listed, and tell whether it is one.

    Every maker's three axes rise alike, so the vertical is right. North and east are arbitrary.
    """
    traces = instrument.traces
    if [t.channel.channel[-1].upper() for t in traces if not has_axis(t)] != list("UVW"):
        return False
    sensors = [
        replace(traces[0].sensor, azimuth_deg=120.0 * n, dip_deg=_SYMMETRIC_DIP_DEG)
        for n in range(3)
    ]
    oblique = [trace for trace in traces if not has_axis(trace)]
    north, east, instrument.up = _motions(oblique, np.array([each.axis for each in sensors]))
    instrument.level = north, east
    return True


def _correct_default_dips(traces: list[Trace], notes: list[str]) -> None:
    """Take a Z channel with a dip of zero as pointing up.

    Some tools write zero for every angle that they were not told.
    """
    for trace in traces:
        if trace.channel.channel[-1].upper() == "Z" and trace.sensor.dip_deg == 0:
            trace.sensor = replace(trace.sensor, dip_deg=-90.0)
            notes.append(f"{trace.channel}: listed with a dip of 0; taken as pointing up")


def _axes(traces: list[Trace]) -> Floats:
    return np.array([trace.sensor.axis for trace in traces])


def _motions(traces: list[Trace], axes: Floats) -> list[Motion]:
    return [
        Motion([(float(w), t) for w, t in zip(row, traces, strict=True) if abs(w) > 1e-9])
        for row in np.linalg.inv(axes)
    ]
