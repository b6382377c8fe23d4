"""Readings from a bulletin: its origins held fixed, against our travel times and magnitudes."""

import math
import statistics
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from seismology.bulletins.onsets import PickSorter
from seismology.bulletins.reported import (
    ReportedEvent,
    ReportedOrigin,
    ReportedPick,
    ReportedStationMagnitude,
)
from seismology.corrections.readings import BiasReadings, DirectionReading, TermReading
from seismology.earth.phases import (
    BACKAZIMUTH_ERRORS_DEG,
    NAMES,
    NUMBERS,
    PHASES,
    meanings_of,
    standard_name,
    usable_data,
)
from seismology.earth.sphere import Points
from seismology.earth.travel_times import TravelTimes, slowness_error_s_deg
from seismology.events import (
    KM_PER_DEG,
    MAGNITUDE_KINDS,
    AmplitudeReading,
    Arrival,
    Ellipse,
    Event,
    Onset,
    Origin,
)
from seismology.location.misfit import WILD_DEVIATION, Fit, Misfit, TrialSource
from seismology.location.stations import Stations
from seismology.magnitudes import with_magnitudes
from seismology.settings import DEEPEST_KM
from station.runtime.logs import some_names, warn
from station.times import SECOND_NS

# An origin from fewer stations follows their biases, which would then seem to be zero.
_LEAST_STATIONS = 3
# A pick that is this far off, and wild for its phase too, belongs to another wave.
_WRONG_WAVE_S = 20.0
_SAME_ARRIVAL_S = 0.1
_TELESEISMIC_DEG = 20.0
# No site is this far off, so the amplitude is in another unit than it says.
_WRONG_UNIT = 2.0


