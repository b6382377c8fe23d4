"""Reading QuakeML, and ObsPy's events, which have its form."""

import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.parsers import expat

import obspy
from obspy.core import event as quakeml

from seismology.bulletins.reported import (
    ReportedEvent,
    ReportedMagnitude,
    ReportedOrigin,
    ReportedPick,
    ReportedStationMagnitude,
    amplitude_kind,
    first_motion_of,
    magnitude_kind,
    reported_ellipse,
)
from seismology.events import KM_PER_DEG, Ellipse
from station.errors import InputError
from station.runtime.logs import warn


def read_quakeml(path: Path, data: bytes) -> list[ReportedEvent]:
    """Read the events of a QuakeML document."""
    data = data.lstrip() if data.lstrip().startswith(b"<?") else data
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            catalog = obspy.read_events(io.BytesIO(data), format="QUAKEML")
        except Exception as error:  # ObsPy raises plain Exception, among others.
            raise InputError(f"{path}: is not valid QuakeML: {_fault(data) or error}") from None
    # ObsPy only warns when it drops a value, or a whole event.
    for text in dict.fromkeys(str(w.message) for w in caught if w.category is UserWarning):
        warn(f"{path}: {' '.join(text.split())}")
    return [from_obspy(event, f"{path}, ") for event in catalog]


def _fault(data: bytes) -> str:
    """Return where a document breaks the rules of XML, which ObsPy does not say."""
    try:
        expat.ParserCreate().Parse(data, True)
    except (expat.ExpatError, ValueError, LookupError) as error:
        return str(error)
    return ""


def from_obspy(event: Any, source: str = "") -> ReportedEvent:
    """Take an ObsPy Event, with its preferred origin or else its first."""
    name = str(event.resource_id)
    origin = _preferred(event.origins, event.preferred_origin_id)
    arrivals = {str(each.pick_id): each for each in (origin.arrivals if origin else ())}
    picks = (
        _pick(pick, arrivals.get(str(pick.resource_id)), bool(arrivals)) for pick in event.picks
    )
    return ReportedEvent(
        name,
        _origin(origin, f"{source}event {name}"),
        tuple(_magnitudes(event, origin)),
        tuple(picks),
        tuple(_station_magnitudes(event)),
        event.event_type or "",
    )


def _preferred(items: list[Any], name: object) -> Any:
    # ObsPy's own look-up is global, and may give the namesake from a file that was read earlier.
    named = (each for each in items if str(each.resource_id) == str(name))
    return next(named, items[0] if items else None)


def _origin(origin: Any, place: str) -> ReportedOrigin | None:
    if origin is None or any(origin[key] is None for key in ("time", "latitude", "longitude")):
        return None
    return ReportedOrigin(
        origin.time.ns,
        float(origin.latitude),
        float(origin.longitude),
        _scaled(origin.depth, 1e-3),
        _ellipse(origin.origin_uncertainty),
        (origin.quality.used_station_count or None) if origin.quality else None,
    ).checked(place)


def _ellipse(given: Any) -> Ellipse | None:
    if given is None:
        return None
    return reported_ellipse(
        _scaled(given.max_horizontal_uncertainty or given.horizontal_uncertainty, 1e-3),
        _scaled(given.min_horizontal_uncertainty, 1e-3),
        _scaled(given.azimuth_max_horizontal_uncertainty, 1),
        _scaled(given.confidence_level, 1),
    )


def _magnitudes(event: Any, origin: Any) -> Iterator[ReportedMagnitude]:
    def rank(each: Any) -> tuple[bool, bool]:
        is_preferred = str(each.resource_id) == str(event.preferred_magnitude_id)
        return not is_preferred, origin is None or str(each.origin_id) != str(origin.resource_id)

    for each in sorted(event.magnitudes, key=rank):
        if each.mag is not None and each.evaluation_status != "rejected":
            kind = magnitude_kind(each.magnitude_type or "")
            yield ReportedMagnitude(kind, float(each.mag), _is_bound(each), each.station_count)


def _is_bound(magnitude: Any) -> bool:
    return any((each.text or "").startswith("lower bound") for each in magnitude.comments)


def _pick(pick: Any, arrival: Any, has_arrivals: bool) -> ReportedPick:
    is_associated = arrival is not None or not has_arrivals
    arrival = quakeml.Arrival() if arrival is None else arrival
    time, backazimuth, slowness = (
        None if arrival[key] is None else arrival[key] != 0
        for key in ("time_weight", "backazimuth_weight", "horizontal_slowness_weight")
    )
    station, network = _codes(pick)
    return ReportedPick(
        station,
        (arrival.phase or pick.phase_hint or "").strip(),
        None if pick.time is None else pick.time.ns,
        network,
        _error(pick.time_errors),
        _scaled(pick.backazimuth, 1),
        _error(pick.backazimuth_errors),
        _scaled(pick.horizontal_slowness, 1 / KM_PER_DEG),
        _scaled(_error(pick.horizontal_slowness_errors), 1 / KM_PER_DEG),
        time,
        backazimuth,
        slowness,
        pick.evaluation_status == "rejected",
        is_associated,
        pick.evaluation_mode == "manual",
        first_motion_of(pick.polarity),
    )


def _station_magnitudes(event: Any) -> Iterator[ReportedStationMagnitude]:
    amplitudes = {str(each.resource_id): each for each in event.amplitudes}
    picks = {str(each.resource_id): each for each in event.picks}
    used = {str(each.amplitude_id) for each in event.station_magnitudes}
    pairs = [(each, amplitudes.get(str(each.amplitude_id))) for each in event.station_magnitudes]
    pairs += [(None, each) for name, each in amplitudes.items() if name not in used]
    for given, measured in pairs:
        magnitude = quakeml.StationMagnitude() if given is None else given
        amplitude = quakeml.Amplitude() if measured is None else measured
        owners = [magnitude, amplitude, picks.get(str(amplitude.pick_id))]
        station, network = next((_codes(each) for each in owners if _codes(each)[0]), ("", ""))
        name = magnitude.station_magnitude_type or amplitude.magnitude_hint or ""
        kind = magnitude_kind(name) or amplitude_kind(amplitude.type or "")
        if station and kind and not _is_bound(magnitude):
            is_displacement = amplitude.unit in ("m", None)
            yield ReportedStationMagnitude(
                station,
                kind,
                _scaled(magnitude.mag, 1),
                _scaled(amplitude.generic_amplitude, 1e9) if is_displacement else None,
                _scaled(amplitude.period, 1),
                network,
            )


def _codes(owner: Any) -> tuple[str, str]:
    stream = None if owner is None else owner.waveform_id
    if stream is None:
        return "", ""
    return (stream.station_code or "").strip(), (stream.network_code or "").strip()


def _error(errors: Any) -> float | None:
    if errors is None or errors.uncertainty is not None:
        return None if errors is None else float(errors.uncertainty)
    sides = [each for each in (errors.lower_uncertainty, errors.upper_uncertainty) if each]
    return sum(sides) / len(sides) if sides else None


def _scaled(value: float | None, factor: float) -> float | None:
    return None if value is None else float(value) * factor
