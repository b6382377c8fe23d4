"""A draft's origin, residuals, predicted times and magnitudes."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from seismology.association.rivals import allowing_for
from seismology.earth.phases import (
    FROM_THE_CRUST,
    NUMBERS,
    is_p,
    meanings_of,
    standard_name,
    usable_data,
)
from seismology.earth.sphere import Points
from seismology.earth.travel_times import TravelTimes
from seismology.event_text import place_words
from seismology.events import KM_PER_DEG, AmplitudeReading, Arrival, Event, Onset, Origin, Place
from seismology.location import NotLocatableError
from seismology.location.locator import arrivals_at, relocate
from seismology.location.misfit import Misfit, TrialSource, path_delays_s
from seismology.magnitudes import (
    AmplitudeMeter,
    NoDataError,
    NoReading,
    windows,
    with_magnitudes,
)
from seismology.review.draft import Draft, Pick
from station.runtime.logs import some_names
from station.times import seconds_to_ns

MlCoefficients = tuple[float, float, float]
Predicted = dict[str, tuple[int, float]]
"""The time and the slowness in s/km of each phase that reaches a station."""

_REGIONAL_DEG = 20
_REGIONAL = "Pn", "Pg", "Sn", "Lg", "Rg"
_DISTANT = "PcP", "ScP", "PP", "PKPdf", "PKPbc", "PKPab", "SKS", "ScS", "SS"
_FROM_DEPTH, _LEAST_DEPTH_KM = ("pP", "sP", "pPKP", "sS"), 5
_SAME_WAVE_S = 0.1
_NOT_MEASURED = "no waveforms of its station are here"
_LEFT_OUT = "the analyst has left out its readings"


def located(draft: Draft, times: TravelTimes) -> Draft:
    """Return a draft with the origin that its picks give, or raise NotLocatableError."""
    if not draft.picks:
        raise NotLocatableError("there are no picks")
    names, start = _names(draft.picks), draft.event.origin if draft.has_place else None
    # Only a person's word for a crustal wave keeps the source in the crust.
    bounds = [
        name if (pick.is_named and "T" in pick.counts) or "T" not in usable_data(name) else "P"
        for pick, name in zip(draft.picks, names, strict=True)
    ]
    crustal = [name for name in bounds if name in FROM_THE_CRUST]
    if crustal and (draft.fixed_depth_km or 0) > times.moho_km:
        raise NotLocatableError(
            f"no {crustal[0]} comes from below the crust, which is {times.moho_km:g} km thick in "
            f"{times.name}; rename that pick, or choose another depth"
        )
    solution, rival = relocate(_misfit(draft.picks, times), bounds, draft.fixed_depth_km, start)
    origin, caution = solution.origin, ""
    if rival is not None:
        origin = allowing_for(origin, [(rival, 1.0)])
        caution = (
            f"A place near {place_words(rival)} fits as well, and the ellipse allows for it. "
            "A back-azimuth or another station would decide."
        )
    arrivals = tuple(_as_from_depth(each, origin, times) for each in solution.arrivals)
    event = replace(draft.event, origin=origin, arrivals=arrivals)
    return replace(draft, event=event, is_located=True, has_place=True, caution=caution)


def _as_from_depth(arrival: Arrival, origin: Origin, times: TravelTimes) -> Arrival:
    """Rename a crustal wave from below the crust, where the tables give the direct one's time."""
    if origin.depth_km <= times.moho_km or arrival.phase not in FROM_THE_CRUST:
        return arrival
    wave = "P" if is_p(arrival.phase) else "S"
    return replace(arrival, phase=times.path_of(wave, arrival.distance_deg, origin.depth_km))


def locators_changes(draft: Draft) -> str:
    """Tell which picks of a located draft the locator has set aside, or taken for another phase."""
    renamed, set_aside = [], []
    for pick, name, arrival in zip(
        draft.picks, _names(draft.picks), draft.event.arrivals, strict=True
    ):
        own = f"{name} at {pick.onset.station.name}"
        if "T" in pick.counts and "T" in usable_data(name) and "T" not in arrival.defining:
            set_aside.append(own)
        elif not (arrival.phase.startswith(name) or name.startswith(arrival.phase)):
            renamed.append(f"{own} as {arrival.phase}")
    told = [("Set aside, as too far off", set_aside), ("Taken otherwise, to fit", renamed)]
    return " ".join(f"{what}: {some_names(names)}." for what, names in told if names)


def arrivals_of(draft: Draft, times: TravelTimes) -> Sequence[Arrival]:
    """Return an arrival for each pick, with its residuals against the last origin, if any."""
    if draft.is_located:
        return draft.event.arrivals
    if not (draft.has_place and draft.picks):
        return [Arrival(each.onset, each.onset.phase, 0, 0) for each in draft.picks]
    return arrivals_at(_misfit(draft.picks, times), _names(draft.picks), draft.event.origin)


