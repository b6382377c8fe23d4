"""Tuning one array or single site: from an archive and a bulletin to bands and a recipe."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from seismology.arrays.array import FEWEST_SENSORS, Array
from seismology.arrays.grouping import Declared
from seismology.arrays.selection import find_arrays
from seismology.beams.recipe import ALL_SENSORS, Band, Recipe
from seismology.beams.recipe_generation import focused_beams, generate_recipe
from seismology.bulletins.reported import ReportedEvent
from seismology.detection.detector import Detector
from seismology.detection.plan import Stage
from seismology.tuning.arrivals import slowness_range_s_km
from seismology.tuning.estimates import SampleMean
from seismology.tuning.events import EventSurvey, survey_events
from seismology.tuning.noise_spectrum import NoiseSpectrum, mean_spectrum
from seismology.tuning.noise_survey import (
    ArraySpan,
    NoiseSurvey,
    StepProgress,
    family_key,
    survey_noise,
)
from seismology.tuning.ranges import (
    DISTANCE_EDGES_DEG,
    DistanceRange,
    distance_range,
    harmful_channels,
)
from seismology.tuning.signals import trial_bands
from seismology.tuning.thresholds import TunedThresholds, set_thresholds
from seismology.waveforms.recording import SampleSource
from station.errors import InputError
from station.metadata.geometry import Sensor
from station.ranges import RangeSet
from station.runtime.logs import some_names, unheard, warn
from station.times import EARLIEST_NS, LATEST_NS, iso

LEAST_NOISE_S = 600
"""With less noise than this, the thresholds are left as they are."""


@dataclass(frozen=True, slots=True)
class TuningOptions:
    """What the user asks of a tuning."""

    false_alarms_per_day: float = 50.0
    noise_hours: float = 12.0
    distance_edges_deg: Sequence[float] = DISTANCE_EDGES_DEG
    span_ns: tuple[int, int] = EARLIEST_NS, LATEST_NS


@dataclass(frozen=True, slots=True)
class QuietDetections:
    """How many detections each recipe makes in the sampled noise, weak real events included."""

    default: int
    tuned: int


@dataclass(frozen=True, slots=True, eq=False)
class StationTuning:
    """All that a tuning has found."""

    array: Array
    options: TuningOptions
    bands: list[Band]
    events: EventSurvey
    ranges: list[DistanceRange]
    harmful: dict[str, SampleMean]
    """The channels that the added beams do without, each with its SNR over the mean channel's."""
    noise: NoiseSurvey
    spectrum: NoiseSpectrum | None
    thresholds: TunedThresholds | None
    """The recipe. None if there is too little noise to set its thresholds."""
    counted: QuietDetections | None


def tune_station(
    source: SampleSource,
    stages: Sequence[Stage],
    events: Sequence[ReportedEvent],
    options: TuningOptions,
    progress: StepProgress = lambda *_: None,
) -> StationTuning:
    """Tune the largest seismic array of a detection plan, which is the one that a recipe serves.

    The recipe has every beam of the default one, so that no direction or phase is lost, and more
    in the best band of each range of distances. Raises InputError if there is no seismic array.
    """
    spans = _spans_of_largest(stages, options.span_ns)
    array = spans[-1].array
    default = generate_recipe(array)
    bands = trial_bands(default, float(array.rate_hz))
    measured = survey_events(source, spans, events, bands, progress)
    edges_deg = pairwise(options.distance_edges_deg)
    ranges = [distance_range(each, measured.signals, bands) for each in edges_deg]
    harmful = harmful_channels(measured.signals)
    sites = {each.channel.site for each in array.verticals if str(each.channel) in harmful}
    if len(array.verticals) - len(sites) < FEWEST_SENSORS:
        harmful, sites = {}, set()
    recipes = [default]
    for each in ranges:
        if each.choice:
            slowness_s_km = slowness_range_s_km(each.distance_deg, array)
            if beams := focused_beams(array, each.choice.detection_band, slowness_s_km, sites):
                recipes.append(Recipe(tuple(beams)))
    families = [*{family_key(n, b): None for n, own in enumerate(recipes) for b in own.beams}]
    wanted_s = 3600 * options.noise_hours
    noise = survey_noise(source, spans, recipes, families, measured.heard_ns, wanted_s, progress)
    thresholds = counted = None
    if noise.quiet_s >= LEAST_NOISE_S:
        thresholds = set_thresholds(array, recipes, families, noise, options.false_alarms_per_day)
        counted = QuietDetections(*_count(source, noise, [default, thresholds.recipe], progress))
    spectrum = mean_spectrum(noise.pieces) if noise.pieces else None
    return StationTuning(
        array, options, bands, measured, ranges, harmful, noise, spectrum, thresholds, counted
    )


