"""A station's traces as an analyst asks for them: filtered, rotated and steered."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from seismology.arrays.equalising import LEAD_SAMPLES
from seismology.arrays.steering import delays_s
from seismology.epochs import Span
from seismology.numerics import Floats
from seismology.review.samples import CLOCK_OFF, NO_MOTION, MarkedChannel, SampleCache
from seismology.review.stations import ReviewStation
from seismology.waveforms.passband import Passband
from station.metadata.geometry import Sensor
from station.ranges import RangeSet
from station.samples import join
from station.times import SECOND_NS, seconds_to_ns

Components = Literal["Z", "ZNE", "ZRT"]

SETTLING = "filter settling"

_LONGEST_LEAD_S = 600
# A site that is this many times as loud as the median has a fault, and would be the whole beam.
_LOUDEST = 8


@dataclass(frozen=True)
class FilteredChannel:
    """One channel's filtered runs. Up is positive, and times are in seconds from `zero_ns`."""

    sensor: Sensor
    zero_ns: int
    runs: list[tuple[float, float, Floats]]
    """The start, the rate in Hz and the values of each."""
    marked: MarkedChannel
    settling: RangeSet

    def at(self, times_s: Floats) -> Floats:
        """Return the values at some rising times, with NaN in the gaps."""
        found = np.full(len(times_s), np.nan)
        for start_s, rate_hz, values in self.runs:
            places = (times_s - start_s) * rate_hz
            first, stop = np.searchsorted(places, [-1e-3, len(values) - 1 + 1e-3])
            found[first:stop] = np.interp(places[first:stop], np.arange(len(values)), values)
        return found

    def nearest_sample_s(self, time_s: float) -> float:
        """Return the time of the sample that is, or would be, nearest to a time."""
        if not self.runs:
            return time_s
        start_s, rate_hz, _ = min(
            self.runs, key=lambda run: (run[0] > time_s, abs(run[0] - time_s))
        )
        return start_s + round((time_s - start_s) * rate_hz) / rate_hz


@dataclass(frozen=True)
class ShownTrace:
    """Evenly spaced values in counts, with NaN in the gaps, and the marks on their samples."""

    label: str
    start_ns: int
    rate_hz: float
    values: Floats
    marks: dict[str, RangeSet] = field(default_factory=dict)


def usable_band(band: Passband | None, rate_hz: float) -> Passband | Literal["too high"] | None:
    """Return the part of a band that a rate of sampling has."""
    if band is None or (band.high_hz or band.low_hz or 0) < rate_hz / 2:
        return band
    if (band.low_hz or 0) >= rate_hz / 2:
        return "too high"
    return Passband(band.low_hz, None) if band.low_hz else None


def filtered_channels(
    station: ReviewStation,
    cache: SampleCache,
    sensors: Sequence[Sensor],
    span: Span,
    band: Passband | None,
) -> list[FilteredChannel]:
    """Read and filter some of a station's channels, and give them all one response if possible."""
    lead_ns = seconds_to_ns(min(band.lead_s, _LONGEST_LEAD_S) if band else 1)
    wanted = [each.channel for each in sensors]
    read = cache.read(station.provider, wanted, (span[0] - lead_ns, span[1] + SECOND_NS))
    array, found = station.array, []
    equalisers = {array.sensors[row].channel: taps for row, taps in array.equalisers.taps.items()}
    for sensor in sensors:
        runs, settling = [], RangeSet()
        for run in join(read[sensor.channel].blocks):
            rate_hz, start_s = float(run.rate_hz), (run.start_ns - span[0]) / SECOND_NS
            if (own := usable_band(band, rate_hz)) == "too high":
                continue
            values, unsettled = own.apply(run) if own else (run.samples - run.samples.mean(), 0)
            settling.add(run.start_ns, min(run.time_of(unsettled), run.start_ns + lead_ns))
            if sensor.channel in equalisers and run.rate_hz == array.rate_hz:
                values = np.convolve(values, equalisers[sensor.channel])[: len(values)]
                start_s -= LEAD_SAMPLES / rate_hz
            is_down = sensor.is_vertical and sensor.dip_deg > 0
            runs.append((start_s, rate_hz, -values if is_down else values))
        found.append(FilteredChannel(sensor, span[0], runs, read[sensor.channel], settling))
    return found


def fit_to_sum(station: ReviewStation, channel: FilteredChannel, span: Span) -> bool:
    """Tell whether a channel may go into a beam or an f-k analysis of a span."""
    array, own = station.array, channel.sensor
    row = array.sensors.index(own)
    is_unlike = row in array.equalisers.unmatched or row in array.equalisers.spared
    is_unlike |= row in array.equalisers.taps and own.rate_hz != array.rate_hz
    return not (is_unlike or channel.marked.has([CLOCK_OFF, NO_MOTION], span))


