"""Writing SEISAN's Nordic format, with the phase lines of its version 12."""

import math
from bisect import bisect
from collections.abc import Iterator, Sequence

from seismology.bulletins.fixed_columns import fitted, short_codes
from seismology.event_text import ascii_words, bound_lines, review_lines
from seismology.events import ELLIPSE_SCALE, KM_PER_DEG, Arrival, Event, StationMagnitude
from seismology.location.errors import spread_of
from station.times import DAY_NS, HOUR_NS, MILLISECOND_NS, MINUTE_NS, SECOND_NS, to_datetime

_PHASE_HEADING = " STAT COM NTLO IPHASE   W HHMM SS.SSS   PAR1  PAR2 AGA OPE  AIN  RES W  DIS CAZ7"
_MAGNITUDE_LETTERS = {"ML": "L", "mb": "b", "mB": "B", "Ms": "s", "Mw": "W", "Mc": "C"}
_AMPLITUDE_PHASES = {"ML": "IAML", "mb": "IAmb", "Ms": "IAMs_20"}
# A blank would say "presumed earthquake", so an event without a type is U, for unknown.
_TYPE_LETTERS = {
    "": "U", "earthquake": "Q", "quarry blast": "E", "induced or triggered event": "I",
    "rock burst": "I", "landslide": "L", "ice quake": "C", "volcanic eruption": "V",
    "sonic boom": "S",
}  # fmt: skip
_FIRST_MOTIONS = {"up": "C", "down": "D"}
# From each of these errors on, a time has a quarter less weight.
_WEIGHT_STEPS_S = (0.35, 0.5, 0.9)
_LOCAL_KM, _REGIONAL_KM = 1000, 3000


def to_nordic(events: Sequence[Event], author: str = "NDC") -> str:
    """Write events as a collection of S-files. The agency is the author's first three letters."""
    codes = short_codes((a.onset.station.name for each in events for a in each.arrivals), 5)
    agency = f"{ascii_words(author)[:3]:<3}"
    return "".join(f"{line:<80}\n" for each in events for line in _event(each, agency, codes))


def _event(event: Event, agency: str, codes: dict[str, str]) -> Iterator[str]:
    origin, review = event.origin, event.review
    # Cut and not rounded, so that both lines give the same minute.
    at = to_datetime(origin.time_ns)
    minute = f" {at.year:4} {at.month:2}{at.day:2} {at.hour:02}{at.minute:02}"
    seconds = origin.time_ns % MINUTE_NS // MILLISECOND_NS / 1000
    nearest_km = min((each.distance_deg for each in event.defining), default=0) * KM_PER_DEG
    reach = "LRD"[bisect((_LOCAL_KM, _REGIONAL_KM), nearest_km)]
    kind = review.event_type if review and review.is_accepted else ""
    letter = _TYPE_LETTERS.get(kind, "E" if kind.endswith("explosion") else "O")
    sizes = "".join(
        f"{each.value:4.1f}{_MAGNITUDE_LETTERS[each.kind]}{agency}"
        for each in event.magnitudes
        if each.kind in _MAGNITUDE_LETTERS
    )
    yield (
        f"{minute} {math.floor(round(seconds * 10, 2)) / 10:4.1f} {reach}{letter}"
        f"{origin.latitude_deg:7.3f}{origin.longitude_deg:8.3f}{fitted(origin.depth_km, 5, 1)}"
        f"{'F' if origin.depth_error_km is None else ' '} {agency}"
        f"{fitted(len(event.stations), 3, 0)}{fitted(origin.rms_s, 4, 1)}{sizes[:24]:<24}1"
    )
    precise = (
        f"{minute} {seconds:6.3f} {origin.latitude_deg:9.5f} {origin.longitude_deg:10.5f}"
        f" {origin.depth_km:8.3f} {fitted(origin.rms_s, 6, 3)} {agency}"
    )
    yield f"{precise:<79}H"
    yield _errors(event)
    name = f"Event: {ascii_words(event.id)[:70]}"
    for text in (name, *bound_lines(event), *review_lines(event, 78)):
        yield f" {text:<78}3"
    changed = f"{to_datetime(review.time_ns):%y-%m-%d %H:%M}" if review else ""
    operator = ascii_words(review.author)[:4] if review else "AUTO"
    action = f" ACTION:{'UP ' if review else 'NEW'} {changed:<14} OP:{operator:<4} STATUS:"
    yield f"{action:<57}ID:{at:%Y%m%d%H%M%S}     I"
    yield _PHASE_HEADING
    for arrival in event.arrivals:
        yield from _phase(arrival, event, agency, codes)
    for each in (each for magnitude in event.magnitudes for each in magnitude.stations):
        if each.reading.kind in _AMPLITUDE_PHASES and not each.reading.clipped_channels:
            yield _amplitude(each, event, agency, codes)
    yield ""


