"""How well corrections do on readings, which should be others than they were fitted to."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from seismology.corrections.model import Corrections, StationCorrections
from seismology.corrections.readings import BiasReadings, DirectionReading, residuals_by_term
from seismology.corrections.slowness_table import slowness_vector
from seismology.earth.sphere import wrap_deg
from seismology.events import ELLIPSE_SCALE, Onset


@dataclass(frozen=True, slots=True)
class DirectionScore:
    """An array's median distance from the true slowness vector, and its share in the region."""

    station: str
    count: int
    misfit_before_s_km: float
    misfit_after_s_km: float
    inside_before_percent: float
    inside_after_percent: float
    """The share whose true direction is in the 90 % region that the locator assumes."""


@dataclass(frozen=True, slots=True)
class TermScore:
    """The median size of a station's residuals of time or of magnitude."""

    station: str
    name: str
    count: int
    misfit_before: float
    misfit_after: float


@dataclass(frozen=True, slots=True)
class CorrectionScores:
    """The scores of each table and term that the readings put to the test."""

    directions: tuple[DirectionScore, ...]
    times_s: tuple[TermScore, ...]
    magnitudes: tuple[TermScore, ...]


def score_corrections(corrections: Corrections, readings: BiasReadings) -> CorrectionScores:
    """Score each table and term for which there are readings."""

    def of(station: str) -> StationCorrections:
        return corrections.stations.get(station, StationCorrections())

    return CorrectionScores(
        tuple(
            score_directions(name, own, [corrections.applied(each.onset) for each in own])
            for name, own in readings.directions_by_station().items()
            if of(name).slowness
        ),
        tuple(
            _score_term(station, phase, residuals, term.value)
            for (station, phase), residuals in residuals_by_term(readings.times).items()
            if (term := of(station).times_s.get(phase))
        ),
        tuple(
            _score_term(station, kind, residuals, term.value)
            for (station, kind), residuals in residuals_by_term(readings.magnitudes).items()
            if (term := of(station).magnitudes.get(kind))
        ),
    )


def score_directions(
    station: str, readings: Sequence[DirectionReading], corrected: Sequence[Onset]
) -> DirectionScore:
    """Score an array's onsets as they were measured, and as they are once corrected."""
    measured = [each.onset for each in readings]
    before, after = (list(zip(each, readings, strict=True)) for each in (measured, corrected))
    misfits_s_km = (
        round(statistics.median(misfit_s_km(*pair) for pair in pairs), 4)
        for pairs in (before, after)
    )
    percents = (
        round(100 * statistics.fmean(is_in_region(*pair) for pair in pairs), 1)
        for pairs in (before, after)
    )
    return DirectionScore(station, len(readings), *misfits_s_km, *percents)


def direction_residuals(onset: Onset, truth: DirectionReading) -> tuple[float, float]:
    """Return an onset's back-azimuth and slowness as the locator takes them, less the true ones."""
    backazimuth_deg, slowness_s_km = (each or 0.0 for each in onset.direction)
    return wrap_deg(backazimuth_deg - truth.backazimuth_deg), slowness_s_km - truth.slowness_s_km


def misfit_s_km(onset: Onset, truth: DirectionReading) -> float:
    """Return the distance from an onset's corrected slowness vector to the true one."""
    found = slowness_vector(*(each or 0.0 for each in onset.direction))
    return math.dist(found, slowness_vector(truth.backazimuth_deg, truth.slowness_s_km))


def is_in_region(onset: Onset, truth: DirectionReading) -> bool:
    """Tell whether the true direction is in the 90 % region of the errors that the locator uses."""
    turn_deg, excess_s_km = direction_residuals(onset, truth)
    across = turn_deg / math.hypot(onset.backazimuth_error_deg, truth.path_error_deg)
    along = excess_s_km / math.hypot(onset.slowness_error_s_km, truth.path_error_s_km)
    return math.hypot(across, along) <= ELLIPSE_SCALE


def _score_term(station: str, name: str, residuals: list[float], term: float) -> TermScore:
    before, after = (statistics.median(abs(each - by) for each in residuals) for by in (0, term))
    return TermScore(station, name, len(residuals), round(before, 2), round(after, 2))
