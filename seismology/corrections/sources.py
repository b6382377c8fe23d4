"""Reading the files that corrections are fitted to or scored on."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from seismology.bulletins.reading import bulletin_format, read_bulletin
from seismology.corrections.fitting import LEAST_FOR_TERM
from seismology.corrections.from_arrivals import read_arrivals
from seismology.corrections.from_bulletin import BulletinResiduals
from seismology.corrections.readings import BiasReadings
from seismology.earth.travel_times import TravelTimes
from seismology.events import Event
from seismology.location.stations import Stations
from station.errors import ArgumentError
from station.runtime.logs import some_names, warn
from station.times import EARLIEST_NS, LATEST_NS


def read_bias_readings(
    paths: Sequence[Path],
    stations: Stations | None,
    array: str | None,
    times: TravelTimes,
    ml_coefficients: tuple[float, float, float],
    span_ns: tuple[int, int] = (EARLIEST_NS, LATEST_NS),
    reviewed: Iterable[Event] = (),
) -> BiasReadings:
    """Read bulletins, which need `stations`, and tables of arrivals, within a span of time.

    Our own `reviewed` events are added to them.
    """
    start_ns, end_ns = span_ns
    residuals = BulletinResiduals(stations or Stations.at([]), times, ml_coefficients)
    for own in reviewed:
        residuals.add_reviewed(own)
    directions, seen, repeats = [], set(), []
    for path in paths:
        if bulletin_format(path) is None:
            arrivals = read_arrivals(path, array)
            directions += [each for each in arrivals if start_ns <= each.onset.time_ns < end_ns]
            continue
        if stations is None:
            raise ArgumentError("stations", f"is needed for a bulletin such as {path}")
        for event in read_bulletin(path):
            if event.origin and (event.origin, event.picks) in seen:
                repeats.append(event.id)
            elif event.origin is None or start_ns <= event.origin.time_ns < end_ns:
                seen.add((event.origin, event.picks))
                residuals.add(event)
    if repeats:
        warn(f"Took once the events that are given twice: {some_names(repeats, 3)}")
    readings = residuals.finish(LEAST_FOR_TERM)
    readings.directions += directions
    return readings
