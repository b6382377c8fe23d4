"""What corrections are fitted to and scored on: measurements beside what we predict for them."""

from dataclasses import dataclass, field

from seismology.events import Onset


@dataclass(frozen=True, slots=True)
class DirectionReading:
    """An onset with a back-azimuth and a slowness, and the true values of those."""

    onset: Onset
    backazimuth_deg: float
    slowness_s_km: float
    path_error_deg: float
    path_error_s_km: float
    """This and the one before are what the locator adds to an onset's errors for its path."""


@dataclass(frozen=True, slots=True)
class TermReading:
    """What a station added to a phase's time in seconds, or to a magnitude, for one event."""

    station: str
    name: str
    """The phase, or the kind of magnitude."""
    residual: float


@dataclass
class BiasReadings:
    """The readings of any number of events and stations."""

    directions: list[DirectionReading] = field(default_factory=list)
    times: list[TermReading] = field(default_factory=list)
    magnitudes: list[TermReading] = field(default_factory=list)

    def directions_by_station(self) -> dict[str, list[DirectionReading]]:
        """Return each station's directions in order of time, and each of them once."""
        groups: dict[str, list[DirectionReading]] = {}
        for each in sorted(dict.fromkeys(self.directions), key=lambda each: each.onset.time_ns):
            groups.setdefault(each.onset.station.name.upper(), []).append(each)
        return dict(sorted(groups.items()))


def residuals_by_term(readings: list[TermReading]) -> dict[tuple[str, str], list[float]]:
    """Group residuals by their station and their phase or kind."""
    groups: dict[tuple[str, str], list[float]] = {}
    for each in readings:
        groups.setdefault((each.station.upper(), each.name), []).append(each.residual)
    return dict(sorted(groups.items()))
