"""Clock errors: a lag behind the neighbours that no passing wave explains."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import signal, stats

from fieldkit.checks.findings import Finding
from seismology.numerics import Complexes
from seismology.sensors.microseisms import Microseisms, PairedSpectra, neighbour_pairs
from seismology.sensors.survey import Instrument
from seismology.sensors.traces import Trace
from station.metadata.geometry import offsets_km
from station.times import seconds_to_ns

_WINDOW_S = 100.0
_REACH_KM_HZ = 1.0
_LEAST_CORRELATION = 0.6
_SLOWEST_KM_S = 2.0
_LEAST_OFFSET_S, _LEAST_LEVEL_OFFSET_S = 0.05, 0.3
# Coordinates of zero stand for unknown ones, and hide the time that waves take between the sites.
_LEAST_UNPLACED_OFFSET_S = 0.5
# What a plane through the neighbours' lags may miss, by the distance to the nearest: geology's
# delays, and the curvature that comes of waves from several sides.
_GEOLOGY_S_KM, _CURVATURE_S_KM2 = 0.15, 0.05
_LEAST_FOR_A_PLANE = 5
_CLEAR_SIGMAS, _LEAST_OVERLAP = 2.0, 0.5
_LONGEST_PERIOD_S = 7.0

Lags = dict[tuple[Instrument, Instrument], float]


@dataclass(frozen=True, slots=True)
class ClockOffset:
    """How far an instrument's clock is from its neighbours'."""

    offset_s: float
    """Positive if the time stamps are late."""
    uncertainty_s: float
    limit_s: float
    """The greatest offset that is no evidence of a fault."""
    neighbours: int
    is_by_reference: bool = False

    @property
    def excess(self) -> float:
        """The offset's size over its limit. Above 1, the clock is suspect."""
        return abs(self.offset_s) / self.limit_s


class Lag(NamedTuple):
    """A peak of the correlation between two sensors."""

    lag_s: float
    correlation: float
    is_near: bool
    """Whether a passing wave could explain the lag."""
    is_alone: bool
    """Whether it stands clear of the other peaks.

    In a few minutes of microseisms, a reversal and a lag of half a period may fit alike.
    """


def correct_clocks(
    instruments: Sequence[Instrument], reference: Instrument | None = None
) -> tuple[dict[Instrument, ClockOffset], list[Finding]]:
    """Measure each clock, and shift the traces of wrong ones so that the other checks can go on.

    The clock of `reference` is right, even against all the others.
    """
    noise = Microseisms(instruments, _WINDOW_S)
    upright = {each: noise.of(each.up) for each in instruments if each.has_up}
    level = {each: noise.of(*each.level or ()) for each in instruments if each.has_level}
    by_up, wrong_up = _clocks(upright, noise, _LEAST_OFFSET_S, reference)
    by_level, wrong_level = _clocks(level, noise, _LEAST_LEVEL_OFFSET_S, reference)
    findings = []
    for instrument in instruments:
        up, sideways = by_up.get(instrument), by_level.get(instrument)
        # One digitizer serves all components, unless they plainly disagree.
        is_split = up and sideways and abs(up.offset_s - sideways.offset_s) > sideways.limit_s
        apart = instrument.horizontals if is_split else []
        rest = [trace for trace in instrument.traces if trace not in apart]
        if up and instrument in wrong_up:
            findings.append(_correct(rest, up))
        if sideways and instrument in wrong_level and (apart or up is None):
            findings.append(_correct(apart or rest, sideways))
    return by_level | by_up, findings


def _clocks(
    spectra: dict[Instrument, Complexes],
    noise: Microseisms,
    least_s: float,
    reference: Instrument | None,
) -> tuple[dict[Instrument, ClockOffset], list[Instrument]]:
    """Return every measurable clock offset, and the instruments whose clocks are wrong."""
    lags_s = _lags_s(spectra, noise)
    clocks, wrong = _by_majority(list(spectra), lags_s, least_s)
    if reference is None or (own := clocks.get(reference)) is None:
        return clocks, wrong
    if own.excess > 1:
        clocks |= _from_reference(reference, clocks, wrong, lags_s, least_s)
        wrong = [e for e, c in clocks.items() if c.excess > 1 and (c.is_by_reference or e in wrong)]
    clocks[reference] = replace(own, offset_s=0.0, uncertainty_s=0.0, is_by_reference=True)
    return clocks, [each for each in wrong if each is not reference]


