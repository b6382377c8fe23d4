"""The CSV bulletin: a row for each event."""

from collections.abc import Sequence

from seismology.events import MAGNITUDE_KINDS, Event
from station.formats.tables import csv_text
from station.times import iso

_HEADINGS = (
    "id", "revision", "time", "latitude", "longitude", "depth_km", "depth_fixed",
    "semi_major_km", "semi_minor_km", "strike_deg", "rms_s", "defining_phases", "stations",
    *MAGNITUDE_KINDS, "lower_bounds", "status", "analyst", "event_type", "comments",
)  # fmt: skip


def to_csv(events: Sequence[Event]) -> str:
    """Write a bulletin with one row for each event."""
    return csv_text(_HEADINGS, map(_cells, events))


def _cells(event: Event) -> list[object]:
    origin, ellipse, review = event.origin, event.origin.ellipse, event.review
    values = {each.kind: each.value for each in event.magnitudes}
    return [
        *(event.id, event.revision, iso(origin.time_ns)),
        *(origin.latitude_deg, origin.longitude_deg, origin.depth_km),
        str(origin.depth_error_km is None).lower(),
        *(ellipse.major_km, ellipse.minor_km, ellipse.strike_deg, origin.rms_s),
        *(len(event.defining), " ".join(event.stations)),
        *(values.get(kind) for kind in MAGNITUDE_KINDS),
        " ".join(each.kind for each in event.magnitudes if each.is_lower_bound),
        event.status,
        *((review.author, review.event_type) if review else ("", "")),
        " | ".join(" ".join(each.text.split()) for each in (review.comments if review else ())),
    ]
