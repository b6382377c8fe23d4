"""The source studies of an event as an analyst has it. Each raises UndeterminedError for none."""

from dataclasses import replace

from seismology.bulletins.reported import ReportedEvent
from seismology.earth.travel_times import TravelTimes
from seismology.review.draft import Draft
from seismology.review.solving import MlCoefficients, arrivals_of, measured
from seismology.source import UndeterminedError
from seismology.source.mechanism import Mechanism, mechanism_of_picks
from seismology.source.screening import EventScores, MeterOf, screen_event
from seismology.source.wadati import WadatiLine, fit_wadati

_FIXED_DEPTH_ERROR_KM = 10.0


def draft_wadati(draft: Draft, times: TravelTimes) -> WadatiLine:
    """Fit the picks whose times count, under the names that the table of picks shows."""
    fits = zip(draft.picks, arrivals_of(draft, times), strict=True)
    return fit_wadati(replace(p.onset, phase=a.phase) for p, a in fits if "T" in p.counts)


def draft_mechanism(draft: Draft, times: TravelTimes) -> Mechanism:
    """Find the mechanism from the picks' first motions."""
    _require_located(draft)
    event = draft.with_arrivals_as_picked
    origin, error_km = ReportedEvent.of(event).origin, event.origin.depth_error_km
    assert origin is not None
    onsets = [each.onset for each in event.arrivals]
    found = mechanism_of_picks(origin, error_km or _FIXED_DEPTH_ERROR_KM, onsets, times)
    remark = f"the depth is fixed, and is taken to be within {_FIXED_DEPTH_ERROR_KM:g} km"
    return found if error_km else replace(found, remarks=(*found.remarks, remark))


def draft_screening(draft: Draft, meter_of: MeterOf, ml: MlCoefficients) -> EventScores:
    """Score the event by the readings that the analyst has not left out."""
    _require_located(draft)
    return screen_event(measured(draft, meter_of, ml).event, meter_of, left_out=draft.left_out)


def _require_located(draft: Draft) -> None:
    if not draft.is_located:
        raise UndeterminedError("the origin does not follow from the picks yet; locate first")
