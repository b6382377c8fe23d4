"""Sensors that stand side by side, whose gains and clocks are held to a huddle's tight limits."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from fieldkit.checks.findings import Finding
from fieldkit.checks.huddle.results import HuddleChannel, HuddleLimits, in_words
from fieldkit.checks.huddle.verdicts import distinct_sensors, judge_huddle
from fieldkit.checks.huddle.voting import Standing
from fieldkit.checks.huddle.windows import LEAST_WINDOWS, HuddleWindows, band_sums, steady_windows
from fieldkit.checks.unsteady import CHANGED
from seismology.responses import AnalogueResponses
from seismology.sensors.survey import Instrument, make_survey
from station.channels import ChannelId

_PIER_KM, _PIER_HEIGHT_M = 0.01, 3.0
# Noise at these frequencies is coherent only over some metres.
_LOW_HZ, _HIGH_HZ, _COHERENT = 2.0, 8.0, 0.95
_KINDS = "gain", "timing", CHANGED
_APART = "the sensors stand apart, though they are listed at one place"


@dataclass(frozen=True)
class PierChannel:
    """One channel against the sensors beside it."""

    measured: HuddleChannel
    limits: HuddleLimits
    findings: list[Finding] = field(default_factory=list)

    @property
    def is_open(self) -> bool:
        """Whether its gain or its delay may or may not be within the limit."""
        own = self.measured
        if own.doubt:
            return True
        return any(each and each.standing is Standing.STRADDLING for each in (own.gain, own.delay))

    @property
    def explanation(self) -> str:
        """Its gain and delay in words."""
        own, limits = (
            self.measured,
            f"{self.limits.gain_percent:g} % and {self.limits.delay_ms:g} ms",
        )
        words = (
            f"On its pier: gain {in_words(own.gain_ratio)}, delay {in_words(own.delay_ms, '+')} ms"
        )
        if own.doubt:
            return f"{words}. {own.doubt}"
        if self.is_open:
            return f"{words}, which may or may not be within {limits}. Record for longer."
        return f"{words}, within {limits}."


def judge_piers(
    instruments: Sequence[Instrument],
    shapes: AnalogueResponses,
    limits: HuddleLimits,
    reference: Instrument | None,
    known: Sequence[Finding],
) -> dict[ChannelId, PierChannel]:
    """Compare the sensors on each pier. `known` are the faults that farther neighbours showed."""
    found = {}
    for pier in _piers(distinct_sensors(instruments, reference)):
        traces = [trace for each in pier for trace in each.traces]
        # Made anew, without the corrections that the farther neighbours called for.
        blocks = [block for trace in traces for block in trace.blocks]
        fresh = make_survey(blocks, [trace.sensor for trace in traces], shapes).instruments
        trusted = next((each for each in fresh if reference and each.name == reference.name), None)
        names = {trace.channel for trace in traces}
        settled = {(f.kind, c.channel[-1]) for f in known for c in f.channels if c in names}
        for sensor in judge_huddle(fresh, limits, trusted, with_noise=False):
            unsteady = {
                f.channels[0] for f in [*sensor.findings, *sensor.disputed] if f.kind == CHANGED
            }
            for channel in (
                c for c in sensor.channels if c.is_judged or c.trace.channel in unsteady
            ):
                name = channel.trace.channel
                disputed = [f for f in sensor.disputed if (f.kind, name.channel[-1]) not in settled]
                faults = [
                    replace(each, alternatives=(*each.alternatives, _APART))
                    for each in [*sensor.findings, *disputed]
                    if each.kind in _KINDS and name in each.channels
                ]
                is_disputed = any(f.kind in _KINDS and name in f.channels for f in sensor.disputed)
                if faults or not is_disputed:
                    found[name] = PierChannel(channel, limits, faults)
    return found


def _piers(instruments: list[Instrument]) -> list[list[Instrument]]:
    unknown = [each for each in instruments if each.has_up and not _has_place(each)]
    coherent = _coherent_pairs(unknown) if len(unknown) > 1 else set()
    links = [[(a, b) in coherent or _is_beside(a, b) for a in instruments] for b in instruments]
    count, labels = connected_components(np.array(links))
    piers = [[instruments[i] for i in np.flatnonzero(labels == label)] for label in range(count)]
    return [pier for pier in piers if len(pier) > 1]


def _has_place(instrument: Instrument) -> bool:
    """Tell whether it has coordinates. Zeros stand for unknown ones."""
    sensor = instrument.sensor
    return instrument.is_placed and (sensor.latitude_deg, sensor.longitude_deg) != (0, 0)


def _is_beside(first: Instrument, second: Instrument) -> bool:
    a, b = first.sensor, second.sensor
    apart_m = max(abs(a.elevation_m - b.elevation_m), abs(a.depth_m - b.depth_m))
    is_known = _has_place(first) and _has_place(second)
    return is_known and first.distance_km(second) <= _PIER_KM and apart_m <= _PIER_HEIGHT_M


def _coherent_pairs(instruments: list[Instrument]) -> set[tuple[Instrument, Instrument]]:
    """Return the pairs whose verticals share even their fast noise."""
    windows = HuddleWindows([t for each in instruments for t in each.traces], 10, _HIGH_HZ, 1)
    edges, f = windows.band_edges(_LOW_HZ, _HIGH_HZ), windows.frequencies_hz
    pairs = set()
    for number, first in enumerate(instruments):
        for second in instruments[:number]:
            assert first.up and second.up
            both = np.array([windows.of(first.up), windows.of(second.up)])
            both = both[:, np.isfinite(both[..., 0]).all(axis=0)]
            if both.shape[1] < 2 * LEAST_WINDOWS:
                continue
            a, b = both[:, steady_windows(abs(both[0]) ** 2, f)]
            powers = (abs(a) ** 2).sum(axis=0) * (abs(b) ** 2).sum(axis=0)
            coherence = abs((a * b.conj()).sum(axis=0)) ** 2 / (powers + 1e-300)
            if np.median(band_sums(coherence, edges).astype(float) / np.diff(edges)) > _COHERENT:
                pairs.add((first, second))
    return pairs
