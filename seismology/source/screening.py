"""An event's mb:Ms score and autoregressive terms. They are scores, and tell no source type."""

import math
import statistics
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from seismology.earth.sphere import path_deg
from seismology.events import AmplitudeReading, Event, Onset, Place, StationMagnitude
from seismology.magnitudes import AmplitudeMeter, MagnitudeWindow, NoDataError, NoReading, windows
from seismology.magnitudes.scales import station_value, why_no_window
from seismology.source import UndeterminedError, by_cause
from seismology.source.autoregression import StationModels, station_models
from seismology.source.estimates import Bound, BoundedValue, median_error

LINE_OFFSET = 0.64
"""The IDC's line is Ms = mb - 0.64."""
AUTOREGRESSIVE_WEIGHT = 0.5
SCORE_NAMES = {"mb": "mb", "ms": "Ms", "score": "Ms − mb + 0.64", "x1": "X1", "x2": "X2"}

MeterOf = Callable[[Onset], AmplitudeMeter | None]

_SCATTER = {"mb": 0.35, "Ms": 0.25, "a1": 0.2}
_REGIONAL_MB_ERROR = 0.5
# At 30°, this moves Ms by a tenth.
_WIDE_ELLIPSE_KM = 500
# The quietest ground moves by several times this at 20 s.
_QUIETEST_NM = 1.0
# The window ends at 2.8 km/s, and thick sediments carry the waves at down to 2.4.
_SLOW_SHARE, _FAR_LARGER = 0.17, 1.5
_NO_WAVEFORMS = "it has no waveforms here"


@dataclass(frozen=True, slots=True)
class StationSize:
    """One station's mb or Ms, or a bound on it: lower where clipped, and upper in the noise."""

    place: Place
    distance_deg: float
    magnitude: StationMagnitude
    bound: Bound

    def as_json(self) -> dict[str, object]:
        """Return the value and the reading behind it as a JSON object."""
        own = {"type": self.magnitude.reading.kind, "distance_deg": round(self.distance_deg, 2)}
        return self.magnitude.as_json() | own | {"bound": self.bound or None}


@dataclass
class EventScores:
    """An event's scores by the keys of `SCORE_NAMES`, and the reason for each that it lacks."""

    scores: dict[str, BoundedValue] = field(default_factory=dict)
    missing: dict[str, str] = field(default_factory=dict)
    sizes: list[StationSize] = field(default_factory=list)
    models: list[StationModels] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    def as_json(self) -> dict[str, object]:
        """Return the scores, with null for each that is missing, and their readings as JSON."""
        return {
            **{key: (own := self.scores.get(key)) and own.as_json() for key in SCORE_NAMES},
            "missing": self.missing,
            "cautions": self.cautions,
            "station_magnitudes": [each.as_json() for each in self.sizes],
            "autoregressive_models": [each.as_json() for each in self.models],
        }


def screen_event(
    event: Event,
    meter_of: MeterOf,
    given: Mapping[str, BoundedValue] | None = None,
    left_out: Collection[tuple[str, str]] = (),
) -> EventScores:
    """Score an event that has its magnitudes, going back to the waveforms for the rest.

    `given` holds an `mb` or an `ms` from elsewhere, to be used in place of the event's. `left_out`
    names the station and kind of each reading that is not to count.
    """
    found, given = EventScores(), given or {}
    wanted = [w for w in windows(event) if (w.onset.station.name, w.kind) not in left_out]
    why_no_models = _add_models(found, [each for each in wanted if each.kind == "mb"], meter_of)

    def need(*keys: str) -> list[BoundedValue]:
        if absent := [SCORE_NAMES[key] for key in keys if key in found.missing]:
            raise UndeterminedError(f"there is no {' and no '.join(absent)}")
        return [found.scores[key] for key in keys]

    def term(key: str, factor: float, of: Callable[[StationModels], BoundedValue]) -> BoundedValue:
        (magnitude,) = need(key)
        if not found.models:
            raise UndeterminedError(why_no_models)
        return magnitude.plus(_network_term(event, found.models, of), factor)

    if "mb" in given and (why := dict(event.missing_magnitudes).get("mb")):
        found.cautions.append(f"the waveforms do not confirm the event, for they give no mb: {why}")
    if event.origin.ellipse.major_km > _WIDE_ELLIPSE_KM:
        found.cautions.append("the errors leave out that of the epicentre, which is poorly known")
    steps: dict[str, Callable[[], BoundedValue]] = {
        "mb": lambda: given.get("mb") or _body_size(found, event),
        "ms": lambda: given.get("ms") or _surface_size(found, event, wanted, meter_of),
        "score": lambda: _score(*need("mb", "ms")),
        "x1": lambda: term("mb", -AUTOREGRESSIVE_WEIGHT, _signal_term),
        "x2": lambda: term("ms", AUTOREGRESSIVE_WEIGHT, _coda_term),
    }
    for key, step in steps.items():
        try:
            found.scores[key] = step()
        except UndeterminedError as error:
            found.missing[key] = str(error)
    return found


