"""Another agency's events as drafts, to be located here before they are accepted."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from seismology.bulletins.onsets import PickSorter
from seismology.bulletins.reported import ReportedEvent
from seismology.earth.phases import standard_name
from seismology.earth.sphere import wrap_deg
from seismology.earth.travel_times import TravelTimes
from seismology.events import (
    EVENT_TYPES,
    MAGNITUDE_KINDS,
    AmplitudeReading,
    Event,
    Magnitude,
    Origin,
)
from seismology.review.draft import ANYWHERE, Draft, Pick
from seismology.review.solving import arrivals_of
from seismology.settings import DEEPEST_KM

_REPORTED = "it is the loaded bulletin's, and goes when the event is located here"


def draft_of(
    reported: ReportedEvent, sorter: PickSorter, name: Callable[[int], str], times: TravelTimes
) -> Draft | None:
    """Make a draft of a reported event, or None if it has neither an origin nor a usable pick.

    `name` gives the event's id from its time.
    """
    picks = {}
    for onset, pick in sorter.all_onsets(reported):
        used = pick.is_time_defining, pick.is_backazimuth_defining, pick.is_slowness_defining
        counts = "".join(flag for flag, each in zip("TAS", used, strict=True) if each is not False)
        named = replace(onset, phase=standard_name(onset.phase) or onset.phase)
        picks[named] = Pick(0, named, counts)
    if not any("T" in each.counts for each in picks.values()):
        picks = {onset: replace(each, counts="TAS") for onset, each in picks.items()}
    if (given := reported.origin) is None and not picks:
        return None
    time_ns = given.time_ns if given else min(each.time_ns for each in picks)
    depth_km = min(max((given.depth_km if given else 0) or 0.0, 0.0), DEEPEST_KM)
    draft = Draft.of_time(name(time_ns), time_ns, times.name, depth_km).adding(picks.values())
    if given is not None:
        where = given.latitude_deg, wrap_deg(given.longitude_deg), depth_km
        origin = Origin(time_ns, *where, None, 0, given.ellipse or ANYWHERE, 0, times.name)
        draft = replace(draft, event=Event(draft.id, origin, ()), has_place=True)
    sizes = {
        each.kind: Magnitude(each.kind or "M", each.value, each.is_bound, caution=_REPORTED)
        for each in reversed(reported.magnitudes)
    }
    arrivals = tuple(arrivals_of(draft, times))
    return replace(
        draft,
        event=replace(draft.event, arrivals=arrivals, magnitudes=tuple(sizes.values())),
        readings=tuple(_readings(reported, draft.picks)),
        event_type=reported.event_type if reported.event_type in EVENT_TYPES else "",
    )


def _readings(reported: ReportedEvent, picks: Sequence[Pick]) -> list[AmplitudeReading]:
    """Keep the bulletin's amplitudes, for the stations whose waveforms are not here."""
    times_ns = {each.onset.station.name: each.onset.time_ns for each in reversed(picks)}
    return [
        AmplitudeReading(each.kind, each.station, at_ns, at_ns, amplitude_nm, period_s)
        for each in reported.station_magnitudes
        if each.kind in MAGNITUDE_KINDS and (at_ns := times_ns.get(each.station)) is not None
        if (amplitude_nm := each.amplitude_nm or 0) > 0
        if (period_s := each.period_s or float(each.kind == "ML")) > 0
    ]
