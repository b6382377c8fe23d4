"""Focal mechanisms as QuakeML 1.2."""

from typing import Any

from obspy import UTCDateTime
from obspy.core import event as quakeml

from seismology.bulletins.quakeml import event_resource
from seismology.bulletins.reported import ReportedOrigin
from seismology.source.double_couples import NodalPlane, axes_of, nodal_planes, trend_and_plunge_deg
from seismology.source.mechanism import Mechanism


def bare_event(event_id: str, origin: ReportedOrigin | None) -> Any:
    """Make ObsPy's form of an event of which no more than a name and an origin are known."""
    made = quakeml.Event(
        resource_id=(name := event_resource(event_id)),
        event_descriptions=[quakeml.EventDescription(event_id, "earthquake name")],
    )
    if origin is not None:
        made.preferred_origin_id = f"{name}/origin/given"
        made.origins.append(
            quakeml.Origin(
                resource_id=made.preferred_origin_id,
                time=UTCDateTime(ns=origin.time_ns),
                latitude=origin.latitude_deg,
                longitude=origin.longitude_deg,
                depth=None if origin.depth_km is None else origin.depth_km * 1000,
            )
        )
    return made


def with_mechanism(made: Any, mechanism: Mechanism) -> Any:
    """Add a mechanism to ObsPy's event as its preferred one, and its rivals after it."""
    remarks = [
        f"uncertainty: an RMS rotation of {mechanism.uncertainty_deg:g} degrees, and under "
        f"{mechanism.confidence_deg:g} with a probability of 90 %",
        *mechanism.cautions,
    ]
    preferred = _focal_mechanism(made, mechanism.planes, remarks)
    preferred.station_polarity_count = len(mechanism.polarities)
    preferred.misfit, preferred.azimuthal_gap = mechanism.misfit, mechanism.gaps_deg[0]
    made.preferred_focal_mechanism_id = preferred.resource_id
    for plane, probability in mechanism.rivals:
        remark = f"a rival solution, with a probability of {probability:g}"
        _focal_mechanism(made, nodal_planes(axes_of(plane)), [remark])
    return made


def _focal_mechanism(made: Any, planes: tuple[NodalPlane, NodalPlane], remarks: list[str]) -> Any:
    name = f"{made.resource_id}/mechanism/{len(made.focal_mechanisms) + 1}"
    first, second = (quakeml.NodalPlane(**each.as_json()) for each in planes)
    # The schema wants a length, which first motions do not tell. These are of a unit moment.
    t_axis, p_axis, n_axis = (
        quakeml.Axis(azimuth=trend_deg, plunge=plunge_deg, length=length)
        for (trend_deg, plunge_deg), length in zip(
            map(trend_and_plunge_deg, axes_of(planes[0])), (1.0, -1.0, 0.0), strict=True
        )
    )
    made.focal_mechanisms.append(
        quakeml.FocalMechanism(
            resource_id=name,
            triggering_origin_id=made.preferred_origin_id,
            nodal_planes=quakeml.NodalPlanes(nodal_plane_1=first, nodal_plane_2=second),
            principal_axes=quakeml.PrincipalAxes(t_axis=t_axis, p_axis=p_axis, n_axis=n_axis),
            method_id="smi:local/arraystation/method/first-motions",
            comments=[
                quakeml.Comment(text=text, resource_id=f"{name}/comment/{number}")
                for number, text in enumerate(remarks, 1)
            ],
        )
    )
    return made.focal_mechanisms[-1]