def _score(mb: BoundedValue, ms: BoundedValue) -> BoundedValue:
    if mb.bound and mb.bound == ms.bound:
        raise UndeterminedError(
            f"mb and Ms are both {mb.bound} bounds, so their difference may be anything"
        )
    return ms.plus(mb, -1).plus(BoundedValue(LINE_OFFSET, 0))


def _size(event: Event, magnitude: StationMagnitude, is_in_noise: bool = False) -> StationSize:
    place = _place(event, magnitude.reading.station)
    bound: Bound = "upper" if is_in_noise else "lower" if magnitude.reading.clipped_channels else ""
    return StationSize(place, path_deg(event.origin, place)[0], magnitude, bound)


def _place(event: Event, name: str) -> Place:
    return next(each.onset.station for each in event.arrivals if each.onset.station.name == name)


def _error(sizes: Sequence[StationSize], kind: str) -> float:
    values, places = [each.magnitude.value for each in sizes], [each.place for each in sizes]
    return median_error(values, places, _SCATTER[kind])


def _body_size(found: EventScores, event: Event) -> BoundedValue:
    if not (mb := next((m for m in event.magnitudes if m.kind == "mb" and m.stations), None)):
        raise UndeterminedError(dict(event.missing_magnitudes).get("mb", "it was not measured"))
    found.sizes += (sizes := [_size(event, each) for each in mb.stations])
    found.cautions += [f"mb: {mb.caution}"] * bool(mb.caution)
    error = _error([each for each in sizes if mb.is_lower_bound or not each.bound] or sizes, "mb")
    error = math.hypot(error, _REGIONAL_MB_ERROR * bool(mb.caution))
    return BoundedValue(mb.value, error, "lower" if mb.is_lower_bound else "")


def _surface_size(
    found: EventScores, event: Event, wanted: Sequence[MagnitudeWindow], meter_of: MeterOf
) -> BoundedValue:
    """Return the median Ms, or an upper bound on it where the noise hides the waves.

    The stations that see the waves are those that read high. So a station whose noise is below
    their median counts too, and if it lowers the median, that is only an upper bound.
    """
    sizes, failures = [], dict[str, list[str]]()
    for window in (each for each in wanted if each.kind == "Ms"):
        try:
            sizes.append(_surface_reading(event, window, meter_of(window.onset)))
        except (UndeterminedError, NoDataError) as error:
            failures.setdefault(str(error), []).append(window.onset.station.name)
    if not sizes:
        raise UndeterminedError(
            by_cause(failures) or why_no_window("Ms", event) or "its readings are left out"
        )
    found.sizes += sizes
    found.cautions += [f"no Ms {by_cause(failures)}"] * bool(failures)

    def median(some: Sequence[StationSize]) -> float:
        return statistics.median(each.magnitude.value for each in some)

    if not (seen := [each for each in sizes if each.bound != "upper"]):
        return BoundedValue(median(sizes), _error(sizes, "Ms"), "upper")
    sound = [each for each in seen if not each.bound]
    seen = sound if sound and median(sound) >= median(seen) else seen
    quiet = [e for e in sizes if e.bound == "upper" and e.magnitude.value < median(seen)]
    counted = [*seen, *quiet]
    middle = statistics.median_high(each.magnitude.value for each in counted)
    is_clipped = any(e.bound == "lower" and e.magnitude.value <= middle for e in counted)
    is_hidden = median(counted) < median(seen)
    if is_clipped and is_hidden:
        raise UndeterminedError("some stations are clipped, while others see no surface wave")
    bound: Bound = "lower" if is_clipped else "upper" if is_hidden else ""
    return BoundedValue(median(counted), _error(counted, "Ms"), bound)