def station_traces(
    station: ReviewStation,
    cache: SampleCache,
    span: Span,
    band: Passband | None,
    components: Components = "Z",
    slowness_s_km: tuple[float, float] = (0, 0),
    backazimuth_deg: float | None = None,
) -> list[ShownTrace]:
    """Return a site's channels, or an array's beams along a slowness.

    R points away from the source at `backazimuth_deg`, and T a quarter turn clockwise from R.
    Without that, the horizontals are given as north and east.
    """
    if usable_band(band, rate_hz := float(station.array.rate_hz)) == "too high":
        label = f"the filter is above the Nyquist frequency, {rate_hz / 2:g} Hz:"
        return [ShownTrace(label, span[0], rate_hz, np.zeros(0))]
    array, count = station.array, len(station.array.verticals)
    sensors = list(array.verticals) if components == "Z" else [*array.sensors, *station.unrotated]
    shifts_s = np.append(
        delays_s(station.offsets_km, np.array(slowness_s_km)), [0.0] * len(station.unrotated)
    )
    reach_ns = seconds_to_ns(float(abs(shifts_s).max()))
    wide = span[0] - reach_ns, span[1] + reach_ns
    channels = filtered_channels(station, cache, sensors, wide, band)
    first_s = channels[0].nearest_sample_s(reach_ns / SECOND_NS)
    times_s = first_s + np.arange(math.ceil((span[1] - span[0]) / SECOND_NS * rate_hz)) / rate_hz
    rows = [each.at(times_s + shift_s) for each, shift_s in zip(channels, shifts_s, strict=False)]
    for values, gain in zip(rows, _relative_gains(sensors[: len(array.sensors)]), strict=False):
        values *= gain

    def trace(letter: str, values: Sequence[Floats], rows_of: Sequence[list[int]]) -> ShownTrace:
        members = [[channels[row] for row in each] for each in rows_of]
        label, used = _chosen_sites(station, letter, values, members, wide)
        summed = _mean([values[n] for n in used], len(times_s))
        marks = _marks([each for n in used for each in members[n]], span)
        return ShownTrace(label, wide[0] + seconds_to_ns(first_s), rate_hz, summed, marks)

    traces = [trace(sensors[0].channel.channel[-1], rows[:count], [[n] for n in range(count)])]
    if components != "Z" and array.horizontals:
        pairs = array.rows(horizontal=True).T.tolist()
        letters, first_deg = "NE", 0.0
        if components == "ZRT" and backazimuth_deg is not None:
            letters, first_deg = "RT", backazimuth_deg + 180
        for letter, azimuth_deg in zip(letters, (first_deg, first_deg + 90), strict=True):
            turned = [_along(azimuth_deg, *((sensors[n], rows[n]) for n in pair)) for pair in pairs]
            traces.append(trace(letter, turned, pairs))
    for row in range(len(array.sensors), len(sensors)):
        letter = f"{sensors[row].channel.channel[-1]}, not rotated"
        traces.append(trace(letter, [rows[row]], [[row]]))
    return traces


def _chosen_sites(
    station: ReviewStation,
    letter: str,
    values: Sequence[Floats],
    members: Sequence[Sequence[FilteredChannel]],
    span: Span,
) -> tuple[str, list[int]]:
    """Return a trace's label, and which of the sites' rows of `values` go into it."""
    if station.array.is_single_site:
        return f"{members[0][0].sensor.channel.channel[:-1]}{letter}", list(range(len(values)))
    used = _sound(values, [all(fit_to_sum(station, c, span) for c in each) for each in members])
    of_all = "" if len(used) == len(values) else f" of {len(values)}"
    return f"{letter} beam, {len(used)}{of_all} sites", used


def _relative_gains(sensors: Sequence[Sensor]) -> Iterator[float]:
    known = [abs(each.nm_per_count) for each in sensors if each.nm_per_count]
    usual = float(np.median(known)) if known else 1.0
    return ((each.nm_per_count or usual) / usual for each in sensors)


def _along(azimuth_deg: float, *pair: tuple[Sensor, Floats]) -> Floats:
    """Return the motion along an azimuth, from two horizontals that need not be quite square."""
    (one, first), (other, second) = pair
    to_one, to_other = (math.radians(each.azimuth_deg - azimuth_deg) for each in (one, other))
    return (math.sin(to_other) * first - math.sin(to_one) * second) / math.sin(to_other - to_one)


def _sound(rows: Sequence[Floats], are_fit: Sequence[bool]) -> list[int]:
    """Choose a beam's rows. If none is fit, all are shown, with their marks."""
    levels = {
        number: math.sqrt(known @ known / len(known))
        for number, row in enumerate(rows)
        if (known := row[~np.isnan(row)]).any()
    }
    chosen = [number for number in levels if are_fit[number]] or list(levels)
    usual = np.median([levels[number] for number in chosen] or [0])
    return [number for number in chosen if levels[number] <= _LOUDEST * usual]


def _mean(rows: Sequence[Floats], length: int) -> Floats:
    total, counts = np.zeros(length), np.zeros(length)
    for row in rows:
        is_known = ~np.isnan(row)
        total += np.where(is_known, row, 0)
        counts += is_known
    return np.asarray(total / np.where(counts > 0, counts, np.nan))


def _marks(channels: Sequence[FilteredChannel], span: Span) -> dict[str, RangeSet]:
    marks: dict[str, RangeSet] = defaultdict(RangeSet)
    for channel in channels:
        for kind, spans in (*channel.marked.marks.items(), (SETTLING, channel.settling)):
            marks[kind] |= spans
    whole = RangeSet([span])
    return {kind: shown for kind, spans in marks.items() if (shown := spans & whole)}
