"""The search for repeats in any span of time. It keeps no state, so spans may come in any order."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from seismology.beams.alignment import NOT_GROUND_MOTION
from seismology.beams.filters import Traces
from seismology.beams.recipe import Band
from seismology.correlation.chance import LONGEST_TRIAL_S, NoiseOdds
from seismology.correlation.filtering import memory_s, thinning
from seismology.correlation.peaks import (
    FLANK_S,
    GAP_S,
    NOISE_FLANKS,
    THRESHOLD,
    PeakFinder,
    interpolate_peak,
)
from seismology.correlation.screening import WINDOW_S, screen
from seismology.correlation.segment import ChannelSegment, CoefficientSums
from seismology.correlation.sensor_changes import SensorChanges
from seismology.correlation.templates import Template, TemplateWindow
from seismology.detection.model import Repeat
from seismology.numerics import Floats
from seismology.responses import Responses
from station.channels import ChannelId
from station.metadata.geometry import Sensor, offsets_km, place_of
from station.samples import SampleBlock, join
from station.times import HOUR_NS, nearest_sample, seconds_to_ns, span_ns

BELOW_THRESHOLD = "below the threshold"
"""How `rejected_for` begins for a match that is listed only as one of the best."""

_CHUNK_SAMPLES = 8_000_000

Reader = Callable[[int, int], Sequence[SampleBlock]]


@dataclass(frozen=True)
class Search:
    """The templates to look for, and the threshold that a repeat must pass."""

    templates: Sequence[Template]
    sensors: Sequence[Sensor] = ()
    """The channels' metadata, where known, which give their places for screening."""
    threshold: float = THRESHOLD
    scales: Mapping[ChannelId, float] = field(default_factory=dict)
    """The factor by which each channel's values were multiplied when they were read."""
    responses: Responses | None = None
    searched_s: float = LONGEST_TRIAL_S
    """How much data is searched in all, since more gives noise more chances."""
    best: int = 0
    """At least this many of each template's best matches are yielded, even below the threshold."""

    @cached_property
    def _changes(self) -> SensorChanges:
        return SensorChanges(self.sensors, self.responses)

    @property
    def margins_ns(self) -> tuple[int, int]:
        """How much data before and after a time can change what is found at it."""
        around_s = max(_around_s(each) + memory_s(each.band) + 2 for each in self.templates)
        length_s = max(float(each.span / each.rate_hz) for each in self.templates)
        before_s = around_s + max(map(_noise_s, self.templates))
        return seconds_to_ns(before_s), seconds_to_ns(around_s + length_s)

    def scale_of(self, channel: ChannelId) -> float:
        """Return the factor of the data that a template's channel is compared with."""
        namesakes = (scale for each, scale in self.scales.items() if is_namesake(each, channel))
        return self.scales.get(channel) or next(namesakes, 1.0)

    def repeats(self, read: Reader, start_ns: int, end_ns: int) -> Iterator[Repeat]:
        """Yield the repeats in a span, in time order, including those that fail screening."""
        before_ns, after_ns = self.margins_ns
        rates_hz = {c: each.rate_hz for each in self.templates for c in each.channels}
        chunk_ns = min(seconds_to_ns(_CHUNK_SAMPLES / float(sum(rates_hz.values()))), HOUR_NS)
        groups: dict[tuple[Band, Fraction], list[Template]] = {}
        for template in map(self._changes.upright_template, self.templates):
            groups.setdefault((template.band, template.rate_hz), []).append(template)
        for first_ns in range(start_ns, end_ns, chunk_ns):
            stop_ns = min(first_ns + chunk_ns, end_ns)
            blocks = read(first_ns - before_ns, stop_ns + after_ns)
            usable = [b for b in blocks if not b.status.flags & NOT_GROUND_MOTION]
            runs = join(self._changes.upright_blocks(usable))
            found = [
                r for each in groups.values() for r in self._in_chunk(each, runs, first_ns, stop_ns)
            ]
            yield from sorted(found, key=lambda each: (each.time_ns, each.template))

    def _in_chunk(
        self, templates: list[Template], runs: list[SampleBlock], start_ns: int, end_ns: int
    ) -> Iterator[Repeat]:
        """Yield the repeats of templates of one band and rate, in a span that fits in memory."""
        rate_hz = templates[0].rate_hz
        around = math.ceil(max(map(_around_s, templates)) * rate_hz)
        first = nearest_sample(start_ns, rate_hz) - around
        first -= math.ceil(_noise_s(templates[0]) * rate_hz)
        stop = nearest_sample(end_ns, rate_hz) + around
        first -= first % thinning(templates[0].band, rate_hz)
        segments, all_sums = correlate(templates, runs, first, stop)
        for sums in all_sums:
            template = sums.template
            present = [window for window in template.windows if window.channel in segments]
            if not present:
                continue
            gap, flank = (round(seconds * rate_hz) for seconds in _gap_and_flank_s(template.band))
            mean = sums.mean(len(present) / 3)
            length = max(len(window.samples) for window in template.windows)
            odds = NoiseOdds.of(template, self.searched_s)
            lead = min(present, key=lambda window: window.delay)
            samples, freedom = (
                segments[lead.channel].trace[lead.delay :],
                template.freedom(segments),
            )
            finder = PeakFinder(mean, samples, gap, flank, length, freedom, odds)
            peaks = finder.above(self.threshold)
            indices = range(*(nearest_sample(t, rate_hz) - first for t in (start_ns, end_ns)))
            best = finder.highest(self.best, indices) if self.best else []
            for peak in peaks + [each for each in best if each not in peaks]:
                if start_ns <= (time_ns := span_ns(first + peak.index, rate_hz)) < end_ns:
                    found = self._repeat(template, segments, peak.index, time_ns, peak.scaled)
                    yield found if peak in peaks else _below_threshold(found, peak.chance)

    def _repeat(
        self,
        template: Template,
        segments: dict[ChannelId, ChannelSegment],
        index: int,
        time_ns: int,
        scaled: float,
    ) -> Repeat:
        rate_hz = float(template.rate_hz)
        reach = round(max(WINDOW_S / 2, 1 / template.band.low_hz) * rate_hz)
        cuts = [
            (window, cut)
            for window in template.windows
            if window.channel in segments
            and (cut := segments[window.channel].around(window, index, reach)) is not None
        ]
        traces = np.array([_coefficients(window, cut) for window, cut in cuts])
        places_km = self._places_km([window.channel for window, _ in cuts], time_ns)
        verdict = screen(traces, template.band, rate_hz, places_km)
        size = self._relative_magnitude(
            template, [(window, cut[reach:-reach]) for window, cut in cuts], time_ns
        )
        offset, coefficient = interpolate_peak(
            *traces[:, reach - 1 : reach + 2].mean(axis=0).tolist()
        )
        known = template.magnitude
        return Repeat(
            template.name,
            time_ns + round(seconds_to_ns(offset / rate_hz), -6),
            round(min(coefficient, 1.0), 3),
            round(scaled, 1),
            len(cuts),
            verdict.relative_power,
            verdict.peak_share,
            verdict.slowness_s_km,
            size,
            None if size is None or known is None else round(known + size, 2),
            verdict.rejected_for,
        )

    def _places_km(self, channels: list[ChannelId], time_ns: int) -> Floats | None:
        places = [place for each in channels if (place := place_of(each, time_ns, self.sensors))]
        return offsets_km(places) if len(places) == len(channels) else None

    def _relative_magnitude(
        self, template: Template, cuts: list[tuple[TemplateWindow, Traces]], time_ns: int
    ) -> float | None:
        """Return the logarithm of the repeat's amplitude over the template's, or None.

        Each channel's ratio is fitted by least squares. In their median, a channel is weighted by
        its template's energy over its misfit.
        """
        ratios, weights = [], []
        for window, cut in cuts:
            if ((scale := self.scale_of(window.channel)) == 1) != (window.scale == 1):
                continue  # One is in counts, and the other is not.
            if (gain := self._changes.gain_ratio(template, window.channel, time_ns)) is None:
                continue
            known = window.samples.astype(np.float64) / window.scale
            found = cut.astype(np.float64) / scale * (gain if scale == 1 else 1)
            ratios.append(ratio := found @ known / (known @ known))
            misfit = ((found - ratio * known) ** 2).sum() + 1e-3 * (found @ found) + 1e-300
            weights.append(known @ known / misfit)
        if not ratios:
            return None
        middle = float(np.quantile(ratios, 0.5, weights=weights, method="inverted_cdf"))
        return round(math.log10(middle), 2) + 0.0 if middle > 0 else None