def _names(picks: Sequence[Pick]) -> list[str]:
    return [standard_name(each.onset.phase) or each.onset.phase for each in picks]


def _misfit(picks: Sequence[Pick], times: TravelTimes) -> Misfit:
    meanings, usable = [], []
    for pick, name in zip(picks, _names(picks), strict=True):
        own = meanings_of(name, may_be_mistaken=not pick.is_named)
        if not pick.is_named and name[1:] in ("g", "b", "n") and name[0] in "PS":
            # The branch was named for the old origin, and the new one may be far from it.
            own = meanings_of(name[0], False) | own
        meanings.append(own)
        usable.append("".join(flag for flag in usable_data(name) if flag in pick.counts))
    return Misfit([each.onset for each in picks], meanings, usable, times)


def measured(
    draft: Draft, meter_of: Callable[[Onset], AmplitudeMeter | None], ml: MlCoefficients
) -> Draft:
    """Return a located draft with its magnitudes, reading any window that has moved anew."""
    found: list[AmplitudeReading | NoReading] = []
    for window in windows(draft.event):
        reading: AmplitudeReading | NoReading = NoReading(window.kind, _NOT_MEASURED)
        kept = next(filter(window.is_met_by, draft.readings), None)
        # A reading without a window is a loaded bulletin's, and ours goes before it.
        given = (each for each in draft.readings if each.start_ns == each.end_ns)
        key = window.kind, window.onset.station.name
        if kept is None and (meter := meter_of(window.onset)):
            try:
                reading = meter.read(window)
            except NoDataError as error:
                reading = NoReading(window.kind, str(error))
        if isinstance(reading, NoReading):
            reading = kept or next((e for e in given if (e.kind, e.station) == key), reading)
        found.append(reading)
    readings = tuple(each for each in found if isinstance(each, AmplitudeReading))
    failures = [each for each in found if isinstance(each, NoReading)]
    event = replace(draft.event, missing_magnitudes=())
    return sized(replace(draft, event=event, readings=readings), ml, failures)


def sized(draft: Draft, ml: MlCoefficients, failures: Sequence[NoReading] = ()) -> Draft:
    """Return a draft with the magnitudes of those readings that the analyst has not left out."""
    readings = [
        NoReading(each.kind, _LEFT_OUT) if (each.station, each.kind) in draft.left_out else each
        for each in _of_known_stations(draft)
    ]
    return replace(draft, event=with_magnitudes(draft.event, [*readings, *failures], ml))


def with_all_readings(draft: Draft, ml: MlCoefficients) -> Event:
    """Return a draft's event as it would be if no reading were left out."""
    return with_magnitudes(draft.event, _of_known_stations(draft), ml)


def _of_known_stations(draft: Draft) -> list[AmplitudeReading]:
    names = {each.onset.station.name for each in draft.event.arrivals}
    return [each for each in draft.readings if each.station in names]


def _term_s(onset: Onset | None, phase: str) -> float:
    return onset.time_term_s(phase) if onset else 0.0


def predicted(
    origin: Origin, place: Place, times: TravelTimes, picked: Onset | None = None
) -> Predicted:
    """Return the phases that are worth looking for at a station, the first to arrive first.

    The times are those that give no residual, with the station's terms that `picked` carries.
    """
    source = TrialSource(Points.of_one(origin), 0, origin.depth_km)
    paths_deg = source.place.towards(Points.of([place]))
    distance_deg = float(paths_deg[0][0])
    names = ["P", "S"]
    if distance_deg > _REGIONAL_DEG:
        names += [*_DISTANT, *_FROM_DEPTH * (origin.depth_km >= _LEAST_DEPTH_KM)]
    elif origin.depth_km <= times.moho_km:
        names += _REGIONAL
    numbers, heights_km = np.array([NUMBERS[each] for each in names]), np.array(place.elevation_m)
    found = times.predict(numbers, distance_deg, origin.depth_km)
    times_s = found.time_s + path_delays_s(numbers, found, source, paths_deg, heights_km / 1000)
    phases: dict[str, tuple[float, float]] = {}
    for name, time_s, slowness_s_deg in zip(names, times_s, found.slowness_s_deg, strict=True):
        if np.isfinite(time_s) and all(abs(time_s - t) > _SAME_WAVE_S for t, _ in phases.values()):
            branch = times.path_of(name, distance_deg, origin.depth_km)
            phases[branch] = float(time_s), float(slowness_s_deg) / KM_PER_DEG
    return {
        name: (origin.time_ns + seconds_to_ns(time_s + _term_s(picked, name)), slowness_s_km)
        for name, (time_s, slowness_s_km) in sorted(phases.items(), key=lambda each: each[1])
    }