def _errors(event: Event) -> str:
    """Write the line of errors, which reach as far as the 90 % ellipse does."""
    origin = event.origin
    (east_km2, shared_km2), (_, north_km2) = spread_of(origin.ellipse) * ELLIPSE_SCALE**2
    return (
        f" GAP={event.gap_deg:3.0f}      {fitted(origin.time_error_s, 6, 2)}    "
        f"{fitted(math.sqrt(north_km2), 6, 1)}  {fitted(math.sqrt(east_km2), 6, 1)}"
        f"{fitted(origin.depth_error_km or 0, 5, 1)}{shared_km2:12.4E}{'':24}E"
    )


def _reading(
    arrival: Arrival, code: str, phase: str, flags: str, time_ns: int, event: Event
) -> str:
    """Write the first 37 columns of a phase line. The hours go on past 24 after midnight."""
    day_ns = event.origin.time_ns // DAY_NS * DAY_NS
    hours, rest_ns = divmod(round(time_ns - day_ns, -6), HOUR_NS)
    minutes, rest_ns = divmod(rest_ns, MINUTE_NS)
    network = ascii_words(arrival.onset.station.network)[:2]
    clock = f"{hours if hours >= 0 else hours % 24:02}{minutes:02} {rest_ns / SECOND_NS:6.3f}"
    return f" {code:<5}    {network:<2}    {ascii_words(phase)[:8]:<8}{flags}{clock}"


def _phase(arrival: Arrival, event: Event, agency: str, codes: dict[str, str]) -> Iterator[str]:
    onset, mode = arrival.onset, " " if arrival.onset.is_manual else "A"
    code, is_timed = codes[onset.station.name], "T" in arrival.defining
    weight = bisect(_WEIGHT_STEPS_S, onset.time_error_s) if is_timed else 4
    start = _reading(arrival, code, arrival.phase, f"{weight or ' '}{mode}", onset.time_ns, event)
    yield (
        f"{start}{_FIRST_MOTIONS.get(onset.first_motion, ''):>7}{'':7}{agency}{'':9}"
        f"{fitted(arrival.time_residual_s, 5, 2)}{round(10 - 2.5 * weight):2}{_path(arrival)}"
    )
    if onset.backazimuth_deg is not None:
        flags = f"{' ' if 'A' in arrival.defining else 4}{mode}"
        start = _reading(arrival, code, f"BAZ-{arrival.phase}", flags, onset.time_ns, event)
        velocity_km_s = 1 / onset.slowness_s_km if onset.slowness_s_km else None
        yield (
            f"{start}{onset.backazimuth_deg:7.1f}{fitted(velocity_km_s, 6, 2)} {agency}{'':9}"
            f"{fitted(arrival.backazimuth_residual_deg, 5, 1)}  {_path(arrival)}"
        )


def _amplitude(size: StationMagnitude, event: Event, agency: str, codes: dict[str, str]) -> str:
    reading = size.reading
    arrival = next(a for a in event.arrivals if a.onset.station.name == reading.station)
    phase, code = _AMPLITUDE_PHASES[reading.kind], codes[reading.station]
    amplitude = fitted(reading.amplitude_nm, 7, 3)
    amplitude = amplitude if amplitude.strip() else f"{reading.amplitude_nm:7.1E}"
    network = next(each.value for each in event.magnitudes if each.kind == reading.kind)
    return (
        f"{_reading(arrival, code, phase, ' A', reading.start_ns, event)}{amplitude}"
        f"{fitted(reading.period_s, 6, 2)} {agency}{'':9}{fitted(network - size.value, 5, 2)}  "
        f"{_path(arrival)}"
    )


def _path(arrival: Arrival) -> str:
    return f"{fitted(arrival.distance_deg * KM_PER_DEG, 5, 1)} {round(arrival.azimuth_deg) % 360:3}"