def correlate(
    templates: Sequence[Template], runs: Sequence[SampleBlock], first: int, stop: int
) -> tuple[dict[ChannelId, ChannelSegment], list[CoefficientSums]]:
    """Correlate templates of one band and rate with the data, from index `first` up to `stop`.

    The result is each channel's filtered data, and each template's summed coefficients.
    """
    band, rate_hz = templates[0].band, templates[0].rate_hz
    all_sums = [CoefficientSums(template, stop - first) for template in templates]
    windows: dict[ChannelId, list[tuple[TemplateWindow, CoefficientSums]]] = {}
    for sums in all_sums:
        for window in sums.template.windows:
            windows.setdefault(window.channel, []).append((window, sums))
    segments, last = {}, stop + max(template.span for template in templates)
    for channel, own in windows.items():
        blocks = [b for b in runs if b.channel == channel] or [
            b for b in runs if is_namesake(b.channel, channel)
        ]
        if blocks := [block for block in blocks if band.low_hz < 0.4 * block.rate_hz]:
            segments[channel] = ChannelSegment(blocks, band, rate_hz, first, last)
            segments[channel].correlate(own)
    return segments, all_sums


def is_namesake(one: ChannelId, other: ChannelId) -> bool:
    """Tell whether two ids are the same but for a blank network or location code.

    Formats such as SAC lose those codes.
    """
    codes = [(one.network, other.network), (one.location, other.location)]
    is_alike = all(first == second or not (first and second) for first, second in codes)
    return is_alike and (one.site, one.channel) == (other.site, other.channel)