class BulletinResiduals:
    """Gathers the readings of any number of events."""

    def __init__(
        self, stations: Stations, times: TravelTimes, ml_coefficients: tuple[float, float, float]
    ) -> None:
        self._sorter, self._times, self._ml = PickSorter(stations), times, ml_coefficients
        self._readings = BiasReadings()
        self._firsts: dict[tuple[str, str], dict[bool, list[TermReading]]] = {}
        self._left_out: dict[str, list[str]] = {}

    def add(self, event: ReportedEvent) -> None:
        """Take an event's picks, whether defining or not, and its amplitudes."""
        if (origin := event.origin) is None:
            self._leave_out("the events that have no epicentre", event.id)
        elif (origin.station_count or _LEAST_STATIONS) < _LEAST_STATIONS:
            cause = f"the events that fewer than {_LEAST_STATIONS} stations located"
            self._leave_out(cause, event.id)
        else:
            self._add_picks(event, origin)
            self._readings.magnitudes += self._magnitudes(event, origin)

    def add_reviewed(self, event: Event) -> None:
        """Take what an analyst let count in one of our own events, which knows its stations."""
        listed, self._sorter.stations = (
            self._sorter.stations,
            Stations.at(a.onset.station for a in event.arrivals),
        )
        sizes = (each.reading for size in event.magnitudes for each in size.stations)
        readings = (
            ReportedStationMagnitude(r.station, r.kind, None, r.amplitude_nm, r.period_s)
            for r in sizes
            if not r.clipped_channels
        )
        picks = (_as_reported(each) for each in event.arrivals if "T" in each.defining)
        self.add(
            replace(ReportedEvent.of(event), picks=tuple(picks), station_magnitudes=tuple(readings))
        )
        self._sorter.stations = listed

    def finish(self, least_count: int) -> BiasReadings:
        """Return the readings, and note what was left out.

        A regional residual is mostly the path's. So a station's first arrivals are its teleseismic
        ones if it has `least_count` of them, and else all.
        """
        self._sorter.tell()
        for cause, names in self._left_out.items():
            distinct = list(dict.fromkeys(names))
            warn(f"Left out {cause}: {some_names(distinct, 3)}")
        times = list(self._readings.times)
        for firsts in self._firsts.values():
            far = firsts[True]
            times += far if len(far) >= least_count else far + firsts[False]
        return replace(self._readings, times=times)

    def _leave_out(self, cause: str, name: str) -> None:
        self._left_out.setdefault(cause, []).append(name)

    def _add_picks(self, event: ReportedEvent, origin: ReportedOrigin) -> None:
        named = {
            onset: name
            for onset, _ in self._sorter.all_onsets(event)
            if "T" in usable_data(name := standard_name(onset.phase) or "")
        }
        if not named:
            return
        # To choose the branch that fits best would hide the very delay that is sought.
        meanings = [{n: 0.0} if n in PHASES else meanings_of(n, False) for n in named.values()]
        misfit = Misfit(list(named), meanings, ["T"] * len(named), self._times)
        place = Points.at(origin.latitude_deg, origin.longitude_deg)
        time_s = (origin.time_ns - misfit.first_ns) / SECOND_NS
        fit = misfit.fit(TrialSource(place, time_s, _depth_km(origin)))
        if origin.depth_km is None:
            self._leave_out("the times of the events that have no depth", event.id)
        seen: set[tuple[str, str]] = set()
        for column, onset in sorted(enumerate(named), key=lambda pair: pair[1].time_ns):
            residual_s = float(fit.residuals[0, column])
            is_wild = abs(fit.deviations[0, column]) > WILD_DEVIATION
            if math.isnan(residual_s) or (is_wild and abs(residual_s) > _WRONG_WAVE_S):
                self._leave_out("the picks that do not fit their phase, in event", event.id)
                continue
            if onset.backazimuth_deg is not None and onset.slowness_s_km:
                self._readings.directions.append(_direction(onset, fit, column))
            for phase in self._names(fit, column) if origin.depth_km is not None else ():
                # Agencies and components may repeat a pick, which makes it no surer.
                if (key := (onset.station.name, phase)) not in seen:
                    seen.add(key)
                    self._add_time(TermReading(*key, residual_s), float(fit.distances_deg[column]))

    def _names(self, fit: Fit, column: int) -> list[str]:
        """Return a pick's phase; for a regional first arrival, both its branch and P or S."""
        phase, distance_deg = NAMES[fit.phases[column]], float(fit.distances_deg[column])
        if phase in ("P", "S"):
            return [phase, self._times.path_of(phase, distance_deg, fit.source.depth_km)]
        if phase[1:] in ("g", "b", "n") and phase[0] in "PS":
            numbers = [NUMBERS[phase], NUMBERS[phase[0]]]
            own_s, first_s = self._times.predict(numbers, distance_deg, fit.source.depth_km).time_s
            if own_s < first_s + _SAME_ARRIVAL_S:
                return [phase, phase[0]]
        return [phase]

    def _add_time(self, reading: TermReading, distance_deg: float) -> None:
        if reading.name in ("P", "S"):
            firsts = self._firsts.setdefault((reading.station, reading.name), {True: [], False: []})
            firsts[distance_deg >= _TELESEISMIC_DEG].append(reading)
        else:
            self._readings.times.append(reading)

    def _magnitudes(self, event: ReportedEvent, origin: ReportedOrigin) -> Iterator[TermReading]:
        """Yield our station magnitudes less the bulletin's own, or else less their median."""
        for kind, values in self._station_magnitudes(event, origin).items():
            given = event.magnitude(kind)
            if given and not given.is_bound and given.station_count != 1:
                reference = given.value
            elif len(values) >= _LEAST_STATIONS:
                reference = statistics.median(values.values())
            else:
                self._leave_out(f"the {kind} that has nothing to compare with, in event", event.id)
                continue
            for station, value in values.items():
                if abs(value - reference) < _WRONG_UNIT:
                    yield TermReading(station, kind, value - reference)
                else:
                    self._leave_out("the amplitudes that cannot be in nm, at", station)

    def _station_magnitudes(
        self, event: ReportedEvent, origin: ReportedOrigin
    ) -> dict[str, dict[str, float]]:
        """Put the bulletin's amplitudes through our formulas. Returns them by kind and station."""
        arrivals, readings = [], []
        for each in event.station_magnitudes:
            if each.kind not in MAGNITUDE_KINDS:
                continue
            amplitude_nm = each.amplitude_nm or 0
            period_s = 1.0 if each.kind == "ML" else each.period_s or 0
            if not (0 < amplitude_nm < math.inf and 0 < period_s < math.inf):
                self._leave_out(
                    "the magnitudes that lack an amplitude or a period, at", each.station
                )
            elif place := self._sorter.place(each.station, each.network, origin.time_ns):
                arrivals.append(Arrival(Onset(place, origin.time_ns, "P"), "P", 0, 0))
                readings.append(
                    AmplitudeReading(each.kind, place.name, 0, 0, amplitude_nm, period_s)
                )
        where = origin.latitude_deg, origin.longitude_deg, _depth_km(origin)
        fixed = Origin(origin.time_ns, *where, None, 0, Ellipse(1, 1, 0), 0, self._times.name)
        sized = with_magnitudes(Event(event.id, fixed, tuple(arrivals)), readings, self._ml)
        return {
            magnitude.kind: _medians(
                (each.reading.station, each.value) for each in magnitude.stations
            )
            for magnitude in sized.magnitudes
        }


def _as_reported(arrival: Arrival) -> ReportedPick:
    onset, has_direction = arrival.onset, "AS" in arrival.defining
    return ReportedPick(
        onset.station.name,
        arrival.phase,
        onset.time_ns,
        onset.station.network,
        onset.time_error_s,
        backazimuth_deg=onset.backazimuth_deg if has_direction else None,
        backazimuth_error_deg=onset.backazimuth_error_deg,
        slowness_s_km=onset.slowness_s_km if has_direction else None,
        slowness_error_s_km=onset.slowness_error_s_km,
    )


def _depth_km(origin: ReportedOrigin) -> float:
    return min(max(origin.depth_km or 0.0, 0.0), DEEPEST_KM)


def _direction(onset: Onset, fit: Fit, column: int) -> DirectionReading:
    phase, distance_deg = int(fit.phases[column]), np.asarray(fit.distances_deg[column])
    return DirectionReading(
        onset,
        float(Points.of_one(onset.station).towards(fit.source.place)[1]),
        float(fit.predicted.slowness_s_deg[column]) / KM_PER_DEG,
        float(BACKAZIMUTH_ERRORS_DEG[phase]),
        float(slowness_error_s_deg(phase, distance_deg)) / KM_PER_DEG,
    )


def _medians(pairs: Iterable[tuple[str, float]]) -> dict[str, float]:
    groups: dict[str, list[float]] = {}
    for name, value in pairs:
        groups.setdefault(name, []).append(value)
    return {name: statistics.median(values) for name, values in groups.items()}
