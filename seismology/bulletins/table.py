"""The CSV bulletin: a row for each event."""

import csv
import io
from collections.abc import Sequence

from seismology.events import MAGNITUDE_KINDS, Event
from station.formats.tables import as_cell
from station.times import iso

_HEADINGS = (
    "id", "revision", "time", "latitude", "longitude", "depth_km", "depth_fixed",
    "semi_major_km", "semi_minor_km", "strike_deg", "rms_s", "defining_phases", "stations",
    *MAGNITUDE_KINDS, "lower_bounds",
)  # fmt: skip


def to_csv(events: Sequence[Event]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_HEADINGS)
    for event in events:
        origin, ellipse = event.origin, event.origin.ellipse
        values = {each.kind: each.value for each in event.magnitudes}
        writer.writerow(
            [
                *(as_cell(event.id), event.revision, iso(origin.time_ns)),
                *(origin.latitude_deg, origin.longitude_deg, origin.depth_km),
                str(origin.depth_error_km is None).lower(),
                *(ellipse.major_km, ellipse.minor_km, ellipse.strike_deg, origin.rms_s),
                *(len(event.defining), as_cell(" ".join(event.stations))),
                *(values.get(kind) for kind in MAGNITUDE_KINDS),
                " ".join(each.kind for each in event.magnitudes if each.is_lower_bound),
            ]
        )
    return text.getvalue()