def kept_to_its_sites(
    tuning: StationTuning, listed: Sequence[Sensor], declared: Declared
) -> StationTuning:
    """Name the sites in the recipe, if the inventory's array has more than the data.

    Its beams would be too far apart for the whole array, once the other sites came back.
    """
    if tuning.thresholds is None:
        return tuning
    own, time_ns = _sites(tuning.array), tuning.noise.quiet_ns.highest
    active = [each for each in listed if each.is_active(time_ns)]
    whole = (
        _sites(each) for each in find_arrays([*active, *tuning.array.sensors], declared).arrays
    )
    if not (absent := sorted(set().union(*(each for each in whole if each & own)) - own)):
        return tuning
    warn(
        f"The array's sites {some_names(absent)} have no data here, so the recipe does without "
        "them; tune again once they have"
    )
    names = " ".join(sorted(own))
    beams = tuning.thresholds.recipe.beams
    named = tuple(replace(b, sensors=names) if b.sensors == ALL_SENSORS else b for b in beams)
    return replace(tuning, thresholds=replace(tuning.thresholds, recipe=Recipe(named)))


def _spans_of_largest(stages: Sequence[Stage], span_ns: tuple[int, int]) -> list[ArraySpan]:
    """Return the times of the largest array as it last was, and of its like in earlier epochs."""
    wanted_ns, found, others = RangeSet([span_ns]), [], list[str]()
    for stage in stages:
        seismic = [array for array in stage.arrays if not array.is_infrasound]
        if seismic and (times_ns := stage.times_ns & wanted_ns):
            found.append((seismic[0], times_ns))
            others += (array.name for array in seismic[1:])
    if not found:
        raise InputError("there is no seismometer's data to tune on, in the time that is asked for")
    largest = max((_sites(array) for array, _ in found), key=len)
    alike = [each for each in found if 2 * len(_sites(each[0]) & largest) > len(largest)]
    latest = max(alike, key=lambda each: each[1].highest)[0]
    spans: list[ArraySpan] = []
    for array, times_ns in found:
        if (array, times_ns) in alike and array.rate_hz == latest.rate_hz:
            spans += (ArraySpan(array, *each) for each in times_ns)
        else:
            when = iso(times_ns.lowest)[:19]
            warn(f"Passed over the epoch from {when}, which has another rate or other sites")
    if others:
        warn(f"Tuned {latest.name}, and passed over {some_names(list(dict.fromkeys(others)))}")
    return sorted(spans, key=lambda each: each.start_ns)


def _sites(array: Array) -> set[str]:
    return {sensor.channel.site for sensor in array.verticals}


def _count(
    source: SampleSource, noise: NoiseSurvey, recipes: Sequence[Recipe], progress: StepProgress
) -> list[int]:
    """Run the whole detector with each recipe, and count its detections in the quiet times."""
    counts = [0] * len(recipes)
    for done, window in enumerate(noise.windows):
        progress("Trying the recipe", done, len(noise.windows))
        blocks = source.between(window.start_ns, window.end_ns)
        for number, recipe in enumerate(recipes):
            with unheard():
                detector = Detector(window.array, recipe)
            found = detector.feed(blocks, window.end_ns) + detector.finish()
            counts[number] += sum(each.time_ns in noise.quiet_ns for each in found)
    return counts