def _below_threshold(match: Repeat, chance: float) -> Repeat:
    """Mark a match as no detection, with the chance that noise gives as good a one."""
    percent = f"{100 * chance:.0f}" if chance >= 0.01 else "under 1"
    causes = f"{BELOW_THRESHOLD} ({percent} % chance in noise)", match.rejected_for
    return replace(match, rejected_for=", ".join(filter(None, causes)))


def _gap_and_flank_s(band: Band) -> tuple[float, float]:
    """Return the gap and flank around a peak, widened for a narrow band, whose peaks are broad."""
    stretch = max(1, 2 / (band.high_hz - band.low_hz))
    return GAP_S * stretch, FLANK_S * stretch


def _noise_s(template: Template) -> float:
    """Return how much further than `_around_s` the noise before a peak is measured."""
    return (NOISE_FLANKS - 1) * _gap_and_flank_s(template.band)[1]


def _around_s(template: Template) -> float:
    """Return how far on either side of a peak its coefficients are needed to judge it."""
    longest_s = max(len(window.samples) for window in template.windows) / float(template.rate_hz)
    band = template.band
    return max(sum(_gap_and_flank_s(band)), longest_s, 1 / band.low_hz) + 1 + 6 / band.high_hz


def _coefficients(window: TemplateWindow, cut: Traces) -> Floats:
    known, found = window.samples.astype(np.float64), cut.astype(np.float64)
    energies = np.convolve(found**2, np.ones(len(known)), "valid") * (known @ known)
    return np.asarray(np.correlate(found, known) / np.sqrt(energies + 1e-300))