def _surface_reading(
    event: Event, window: MagnitudeWindow, meter: AmplitudeMeter | None
) -> StationSize:
    if meter is None:
        # A loaded bulletin may have brought the amplitude.
        for each in (s for m in event.magnitudes if m.kind == "Ms" for s in m.stations):
            if each.reading.station == window.onset.station.name:
                return _size(event, each)
        raise UndeterminedError(_NO_WAVEFORMS)
    read = meter.read(window)
    reading: AmplitudeReading | None = read.at_most if isinstance(read, NoReading) else read
    if reading is None:
        raise UndeterminedError(read.reason if isinstance(read, NoReading) else "")
    is_in_noise = reading is not read
    reading = _with_slow_waves(reading, event, window, meter)
    if reading.amplitude_nm < _QUIETEST_NM:
        raise UndeterminedError("it is quieter than the Earth, and so dead or wrongly calibrated")
    distance_deg = path_deg(event.origin, window.onset.station)[0]
    value = station_value(reading, distance_deg, event.origin.depth_km, (0, 0, 0))
    value = round(value - window.onset.magnitude_term("Ms"), 2)
    return _size(event, StationMagnitude(reading, value), is_in_noise)


def _with_slow_waves(
    own: AmplitudeReading, event: Event, window: MagnitudeWindow, meter: AmplitudeMeter
) -> AmplitudeReading:
    """Return a reading, or that of a longer window if a slow path has made it far larger."""
    end_ns = window.end_ns + round(_SLOW_SHARE * (window.end_ns - event.origin.time_ns))
    try:
        read = meter.read(replace(window, end_ns=end_ns))
    except NoDataError:
        return own
    longer = (read.at_most if isinstance(read, NoReading) else read) or own
    return longer if longer.amplitude_nm > _FAR_LARGER * own.amplitude_nm else own


def _add_models(found: EventScores, wanted: Sequence[MagnitudeWindow], meter_of: MeterOf) -> str:
    """Fit each station's models, and return why the stations that give none do not."""
    failures: dict[str, list[str]] = {}
    for window in wanted:
        try:
            if (meter := meter_of(window.onset)) is None:
                raise UndeterminedError(_NO_WAVEFORMS)
            found.models.append(station_models(meter, window.onset))
        except UndeterminedError as error:
            failures.setdefault(str(error), []).append(window.onset.station.name)
    if found.models and failures:
        found.cautions.append(f"no autoregressive model {by_cause(failures)}")
    return f"no autoregressive model {by_cause(failures) or 'without a P in the range of mb'}"


def _signal_term(models: StationModels) -> BoundedValue:
    return BoundedValue(models.signal.a1, models.signal.a1_error)


def _coda_term(models: StationModels) -> BoundedValue:
    coda, noise = (BoundedValue(each.a1, each.a1_error) for each in (models.coda, models.noise))
    return coda.plus(noise, -1)


def _network_term(
    event: Event, models: Sequence[StationModels], of: Callable[[StationModels], BoundedValue]
) -> BoundedValue:
    terms, places = [*map(of, models)], [_place(event, each.station) for each in models]
    scatter = math.hypot(_SCATTER["a1"], statistics.median(each.error for each in terms))
    values = [each.value for each in terms]
    return BoundedValue(statistics.median(values), median_error(values, places, scatter))