def _from_reference(
    reference: Instrument,
    clocks: dict[Instrument, ClockOffset],
    wrong: list[Instrument],
    lags_s: Lags,
    least_s: float,
) -> dict[Instrument, ClockOffset]:
    """Return the offsets from a reference that its neighbours disagree with."""
    own, found = clocks[reference], {}
    offsets_s = {reference: 0.0}
    while steps := [(a, b) for a, b in lags_s if b in offsets_s and a not in offsets_s]:
        new, known = min(steps, key=lambda pair: pair[0].distance_km(pair[1]))
        if reference in wrong and own.neighbours > 1:
            # The majority has a common time, which is finer than any one lag.
            offset_s = (clocks[new].offset_s if new in wrong else 0.0) - own.offset_s
            clock = replace(own, offset_s=offset_s)
        else:
            lag_s = lags_s[new, known] + offsets_s[known]
            clock = _clock(new, [known], {(new, known): lag_s}, least_s) or own
        found[new] = replace(clock, is_by_reference=True)
        offsets_s[new] = clock.offset_s * (clock.excess > 1)
    return found


def _by_majority(
    instruments: list[Instrument], lags_s: Lags, least_s: float
) -> tuple[dict[Instrument, ClockOffset], list[Instrument]]:
    wrong: dict[Instrument, ClockOffset] = {}
    while True:
        good = [each for each in instruments if each not in wrong]
        clocks = {each: clock for each in good if (clock := _clock(each, good, lags_s, least_s))}
        # The worst goes first, because it makes its neighbours look wrong too.
        suspects = [each for each, c in clocks.items() if c.excess > 1 and c.neighbours > 1]
        if not suspects or 2 * (len(wrong) + 1) >= len(instruments):
            break
        worst = max(suspects, key=lambda each: clocks[each].excess)
        wrong[worst] = clocks[worst]
    for instrument, clock in wrong.items():
        clocks[instrument] = _clock(instrument, good, lags_s, least_s) or clock
    # Of two that disagree, either may be wrong. Shifting one lets the other checks go on.
    last = (
        [each for each, c in clocks.items() if c.excess > 1][-1:] if len(instruments) == 2 else []
    )
    return clocks, [*wrong, *last]


def best_lag(noise: Microseisms, shared: PairedSpectra, distance_km: float) -> Lag:
    """Find the highest peak of either sign. A peak near zero lag is preferred."""
    lags_s, values = noise.correlogram(shared)
    sizes, is_near = abs(values), abs(lags_s) <= 0.6 + distance_km / 2.5
    if not len(tops := signal.find_peaks(sizes)[0]):
        return Lag(0.0, 1e-9, True, False)
    peak = int(tops[np.argmax(sizes[tops] * np.where(is_near[tops], 1.1, 1))])
    # Short windows lower the peaks at long lags, which would hide a rival there.
    overlap = np.maximum(abs(np.cos(math.pi * lags_s / noise.length_s)) ** 1.4, _LEAST_OVERLAP)
    heights = np.arctanh(np.minimum(sizes / overlap, 0.999))
    rivals = tops[(tops != peak) & (heights[tops] > heights[peak] - _CLEAR_SIGMAS * shared.chance)]
    rivals = rivals[(abs(lags_s[rivals] - lags_s[peak]) < _LONGEST_PERIOD_S) & shared.is_brief]
    if len(rivals) and is_near[nearest := min(peak, *rivals, key=lambda at: abs(lags_s[at]))]:
        peak = int(nearest)
    before, at, after = values.take([peak - 1, peak, peak + 1], mode="wrap")
    fraction = np.clip((before - after) / (2 * (before - 2 * at + after) or 1), -1, 1)
    lag_s = float(lags_s[peak] + fraction * (lags_s[1] - lags_s[0]))
    return Lag(lag_s, float(at), bool(is_near[peak]), not len(rivals))


def _lags_s(spectra: dict[Instrument, Complexes], noise: Microseisms) -> Lags:
    lags_s = {}
    for a, b in neighbour_pairs(list(spectra)):
        distance_km = a.distance_km(b)
        if shared := noise.shared(spectra[a], spectra[b], noise.band(distance_km, _REACH_KM_HZ)):
            lag_s, correlation, is_near, is_alone = best_lag(noise, shared, distance_km)
            is_clear = abs(correlation) > max(_LEAST_CORRELATION, 5 * shared.chance)
            is_clear &= is_near or is_alone
            if is_clear and shared.is_alike and _is_a_delay(shared, lag_s, distance_km):
                lags_s[a, b], lags_s[b, a] = lag_s, -lag_s
    return lags_s


