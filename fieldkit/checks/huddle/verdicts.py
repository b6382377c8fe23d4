"""The huddle test as a whole."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from fieldkit.checks.defects import flat_line
from fieldkit.checks.huddle.directions import judge_directions
from fieldkit.checks.huddle.judge import HuddleJudge
from fieldkit.checks.huddle.pairs import compare_all, compare_parts
from fieldkit.checks.huddle.responses import judge_responses
from fieldkit.checks.huddle.results import HuddleChannel, HuddleLimits, HuddleSensor
from fieldkit.checks.huddle.self_noise import self_noise
from seismology.responses import Response
from seismology.sensors.survey import Instrument, Survey, assume_symmetric_axes
from station.channels import ChannelId
from station.errors import InputError

_HUDDLE_KM = 0.05
_SAME_KIND = {"F": "H", "C": "H", "B": "H", "M": "H", "L": "H", "G": "E", "D": "E", "S": "E"}


def distinct_sensors(
    instruments: Sequence[Instrument], reference: Instrument | None = None
) -> list[Instrument]:
    """Keep only the fastest stream of each sensor, which would otherwise confirm itself."""
    streams: dict[tuple[str, ...], list[Instrument]] = {}
    for each in instruments:
        name = each.sensor.channel
        band = _SAME_KIND.get(name.channel[:1], name.channel[:1])
        key = name.network, name.site, name.location, band, name.channel[1:-1]
        streams.setdefault(key, []).append(each)
    return [
        max(own, key=lambda each: (each is reference, each.traces[0].rate_hz))
        for own in streams.values()
    ]


def huddled_sensors(survey: Survey, reference: Instrument | None) -> list[Instrument]:
    """Return the sensors to compare, and note in the survey what is left out or assumed."""
    kept = distinct_sensors(survey.instruments, reference)
    for trace in (t for each in survey.instruments if each not in kept for t in each.traces):
        survey.passed_over[trace.channel] = "another stream of the same sensor is compared"
    if len(kept) < 2:
        raise InputError(
            f"a huddle needs two sensors or more, and the data hold only {kept[0].name}; give each "
            "sensor a site or a location code of its own, with --rename if need be"
        )
    for each in kept:
        if assume_symmetric_axes(each):
            survey.notes.append(
                f"{each.name}: its U, V and W are taken to be symmetric about the vertical"
            )
    placed = [each for each in kept if each.is_placed]
    if (
        apart_km := max((a.distance_km(b) for a in placed for b in placed), default=0)
    ) > _HUDDLE_KM:
        survey.notes.append(
            f"The inventory lists these sensors up to {1000 * apart_km:,.0f} m apart. They are "
            "taken to stand on one pier. If they do not, these verdicts are wrong: use 'check all'."
        )
    return kept


def judge_huddle(
    instruments: Sequence[Instrument],
    limits: HuddleLimits,
    reference: Instrument | None = None,
    assumed: Response | None = None,
    with_noise: bool = True,
    scales: Mapping[ChannelId, float] | None = None,
) -> list[HuddleSensor]:
    """Measure and judge each sensor against the reference, or else against the majority.

    `assumed` is the response of sensors that are listed without poles and zeros. `scales` holds
    the factor of each channel that is not in counts.
    """
    sensors = []
    for instrument in instruments:
        channels = [HuddleChannel(trace) for trace in instrument.traces]
        sensors.append(sensor := HuddleSensor(instrument, channels, instrument is reference))
        for trace in instrument.traces:
            if dead := flat_line(trace):
                trace.is_usable = False
                why = f"{trace.channel.channel} is a flat line."
                sensor.findings.append(replace(dead, explanation=why))
    wholes = compare_all(instruments)
    judge = HuddleJudge(wholes, limits, reference, compare_parts(instruments, wholes, reference))
    for sensor in sensors:
        if not sensor.is_reference:
            judge_responses(judge, sensor, list(instruments))
            judge_directions(judge, sensor)
        for channel in sensor.channels if with_noise else ():
            factor = (scales or {}).get(channel.trace.channel, 1)
            channel.noise = self_noise(channel.trace, judge.of(channel.trace), assumed, factor)
    _without_majority(sensors, reference)
    return sensors


def _without_majority(sensors: list[HuddleSensor], reference: Instrument | None) -> None:
    """Withdraw the blame for a response where most have it: then no two sensors are alike."""
    odd = [each for each in sensors if any(fault.kind == "response" for fault in each.findings)]
    if reference is None and len(odd) == len(sensors):
        for each in odd:
            each.disputed += [fault for fault in each.findings if fault.kind == "response"]
            each.findings = [fault for fault in each.findings if fault.kind != "response"]
