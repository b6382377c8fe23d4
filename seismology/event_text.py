"""Events in words and columns, for people."""

import re
import textwrap
import unicodedata
from collections.abc import Sequence

from seismology.events import KM_PER_DEG, OUT_OF_RANGE, Arrival, Event, Origin
from station.times import iso

EVENT_HEADINGS = ["event", "time", "place", "within km", "depth km", "stations", "magnitudes"]
ARRIVAL_HEADINGS = [
    "station", "phase", "time", "km", "time res s", "azimuth res", "slowness res s/deg", "used"
]  # fmt: skip
_SPELLINGS = str.maketrans(
    dict(zip("æøåÆØÅßðþ", ["ae", "oe", "aa", "Ae", "Oe", "Aa", "ss", "d", "th"], strict=True))
)


def place_words(origin: Origin) -> str:
    """Format an epicentre, as in "67.93N 25.83E"."""
    north, east = origin.latitude_deg, origin.longitude_deg
    return f"{abs(north):.2f}{'NS'[north < 0]} {abs(east):.2f}{'EW'[east < 0]}"


def magnitude_words(event: Event) -> str:
    """Format an event's magnitudes, as in "mb 4.8, Ms 4.5"."""
    return ", ".join(map(str, event.magnitudes))


def magnitude_notes(event: Event) -> list[str]:
    """Return a line for each rough magnitude, and for each that suits the distances but lacks."""
    missing = event.missing_magnitudes
    suited = [(kind, why) for kind, why in missing if not why.startswith(OUT_OF_RANGE)]
    kinds: dict[str, list[str]] = {}
    for kind, why in suited if suited or event.magnitudes else missing:
        kinds.setdefault(why, []).append(kind)
    rough = [f"{each.kind} is rough: {each.caution}" for each in event.magnitudes if each.caution]
    return rough + [f"No {' or '.join(names)}: {why}" for why, names in kinds.items()]


def ascii_words(text: str) -> str:
    """Put a question mark for each character that a format of fixed columns cannot hold."""
    return re.sub(r"[^ -~]", "?", text)


def _spelt_out(text: str) -> str:
    """Write prose in ASCII, with its accents dropped and its other Latin letters spelt out."""
    parts = unicodedata.normalize("NFKD", text.translate(_SPELLINGS))
    return ascii_words("".join(each for each in parts if not unicodedata.combining(each)))


def bound_lines(event: Event) -> list[str]:
    """Return a remark for each magnitude that is a lower bound, for a format that has no mark."""
    return [f"Magnitude: {m.kind} is a lower bound" for m in event.magnitudes if m.is_lower_bound]


def review_lines(event: Event, width: int) -> list[str]:
    """Return an event's decision and its comments as ASCII lines, for a format's remarks.

    Each line opens with our own words, so that no comment can pass for a keyword of the format.
    """
    if (review := event.review) is None:
        return []
    kind = f" as {review.event_type}" * bool(review.event_type and review.is_accepted)
    texts = [("Review", f"{review.status}{kind} by {review.author}, {iso(review.time_ns)[:19]}Z")]
    texts += [("Comment", f"{each.author}: {each.text}") for each in review.comments]
    return [
        f"{label}: {line}"
        for label, text in texts
        for line in textwrap.wrap(_spelt_out(" ".join(text.split())), width - len(label) - 2)
    ]


def event_cells(event: Event) -> list[str]:
    """Return an event's row of a table under `EVENT_HEADINGS`."""
    origin = event.origin
    error_km = origin.depth_error_km
    return [
        event.id,
        f"{iso(origin.time_ns)[:21]}Z",
        place_words(origin),
        f"{origin.ellipse.major_km:.0f} x {origin.ellipse.minor_km:.0f}",
        f"{origin.depth_km:g} {'fixed' if error_km is None else f'+-{error_km:g}'}",
        _few(event.stations),
        magnitude_words(event) or "-",
    ]


def arrival_cells(arrival: Arrival) -> list[str]:
    """Return an arrival's row of a table under `ARRIVAL_HEADINGS`."""
    slowness_s_km = arrival.slowness_residual_s_km
    residuals = (
        arrival.time_residual_s,
        arrival.backazimuth_residual_deg,
        slowness_s_km and slowness_s_km * KM_PER_DEG,
    )
    return [
        arrival.onset.station.name,
        arrival.phase,
        iso(arrival.onset.time_ns)[11:22],
        f"{arrival.distance_deg * KM_PER_DEG:.0f}",
        *("-" if each is None else f"{each:+.1f}" for each in residuals),
        arrival.defining or "no",
    ]


def _few(names: Sequence[str]) -> str:
    return " ".join(names) if len(names) <= 4 else str(len(names))