def _is_a_delay(shared: PairedSpectra, lag_s: float, distance_km: float) -> bool:
    """Tell whether a lag comes from a clock, and not from a difference in response.

    A clock delays all frequencies alike. Unlike responses shift the low ones most.
    """
    angular = math.tau * shared.frequencies_hz
    pairs = [(a, b) for a in range(len(shared.first)) for b in range(len(shared.second))]
    shifted = [shared.cross_spectrum(*pair) * np.exp(1j * angular * lag_s) for pair in pairs]
    aligned = np.sum([each * each.real.sum() for each in shifted], axis=0)
    low = slice(max(int((np.cumsum(abs(aligned)) <= abs(aligned).sum() / 2).sum()), 1))
    left_s = np.angle(aligned[low].sum()) / np.average(angular[low], weights=abs(aligned[low]))
    return bool(abs(left_s) < 0.03 + 0.3 * abs(lag_s) + 0.2 * distance_km)


def _clock(
    instrument: Instrument,
    among: list[Instrument],
    lags_s: Lags,
    least_s: float,
) -> ClockOffset | None:
    """Estimate one clock's offset from its lags: by their median, or a plane if that is finer."""
    others = [other for other in among if (instrument, other) in lags_s]
    if not others:
        return None
    if instrument.sensor.latitude_deg == instrument.sensor.longitude_deg == 0:
        least_s = _LEAST_UNPLACED_OFFSET_S
    lags = np.array([lags_s[instrument, other] for other in others])
    distances_km = np.array([instrument.distance_km(other) for other in others])
    travel_s = float(np.median(distances_km)) / _SLOWEST_KM_S
    middle_s = float(np.median(lags))
    spread_s = travel_s + float(np.median(abs(lags - middle_s)))
    rough = ClockOffset(middle_s, max(spread_s, 0.01), least_s + 1.5 * spread_s, len(others))
    if not instrument.is_placed:
        return rough
    places_km = offsets_km([each.sensor for each in [instrument, *others]])[:, :2]
    places_km = places_km[1:] - places_km[0]
    # A neighbour with a wrong clock of its own must not tilt the plane.
    agree = abs(lags - middle_s) <= least_s + 2 * travel_s
    design = np.column_stack([np.ones(len(others)), places_km])[agree]
    if len(design) < _LEAST_FOR_A_PLANE or np.linalg.cond(design) > 1e3:
        return rough
    inverse = np.linalg.pinv(design)
    plane = inverse @ lags[agree]
    freedom = len(design) - 3
    scatter_s = math.sqrt(((lags[agree] - design @ plane) ** 2).sum() / freedom)
    # The site's own noise and geology are as large as a neighbour's.
    sigma_s = scatter_s * math.sqrt(1 + inverse[0] @ inverse[0])
    uncertainty_s = max(float(stats.t.ppf(0.975, freedom)) * sigma_s, 0.002)
    nearest_km = distances_km.min()
    missed_s = _GEOLOGY_S_KM * nearest_km + _CURVATURE_S_KM2 * nearest_km**2
    limit_s = max(least_s, missed_s, 2.5 * uncertainty_s)
    fine = ClockOffset(float(plane[0]), uncertainty_s, float(limit_s), len(others))
    return fine if fine.limit_s < rough.limit_s else rough


def _correct(traces: list[Trace], clock: ClockOffset) -> Finding:
    for trace in traces:
        trace.clock_offset_ns = seconds_to_ns(clock.offset_s)
    is_disputed = clock.neighbours < 2 and not clock.is_by_reference
    return Finding(
        "timing",
        tuple(trace.channel for trace in traces),
        f"The time stamps are {abs(clock.offset_s):.3f} ± {clock.uncertainty_s:.3f} s "
        f"{'late' if clock.offset_s > 0 else 'early'} against "
        f"the {'reference' if clock.is_by_reference else 'neighbours'}.",
        "Check the GPS antenna, its cable and the digitizer's lock.",
        clock.offset_s,
        clock.uncertainty_s,
        "s",
        ("the clock of the only neighbour is the wrong one",) * is_disputed,
    )
