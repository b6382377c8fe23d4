"""The QuakeML 1.2 bulletin."""

import io
import re
from collections.abc import Sequence
from typing import Any

from obspy import UTCDateTime
from obspy.core import event as quakeml

from seismology.events import (
    CONFIDENCE_PERCENT,
    KM_PER_DEG,
    Arrival,
    Event,
    Magnitude,
    Origin,
    Review,
)

_ROOT = "smi:local/arraystation"
_LOWER_BOUND = "lower bound"
_POLARITIES = {"up": "positive", "down": "negative"}


def to_quakeml(events: Sequence[Event], author: str = "NDC", with_arrivals: bool = True) -> str:
    """Write events as a QuakeML document; `with_arrivals` adds their picks and amplitudes."""
    return quakeml_text([obspy_event(event, author, with_arrivals) for event in events])


def quakeml_text(events: Sequence[Any]) -> str:
    """Write ObsPy's events as a QuakeML document."""
    document = io.BytesIO()
    quakeml.Catalog(list(events), resource_id=f"{_ROOT}/bulletin").write(document, format="QUAKEML")
    return document.getvalue().decode()


def event_resource(event_id: str) -> str:
    """Return the name of an event's resource, with which those of its parts begin."""
    return f"{_ROOT}/event/{_escaped(event_id)}"


def obspy_event(event: Event, author: str, with_arrivals: bool = True) -> Any:
    """Make ObsPy's form of an event."""
    name = event_resource(event.id)
    origin = _origin(event.origin, f"{name}/origin/{event.revision}")
    origin.quality = _quality(event)
    made = quakeml.Event(
        resource_id=name,
        origins=[origin],
        preferred_origin_id=origin.resource_id,
        event_descriptions=[quakeml.EventDescription(event.id, "earthquake name")],
        creation_info=quakeml.CreationInfo(agency_id=author, version=str(event.revision)),
    )
    for number, arrival in enumerate(event.arrivals if with_arrivals else (), 1):
        made.picks.append(pick := _pick(arrival, f"{name}/pick/{number}"))
        origin.arrivals.append(_arrival(arrival, f"{origin.resource_id}/arrival/{number}", pick))
    networks = {each.onset.station.name: each.onset.station.network for each in event.arrivals}
    for magnitude in event.magnitudes:
        made.magnitudes.append(_magnitude(magnitude, origin))
        if magnitude is event.magnitude:
            made.preferred_magnitude_id = made.magnitudes[-1].resource_id
        if with_arrivals:
            _add_readings(made, magnitude, networks)
    if event.review:
        _add_review(made, event.review, author)
    return made


def _add_review(made: Any, review: Review, agency: str) -> None:
    def by(author: str, time_ns: int) -> Any:
        time = UTCDateTime(ns=time_ns)
        return quakeml.CreationInfo(agency_id=agency, author=author, creation_time=time)

    for each in (*made.origins, *made.magnitudes):
        each.evaluation_mode, each.evaluation_status = "manual", review.status
        each.creation_info = by(review.author, review.time_ns)
    made.event_type = (review.event_type or None) if review.is_accepted else "not existing"
    made.comments = [
        quakeml.Comment(
            text=each.text,
            resource_id=f"{made.resource_id}/comment/{number}",
            creation_info=by(each.author, each.time_ns),
        )
        for number, each in enumerate(review.comments, 1)
    ]
    if review.automatic:
        made.origins.append(_origin(review.automatic, f"{made.resource_id}/origin/automatic"))


def _quality(event: Event) -> Any:
    distances = [arrival.distance_deg for arrival in event.defining]
    return quakeml.OriginQuality(
        associated_phase_count=len(event.arrivals),
        used_phase_count=len(event.defining),
        used_station_count=len(event.stations),
        standard_error=event.origin.rms_s,
        azimuthal_gap=event.gap_deg,
        minimum_distance=min(distances, default=None),
        maximum_distance=max(distances, default=None),
    )


