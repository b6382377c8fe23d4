"""An event with a little of everything."""

from ndc.catalogue.detections import Reprocessed
from seismology.events import (
    AmplitudeReading,
    Arrival,
    Ellipse,
    Event,
    Magnitude,
    Onset,
    Origin,
    Place,
    StationMagnitude,
)
from station.ranges import RangeSet
from station.times import SECOND_NS, parse_time_ns

T0 = parse_time_ns("2024-01-01T23:59:30.25")


def an_event(name="abc", time_ns=T0, station="ARCES"):
    place = Place(station, 69.5, 25.5, 400, "NO")
    p = Onset(place, time_ns + 55 * SECOND_NS, "P", 0.2, 118.0, 5, 0.124, 0.01, 123456.7)
    s = Onset(place, time_ns + 96 * SECOND_NS, "S")
    reading = AmplitudeReading("ML", station, p.time_ns, s.time_ns, 320.5, 0.25, ("NO.ARA0..BHZ",))
    return Event(
        name,
        Origin(time_ns, -67.6, -134.0, 0.0, None, 1.2, Ellipse(1250.0, 10.0, 30.0), 0.4, "ak135"),
        (
            Arrival(p, "Pn", 3.6, 305.0, 0.3, -1.5, 0.002, "TAS"),
            Arrival(s, "Sx", 3.6, 305.0),
        ),
        (Magnitude("ML", 2.1, True, (StationMagnitude(reading, 2.1),)), Magnitude("mb120", 1.9)),
    )


def forget_detections(catalogue, station, start_ns, end_ns):
    nothing = Reprocessed(RangeSet([(start_ns, end_ns)]))
    catalogue.replace(station, (start_ns, end_ns), nothing, RangeSet())
