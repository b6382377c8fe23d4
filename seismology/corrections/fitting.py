"""Fitting all the corrections that some readings can bear."""

import statistics

from seismology.corrections.model import Corrections, StationCorrections, StationTerm
from seismology.corrections.readings import BiasReadings, TermReading, residuals_by_term
from seismology.corrections.scoring import DirectionScore
from seismology.corrections.table_fitting import fit_table
from station.errors import InputError
from station.runtime.logs import some_names, warn

LEAST_FOR_TERM = 5
LEAST_FOR_TABLE = 30

# How large terms usually are, and the least scatter that a few readings are believed to have.
_TIME_SPREADS_S = (1.0, 0.3)
_MAGNITUDE_SPREADS = (0.25, 0.15)
_MAD_TO_DEVIATION = 1.4826
_MEDIAN_TO_MEAN_ERROR = 1.2533


def fit_corrections(readings: BiasReadings, model: str) -> tuple[Corrections, list[DirectionScore]]:
    """Fit tables and terms. Returns too how each table did on the readings that were held out."""
    directions = readings.directions_by_station()
    tables = {
        name: fit_table(name, own)
        for name, own in directions.items()
        if len(own) >= LEAST_FOR_TABLE
    }
    times_s = _terms(readings.times, *_TIME_SPREADS_S)
    magnitudes = _terms(readings.magnitudes, *_MAGNITUDE_SPREADS)
    if not (names := sorted({*tables, *times_s, *magnitudes})):
        raise InputError(
            f"there is too little to fit: a slowness table needs {LEAST_FOR_TABLE} directions at "
            f"one array, and a term {LEAST_FOR_TERM} readings of one phase or magnitude at one "
            "station; give more events"
        )
    if few := [name for name in directions if name not in tables]:
        warn(f"No slowness table for {some_names(few)}: that takes {LEAST_FOR_TABLE} directions")
    timed = {each.station.upper() for each in [*readings.times, *readings.magnitudes]}
    if few := sorted(timed - {*times_s, *magnitudes}):
        warn(f"No terms for {some_names(few)}: each takes {LEAST_FOR_TERM} readings")
    stations = {
        name: StationCorrections(
            times_s.get(name, {}),
            magnitudes.get(name, {}),
            tables[name][0] if name in tables else None,
        )
        for name in names
    }
    return Corrections(model, stations), [score for _, score in tables.values()]


def _terms(
    readings: list[TermReading], usual: float, least_scatter: float
) -> dict[str, dict[str, StationTerm]]:
    """Return the median residuals, each shrunk towards zero by as much as it is in doubt."""
    terms: dict[str, dict[str, StationTerm]] = {}
    for (station, name), residuals in residuals_by_term(readings).items():
        if (count := len(residuals)) < LEAST_FOR_TERM:
            continue
        median = statistics.median(residuals)
        scatter = _MAD_TO_DEVIATION * statistics.median(abs(each - median) for each in residuals)
        variance = (_MEDIAN_TO_MEAN_ERROR * max(scatter, least_scatter)) ** 2 / count
        value = median * usual**2 / (usual**2 + variance)
        terms.setdefault(station, {})[name] = StationTerm(round(value, 2), count, round(scatter, 2))
    return terms
