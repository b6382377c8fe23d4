"""A vertical whose wires are exchanged with a horizontal's."""

from collections.abc import Sequence
from statistics import median

from fieldkit.checks.findings import Finding
from seismology.sensors.microseisms import Microseisms, neighbours
from seismology.sensors.survey import Instrument
from seismology.sensors.traces import Trace

_NEIGHBOURS = 3
_LEAST_CORRELATION, _LEAST_LEAD = 0.6, 0.15
_LEAST_SIGMAS = 5


def set_aside_swapped(
    instruments: Sequence[Instrument], reference: Instrument | None
) -> list[Finding]:
    """Report each vertical that is swapped with a horizontal, and mark both as unusable.

    Left in use, such a pair would pass for a rotated sensor or a wrong clock.
    """
    noise = Microseisms(instruments)
    upright = [each for each in instruments if each.has_up]
    found = []
    for instrument in (each for each in upright if each.horizontals and each is not reference):
        others = neighbours(instrument, upright)[:_NEIGHBOURS]
        others = [each for each in others if each is reference] or others
        vertical = next(trace for trace in instrument.traces if trace.sensor.is_vertical)
        # At any lag, since a wrong clock also puts a horizontal in step with the verticals.
        own = _likeness(noise, instrument, vertical, others)[1]
        for trace in instrument.horizontals:
            correlation = _likeness(noise, instrument, trace, others)[0]
            if correlation > max(_LEAST_CORRELATION, own + _LEAST_LEAD):
                found.append(((vertical, trace), _finding(vertical, trace, correlation, others)))
    for pair, _ in found:
        for trace in pair:
            trace.is_usable = False
    return [finding for _, finding in found]


def _likeness(
    noise: Microseisms, instrument: Instrument, trace: Trace, others: list[Instrument]
) -> tuple[float, float]:
    """Return a trace's absolute correlation with others' verticals, at zero and at best lag."""
    at_zero, at_best = [], []
    for other in others:
        band = noise.band(instrument.distance_km(other))
        if shared := noise.shared(noise.of(trace), noise.of(other.up), band):
            correlation = abs(float(shared.cross_spectrum().real.sum()))
            at_zero.append(correlation * (correlation > _LEAST_SIGMAS * shared.chance))
            at_best.append(float(abs(noise.correlogram(shared)[1]).max()))
    return median(at_zero or [0.0]), median(at_best or [0.0])


def _finding(vertical: Trace, other: Trace, value: float, others: list[Instrument]) -> Finding:
    return Finding(
        "swapped with vertical",
        (vertical.channel, other.channel),
        f"{other.channel.channel} follows the neighbours' verticals (correlation {value:.2f}), "
        f"and {vertical.channel.channel} does not.",
        "Exchange the two channels' wires, or their streams in the configuration.",
        value,
        unit="correlation",
        alternatives=(f"the swap is at {others[0].site}",) if len(others) == 1 else (),
    )