def _origin(origin: Origin, name: str) -> Any:
    ellipse = origin.ellipse
    return quakeml.Origin(
        resource_id=name,
        time=UTCDateTime(ns=origin.time_ns),
        time_errors=quakeml.QuantityError(origin.time_error_s),
        latitude=origin.latitude_deg,
        longitude=origin.longitude_deg,
        depth=origin.depth_km * 1000,
        depth_errors=quakeml.QuantityError(_scaled(origin.depth_error_km, 1000)),
        depth_type="operator assigned" if origin.depth_error_km is None else "from location",
        earth_model_id=f"{_ROOT}/model/{_escaped(origin.model)}",
        evaluation_mode="automatic",
        evaluation_status="preliminary",
        origin_uncertainty=quakeml.OriginUncertainty(
            max_horizontal_uncertainty=ellipse.major_km * 1000,
            min_horizontal_uncertainty=ellipse.minor_km * 1000,
            azimuth_max_horizontal_uncertainty=ellipse.strike_deg,
            preferred_description="uncertainty ellipse",
            confidence_level=CONFIDENCE_PERCENT,
        ),
    )


def _pick(arrival: Arrival, name: str) -> Any:
    onset = arrival.onset
    return quakeml.Pick(
        resource_id=name,
        time=UTCDateTime(ns=onset.time_ns),
        time_errors=quakeml.QuantityError(onset.time_error_s),
        waveform_id=quakeml.WaveformStreamID(onset.station.network, onset.station.name[:8]),
        backazimuth=onset.backazimuth_deg,
        horizontal_slowness=_scaled(onset.slowness_s_km, KM_PER_DEG),
        phase_hint=onset.phase,
        polarity=_POLARITIES.get(onset.first_motion),
        # A pick from a table may be either, but a detection has an SNR.
        evaluation_mode="manual" if onset.is_manual else "automatic" if onset.snr else None,
    )


def _arrival(arrival: Arrival, name: str, pick: Any) -> Any:
    return quakeml.Arrival(
        resource_id=name,
        pick_id=pick.resource_id,
        phase=arrival.phase,
        distance=arrival.distance_deg,
        azimuth=arrival.azimuth_deg,
        time_residual=arrival.time_residual_s,
        backazimuth_residual=arrival.backazimuth_residual_deg,
        horizontal_slowness_residual=_scaled(arrival.slowness_residual_s_km, KM_PER_DEG),
        time_weight=float("T" in arrival.defining),
        backazimuth_weight=float("A" in arrival.defining),
        horizontal_slowness_weight=float("S" in arrival.defining),
    )


def _magnitude(magnitude: Magnitude, origin: Any) -> Any:
    name = f"{origin.resource_id}/{magnitude.kind}"
    return quakeml.Magnitude(
        resource_id=name,
        mag=magnitude.value,
        magnitude_type=magnitude.kind,
        origin_id=origin.resource_id,
        station_count=len(magnitude.stations),
        evaluation_mode="automatic",
        evaluation_status="preliminary",
        comments=_comments(name, _LOWER_BOUND if magnitude.is_lower_bound else ""),
    )


def _add_readings(made: Any, magnitude: Magnitude, networks: dict[str, str]) -> None:
    parent = made.magnitudes[-1]
    for each in magnitude.stations:
        reading = each.reading
        name = f"{parent.resource_id}/{_escaped(reading.station)}"
        stream = quakeml.WaveformStreamID(networks.get(reading.station, ""), reading.station[:8])
        clipped = " ".join(reading.clipped_channels)
        made.amplitudes.append(
            quakeml.Amplitude(
                resource_id=f"{name}/amplitude",
                generic_amplitude=reading.amplitude_nm * 1e-9,
                unit="m",
                period=reading.period_s,
                magnitude_hint=reading.kind,
                waveform_id=stream,
            )
        )
        made.station_magnitudes.append(
            quakeml.StationMagnitude(
                resource_id=name,
                origin_id=parent.origin_id,
                mag=each.value,
                station_magnitude_type=reading.kind,
                amplitude_id=f"{name}/amplitude",
                waveform_id=stream,
                comments=_comments(name, clipped and f"{_LOWER_BOUND}; clipped: {clipped}"),
            )
        )
        parent.station_magnitude_contributions.append(quakeml.StationMagnitudeContribution(name))


def _comments(owner: str, text: str) -> list[Any]:
    return [quakeml.Comment(text=text, resource_id=f"{owner}/comment")] if text else []


def _scaled(value: float | None, factor: float) -> float | None:
    return None if value is None else value * factor


def _escaped(text: str) -> str:
    """Escape the characters that a resource's name may not have, keeping names distinct."""
    return re.sub(r"[^\w.-]", lambda found: f"({ord(found[0]):x})", text, flags=re.ASCII)
