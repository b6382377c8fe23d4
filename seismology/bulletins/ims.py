"""The IMS1.0 short bulletin, whose fields have fixed columns."""

import re
from collections.abc import Iterator, Sequence

from seismology.bulletins.fixed_columns import fitted
from seismology.event_text import ascii_words, review_lines
from seismology.events import KM_PER_DEG, Arrival, Event, StationMagnitude
from station.times import MILLISECOND_NS, to_datetime

_ORIGINS = (
    "   Date       Time        Err   RMS Latitude Longitude  Smaj  Smin  Az Depth   Err Ndef Nsta "
    "Gap  mdist  Mdist Qual   Author      OrigID"
)
_MAGNITUDES = "Magnitude  Err Nsta Author      OrigID"
_PHASES = (
    "Sta     Dist  EvAz Phase        Time      TRes  Azim AzRes   Slow   SRes Def   SNR       Amp "
    "  Per Qual Magnitude    ArrID"
)
# The format's errors of time and depth are at 90 %, like the ellipse.
TO_90_PERCENT = 1.645
# The format tells a known type from a suspected one, and the analyst's word makes it known.
_TYPES = {
    "earthquake": "ke", "chemical explosion": "kh", "mining explosion": "km", "quarry blast": "km",
    "nuclear explosion": "kn", "induced or triggered event": "ki", "rock burst": "kr",
    "landslide": "ls",
}  # fmt: skip
_FIRST_MOTIONS = {"up": "c", "down": "d"}


def to_ims(events: Sequence[Event], author: str = "NDC") -> str:
    """Write the bulletin section, from its DATA_TYPE line on, without an envelope."""
    kinds = " and ".join(sorted({event.status for event in events})) or "automatic"
    title = f"{kinds.capitalize()} bulletin of {ascii_words(author)}"
    lines = ["DATA_TYPE BULLETIN IMS1.0:short", title]
    arrival_count = 0
    for number, event in enumerate(events, 1):
        lines += _event(event, number, arrival_count, ascii_words(author)[:9])
        arrival_count += len(event.arrivals)
    return "".join(f"{line.rstrip()}\n" for line in lines)


def to_ims_message(
    events: Sequence[Event], author: str = "NDC", message_id: str = "bulletin"
) -> str:
    """Write the bulletin as a whole IMS1.0 message, from BEGIN to STOP."""
    return in_envelope(to_ims(events, author), author, message_id)


def in_envelope(section: str, author: str, message_id: str) -> str:
    """Wrap a data section in the opening and closing lines of an IMS1.0 message."""
    name = f"{ascii_words(message_id)[:20]} {ascii_words(author)}"
    return f"BEGIN IMS1.0\nMSG_TYPE DATA\nMSG_ID {name}\n{section}STOP\n"


def _event(event: Event, number: int, arrival_count: int, author: str) -> Iterator[str]:
    fits = re.fullmatch(r"\w{1,8}", event.id, re.ASCII)
    short_id = event.id if fits else str(number)
    yield f"Event {short_id:>8} {'' if fits else ascii_words(event.id)[:65]}"
    how = f"m i {_TYPES.get(event.review.event_type, 'uk')}" if event.review else "a i uk"
    yield from ("", _ORIGINS, f"{_origin(event)} {how} {author:<9} {short_id:>8}")
    yield from (f" ({line})" for line in review_lines(event, 120))
    yield ""
    if event.magnitudes:
        yield _MAGNITUDES
        for each in event.magnitudes:
            size = _magnitude(each.kind, each.value, each.is_lower_bound)
            yield f"{size}     {len(each.stations):4} {author:<9} {short_id:>8}"
        yield ""
    yield _PHASES
    unlisted = [each for magnitude in event.magnitudes for each in magnitude.stations]
    for arrival_id, arrival in enumerate(event.arrivals, arrival_count + 1):
        name = arrival.onset.station.name
        measured = next((each for each in unlisted if each.reading.station == name), None)
        if measured and arrival.defining:
            unlisted = [each for each in unlisted if each.reading.station != name]
        yield f"{_phase(arrival, measured if arrival.defining else None)} {arrival_id:8}"
    yield ""


def _origin(event: Event) -> str:
    origin, ellipse = event.origin, event.origin.ellipse
    distances = [arrival.distance_deg for arrival in event.defining]
    depth_error_km = origin.depth_error_km and origin.depth_error_km * TO_90_PERCENT
    moment = to_datetime(origin.time_ns + 5 * MILLISECOND_NS)
    return (
        f"{moment:%Y/%m/%d %H:%M:%S.%f}"[:22]
        + f"  {fitted(origin.time_error_s * TO_90_PERCENT, 5, 2)} {fitted(origin.rms_s, 5, 2)}"
        f" {origin.latitude_deg:8.4f} {origin.longitude_deg:9.4f}"
        f" {fitted(ellipse.major_km, 5, 1)} {fitted(ellipse.minor_km, 5, 1)}"
        f" {ellipse.strike_deg:3.0f} {origin.depth_km:5.1f}"
        f"{'f' if depth_error_km is None else ' '} {fitted(depth_error_km, 4, 1)}"
        f" {len(event.defining):4} {len(event.stations):4} {event.gap_deg:3.0f}"
        f" {min(distances, default=0):6.2f} {max(distances, default=0):6.2f}"
    )


def _phase(arrival: Arrival, measured: StationMagnitude | None) -> str:
    onset, reading = arrival.onset, measured and measured.reading
    clock = f"{to_datetime(onset.time_ns + MILLISECOND_NS // 2):%H:%M:%S.%f}"[:12]
    slowness, residual = (
        each and each * KM_PER_DEG for each in (onset.slowness_s_km, arrival.slowness_residual_s_km)
    )
    flags = "".join(flag if flag in arrival.defining else "_" for flag in "TAS")
    size = " " * 10
    if measured and reading:
        size = _magnitude(reading.kind, measured.value, bool(reading.clipped_channels))
    quality = f"{'am'[onset.is_manual]}{_FIRST_MOTIONS.get(onset.first_motion, '_')}_"
    # These at the start of a line would end the message, or begin a block or a comment.
    name = re.sub(r"(?i)^(?=stop|event|\()", "_", ascii_words(onset.station.name).replace(" ", "_"))
    return (
        f"{name[:5]:<5} {arrival.distance_deg:6.2f} {arrival.azimuth_deg:5.1f}"
        f" {arrival.phase:<8} {clock} {fitted(arrival.time_residual_s, 5, 1)}"
        f" {fitted(onset.backazimuth_deg, 5, 1)} {fitted(arrival.backazimuth_residual_deg, 5, 1)}"
        f" {fitted(slowness, 6, 1)} {fitted(residual, 6, 1)} {flags} {fitted(onset.snr, 5, 1)}"
        f" {fitted(reading.amplitude_nm if reading else None, 9, 1)}"
        f" {fitted(reading.period_s if reading else None, 5, 2)} {quality} {size}"
    )


def _magnitude(kind: str, value: float, is_lower_bound: bool) -> str:
    return f"{kind:<5}{'>' if is_lower_bound else ' '}{value:4.1f}"
