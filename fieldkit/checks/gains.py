"""Gain, and signs of life: how large each channel's microseisms are against its neighbours'."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from fieldkit.checks.defects import CHECK_SENSOR
from fieldkit.checks.findings import COVERAGE_SIGMAS, Finding
from seismology.numerics import Complexes, Floats
from seismology.sensors.microseisms import Microseisms, neighbours
from seismology.sensors.survey import Instrument
from seismology.sensors.traces import Trace

_HIGHEST_HZ = 0.4
_COHERENT, _INCOHERENT, _SURELY_COHERENT = 0.7, 0.35, 0.85
# Healthy sites differ by some tens of per cent, through their geology.
_GREATEST_RATIO = 1.5
# However vague the comparison with a reference is, a doubled gain must fail.
_GREATEST_DOUBT = 0.15
_PERHAPS_COHERENT = 0.55
_DEAD_RATIO = 0.1


@dataclass(frozen=True, slots=True)
class Gain:
    """A channel's amplitude as a ratio to its neighbours', and how many it was compared with."""

    ratio: float
    uncertainty: float
    neighbours: int
    is_by_reference: bool = False


@dataclass(frozen=True, slots=True)
class _Match:
    """How one channel's microseisms compare with one neighbour's."""

    other: Instrument
    distance_km: float
    ratio: float
    correlation: float
    chance: float


def correct_gains(
    instruments: Sequence[Instrument], reference: Instrument | None = None
) -> tuple[dict[Trace, Gain], list[Finding]]:
    """Measure each gain, take out the wrong ones, and set aside channels that feel nothing.

    The gains of `reference` are right, even against all the others.
    """
    noise = Microseisms(instruments)
    matches = {
        trace: _matches(noise, trace, instrument, instruments)
        for instrument in instruments
        for trace in instrument.traces
        if trace.is_usable and (trace.sensor.is_vertical or trace in instrument.horizontals)
    }
    findings = _unlike_responses(noise, instruments, reference)
    odd = {channel for finding in findings for channel in finding.channels}
    matches = {trace: own for trace, own in matches.items() if trace.channel not in odd}
    gains = _from_reference(reference, instruments, matches) if reference else {}
    for trace, own in matches.items():
        logs = np.log([match.ratio for match in own if match.correlation > _COHERENT])
        if gain := gains.get(trace):
            doubt = min(gain.uncertainty / gain.ratio, _GREATEST_DOUBT)
            is_wrong = abs(math.log(gain.ratio)) - doubt > math.log(_GREATEST_RATIO)
        elif len(logs):
            gains[trace] = gain = _median_gain(logs)
            sides = np.sign(math.log(gain.ratio)) * logs > math.log(_GREATEST_RATIO)
            is_wrong = len(logs) > 1 and sides.mean() > 0.6
        else:
            if own and (finding := _dead_or_incoherent(trace, own, matches)):
                findings.append(finding)
                trace.is_usable = False
            continue
        if is_wrong:
            findings.append(_wrong_gain(trace, gain))
            trace.nm_per_count /= gain.ratio
    return gains, findings


def _median_gain(logs: Floats) -> Gain:
    middle = float(np.median(logs))
    spread = 1.48 * float(np.median(abs(logs - middle)))
    share = COVERAGE_SIGMAS * max(spread * math.sqrt(1 + 1.6 / len(logs)), 0.01)
    return Gain(math.exp(middle), share * math.exp(middle), len(logs))


def _from_reference(
    reference: Instrument, instruments: Sequence[Instrument], matches: dict[Trace, list[_Match]]
) -> dict[Trace, Gain]:
    """Return the gains against the reference: directly, or through the sites that lie between."""
    coherent = {t: [m for m in own if m.correlation > _COHERENT] for t, own in matches.items()}
    gains = {trace: Gain(1.0, 0.0, 0, True) for trace in reference.traces if coherent.get(trace)}
    while True:
        # The motion of a site whose horizontals differ in gain is no measure for the next.
        known = {}
        for each, is_vertical in product(instruments, (True, False)):
            alike = [t for t in each.traces if t.sensor.is_vertical == is_vertical]
            logs = [math.log(gains[t].ratio) for t in alike if t in gains]
            if each is reference or (logs and len(logs) == len(alike) and np.ptp(logs) < 0.2):
                known[each, is_vertical] = float(np.mean(logs or [0.0]))
        more = {}
        for trace in (each for each in coherent if each not in gains):
            steps = [(m, known.get((m.other, trace.sensor.is_vertical))) for m in coherent[trace]]
            if logs := [math.log(m.ratio) + log for m, log in steps if log is not None]:
                gain = _median_gain(np.array(logs))
                # What two sites do not share may be either's own, and then is no gain.
                unshared = min(-math.log(m.correlation) for m, log in steps if log is not None)
                uncertainty = gain.uncertainty + unshared * gain.ratio
                more[trace] = replace(gain, uncertainty=uncertainty, is_by_reference=True)
        if not more:
            return gains
        gains |= more


def _unlike_responses(
    noise: Microseisms, instruments: Sequence[Instrument], reference: Instrument | None
) -> list[Finding]:
    """Report the instruments whose microseisms slope against the reference's or most others'.

    Each such instrument becomes a family of its own, which nothing is compared with.
    """
    upright = [each for each in instruments if each.has_up]
    odd: dict[Instrument, list[float]] = {}
    for instrument in (each for each in upright if each is not reference):
        pairs = {
            other: noise.shared(noise.of(instrument.up), noise.of(other.up), band)
            for other in neighbours(instrument, upright)
            if (band := noise.band(instrument.distance_km(other))).any()
        }
        unlike = [pair.tilt for pair in pairs.values() if pair and not pair.is_alike]
        if reference and (pair := pairs.get(reference)):
            odd |= {} if pair.is_alike else {instrument: [pair.tilt]}
        elif len(unlike) > max(1, sum(pair is not None for pair in pairs.values()) / 2):
            odd[instrument] = unlike
    findings = []
    for instrument, tilts in odd.items():
        slope_db, spread_db = 6 * float(np.median(tilts)), 6 * float(np.std(tilts))
        for trace in instrument.traces:
            trace.family = instrument.name
        findings.append(
            Finding(
                "response",
                tuple(trace.channel for _, trace in (instrument.up.parts if instrument.up else [])),
                f"Its microseisms slope by {slope_db:+.0f} ± {max(spread_db, 1):.0f} dB an octave "
                "against the neighbours'.",
                "Calibrate it, and check which sensor the inventory lists.",
                slope_db,
                spread_db,
                "dB/octave",
                ("a wrong natural period", "another type of sensor"),
            )
        )
    return findings


def _matches(
    noise: Microseisms, trace: Trace, instrument: Instrument, instruments: Sequence[Instrument]
) -> list[_Match]:
    is_vertical = trace.sensor.is_vertical
    peers = [each for each in instruments if (each.has_up if is_vertical else each.has_level)]
    matches = []
    for other in neighbours(instrument, peers):
        theirs = noise.of(other.up) if is_vertical else noise.of(*other.level or ())
        band = noise.band(instrument.distance_km(other)) & (noise.frequencies_hz <= _HIGHEST_HZ)
        is_listed = [
            bool(t.sensor.nm_per_count) for t in other.traces if t.sensor.is_vertical == is_vertical
        ]
        if is_listed and is_listed[0] != bool(trace.sensor.nm_per_count):
            continue
        if match := _compare(noise.of(trace)[0][:, band], theirs[..., band]):
            matches.append(_Match(other, instrument.distance_km(other), *match))
    return matches


def _compare(own: Complexes, theirs: Complexes) -> tuple[float, float, float] | None:
    """Return the amplitude ratio, correlation and chance correlation against a neighbour.

    The neighbour's motion is taken along whichever axis fits best, so that a rotation is no error.
    """
    rows = np.isfinite(own.sum(axis=1) + theirs.sum(axis=(0, 2)))
    if rows.sum() < 3 or own.shape[1] < 2:
        return None
    own, theirs = own[rows], theirs[:, rows]
    for power in (abs(own) ** 2).sum(axis=1), (abs(theirs) ** 2).sum(axis=(0, 2)):
        if not power.all():
            return None
        excess = np.maximum(power / (3 * np.median(power)), 1)[:, None]
        own, theirs = own / excess, theirs / excess
    target, design = own.ravel(), theirs.reshape(len(theirs), -1)
    moments = np.einsum("ai,bi->ab", design, design.conj()).real
    axis = np.linalg.pinv(moments) @ np.einsum("ai,i->a", design, target.conj()).real
    if not axis.any():
        return None
    along = np.einsum("a,ai->i", axis / np.linalg.norm(axis), design)
    sizes = [math.sqrt((abs(each) ** 2).sum()) for each in (target, along)]
    correlation = float(abs((target * along.conj()).sum())) / (sizes[0] * sizes[1])
    return sizes[0] / sizes[1], correlation, math.sqrt(3 / len(target))


def _wrong_gain(trace: Trace, gain: Gain) -> Finding:
    return Finding(
        "gain",
        (trace.channel,),
        f"Ground motion reads {gain.ratio:.3g} ± {gain.uncertainty:.2g} times as large as at "
        f"{'the reference' if gain.is_by_reference else f'{gain.neighbours} neighbours'}.",
        "Check the preamplifier's setting and both legs of the signal pair, then calibrate.",
        gain.ratio,
        gain.uncertainty,
        "times",
        ("the inventory's sensitivity is wrong",)
        if trace.sensor.nm_per_count
        else ("the gain differs by design: the inventory lists none",),
    )


def _dead_or_incoherent(
    trace: Trace, own: list[_Match], matches: dict[Trace, list[_Match]]
) -> Finding | None:
    """Report a channel as dead or incoherent if it does not share its neighbours' microseisms.

    That is judged only where the neighbours agree among themselves over a like distance.
    """
    nearest = own[0].other
    theirs = [
        match
        for each in nearest.traces
        if each.sensor.is_vertical == trace.sensor.is_vertical
        for match in matches.get(each, [])
    ]
    reach_km = 1.5 * max(
        (match.distance_km for match in theirs if match.correlation > _SURELY_COHERENT), default=-1
    )
    is_coherent = any(match.correlation > _INCOHERENT + 2 * match.chance for match in own)
    if is_coherent or own[0].distance_km > reach_km:
        return None
    ratio = float(np.median([match.ratio for match in own]))
    if ratio < _DEAD_RATIO:
        why = f"It feels no ground motion: its microseisms are {ratio:.1%} of the neighbours'."
        return Finding("dead", (trace.channel,), why, CHECK_SENSOR, ratio, unit="times")
    if max(match.correlation for match in own) > _PERHAPS_COHERENT:
        return None
    return Finding(
        "incoherent",
        (trace.channel,),
        "It does not follow the microseisms that its neighbours share.",
        "Check the mass position, the cable and the GPS lock.",
        max(match.correlation for match in own),
        unit="correlation",
        alternatives=("electronic noise alone", "a clock that is more than 25 s off"),
    )
